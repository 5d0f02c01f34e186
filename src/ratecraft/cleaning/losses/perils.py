"""What a model keeps of the perils and the large losses of its training rows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ratecraft.cleaning.losses.uncertainty import RowCap
from ratecraft.cleaning.outcomes import YES, is_yes_or_no, outcome_numbers, target_words
from ratecraft.core.piecewise.values import rowwise
from ratecraft.core.storage import Stored
from ratecraft.portfolio.table import COVER, HELD, of_peril
from ratecraft.reading.raw import RawTable


class Peril(Stored):
    name: str
    """Empty where perils are not told apart."""
    labels: list[str] = []
    """The perils of the file that it stands for."""
    held: str | None = None
    """The column that says who holds the cover. Without one, every policy does."""
    asked: float | None = None
    """The user's own threshold."""
    threshold: float | None = None
    loading: float = 1.0
    """The factor that takes its capped losses to all its losses."""
    error: float = 0.0
    """The standard error of the loading, as a share of the peril's losses."""
    share: float = 1.0
    """Its part of the price of a policy that holds every cover."""
    take_up: float = 1.0
    """The share of the exposure that holds the cover."""

    @rowwise
    def holding(self, table: pd.DataFrame) -> np.ndarray:
        """For each cleaned row, 1 or 0; or the take-up, if its file did not say."""
        return table[of_peril(HELD, self.name)].to_numpy() if self.held else np.ones(len(table))


def read_held(raw: RawTable, column: str) -> np.ndarray:
    """1 where the column is true or above zero, and else 0, as for an empty cell."""
    levels = raw.levels(column, shared=False)
    if is_yes_or_no(words := target_words(levels)):
        return levels.isin([word for word in words if word.casefold() in YES]).to_numpy(float)
    if not any(character.isdigit() for word in words for character in word):
        odd = levels.isin([word for word in words if not is_yes_or_no([word])]).to_numpy()
        raw.refuse(column, odd, "does not say whether a cover is held. Give yes, no or a number")
    return (outcome_numbers(raw, column) > 0).astype(float)


class Losses(Stored):
    perils: list[Peril]
    automatic: bool = False
    """Whether the thresholds that the user did not give are chosen from the claims."""
    error: float = 0.0
    """The standard error of the loading, as a share of all losses."""
    row_cap: RowCap | None = None
    """How `monitor` steadies later amounts."""
    amounts: list[str] = []
    """The columns that add up to the target, where each peril has one."""
    pool: str = ""
    """The peril that takes a claim of one that the training rows lack."""
    common: float = 1.0
    """The part of their loadings that all perils bear."""
    rest: float = 1.0
    """What makes the loaded amounts add up where recoveries came without a claim."""
    claim_rates: dict[str, float] = {}
    """Where a row gives only an amount: each peril's claims for a unit of exposure."""

    @property
    def named(self) -> list[Peril]:
        return [peril for peril in self.perils if peril.name]

    @property
    def optional(self) -> list[Peril]:
        """The covers that a policy may lack."""
        return [peril for peril in self.perils if peril.held]

    def read(self, raw: RawTable) -> dict[str, np.ndarray]:
        """The cleaned columns of the covers held. The take-up stands in for one that is absent."""
        columns = {
            of_peril(HELD, peril.name): read_held(raw, str(peril.held))
            if raw.find(str(peril.held))
            else np.full(len(raw.frame), peril.take_up)
            for peril in self.optional
        }
        return columns | {COVER: self.cover(pd.DataFrame(columns))} if columns else {}

    def shares(self, table: pd.DataFrame) -> Mapping[str, np.ndarray]:
        """What each peril adds to `cover`."""
        return {peril.name: peril.share * peril.holding(table) for peril in self.perils}

    @rowwise
    def cover(self, table: pd.DataFrame) -> np.ndarray:
        """Each row's cost as a share of what it would be with every cover held."""
        return np.sum(list(self.shares(table).values()), axis=0)

    def remarks(self, raw: RawTable, table: pd.DataFrame) -> dict[str, np.ndarray]:
        remarks = {
            f"no column {peril.held}: {peril.name} is priced at its average take-up of "
            f"{peril.take_up:.0%}": np.ones(len(table), dtype=bool)
            for peril in self.optional
            if not raw.find(str(peril.held))
        }
        return remarks | {"no cover is held": self.cover(table) == 0}
