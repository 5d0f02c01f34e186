"""The level of each calendar year of experience, which every model takes as known.

A year's level is a part of the link, like the exposure, and is zero in the latest year. So no
model has the year as a factor, and a row without one is priced at the latest year's level.
With a trend, the levels are what that leaves, and it is their average that is zero.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from ratecraft.cleaning.bands import rough_bands
from ratecraft.core.errors import RatecraftError
from ratecraft.core.families import Family
from ratecraft.core.piecewise.sums import Tally
from ratecraft.core.piecewise.values import each, kept, rowwise, total
from ratecraft.core.storage import Stored
from ratecraft.portfolio.backfitting import Sweep, plus_effects
from ratecraft.portfolio.table import (
    CLAIMS,
    COUNT_LEVEL,
    CURRENT,
    LEVEL,
    TARGET,
    YEAR,
    Portfolio,
    row_by_row,
)
from ratecraft.reading.levels import MISSING
from ratecraft.reading.raw import RawTable

_BANDS, _MOST_SWEEPS, _MOST_YEARS = 20, 50, 200
# On the link scale: the spread of a feature's effects, and a usual change from year to year.
_EFFECT, _CHANGE = 0.3, 0.05
_CHANGES = _CHANGE * np.geomspace(0.02, 40, 12)
# The reserved column with what a row's year has been taken out of today's price.
_PRICE_LEVEL = "__pricelevel__"


class Calendar(Stored):
    column: str
    years: list[float]
    levels: list[float]
    """Each year's part of the link. The last is zero, unless they are `trended`."""
    unknown: float
    """The level of a row with no year: the average."""
    error: float
    """The standard error of the latest year's level against the average."""
    prices: "Calendar | None" = None
    """The levels that today's price had in those years."""
    counts: "Calendar | None" = None
    """For amounts, the part of the levels that the numbers of claims have."""
    trended: bool = False
    """Whether a trend sets the level of the prices, so that the years only vary around it."""

    @rowwise
    def level_of(self, years: np.ndarray) -> np.ndarray:
        """A year after the latest is at the level of the prices."""
        levels = np.interp(years, self.years, self.levels, right=0)
        return np.where(np.isnan(years), self.unknown, levels)

    def described(self, family: Family) -> str:
        shown = np.exp(self.levels) if family.neutral else self.levels
        pairs = [f"{year:g}: {level:.3g}" for year, level in zip(self.years, shown, strict=True)]
        if self.trended:
            return (
                f"Against the trend, which sets the prices, the years stand at {', '.join(pairs)}."
            )
        return (
            f"Prices are at the level of {self.years[-1]:g}, the latest year that was fitted. "
            f"Relative to that year, the years stand at {', '.join(pairs)}."
        )


def read_years(raw: RawTable, column: str) -> np.ndarray:
    """From numbers, dates, or labels such as `FY2019/20`. NaN where a row has none."""
    with suppress(RatecraftError):
        numbers = raw.numbers(column)
        if not np.median(numbers[~np.isnan(numbers)] if np.isfinite(numbers).any() else 0) > 3000:
            return np.floor(numbers)
    with suppress(RatecraftError):
        return pd.DatetimeIndex(raw.dates(column)[0]).year.to_numpy(float)
    levels = raw.levels(column)
    labels = levels.cat.categories.str.replace(r"(?i)^[acfu]w?y ?'?(?=[0-4]\d\b)", "20", regex=True)
    found = labels.str.extract(r"((?:19|20)\d\d)", expand=False)
    years = found.to_numpy(float, na_value=np.nan)[levels.cat.codes]
    problem = "is no year or date. Correct it, or name another column in data.calendar"
    raw.refuse(column, np.isnan(years) & (levels != MISSING).to_numpy(), problem)
    return years


