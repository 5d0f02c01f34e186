"""Each claim as it stood at every valuation."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ratecraft.extracts.matching import paired
from ratecraft.extracts.periods import day_numbers
from ratecraft.reading.raw import RawTable

_YEAR = r"(?P<year>(?:19|20)\d\d)"
# A year, a quarter or a month, with the number of months in its parts.
_PERIODS = (
    (re.compile(rf"{_YEAR}(?:\.0)?(?P<part>)"), 12),
    (re.compile(rf"{_YEAR}[-/ ]?[qtk](?P<part>[1-4])"), 3),
    (re.compile(rf"[qtk](?P<part>[1-4])[-/ ]?{_YEAR}"), 3),
    (re.compile(rf"{_YEAR}[-/m]?(?P<part>0[1-9]|1[0-2])(?:\.0)?"), 1),
)


@dataclass(frozen=True)
class ClaimViews:
    """The claims that lie on a policy row, with an entry for each line of the claims file.

    The entries that stand on a day add up to the claim's amount on that day, before any cap. In a
    file of payments every entry stands. Days count from 1970, and are NaN where unknown.
    """

    claim: np.ndarray
    """A code from 0, which all views, covers, payments and recoveries of a claim share."""
    row: np.ndarray
    """The claim's row in the file of policies, from 0."""
    line: np.ndarray
    """The entry's row in the file of claims, from 0, by which its other columns are found."""
    cover: pd.Categorical
    occurred: np.ndarray
    valued: np.ndarray
    superseded: np.ndarray
    """The day of the view that took its place; infinite for one that still stands."""
    amount: np.ndarray

    def __len__(self) -> int:
        return len(self.claim)

    def where(self, chosen: np.ndarray) -> "ClaimViews":
        return replace(self, **{name: values[chosen] for name, values in vars(self).items()})

    def latest(self) -> "ClaimViews":
        return self.where(self.superseded == np.inf)

    def as_at(self, days: np.ndarray | float) -> "ClaimViews":
        """What was known on one day, or on a day for each entry, such as a year after its loss."""
        return self.where((self.valued <= days) & (days < self.superseded))

    def totals(self, *, by_cover: bool = False) -> "ClaimViews":
        """One entry for each claim, or each of its covers: the first, with the sum of them all.

        Call it on `latest` or `as_at`, since successive views do not add up.
        """
        codes = paired(self.claim, self.cover.codes if by_cover else self.claim)
        first = np.unique(codes, return_index=True)[1]
        return replace(self.where(first), amount=np.bincount(codes, self.amount, len(first)))


def _period_end(label: str) -> float:
    for pattern, months in _PERIODS:
        if match := pattern.fullmatch(label.casefold()):
            after = (int(match["year"]) - 1970) * 12 + int(match["part"] or 1) * months
            return float(np.datetime64(after, "M").astype("datetime64[D]").astype(float)) - 1
    return np.nan


def read_valuations(
    claims: RawTable, column: str, usual: str | None = None
) -> tuple[np.ndarray, bool]:
    """Days, and True; or for a column that only counts the views, its numbers and False.

    A year, a quarter or a month stands for its last day.
    """
    codes, distinct = pd.factorize(claims.cells(column))
    labels = [str(cell).strip() for cell in distinct[:2000]]
    ends = np.array([_period_end(label) for label in labels])
    if len(labels) == len(distinct) and not np.isnan(ends).any():
        return np.append(ends, np.nan)[codes], True
    if all(re.fullmatch(r"\d{1,4}(\.0)?", label) for label in labels):
        return claims.numbers(column, shared=False), False
    return day_numbers(claims.dates(column, usual)[0]), True


def turn_within(codes: np.ndarray) -> np.ndarray:
    """0 for the first row with each code, 1 for the second, and so on."""
    return pd.Series(codes).groupby(codes).cumcount().to_numpy()


def next_views(parts: np.ndarray, valued: np.ndarray) -> np.ndarray:
    """For each row, the next later valuation of its part of a claim; infinite if there is none."""
    views = paired(parts, valued)
    _, first, views = np.unique(views, return_index=True, return_inverse=True)
    order = np.lexsort((valued[first], parts[first]))
    rows, following = first[order], np.full(len(first), np.inf)
    following[order[:-1]] = np.where(np.diff(parts[rows]) == 0, valued[rows[1:]], np.inf)
    return following[views]
