"""A triangle of claims by period of loss and age, and the chain ladder on it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ratecraft.core.piecewise.sums import Range
from ratecraft.core.piecewise.values import each, total

# An oldest period with fewer claims than both of these would move every factor to ultimate.
_THIN_SHARE, _THIN_CLAIMS = 0.25, 200


@dataclass(frozen=True)
class Triangle:
    """The movements of claims. Periods count from the oldest; age 0 ends with the period itself."""

    claim: np.ndarray
    origin: np.ndarray
    age: np.ndarray
    change: np.ndarray
    seen: np.ndarray
    """(periods, ages): whether the claims were valued then."""

    def where(self, chosen: np.ndarray) -> "Triangle":
        names = ("claim", "origin", "age", "change")
        return replace(self, **{name: getattr(self, name)[chosen] for name in names})

    @cached_property
    def totals(self) -> np.ndarray:
        """(periods, ages), cumulative. NaN where there was no valuation."""
        cells = np.bincount(
            self.origin * self.seen.shape[1] + self.age, self.change, self.seen.size
        )
        return np.where(self.seen, cells.reshape(self.seen.shape).cumsum(axis=1), np.nan)

    @cached_property
    def claims(self) -> np.ndarray:
        """Their number in each period."""
        first = each(
            lambda own, origin: origin[np.unique(own, return_index=True)[1]],
            self.claim,
            self.origin,
        )
        return np.bincount(first, minlength=len(self.seen))

    @cached_property
    def linked(self) -> np.ndarray:
        """(periods, steps): the periods that show the step from each age to the next."""
        linked = self.seen[:, :-1] & self.seen[:, 1:]
        behind = self.claims @ linked
        usual = np.median(self.claims[self.claims > 0]) if self.claims.any() else 0
        enough = behind >= max(min(_THIN_SHARE * usual, _THIN_CLAIMS), 1)
        return linked[:, : np.flatnonzero(enough).max(initial=-1) + 1]

    @cached_property
    def _sums(self) -> tuple[np.ndarray, np.ndarray]:
        """Before and after each step. A step in which nothing stands changes nothing."""
        steps, totals = self.linked.shape[1], np.nan_to_num(self.totals)
        before, after = ((totals[:, k : k + steps] * self.linked).sum(axis=0) for k in (0, 1))
        empty = after <= 0
        return np.where(empty, 1, np.maximum(before, after / 1000)), np.where(empty, 1, after)

    @property
    def factors(self) -> np.ndarray:
        """From each age to the next: the chain ladder's ratios of sums."""
        before, after = self._sums
        return after / before

    def influences(self) -> tuple[np.ndarray, np.ndarray]:
        """For the logarithm of each age's factor to ultimate: its standard error, and the most
        that one claim adds to it or takes from it.

        Both come from each claim's share in the sums before and after each step.
        """
        before, after = self._sums
        ages, pull, pulls = np.arange(self.seen.shape[1]), np.zeros(self.seen.shape), []
        for step in reversed(range(len(before))):
            own = (ages <= step + 1) / after[step] - (ages <= step) / before[step]
            pulls.append(pull := pull + np.outer(self.linked[:, step], own))

        def of_claims(claim: np.ndarray) -> list[tuple[float, Range]]:
            codes = np.unique(claim, return_inverse=True)[1]
            shares = (np.bincount(codes, self.change * own[self.origin, self.age]) for own in pulls)
            return [(float(own @ own), Range.of(np.abs(own))) for own in shares]

        found = total(of_claims, self.claim)[::-1]
        return np.sqrt([own[0] for own in found]), np.array([own[1].high for own in found])


def yearly_growth(factors: np.ndarray, months: int) -> np.ndarray:
    """The logarithm of each whole year's development, such that the last ends with the triangle."""
    steps = 12 // months
    return np.log(factors[len(factors) % steps :]).reshape(-1, steps).sum(axis=1)


# A last year that adds less than this is taken as the end of development.
_SETTLED = 0.01
_SLOWEST = 0.6


def _carried_on(growth: np.ndarray, months: int) -> float | None:
    """The sum of the growth to come, if the later half of these steps shrinks steadily."""
    growth = growth[-max(len(growth) // 2, 2) :]
    if len(growth) < 2 or growth.min() <= 0:
        return None
    slope, start = np.polyfit(np.arange(len(growth)), np.log(growth), 1)
    if slope >= 0:
        return None
    ratio = min(np.exp(slope), _SLOWEST ** (months / 12))
    return float(np.exp(start + slope * (len(growth) - 1)) * ratio / (1 - ratio))


def extrapolated_tail(factors: np.ndarray, months: int) -> float:
    """What remains if development goes on shrinking by the ratio that it has shown.

    It is 1 if the last year added little, or if neither periods nor years show such a ratio.
    """
    years = yearly_growth(factors, months)
    if not len(years) or years[-1] < _SETTLED:
        return 1.0
    return float(np.exp(_carried_on(np.log(factors), months) or _carried_on(years, 12) or 0))
