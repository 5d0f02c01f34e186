"""How the results of pieces are put together, and NumPy's functions in those terms."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ratecraft.core.piecewise.values import each, in_pieces, total

_MOST_DISTINCT, _MOST_VALUES = 2**17, 2**20
# A double's sign, its exponent and four bits more.
_TOP_BITS = 16


def added(first: Any, second: Any) -> Any:
    """Member by member. The shorter array ends in zeros, and tables match by their index."""
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, tuple | list):
        both = map(added, first, second)
        return first._make(both) if hasattr(first, "_make") else type(first)(both)
    if isinstance(first, dict):
        return {key: added(first.get(key), second.get(key)) for key in first | second}
    if isinstance(first, pd.DataFrame | pd.Series):
        levels = list(range(first.index.nlevels))
        return pd.concat([first, second]).groupby(level=levels, dropna=False).sum()
    if isinstance(first, np.ndarray) and first.shape != second.shape:
        size = max(len(first), len(second))
        first, second = (np.pad(own, (0, size - len(own))) for own in (first, second))
    return first + second


@dataclass(frozen=True)
class Range:
    """The least and the most of some numbers, without gaps."""

    low: float
    high: float

    @classmethod
    def of(cls, values: Any) -> "Range":
        values = np.asarray(values, dtype=float)
        low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
        return cls(float(low), float(high))

    def __add__(self, other: "Range") -> "Range":
        return Range(min(self.low, other.low), max(self.high, other.high))


@dataclass(frozen=True)
class Largest:
    """The lines of a table that lead in one column, the largest first."""

    lines: pd.DataFrame
    column: str
    count: int

    @classmethod
    def of(cls, table: pd.DataFrame, column: str, count: int) -> "Largest":
        return cls(table.nlargest(count, column), column, count)

    def __add__(self, other: "Largest") -> "Largest":
        return Largest.of(pd.concat([self.lines, other.lines]), self.column, self.count)


@dataclass(frozen=True)
class Tally:
    """Distinct numbers in rising order, and how much there is of each.

    Where they are too many, all lose their last bits. How many depends only on the numbers, and
    not on how they were divided into pieces.
    """

    values: np.ndarray
    counts: np.ndarray
    lost_bits: int = 0

    @classmethod
    def of(cls, values: Any, weights: Any = None) -> "Tally":
        values = np.asarray(values, dtype=float)
        known = ~np.isnan(values)
        if weights is None:
            return cls(*np.unique(values[known], return_counts=True))._within_limit()
        distinct, places = np.unique(values[known], return_inverse=True)
        return cls(distinct, np.bincount(places, np.asarray(weights)[known]))._within_limit()

    def _coarse(self, bits: int) -> "Tally":
        if not len(self.values):
            return Tally(self.values, self.counts, bits)
        values = (self.values.view(np.int64) >> bits << bits).view(float)
        starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
        return Tally(values[starts], np.add.reduceat(self.counts, starts), bits)

    def _within_limit(self) -> "Tally":
        if len(self.values) <= _MOST_DISTINCT:
            return self
        whole = self.values.view(np.int64)
        # Two neighbours stay apart until the highest bit in which they differ is lost.
        highest = np.frexp(((whole[1:] ^ whole[:-1]).view(np.uint64) >> 11).astype(float))[1] + 11
        return self._coarse(int(np.partition(highest, -_MOST_DISTINCT)[-_MOST_DISTINCT]))

    def __add__(self, other: "Tally") -> "Tally":
        values = np.r_[self.values, other.values]
        order = np.argsort(values, kind="stable")
        both = Tally(values[order], np.r_[self.counts, other.counts][order])
        return both._coarse(max(self.lost_bits, other.lost_bits))._within_limit()

    def at(self, ranks: Any) -> np.ndarray:
        """The numbers at these places in rising order, counted from 0."""
        return self.values[np.searchsorted(np.cumsum(self.counts), ranks, side="right")]


def spread_of(values: np.ndarray) -> np.ndarray:
    """The numbers themselves; of a book in pieces, up to a million at even ranks among them all."""
    if not in_pieces(values):
        return values
    tally, ends = total(lambda own: (Tally.of(own), Range.of(own)), values)
    rows = int(tally.counts.sum())
    found = tally.at(np.linspace(0, rows - 1, min(rows, _MOST_VALUES)).round())
    found[-1:] = ends.high
    return np.where(found == found[:1], ends.low, found)


def tallied(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The numbers and their weights; of a book in pieces, with equal numbers taken together."""
    if not in_pieces(values):
        return values, weights
    tally = total(Tally.of, values, weights)
    return tally.values, tally.counts


def _top_bits(values: np.ndarray) -> np.ndarray:
    """A whole number that rises with the value."""
    whole = np.asarray(values, dtype=float).view(np.int64) >> (64 - _TOP_BITS)
    half = 2 ** (_TOP_BITS - 1)
    return np.where(whole < 0, -1 - whole - half, whole) + half


def _quantile(values: Any, share: float) -> float:
    """One pass finds the stretch that it lies in, and a second looks at that alone."""
    counts = np.cumsum(total(lambda own: np.bincount(_top_bits(own)), values))
    place = share * (counts[-1] - 1)
    ranks = np.array([np.floor(place), np.ceil(place)])
    low, high = np.searchsorted(counts, ranks, side="right")

    def within(own: np.ndarray) -> Tally:
        bits = _top_bits(own)
        return Tally.of(np.asarray(own)[(bits >= low) & (bits <= high)])

    below, above = total(within, values).at(ranks - (counts[low - 1] if low else 0))
    return float(below + (above - below) * (place - ranks[0]))


def _average(values: Any, weights: Any = None) -> float:
    def sums(own: np.ndarray, weight: np.ndarray | None) -> tuple[float, float]:
        return (np.sum(own), len(own)) if weight is None else (weight @ own, np.sum(weight))

    return np.divide(*total(sums, values, weights))


def _variance(values: Any, aweights: Any) -> float:
    """As `np.cov` has it for one variable."""

    def sums(apart: np.ndarray, weight: np.ndarray) -> tuple[float, float, float]:
        return weight @ apart**2, np.sum(weight), weight @ weight

    squares, mass, own = total(sums, values - _average(values, aweights), aweights)
    return squares / (mass - own / mass)


def _any(values: Any) -> bool:
    return bool(total(np.count_nonzero, values))


def _all(values: Any) -> bool:
    return not _any(np.logical_not(values))


def _range(values: Any) -> Range:
    return total(Range.of, values)


METHODS: dict[str, Callable[[Any], Any]] = {
    "sum": partial(total, np.sum),
    "mean": _average,
    "any": _any,
    "all": _all,
    "min": lambda values: _range(values).low,
    "max": lambda values: _range(values).high,
    "var": lambda values: _average((values - _average(values)) ** 2),
}
_ROW_BY_ROW = (
    np.where,
    np.nan_to_num,
    np.clip,
    np.isin,
    np.interp,
    np.round,
    np.zeros_like,
    np.ones_like,
)
FUNCTIONS: dict[Any, Callable[..., Any]] = {own: partial(each, own) for own in _ROW_BY_ROW}
FUNCTIONS |= {own: partial(total, own) for own in (np.bincount, np.sum, np.count_nonzero)}
FUNCTIONS |= {
    np.average: _average,
    np.mean: _average,
    np.cov: _variance,
    np.quantile: _quantile,
    np.median: partial(_quantile, share=0.5),
    np.ptp: lambda values: _range(values).high - _range(values).low,
}
