"""The book: the rows whose premiums must add up to the total that is asked for."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.cleaning.current import priced_per_row
from ratecraft.cleaning.outcomes import apply_filters, outcome_numbers
from ratecraft.cleaning.settings import RowFilter
from ratecraft.core.errors import RatecraftError
from ratecraft.portfolio.settings import DataSettings
from ratecraft.pricing.formula import price_of_the_row
from ratecraft.reading.findings import Findings
from ratecraft.reading.raw import RawTable

_MOST_FAILURES = 100


@dataclass(frozen=True)
class Policies:
    """Read as `predict` reads them, so that its premiums add up to the same total."""

    raw: RawTable
    exposure: np.ndarray
    weight: np.ndarray
    today: np.ndarray
    """Today's price for the whole row, or NaN."""
    per_exposure: bool
    """Whether the file gives that price for one unit of exposure."""
    unpriced: int
    """The rows that are left out, since they cannot be priced or weighted."""

    @cached_property
    def counted(self) -> np.ndarray:
        """The rows that have a price today. Where none has, all of them."""
        renewing = ~np.isnan(self.today)
        return renewing if renewing.any() else ~renewing

    def total(self, amounts: np.ndarray) -> float:
        return float(self.weight[self.counted] @ amounts[self.counted])


def _has_a_size(raw: RawTable, cleaner: Cleaner, data: DataSettings) -> np.ndarray:
    """The rows with the exposure, offset and weight that it takes to count them."""
    usable = np.ones(len(raw.frame), dtype=bool)
    if cleaner.cover is not None and not raw.find(str(cleaner.exposure)):
        usable &= cleaner.cover.read(raw).observed.years >= 0
    elif cleaner.exposure:
        usable &= outcome_numbers(raw, cleaner.exposure) >= 0
    for column in filter(None, (cleaner.offset, data.weight)):
        usable &= outcome_numbers(raw, column) > 0
    return usable


def _priceable(
    raw: RawTable, cleaner: Cleaner, data: DataSettings, cleaned: np.ndarray
) -> np.ndarray:
    """Cleaning has read the cells of its own rows. The others may hold anything."""
    usable, failures = cleaned.copy(), 0
    waiting = [np.flatnonzero(~cleaned)] * int(not cleaned.all())
    # Halving finds the rows with a cell that cannot be read.
    while waiting:
        positions = waiting.pop()
        rows = replace(raw.taken(positions), findings=Findings())
        try:
            cleaner.apply(rows, cleaner.columns.columns)
            if data.current:
                outcome_numbers(rows, data.current)
            usable[positions] = _has_a_size(rows, cleaner, data)
        except RatecraftError as error:
            if (failures := failures + 1) > _MOST_FAILURES:
                raise RatecraftError(
                    "pricing: many of the rows that cleaning left out cannot be priced. If they "
                    f"are no part of the book, leave them out with pricing.filters too. {error}"
                ) from error
            waiting += np.array_split(positions, 2) if len(positions) > 1 else []
    return usable


def read_policies(
    raw: RawTable,
    cleaner: Cleaner,
    data: DataSettings,
    filters: list[RowFilter],
    cleaned: pd.Index,
    like: Policies | None = None,
) -> Policies:
    """Every row that passes the filters and can be priced. No outcome is read.

    `cleaned` has the positions of the rows that cleaning kept. Those that it dropped, as for a
    missing target, are policies all the same. A piece of a book is read `like` its sample.
    """
    raw = apply_filters(raw, filters, "pricing.filters")
    usable = _priceable(raw, cleaner, data, raw.frame.index.isin(cleaned))
    raw = replace(raw.rows(usable), findings=Findings())
    exposure = cleaner.read_exposure(raw)
    weight = outcome_numbers(raw, data.weight) if data.weight else np.ones(len(exposure))
    today, per_exposure = np.full(len(exposure), np.nan), False
    if data.current:
        cells = outcome_numbers(raw, data.current)
        if not (known := (cells > 0) & (exposure > 0)).any() and not like:
            raise RatecraftError(
                f"No row that pricing.filters leaves has a price in '{data.current}'. Loosen them."
            )
        per_exposure = (
            like.per_exposure if like else not priced_per_row(data, cells[known], exposure[known])
        )
        today = price_of_the_row(cells, exposure, per_exposure=per_exposure)
    return Policies(raw, exposure, weight, today, per_exposure, int((~usable).sum()))
