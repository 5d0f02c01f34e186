"""Cleaned rows, with what is known about their columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError, suggestion
from ratecraft.core.families import Family
from ratecraft.core.piecewise.values import each, in_pieces, kept, on_sample, rowwise
from ratecraft.core.storage import Stored
from ratecraft.portfolio.draws import Draws

# Reserved columns of the cleaned table, named so as not to meet a user's.
TARGET, EXPOSURE, WEIGHT = "__target__", "__exposure__", "__weight__"
CLAIMS, TRUTH, SPLIT, ROW, GROUP = "__claims__", "__truth__", "__split__", "__row__", "__group__"
ID, OFFSET, TRIALS, EXCESS = "__id__", "__offset__", "__trials__", "__excess__"
# Today's price as a link for one unit of exposure, and the period that a row is shown under.
CURRENT, PERIOD = "__current__", "__period__"
# The parts of the weight that count like rows, and that undo a sample. The rest is precision.
COPIES, SAMPLED = "__copies__", "__sampled__"
# A row's calendar year; the part of the link that its time gives, by that year, by development and
# by trend; and the share of that part that claim counts have.
YEAR, LEVEL, COUNT_LEVEL = "__year__", "__level__", "__countlevel__"
# With development or trend: when its losses could occur, in months from 1970, and the logarithm of
# the size of a claim of that time against one at the level that is priced.
FIRST, STOP, SIZE_LEVEL = "__first__", "__stop__", "__sizelevel__"
# Where large losses are spread, the real amount. And the part of the offset that covers make.
ACTUAL, COVER = "__actual__", "__cover__"
# Where the test rows of all folds are put together, each row's fold, from 1.
FOLD = "__fold__"
# Only for a peril: whether the row holds its cover.
HELD = "__held__"


def of_peril(column: str, peril: str) -> str:
    """The name of a peril's own `TARGET`, `CLAIMS` or `HELD`."""
    return f"{column}{peril}"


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
    grouped: list[str] = []
    """Categories whose levels were merged by their training outcomes."""
    recoded: dict[str, list[str]] = {}
    """For a column made by `groups` or `values`, what each level of its source becomes."""
    sources: dict[str, str] = {}
    """For each derived column, the column that it is made from."""
    perils: list[str] = []
    protected: list[str] = []
    """They are of none of the kinds above, so a model meets them only as its controls."""

    @property
    def columns(self) -> list[str]:
        return self.numeric + self.categorical + self.text

    def root(self, name: str) -> str:
        """The user's column behind this one. A coordinate stands for its category."""
        source = self.sources.get(name, name)
        return next((own for own, pair in self.coordinates.items() if source in pair), source)

    def flags_gaps(self, name: str) -> bool:
        return name in self.sources and name.startswith(f"{self.sources[name]}_missing")

    def choose(
        self, features: Sequence[str] | None, include: Sequence[str], exclude: Sequence[str]
    ) -> list[str]:
        """A model's columns. Naming one that cleaning dropped is no error."""
        for name in [*(features or []), *include, *exclude]:
            if name not in self.columns + self.dropped + self.protected:
                raise RatecraftError(
                    f"params.yaml names the feature '{name}', which the cleaned table lacks. "
                    f"{suggestion(name, self.columns)}"
                )
        usual = [name for name in self.columns if name not in self.optional]
        wanted = {*(usual if features is None else features), *include} - {*exclude}
        return [name for name in self.columns if name in wanted]


def _chosen(table: pd.DataFrame, chosen: np.ndarray) -> pd.DataFrame:
    every = getattr(chosen, "dtype", None) == np.bool_ and chosen.all()
    return table.copy(deep=False) if every else table.iloc[chosen]


