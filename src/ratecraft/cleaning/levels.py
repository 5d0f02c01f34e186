"""The level at which each row is expected, against the price: what no model has to learn.

Development comes first, then the trend, then the cap on large losses at that level. The calendar
years take what is left, so nothing is counted twice.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ratecraft.cleaning.calendar import banded_features, fit_calendar, read_years, with_years
from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.cleaning.losses.naming import spelt
from ratecraft.cleaning.losses.perils import Peril
from ratecraft.cleaning.losses.spreading import placed, record_caps, spread, with_loadings
from ratecraft.core.errors import RatecraftError
from ratecraft.core.piecewise.values import each, kept
from ratecraft.extracts.periods import Cover
from ratecraft.future import dating, maturity, remarks
from ratecraft.future.fitting import Experience, at_levels, fit_future, fit_peril
from ratecraft.future.projection import Asked, Future, Levels
from ratecraft.future.spans import Spans
from ratecraft.portfolio.settings import DataSettings
from ratecraft.portfolio.table import (
    CLAIMS,
    COUNT_LEVEL,
    COVER,
    FIRST,
    LEVEL,
    OFFSET,
    SIZE_LEVEL,
    STOP,
    TARGET,
    YEAR,
    Portfolio,
    of_peril,
    row_by_row,
)
from ratecraft.reading.findings import Findings
from ratecraft.reading.raw import RawTable

# How far the latest year may lie from the trend without a warning.
_APART = 0.05


def read_span(
    raw: RawTable, column: str | None, cover: Cover | None, months: float | None = None
) -> dict[str, np.ndarray]:
    if cover is not None:
        span = dating.span_of_cover(cover)
    else:
        found = dating.span_of_dates(raw, str(column), months)
        span = found or dating.span_of_years(read_years(raw, str(column)))
    return dict(zip((FIRST, STOP), span, strict=True))


def span_columns(raw: RawTable, data: DataSettings, cover: Cover | None) -> dict[str, np.ndarray]:
    """Without development or trend they only serve a warning, and so are no cause for an error."""
    if data.development or data.trend:
        if not cover and not data.time_column:
            raise RatecraftError(
                f"data.{'development' if data.development else 'trend'} needs each row's year or "
                "its dates of cover. Name them in data.year, or in data.start and data.end."
            )
        span = read_span(raw, data.time_column, cover)
        message = "No year or date; taken to be as developed and as old as the average row."
        undated = raw.frame.index[np.isnan(span[STOP])]
        raw.findings.add_rows("note", data.time_column or "", message, undated)
        return span
    if (cover or data.time_column) and (data.family == "poisson" or data.has_amounts):
        with suppress(RatecraftError):
            return read_span(replace(raw, findings=Findings()), data.time_column, cover)
    return {}


def _by_peril(cleaner: Cleaner, rows: Portfolio) -> tuple[Levels, dict[str, Levels]]:
    """The levels of the total, and of any perils that make it up."""
    future, spans = cleaner.future or Future(column=None), Spans.of(rows)
    overall = future.levels(spans)
    if not future.perils or cleaner.losses is None:
        return overall, {}
    each = {name: own.levels(spans) for name, own in future.perils.items()}
    shares = {name: own + 1e-300 for name, own in cleaner.losses.shares(rows.table).items()}
    seen, total = (
        np.log(sum(shares[n] * np.exp(getattr(each[n], part)) for n in each) / sum(shares.values()))
        for part in ("seen", "total")
    )
    return replace(overall, seen=seen, trend=total - seen), each


def future_levels(cleaner: Cleaner, rows: Portfolio) -> Levels:
    return _by_peril(cleaner, rows)[0]


@row_by_row
def _at_future_levels(cleaner: Cleaner, portfolio: Portfolio) -> Portfolio:
    if cleaner.future is None:
        table = portfolio.table.drop(columns=[LEVEL, COUNT_LEVEL], errors="ignore")
        return replace(portfolio, table=table)
    total, each = _by_peril(cleaner, portfolio)
    portfolio, made = at_levels(total, portfolio), {}
    for name, own in each.items():
        made[of_peril(LEVEL, name)] = own.total
        made[of_peril(COUNT_LEVEL, name)] = own.counts
        made[of_peril(SIZE_LEVEL, name)] = own.sizes
    return replace(portfolio, table=portfolio.table.assign(**made))


@row_by_row
def at_own_levels(cleaner: Cleaner, portfolio: Portfolio) -> Portfolio:
    """With each row at the level that this cleaner gives its time, as far as the table has that."""
    if FIRST in portfolio.table:
        portfolio = _at_future_levels(cleaner, portfolio)
    if cleaner.calendar is None or YEAR not in portfolio.table:
        return portfolio
    table = portfolio.table
    levels = cleaner.calendar.level_of(table[YEAR].to_numpy())
    known = table[LEVEL] if FIRST in table and LEVEL in table else 0.0
    return replace(portfolio, table=table.assign(**{LEVEL: known + levels}))


def _of_peril(peril: Peril, claims: pd.DataFrame, experience: Experience) -> Experience:
    """Its own amounts and claims, on the rows that hold its cover."""
    portfolio, movements = experience.portfolio, experience.movements
    table, own = portfolio.table, claims[claims["peril"] == peril.name]
    made = {
        TARGET: each(lambda rows: np.bincount(own["position"], own["amount"], len(rows)), table)
    }
    made[CLAIMS] = table[of_peril(CLAIMS, peril.name)].to_numpy()
    if COVER in table:
        made[OFFSET] = (table[OFFSET] / table[COVER]).to_numpy()
    if movements is not None:
        movements = movements[movements["peril"].isin(peril.labels)]
    return Experience(
        replace(portfolio, table=table.assign(**made)),
        experience.fitted & (peril.holding(table) > 0),
        experience.features,
        movements if movements is not None and len(movements) else None,
    )


def _fit_perils(
    future: Future, perils: list[Peril], sizes: pd.DataFrame, experience: Experience
) -> dict[str, Future]:
    names = list(dict.fromkeys(n for peril in perils for n in (peril.name, *peril.labels)))
    factors = future.development.settings.perils if future.development else {}
    annuals = future.trend.settings.perils if future.trend else {}
    factors = spelt(factors, names, "data.development.perils")
    annuals = spelt(annuals, names, "data.trend.perils")
    claims = kept(placed(sizes, experience.portfolio))
    return {
        peril.name: fit_peril(
            future,
            _of_peril(peril, claims, experience),
            next((factors[n] for n in (peril.name, *peril.labels) if n in factors), None),
            next((annuals[n] for n in (peril.name, *peril.labels) if n in annuals), None),
        )
        for peril in perils
    }


def _as_observed(portfolio: Portfolio) -> Portfolio:
    """With the real amounts, and no level."""
    table = portfolio.table.drop(columns=[LEVEL, COUNT_LEVEL, SIZE_LEVEL], errors="ignore")
    return replace(portfolio, table=table.assign(**{TARGET: portfolio.actual}))


def project(
    cleaner: Cleaner,
    asked: Asked,
    portfolio: Portfolio,
    fitted: np.ndarray,
    sizes: pd.DataFrame | None,
    movements: pd.DataFrame | None,
) -> Portfolio:
    """Give the cleaner its `future`, and cap large losses again at that level."""
    real = _as_observed(portfolio)
    features = banded_features(real) if asked.trend and asked.trend.annual == "auto" else []
    experience = Experience(real, fitted, features, movements)
    cleaner.future = future = fit_future(asked, experience)
    if cleaner.losses is not None and sizes is not None:
        future.perils = _fit_perils(future, cleaner.losses.named, sizes, experience)
        portfolio = _at_future_levels(cleaner, portfolio)
        cleaner.losses, portfolio = spread(cleaner.losses, sizes, portfolio, fitted)
    return _at_future_levels(cleaner, portfolio)


def fit_years(cleaner: Cleaner, column: str, portfolio: Portfolio, fitted: np.ndarray) -> Portfolio:
    """Give the cleaner its `calendar`, on what development and trend leave."""
    trended = bool(cleaner.future and cleaner.future.trend)
    rows = _at_future_levels(cleaner, portfolio).rows(fitted).kept()
    cleaner.calendar = fit_calendar(column, rows, trended=trended)
    return _in_their_years(cleaner, portfolio)


@row_by_row
def _in_their_years(cleaner: Cleaner, portfolio: Portfolio) -> Portfolio:
    portfolio = _at_future_levels(cleaner, portfolio)
    if cleaner.calendar is None:
        return portfolio
    after = with_years(cleaner.calendar, portfolio)
    perils = cleaner.future.perils if cleaner.future else {}
    made: dict[str, pd.Series] = {}
    for level in (name for name in (LEVEL, COUNT_LEVEL) if perils and name in after.table):
        years = after.table[level] - portfolio.table[level]
        made |= {of_peril(level, n): after.table[of_peril(level, n)] + years for n in perils}
    return replace(after, table=after.table.assign(**made))


@row_by_row
def as_cleaned_by(cleaner: Cleaner, portfolio: Portfolio, sizes: pd.DataFrame | None) -> Portfolio:
    """With the caps, loadings and levels that the cleaner has been given."""
    if cleaner.losses is not None and sizes is not None:
        portfolio = with_loadings(cleaner.losses, sizes, _at_future_levels(cleaner, portfolio))
    return _in_their_years(cleaner, portfolio)


def _remark_on_years(cleaner: Cleaner, portfolio: Portfolio, raw: RawTable) -> None:
    if (calendar := cleaner.calendar) is None:
        return
    message = calendar.described(cleaner.family)
    if not calendar.trended and (portfolio.table[YEAR] > calendar.years[-1]).any():
        message += " Later years are held out, and only a refit takes their level."
    raw.findings.add("note", calendar.column, message)
    if calendar.trended and abs(gap := calendar.levels[-1]) > max(_APART, 3 * calendar.error):
        message = (
            f"Even with the trend, {calendar.years[-1]:g} stands {np.expm1(gap):+.0%} against the "
            "average of all years, which sets the prices. If that change will last, leave out the "
            "older years with clean.filters."
        )
        raw.findings.add("warning", "data.trend", message)


def _remark(cleaner: Cleaner, portfolio: Portfolio, fitted: np.ndarray, raw: RawTable) -> None:
    """Say what was done, and warn where the latest claims look incomplete."""
    future, add = cleaner.future, raw.findings.add
    if FIRST not in portfolio.table or np.isnan(portfolio.table[STOP]).all():
        return
    if future is not None:
        add("note", "", f"From the training rows. {remarks.described(future)}")
        spans, calendar = Spans.of(portfolio.rows(fitted)), cleaner.calendar is not None
        for key, found in remarks.doubts(future, spans, cleaner.family, calendar=calendar).items():
            for message in found:
                add("warning", key, message)
    if cleaner.family.name == "bernoulli":
        return
    real = _as_observed(portfolio)
    if future is None or future.development is None:
        if message := maturity.warning_of_immaturity(real, banded_features, raw.movements):
            add("warning", "data.development", message)
    elif sign := maturity.by_the_outcomes(
        at_levels(future.model_copy(update={"trend": None}).levels(Spans.of(real)), real),
        banded_features,
    ):
        message = (
            f"Even when developed, the latest year looks low: {sign}. Check the factors, and "
            "data.development.as_at."
        )
        add("warning", "data.development", message)


def fit_levels(
    cleaner: Cleaner,
    data: DataSettings,
    portfolio: Portfolio,
    fitted: np.ndarray,
    raw: RawTable,
    sizes: pd.DataFrame,
) -> Portfolio:
    """Give the cleaner its `future` and its `calendar`, and each row its level."""
    if data.development or data.trend:
        asked = Asked(data.time_column, data.development, data.trend)
        portfolio = project(cleaner, asked, portfolio, fitted, sizes, raw.movements)
    if cleaner.losses is not None:
        record_caps(cleaner.losses, raw, data)
    if column := data.calendar_column:
        portfolio = fit_years(cleaner, column, portfolio, fitted)
        _remark_on_years(cleaner, portfolio, raw)
    _remark(cleaner, portfolio, fitted, raw)
    if cleaner.future is None:
        return replace(
            portfolio, table=portfolio.table.drop(columns=[FIRST, STOP], errors="ignore")
        )
    return portfolio
