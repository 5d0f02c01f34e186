"""Development and then trend, from the rows that a model may learn from."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.core.families import Family
from ratecraft.core.piecewise.values import kept, rowwise
from ratecraft.extracts.movements import OCCURRED, VALUED
from ratecraft.future.development import NoTriangle, estimate_pattern, fact, find_grid, valued_at
from ratecraft.future.months import day_before, end_of
from ratecraft.future.pattern import Pattern, given_pattern
from ratecraft.future.projection import Asked, Development, Future, Levels, Trend
from ratecraft.future.spans import Spans, is_earned
from ratecraft.future.trend import estimate_trend
from ratecraft.portfolio.future import DevelopmentSettings, Factors, TrendSettings
from ratecraft.portfolio.table import CLAIMS, COUNT_LEVEL, LEVEL, ROW, SIZE_LEVEL, TARGET, Portfolio

# The spread in years of a single year's losses is 0.29, and their slope may be that of the seasons.
_LEAST_SPREAD = 0.35
# A peril with fewer rows that have a claim takes the trend of all perils.
_FEWEST = 30


@dataclass(frozen=True)
class Experience:
    """All rows, of which only the `fitted` ones' outcomes are read."""

    portfolio: Portfolio
    fitted: np.ndarray
    features: Sequence[np.ndarray]
    """Each row's band of each feature."""
    movements: pd.DataFrame | None

    @property
    def dated(self) -> np.ndarray:
        return self.fitted & ~np.isnan(Spans.of(self.portfolio).stop)


def of_amounts(family: Family) -> bool:
    return family.name in ("gamma", "tweedie")


def at_levels(levels: Levels, portfolio: Portfolio) -> Portfolio:
    made = {LEVEL: levels.total} | (
        {SIZE_LEVEL: levels.sizes} if of_amounts(portfolio.family) else {}
    )
    if CLAIMS in portfolio.table:
        made[COUNT_LEVEL] = levels.counts
    return replace(portfolio, table=portfolio.table.assign(**made))


def as_counts(rows: Portfolio) -> Portfolio | None:
    """The numbers of claims beside a target of amounts, at their own level."""
    if CLAIMS not in rows.table or rows.family.name != "tweedie" or not rows.table[CLAIMS].any():
        return None
    made = {TARGET: rows.table[CLAIMS], LEVEL: rows.table.get(COUNT_LEVEL, 0.0)}
    return Portfolio(rows.table.assign(**made), rows.schema, Family("poisson"))


@rowwise
def movements_of(rows: Portfolio, movements: pd.DataFrame) -> pd.DataFrame:
    """Those on these rows, with each row's weight. A claim with no date takes its row's year."""
    spans, numbers = Spans.of(rows), rows.table[ROW].to_numpy() - 1
    size = max(numbers.max(initial=0), movements["row"].to_numpy().max(initial=0)) + 1
    weights, firsts = np.bincount(numbers, rows.weight, size), np.full(size, np.nan)
    firsts[numbers] = spans.first
    months = firsts[movements["row"]]
    occurred = movements["occurred"].to_numpy()
    if np.isnan(occurred).all() and (spans.dated.first % 12 == 0).all():
        occurred = months / 12 * 365.25 + 1
    own = movements.assign(weight=weights[movements["row"]], occurred=occurred)
    return own[(own["weight"] > 0) & own["occurred"].notna()]


def _as_at(own: DevelopmentSettings, portfolio: Portfolio, movements: pd.DataFrame | None) -> float:
    """A fact of the whole extract, whichever rows are fitted."""
    spans, shown = Spans.of(portfolio), None if movements is None else valued_at(movements)
    if own.as_at is None:
        years = own.to_ultimate if isinstance(own.to_ultimate, dict) else {1970: 1}
        return shown or max(spans.end, (max(years) - 1970) * 12 + 1)
    as_at = end_of(own.as_at)
    if movements is not None and shown is not None:
        valued = fact(movements, "source") == VALUED
        if shown > as_at + 0.5 or (valued and shown < as_at - 3):
            raise RatecraftError(
                f"data.development.as_at is {own.as_at}, but the claims file runs to "
                f"{day_before(shown)}. Correct the key, or remove it."
            )
    later = np.abs(portfolio.target[spans.first >= as_at]).sum()
    if later > 0.01 * portfolio.target.sum():
        raise RatecraftError(
            f"data.development.as_at is {own.as_at}, but rows that start later have claims. "
            "Correct it to the day on which the claims were valued."
        )
    return as_at


def _given(own: DevelopmentSettings, as_at: float, family: Family) -> list[Pattern]:
    """For the target, and then for any counts beside it."""
    factors = [own.given, own.counts] if of_amounts(family) else [own.counts or own.given]
    chained, months = bool(own.age_to_age), own.months or 12
    tails = [1.0 if own.tail == "auto" else own.tail, 1.0]
    return [
        given_pattern(given, chained=chained, months=months, tail=tail, as_at=as_at)
        for given, tail in zip(factors, tails, strict=False)
        if given
    ]


