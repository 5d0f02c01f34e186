"""The time in which each row's losses could occur."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ratecraft.core.piecewise.values import summed
from ratecraft.portfolio.table import EXPOSURE, FIRST, STOP, Portfolio

_DAY = 1 / 31


@dataclass(frozen=True)
class Spans:
    """In months from 1970; NaN for a row with no date."""

    first: np.ndarray
    stop: np.ndarray
    volume: np.ndarray

    @property
    def __rows__(self) -> np.ndarray:
        return self.first

    @classmethod
    def of(cls, rows: Portfolio) -> "Spans":
        first, stop = (rows.table[name].to_numpy() for name in (FIRST, STOP))
        return cls(first, np.maximum(stop, first + _DAY), rows.volume)

    @property
    def dated(self) -> "Spans":
        known = ~np.isnan(self.stop)
        return Spans(self.first[known], self.stop[known], self.volume[known])

    def pooled(self, *others: "Spans") -> "Spans":
        """These and the others, with one entry for all that have the same dates."""
        table = pd.concat(pd.DataFrame(vars(own)) for own in (self, *others))
        sums = table.groupby(["first", "stop"], as_index=False).sum()
        return Spans(*(sums[name].to_numpy() for name in vars(self)))

    @property
    def middle(self) -> np.ndarray:
        return (self.first + self.stop) / 2

    @property
    def end(self) -> float:
        """Of the last row, but for strays that lie years beyond all others."""
        ends = self.dated.stop
        return float(ends[ends <= np.quantile(ends, 0.99) + 36].max())

    def until(self, moment: float | None) -> "Spans":
        if moment is None:
            return self
        return replace(self, stop=np.maximum(np.minimum(self.stop, moment), self.first + _DAY))

    def share_after(self, moment: float) -> np.ndarray:
        return ((self.stop - moment) / (self.stop - self.first)).clip(0, 1)

    def mean(self, values: np.ndarray) -> float:
        known = ~np.isnan(values)
        return float(np.average(values[known], weights=self.volume[known]))

    @summed
    def by_month(self, starts: np.ndarray, months: int) -> np.ndarray:
        """(starts, months): the volume that lies in each month after each start."""
        if not len((own := self.dated).first):
            return np.zeros((len(starts), months))
        rate = own.volume / (own.stop - own.first)
        moments, places = np.unique(np.r_[own.first, own.stop], return_inverse=True)
        rates = np.cumsum(np.bincount(places, np.r_[rate, -rate]))[:-1]
        earned = np.cumsum(np.r_[0, rates * np.diff(moments)])
        return np.diff(np.interp(np.add.outer(starts, np.arange(months + 1)), moments, earned))


def is_earned(rows: Portfolio, as_at: float) -> bool:
    """Whether the exposure of a row that runs past this moment is only that of the time before.

    A year that is half over may hold half a year's exposure, or the whole year's as written.
    """
    spans = Spans.of(rows)
    if rows.family.name == "gamma":
        return True
    cut, whole = (spans.stop > as_at) & (spans.first < as_at), spans.stop <= as_at
    if EXPOSURE not in rows.table or not cut.any():
        return False
    lengths = spans.stop - spans.first
    between = (lengths + as_at - spans.first)[cut] / 2
    if not whole.any():
        # With no whole row to compare with, exposure is taken to be in years.
        return bool(np.mean(12 * rows.exposure[cut] > between) < 0.1)
    usual = rows.exposure[whole].sum() / lengths[whole].sum()
    return bool(rows.exposure[cut].sum() < usual * between.sum())