@dataclass(frozen=True)
class Portfolio:
    table: pd.DataFrame
    """For a book that is larger than memory it is `Pieced`, and so is every array made from it."""
    schema: Schema
    family: Family

    def __len__(self) -> int:
        return len(self.table)

    @property
    def __rows__(self) -> pd.DataFrame:
        return self.table

    @property
    def target(self) -> np.ndarray:
        return self.table[TARGET].to_numpy()

    @property
    def actual(self) -> np.ndarray:
        """The target as it happened, before large losses were capped and spread."""
        return self.table[ACTUAL if ACTUAL in self.table else TARGET].to_numpy()

    @property
    def exposure(self) -> np.ndarray:
        return self._or_ones(EXPOSURE)

    @property
    def weight(self) -> np.ndarray:
        return self._or_ones(WEIGHT)

    @property
    def deviance_weight(self) -> np.ndarray:
        """What each row's deviance counts for. Totals, such as the balance, take `weight`."""
        return self.weight * self.family.precision(self.exposure)

    @property
    def known_link(self) -> np.ndarray:
        """The part of the link that no model estimates."""
        return self._in_its_year(np.log(self.exposure * self._or_ones(OFFSET)))

    @rowwise
    def _in_its_year(self, link: np.ndarray | float) -> np.ndarray:
        """A model's link is for the period priced. This is it at the level of each row's own."""
        links = np.broadcast_to(link, len(self))
        return links + self.table[LEVEL].to_numpy() if LEVEL in self.table else links

    def mean(self, link: np.ndarray | float) -> np.ndarray:
        return self.family.mean(self._in_its_year(link), self.exposure * self._or_ones(OFFSET))

    @property
    def unit(self) -> float:
        """A size of the target to divide it by, where its unit is the user's choice."""
        if self.family.name in ("poisson", "bernoulli"):
            return 1.0
        mean = np.average(self.target, weights=self.weight)
        if self.family.multiplicative:
            return float(mean) or 1.0
        return float(np.sqrt(np.average((self.target - mean) ** 2, weights=self.weight))) or 1.0

    @property
    def link_unit(self) -> float:
        """The scale of an effect: 1 for a logarithm or log odds, and `unit` for an amount."""
        return 1.0 if self.family.neutral else self.unit

    @property
    def draws(self) -> Draws:
        copies, sampled, clusters = (
            self.table[name].to_numpy() if name in self.table else None
            for name in (COPIES, SAMPLED, GROUP)
        )
        return Draws.of(copies, sampled, clusters)

    @property
    def volume(self) -> np.ndarray:
        return self.exposure * self.weight

    @rowwise
    def _or_ones(self, column: str) -> np.ndarray:
        return self.table[column].to_numpy() if column in self.table else np.ones(len(self))

    def rows(self, chosen: np.ndarray) -> "Portfolio":
        return replace(self, table=each(_chosen, self.table, chosen))

    def kept(self) -> "Portfolio":
        """For rows of a book in pieces that many passes will read."""
        return replace(self, table=kept(self.table))

    def shifted(self, link: np.ndarray) -> "Portfolio":
        """With a further part of the link that is known."""
        return replace(self, table=self.table.assign(**{LEVEL: self.table.get(LEVEL, 0.0) + link}))

    def part(self, *splits: str) -> "Portfolio":
        return self.rows(self.table[SPLIT].isin(splits).to_numpy())

    def parts(self) -> dict[str, "Portfolio"]:
        """Its splits by name, the training rows first."""
        return {split: self.part(split) for split in self.table[SPLIT].cat.categories}

    def sample(self, most: int, seed: int) -> "Portfolio":
        if in_pieces(self):
            return on_sample(self).sample(most, seed)
        if len(self) <= most:
            return self
        return self.rows(np.sort(np.random.default_rng(seed).permutation(len(self))[:most]))

    def folds(self, count: int, seed: int) -> np.ndarray:
        """A fold for each row, the same for all rows of a cluster."""
        clusters = self.draws.clusters
        codes = np.arange(len(self)) if clusters is None or clusters.max() < 2 * count else clusters
        return np.random.default_rng(seed).permutation(codes.max() + 1)[codes] % count

    def balancing_shift(self, link: np.ndarray | float = 0.0) -> float:
        """The constant that makes these links balance; on its own, the model with no feature."""
        factors = self.exposure * self._or_ones(OFFSET)
        return self.family.shift(self.target, self._in_its_year(link), factors, self.weight)


Change = TypeVar("Change", bound=Callable[..., Portfolio])


def row_by_row(change: Change) -> Change:
    """As `rowwise`, for a function that gives a portfolio."""

    @wraps(change)
    def either(*arguments: Any) -> Portfolio:
        if not any(map(in_pieces, arguments)):
            return change(*arguments)
        found = each(either, *arguments)
        return replace(on_sample(found), table=each(getattr, found, "table"))

    return either  # type: ignore[return-value]