def _estimated(
    own: DevelopmentSettings, as_at: float, rows: Portfolio, movements: pd.DataFrame | None
) -> list[Pattern]:
    if movements is None or fact(movements, "source") == OCCURRED:
        raise NoTriangle(
            "`auto` needs a claims file with dates of several valuations, of payment or of report. "
            "Name them in data.claims_file.valued, paid or reported."
        )
    if not len(movements := kept(movements_of(rows, movements))):
        raise NoTriangle("no claim has a date of loss. Name it in data.claims_file.date.")
    grid, spans = find_grid(movements, as_at, own.months), Spans.of(rows)
    spans = spans.until(as_at if is_earned(rows, as_at) else None)
    if not of_amounts(rows.family):
        return [estimate_pattern(movements, "count", grid, own, spans)]
    # A tail that the user gives is that of the target.
    for_counts = own.model_copy(update={"tail": "auto"})
    return [
        estimate_pattern(movements, "amount", grid, own, spans),
        estimate_pattern(movements, "count", grid, for_counts, spans),
    ]


def fit_development(
    own: DevelopmentSettings, experience: Experience, like: Development | None = None
) -> Development:
    """A peril's is valued on the same day as that of all perils, which it is `like`."""
    portfolio, movements, source = experience.portfolio, experience.movements, None
    as_at = like.as_at if like else _as_at(own, portfolio, movements)
    if own.given:
        patterns = _given(own, as_at, portfolio.family)
    else:
        patterns = _estimated(own, as_at, portfolio.rows(experience.dated), movements)
        source = None if movements is None else str(fact(movements, "source"))
    return Development(
        settings=own,
        source=source,
        as_at=as_at,
        earned=like.earned if like else is_earned(portfolio, as_at),
        target=patterns[0],
        counts=patterns[1] if len(patterns) > 1 else None,
        per_claim=portfolio.family.name == "gamma",
    )


def _fit_trend(
    own: TrendSettings, future: Future, experience: Experience, usual: Trend | None = None
) -> Trend:
    """`future` has the development alone. A peril's trend leans on the `usual` one."""
    rows = experience.portfolio.rows(experience.dated)
    spans = Spans.of(rows)
    middles = future.middles(spans)
    trend = Trend(settings=own, slope=0, centre=spans.mean(middles))
    if own.annual != "auto":
        trend.slope = float(np.log1p(own.annual))
        return trend
    years = (middles - trend.centre) / 12
    short = spans.mean(years**2) < _LEAST_SPREAD**2
    if usual and (short or np.count_nonzero(rows.target) < _FEWEST):
        return usual
    if short:
        raise RatecraftError(
            "data.trend.annual: the rows that are fitted span too little time to show a trend. "
            "Bring two years or more, or give a figure such as 0.05."
        )
    rows = at_levels(future.levels(spans), rows).kept()
    features = [kept(codes[experience.dated]) for codes in experience.features]
    trend.slope, trend.error = estimate_trend(rows, years, features, usual.slope if usual else None)
    if not usual and not -0.5 < trend.annual < 1:
        raise RatecraftError(
            f"data.trend.annual: the claims move by {trend.annual:+.0%} a year, which is no trend. "
            "Check that each year's claims are complete, or give a figure such as 0.05."
        )
    if development := future.development:
        # An error in the factors falls on the young rows, and so tilts the line.
        errors = development.target.at_ages(development.target.errors, *development.ages(spans))
        trend.error = float(
            np.hypot(trend.error, spans.mean(errors * years) / spans.mean(years**2))
        )
    if (counts := as_counts(rows)) is not None:
        slope = usual.count_slope if usual else None
        trend.count_slope = estimate_trend(counts, years, features, slope)[0]
    return trend


def _with_averages(future: Future, experience: Experience) -> Future:
    spans = Spans.of(experience.portfolio.rows(experience.dated))
    parts = vars(future.levels(spans)).values()
    future.undated = [float(np.log(spans.mean(np.exp(part)))) for part in parts]
    return future


def fit_future(asked: Asked, experience: Experience) -> Future:
    column, development, trend = asked.column, asked.development, asked.trend
    if not experience.dated.any():
        raise RatecraftError(
            f"data.{'development' if development else 'trend'} needs each row's year, such as "
            f"2023, or its date. No training row has one in '{column}'. Correct that column."
        )
    future = Future(column=column)
    if development:
        future.development = fit_development(development, experience)
    if trend:
        future.trend = _fit_trend(trend, future, experience)
    return _with_averages(future, experience)


def fit_peril(
    overall: Future, experience: Experience, factors: Factors | None, annual: float | None
) -> Future:
    """With any factors and trend that the user gave it. What it cannot show is as `overall`."""
    future = overall.model_copy(update={"perils": {}})
    if not experience.dated.any():
        return future
    if (like := overall.development) and (like.source or factors):
        given = dict(factors) if factors else {}
        with suppress(NoTriangle):
            own = like.settings.model_copy(update=given | {"months": like.target.months})
            future.development = fit_development(own, experience, like)
    if usual := overall.trend:
        settings = usual.settings.model_copy(update={} if annual is None else {"annual": annual})
        future.trend = None
        future.trend = _fit_trend(settings, future, experience, usual)
    return _with_averages(future, experience)
