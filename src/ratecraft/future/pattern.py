"""The share of its ultimate that a loss shows at each age, and so what a row of cover shows."""

import numpy as np

from ratecraft.core.piecewise.values import rowwise
from ratecraft.core.storage import Stored

# A tail runs off over so many years, and halves in each.
_TAIL_YEARS = 6
# A row that has hardly been observed may have a claim all the same.
_LEAST = 0.01


@rowwise
def average(by_month: np.ndarray, youngest: np.ndarray, oldest: np.ndarray) -> np.ndarray:
    """The mean between these ages. The last month's value goes on, and before age 0 it is 0."""
    edges = np.append(np.arange(len(by_month) + 1), 1e5)
    sums = np.cumsum(np.r_[0, by_month, by_month[-1] * (edges[-1] - edges[-2])])
    oldest = np.maximum(oldest, youngest + 1 / 31)
    return (np.interp(oldest, edges, sums) - np.interp(youngest, edges, sums)) / (oldest - youngest)


class Pattern(Stored):
    months: int
    """From one age to the next."""
    factors: list[float]
    """From each age to the next."""
    tail: float = 1.0
    shares: list[float]
    """For a loss in its first month, its second, and so on."""
    guessed: bool = True
    """Whether the shape within the first period is assumed, and not seen."""
    errors: list[float] = []
    """The standard error of the logarithm of each age's factor to ultimate."""
    largest: list[float] = []
    """The most that one claim does to that logarithm."""
    origins: list[str] = []
    triangle: list[list[float | None]] = []
    """Cumulative, for each of the `origins`. The user's own factors have none."""

    @property
    def to_ultimate(self) -> np.ndarray:
        return to_ultimate(np.array(self.factors), self.tail)

    def share(self, youngest: np.ndarray, oldest: np.ndarray) -> np.ndarray:
        """What has been seen of losses spread evenly between these ages, in months."""
        return np.maximum(average(np.array(self.shares), youngest, oldest), _LEAST)

    def at_ages(self, values: list[float], youngest: np.ndarray, oldest: np.ndarray) -> np.ndarray:
        """`errors` or `largest`, for losses between these ages."""
        return average(np.append(np.repeat(values, self.months), 0), youngest, oldest)


def to_ultimate(factors: np.ndarray, tail: float) -> np.ndarray:
    return np.cumprod(np.append(factors, tail)[::-1])[::-1]


def monthly_shares(factors: np.ndarray, tail: float, months: int) -> np.ndarray:
    """A smooth course through each period, whose mean is exactly that period's share.

    In the first it rises from nothing, as a power of the age. Later it is a straight line, whose
    slope is the harmonic mean of the steps to its neighbours, so that it overshoots neither.
    """
    years = np.arange(1, _TAIL_YEARS * 12 // months) * months / 12
    remaining = np.r_[to_ultimate(factors, tail), tail ** (0.5**years), 1, 1]
    means, steps = 1 / remaining, np.diff(1 / remaining)
    products, sums = steps[:-1] * steps[1:], steps[:-1] + steps[1:]
    slopes = np.r_[0, np.where(products > 0, 2 * products / np.where(products > 0, sums, 1), 0), 0]
    shares = means[:, None] + np.outer(slopes, (np.arange(months) + 0.5) / months - 0.5)
    if (power := (means[1] - slopes[1] / 2) / means[0]) > 1:
        shares[0] = means[0] * months * np.diff(np.linspace(0, 1, months + 1) ** power)
    return shares.ravel()


def given_pattern(
    given: list[float] | dict[int, float], *, chained: bool, months: int, tail: float, as_at: float
) -> Pattern:
    """From the user's factors: `chained` from age to age, or else to ultimate."""
    if isinstance(given, dict):
        ultimates = np.array([given[year] for year in sorted(given, reverse=True)])
        ages = np.arange(max(as_at - (min(given) - 1970) * 12, 0) + 1) + 0.5
        years = np.minimum(1970 + (as_at - ages) // 12, max(given))
        shares = 1 / np.array([given.get(int(year), 1.0) for year in years])
    else:
        ultimates = to_ultimate(np.array(given), tail) if chained else np.array(given)
    factors, tail = ultimates[:-1] / ultimates[1:], float(ultimates[-1])
    if not isinstance(given, dict):
        # Periods older than a list of factors to ultimate are complete.
        steps = factors if chained else np.append(factors, tail)
        shares = monthly_shares(steps, tail if chained else 1.0, months)
    return Pattern(months=months, factors=factors.tolist(), tail=tail, shares=shares.tolist())