def _credible(
    years: np.ndarray, seen: np.ndarray, variances: np.ndarray, unit: float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of the true levels, given those seen with these variances.

    The levels are a random walk with a drift. The sizes of its steps and of the drift have
    half-Cauchy priors, and are averaged over a grid. So a year with much experience keeps its own
    level, and a thin one, or one that a single loss made, leans on its neighbours.
    """
    time, fits = years - years[0], []
    for step, drift in product(_CHANGES, repeat=2):
        prior = step**2 * np.minimum.outer(time, time) + drift**2 * np.outer(time, time)
        total = prior * unit**2 + np.diag(variances)
        inverse = np.linalg.inv(total)
        # The overall level has no prior.
        sums = inverse.sum(axis=0)
        inverse -= np.outer(sums, sums) / sums.sum()
        evidence = -(np.linalg.slogdet(total)[1] + np.log(sums.sum()) + seen @ inverse @ seen) / 2
        evidence += sum(np.log(size / (_CHANGE**2 + size**2)) for size in (step, drift))
        covariance = np.diag(variances) - np.outer(variances, variances) * inverse
        fits.append((evidence, seen - variances * (inverse @ seen), covariance))
    evidences, means, covariances = map(np.array, zip(*fits, strict=True))
    weights = np.exp(evidences - evidences.max())
    weights /= weights.sum()
    return weights @ means, np.tensordot(weights, covariances, 1)


def banded_features(rows: Portfolio) -> list[np.ndarray]:
    """For each feature, a code for each row's level or band."""
    schema = rows.schema
    names = [name for name in schema.numeric + schema.categorical if name not in schema.optional]
    return [rough_bands(rows.table[name], _BANDS) for name in names]


def _years_with_a_level(years: np.ndarray, column: str) -> np.ndarray:
    """Without strays such as 9999, which must not pass for the latest year."""
    tally = total(Tally.of, years)
    distinct, rows = tally.values, tally.counts
    if not 0 < len(distinct) <= _MOST_YEARS:
        raise RatecraftError(
            f"data.calendar: '{column}' has {len(distinct):,} different years in the training "
            "rows. Name a column of years or dates, or remove the key."
        )
    common = distinct[rows >= rows.max() / 50]
    return distinct[np.abs(distinct[:, None] - common).min(axis=1) <= 2]


def _fit(column: str, rows: Portfolio, features: Sequence[np.ndarray]) -> Calendar:
    """By backfitting, beside one effect for each band of each feature.

    Without those, a change in the mix of business would pass for a change of level.
    """
    family, given = rows.family, rows.table[YEAR].to_numpy()
    years = _years_with_a_level(given, column)
    codes = kept(np.where(np.isin(given, years), each(np.searchsorted, years, given), len(years)))
    unit, most = (1.0, 1.0) if family.neutral else (rows.unit, np.inf)
    start = rows.known_link + rows.balancing_shift()
    target, weight, draws = rows.target, rows.deviance_weight, replace(rows.draws, clusters=None)
    features, sizes = (
        [codes, *features],
        [len(years) + 1, *(int(own.max()) + 1 for own in features)],
    )
    effects = [np.zeros(size) for size in sizes]
    levels = effects[0]
    for number in range(_MOST_SWEEPS):
        information, score = family.working(target, plus_effects(start, features, effects), weight)
        sweep = Sweep(features, sizes, information, each(np.atleast_2d, score))
        (mass, (pull,)), shown = sweep.sums(0), np.bincount(codes, draws.squares(score), sizes[0])
        dispersion = max(shown.sum() / mass.sum(), 1e-12 * unit**2)
        seen = levels + np.clip(pull / np.maximum(mass, 1e-300), -4 * most, 4 * most)
        # A year that holds one huge loss shows a far larger variance than the others.
        variances = np.maximum(dispersion * mass, shown)[:-1] / mass[:-1] ** 2
        found, covariance = _credible(years, seen[:-1], variances, unit)
        step = np.clip(np.append(found, seen[-1]) - levels, -most, most)
        levels += step
        if number > 1 and np.ptp(step[:-1]) < 2e-4 * unit:
            break
        sweep.move(0, step[None])
        damping = dispersion / (_EFFECT * unit) ** 2
        for place, effect in enumerate(effects[1:], 1):
            own, (pull,) = sweep.sums(place)
            change = np.clip((pull - damping * effect) / (own + damping), -most, most)
            effect += change
            sweep.move(place, change[None])
    levels, shares = levels[:-1] - levels[-2], mass[:-1] / mass[:-1].sum()
    contrast = np.eye(len(years))[-1] - shares
    return Calendar(
        column=column,
        years=years.tolist(),
        levels=levels.tolist(),
        unknown=float(shares @ levels),
        error=float(np.sqrt(max(contrast @ covariance @ contrast, 0))),
    )


def _charged(table: pd.DataFrame) -> pd.Series:
    """Today's price with its own year's level in it."""
    return table[CURRENT] + table.get(_PRICE_LEVEL, 0.0)


def fit_calendar(column: str, rows: Portfolio, *, trended: bool = False) -> Calendar:
    """The levels that these rows show, beyond those that they have."""
    table, features, counts = rows.table, banded_features(rows), None
    years, level = table[YEAR].to_numpy(), table.get(LEVEL, 0.0)

    def levels_of(target: pd.Series, family: Family, own: pd.DataFrame) -> Calendar:
        known = target.notna().to_numpy()
        part = Portfolio(own.assign(**{TARGET: target}), rows.schema, family).rows(known)
        return _fit(column, part, [codes[known] for codes in features])

    if CLAIMS in table and rows.family.name == "tweedie":
        # Counts show a change long before amounts do, so the two are weighed apart.
        own_rows = table.assign(**{LEVEL: table.get(COUNT_LEVEL, 0.0)})
        counts = levels_of(table[CLAIMS], Family("poisson"), own_rows)
    calendar = _fit(column, rows.shifted(counts.level_of(years)) if counts else rows, features)
    if counts is not None:
        calendar.levels = np.add(calendar.levels, counts.levels).tolist()
        calendar.unknown, calendar.counts = calendar.unknown + counts.unknown, counts
    if trended:
        weights = rows.volume * np.exp(level)
        centre = np.log(np.average(np.exp(calendar.level_of(years)), weights=weights))
        calendar.levels = [float(own - centre) for own in calendar.levels]
        calendar.unknown, calendar.trended = float(calendar.unknown - centre), True
    if CURRENT in table and (table[CURRENT].notna() & table[YEAR].notna()).any():
        # Today's price is compared at the same levels, so it must not bring its own as well.
        calendar.prices = levels_of(_charged(table), Family("gaussian"), table[[YEAR]])
    return calendar


@row_by_row
def with_years(calendar: Calendar, portfolio: Portfolio) -> Portfolio:
    """With the level of each row's year added to those that it has."""
    table = portfolio.table
    years = table[YEAR].to_numpy()
    made = {
        name: table.get(name, 0.0) + own.level_of(years)
        for name, own in ((COUNT_LEVEL, calendar.counts), (LEVEL, calendar))
        if own is not None
    }
    if calendar.prices is not None:
        made[_PRICE_LEVEL] = calendar.prices.level_of(years)
        made[CURRENT] = _charged(table) - made[_PRICE_LEVEL]
    return replace(portfolio, table=table.assign(**made))
