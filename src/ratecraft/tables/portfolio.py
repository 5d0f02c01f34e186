"""Cleaned rows, with what is known about their columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError, suggestion
from ratecraft.core.families import Family
from ratecraft.core.storage import Stored

# Reserved columns of the cleaned table, named so as not to meet a user's.
TARGET, EXPOSURE, WEIGHT = "__target__", "__exposure__", "__weight__"
CLAIMS, TRUTH, SPLIT, ROW, GROUP = "__claims__", "__truth__", "__split__", "__row__", "__group__"
ID = "__id__"


class Schema(Stored):
    """The columns of a cleaned table by kind. Numbers stay in the user's units."""

    numeric: list[str] = []
    categorical: list[str] = []
    text: list[str] = []
    logged: list[str] = []
    optional: list[str] = []
    """Derived columns and coordinates, which a model uses only if it names them."""
    dropped: list[str] = []
    coordinates: dict[str, tuple[str, str]] = {}

    @property
    def columns(self) -> list[str]:
        return self.numeric + self.categorical + self.text

    def choose(
        self, features: Sequence[str] | None, include: Sequence[str], exclude: Sequence[str]
    ) -> list[str]:
        """A model's columns. Naming one that cleaning dropped is no error."""
        for name in [*(features or []), *include, *exclude]:
            if name not in self.columns + self.dropped:
                raise RatecraftError(
                    f"params.yaml names the feature '{name}', which the cleaned table lacks. "
                    f"{suggestion(name, self.columns)}"
                )
        usual = [name for name in self.columns if name not in self.optional]
        wanted = {*(usual if features is None else features), *include} - {*exclude}
        return [name for name in self.columns if name in wanted]


@dataclass(frozen=True)
class Portfolio:
    table: pd.DataFrame
    schema: Schema
    family: Family

    def __len__(self) -> int:
        return len(self.table)

    @property
    def target(self) -> np.ndarray:
        return self.table[TARGET].to_numpy()

    @property
    def exposure(self) -> np.ndarray:
        return self._or_ones(EXPOSURE)

    @property
    def weight(self) -> np.ndarray:
        return self._or_ones(WEIGHT)

    @property
    def volume(self) -> np.ndarray:
        return self.exposure * self.weight

    def _or_ones(self, column: str) -> np.ndarray:
        return self.table[column].to_numpy() if column in self.table else np.ones(len(self))

    def rows(self, chosen: np.ndarray) -> "Portfolio":
        return replace(self, table=self.table.iloc[chosen])

    def part(self, *splits: str) -> "Portfolio":
        return self.rows(self.table[SPLIT].isin(splits).to_numpy())

    def sample(self, most: int, seed: int) -> "Portfolio":
        if len(self) <= most:
            return self
        return self.rows(np.sort(np.random.default_rng(seed).permutation(len(self))[:most]))

    def balancing_shift(self, link: np.ndarray | float = 0.0) -> float:
        """The constant that makes these links balance; on its own, the model with no feature."""
        links = np.broadcast_to(link, len(self))
        return self.family.shift(self.target, links, self.exposure, self.weight)
