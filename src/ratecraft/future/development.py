"""A pattern of development, estimated from the movements of claims."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.core.piecewise.sums import Tally
from ratecraft.core.piecewise.values import total
from ratecraft.extracts.movements import VALUED
from ratecraft.future.months import end_of_extract, period_name, to_months
from ratecraft.future.pattern import Pattern, monthly_shares
from ratecraft.future.spans import Spans
from ratecraft.future.triangle import Triangle, extrapolated_tail
from ratecraft.portfolio.future import DevelopmentSettings

# A history of fewer months than this is cut into periods shorter than a year, if it can be.
_LONG = 54
# The claims that it takes to see how a quarter of the first year develops.
_ENOUGH = 30
_OWN = "give factors of your own, such as data.development: {age_to_age: [1.5, 1.1]}."


class NoTriangle(RatecraftError):
    """The claims do not show how they develop."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"data.development: {reason} Or {_OWN}")


def fact(movements: pd.DataFrame, column: str) -> Any:
    """What every line of the movements says alike."""
    return min(total(lambda own: dict.fromkeys(own[column][:1]), movements))


def valued_at(movements: pd.DataFrame) -> float | None:
    last = movements["last_day"].max()
    return end_of_extract(last if np.isfinite(last) else np.nan)


@dataclass(frozen=True)
class Grid:
    """The periods of a triangle. Times are months from 1970."""

    months: int
    end: float
    """Of the latest period."""
    valuations: np.ndarray | None
    """None where the claims can be valued on any day."""


def _valuations(movements: pd.DataFrame) -> np.ndarray | None:
    """The moments at which the whole file was valued, if it was. A stray date is none."""
    tally = total(Tally.of, movements["day"])
    days, lines = tally.values, tally.counts
    common = days[lines >= lines.max() / 100]
    if len(common) < 2 or np.median(np.diff(common)) < 27:
        return None
    if fact(movements, "source") != VALUED and (to_months(common + 1) % 1).any():
        return None
    return np.unique(to_months(common + 1).round())


def find_grid(movements: pd.DataFrame, as_at: float, months: int | None) -> Grid:
    """Periods end with a valuation. A last valuation that is out of step ends none."""
    valuations, exact = _valuations(movements), bool(fact(movements, "exact"))
    short = as_at - np.quantile(to_months(movements["occurred"].to_numpy()), 0.01) < _LONG
    choices = [months] if months else [3, 6, 12] if short and exact else [12, 6, 3]
    if not exact:
        if 12 not in choices:
            raise NoTriangle("the claims have only a year of loss. Remove `months`.")
        choices = [12]
    if valuations is None:
        return Grid(choices[0], as_at if exact else as_at // 12 * 12, None)
    found = []
    for step in choices:
        ends = valuations[np.isin(valuations - step, valuations) & (exact | (valuations % 12 == 0))]
        phases = [np.count_nonzero((ends - end) % step == 0) for end in ends]
        if phases:
            end = ends[np.flatnonzero(np.equal(phases, max(phases)))[-1]]
            found.append((max(phases) * step, Grid(step, float(end), valuations)))
    if not found:
        apart = f"{months} months" if months else "a year, half a year or a quarter"
        raise NoTriangle(
            f"no two valuations are {apart} apart. Bring some that are."
            if exact
            else "claims with only a year of loss need two valuations at the ends of years in a "
            "row. Name their dates of loss in data.claims_file.date."
        )
    # Yearly valuations and a last one in mid-year must not pass for half-yearly ones.
    most = max(span for span, _ in found)
    return next(grid for span, grid in found if span > 0.7 * most)


def make_triangle(movements: pd.DataFrame, measure: str, grid: Grid) -> tuple[Triangle, np.ndarray]:
    """With how long before the end of its period each movement's loss occurred, in months."""
    before = grid.end - to_months(movements["occurred"].to_numpy() + 0.5)
    known = to_months(movements["day"].to_numpy() + 1)
    since = grid.end - (known if grid.valuations is None else known.round())
    within = (before > 0) & (since > -1e-9)
    back, diagonal = (((own[within] + 1e-9) // grid.months).astype(int) for own in (before, since))
    size = max(len(np.bincount(back)), 1)
    later = np.add.outer(np.arange(size), np.arange(size)) - (size - 1)
    seen = later <= 0
    if grid.valuations is not None:
        seen &= np.isin(grid.end + later * grid.months, grid.valuations)
    change = (movements[measure] * movements["weight"]).to_numpy()[within]
    claim, age = movements["claim"].to_numpy()[within], (back - diagonal).clip(min=0)
    return Triangle(claim, size - 1 - back, age, change, seen), before[within] % grid.months


def _first_year(triangle: Triangle, before: np.ndarray, shares: np.ndarray) -> np.ndarray | None:
    """The first twelve shares, from how each quarter's losses grew in the year after."""
    found = []
    for quarter in range(4):
        own = triangle.where(before // 3 == quarter)
        if not len(own.factors) or own.claims @ own.linked[:, 0] < _ENOUGH:
            return None
        now, next_year = (shares[start + 3 * quarter :][:3] for start in (0, 12))
        found.append(now / now.mean() * next_year.mean() / own.factors[0])
    return np.concatenate(found)


def estimate_pattern(
    movements: pd.DataFrame, measure: str, grid: Grid, own: DevelopmentSettings, spans: Spans
) -> Pattern:
    """The chain ladder on `amount` or `count`, for the rows that have these spans."""
    triangle, before = make_triangle(movements, measure, grid)
    factors, months = triangle.factors, grid.months
    if not len(factors):
        raise NoTriangle("no period's claims are seen at two ages. Bring a longer history.")
    tail = extrapolated_tail(factors, months) if own.tail == "auto" else own.tail
    shares, seen = monthly_shares(factors, tail, months), None
    starts = grid.end - months * np.arange(len(triangle.seen), 0, -1)
    if fact(movements, "exact"):
        if months == 12 and (seen := _first_year(triangle, before, shares)) is not None:
            shares[:12] = seen
        # The first factor was seen on these periods' exposure, which may have lain early or late.
        volumes = spans.by_month(starts[triangle.linked[:, 0]], months).sum(axis=0)[::-1]
        if (now := volumes @ shares[:months]) > 0:
            shares[:months] *= volumes @ shares[months : 2 * months] / now / factors[0]
    errors, largest = triangle.influences()
    shown = triangle.claims > 0
    totals = triangle.totals[shown]
    return Pattern(
        months=months,
        factors=factors.tolist(),
        tail=tail,
        shares=shares.tolist(),
        guessed=seen is None,
        errors=errors.tolist(),
        largest=largest.tolist(),
        origins=[period_name(start, months) for start in starts[shown]],
        triangle=np.where(np.isnan(totals), None, totals).tolist(),  # type: ignore[call-overload]
    )
