"""Columns that no model reads, and that the report judges by: today's price, and the period."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from ratecraft.cleaning.outcomes import outcome_numbers
from ratecraft.core.errors import RatecraftError
from ratecraft.core.families import Family
from ratecraft.extracts.periods import Cover
from ratecraft.portfolio.names import YEAR_NAMES, words_of
from ratecraft.portfolio.settings import DataSettings, SplitSettings
from ratecraft.portfolio.table import TRIALS, Portfolio, Schema
from ratecraft.reading.levels import MISSING, natural_order
from ratecraft.reading.raw import RawTable

_MOST_PERIODS = 8
_NOT_OF_COVER = re.compile(r"birth|dob|born|licen|regist|manufact|built|earliest|first")


def _varies(sizes: np.ndarray) -> bool:
    return bool(np.log(sizes).var() >= 1e-4)


def priced_per_row(data: DataSettings, price: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether today's price is for the whole row. If it grows with the row's size, it is."""
    if data.current_per != "auto":
        return data.current_per != "exposure"
    moments = np.cov(np.log(sizes), np.log(price), ddof=0)
    return not _varies(sizes) or bool(moments[0, 1] > moments[0, 0] / 2)


def _time_priced(
    data: DataSettings, price: np.ndarray, earned: np.ndarray, cover: Cover
) -> tuple[np.ndarray, str]:
    """The years that each row's price is for, where cover was cut short, and those in words.

    A file may hold the premium as written, or after refunds, or as earned. The right reading leaves
    the least spread in the price of a year.
    """
    times = {
        "the time earned": earned,
        "the written term": cover.years_until(),
        "the term until a cancellation or a change": cover.years_until(
            cover.cancelled, cover.replaced
        ),
        "the term until a cancellation": cover.years_until(cover.cancelled),
        "the term until a change": cover.years_until(cover.replaced),
    }
    spreads = {words: np.nanvar(np.log(price / years)) for words, years in times.items()}
    least = min(spreads.values()) + 1e-12
    words = next(words for words, spread in spreads.items() if spread <= least)
    words = {"earned": "the time earned", "term": "the written term"}.get(data.current_per, words)
    return times[words], words


def read_current(
    raw: RawTable, outcomes: pd.DataFrame, data: DataSettings, cover: Cover | None = None
) -> np.ndarray:
    """NaN where a row has no price. The level is left open, as the report scales it."""
    family, column = Family(data.family, data.tweedie_power), str(data.current)
    additive, rows = family.name == "gaussian", Portfolio(outcomes, Schema(), family)
    price = outcome_numbers(raw, column, percent=1 if additive else 0.01, signed=additive)
    usable = np.isfinite(price) & (additive or price > 0)
    if not usable.any():
        raise RatecraftError(f"{raw.name}, column '{column}' holds no price. Correct data.current.")
    message = "No price above zero. The row is fitted, and left out of the price changes."
    raw.findings.add_rows("note", column, message, outcomes.index[~usable])
    price = np.where(usable, price, np.nan)
    if additive:
        return price
    scale = outcomes[TRIALS].to_numpy() if data.trials else rows.exposure
    priced, whole = rows.exposure, "the row"
    cover = None if data.exposure or data.trials else cover
    cut = cover is not None and (cover.years_until() > cover.earned).any()
    if cover and cut:
        priced, whole = _time_priced(data, price, scale, cover)
        scale = priced
    per_row = priced_per_row(data, price[usable], scale[usable])
    if data.current_per == "auto" and (cut or _varies(scale[usable])):
        unit = whole if per_row else f"one unit of {data.trials or data.exposure_name}"
        message = f"Taken as today's price for {unit}. data.current_per says otherwise."
        raw.findings.add("note", column, message)
    if data.trials:
        price, per_row = price / scale if per_row else price, True
    if family.name == "bernoulli" and 1 < np.nanmax(price) < 100:
        price = price / 100
        raw.findings.add("note", column, "Taken as a percentage.")
    # A price that is no probability is taken to move with the odds.
    link = family.link(price) if np.nanmax(price) < 1 else np.log(price)
    return link - rows.known_link + np.log(rows.exposure / priced if per_row else rows.exposure)


def period_column(data: DataSettings, split: SplitSettings) -> str | None:
    named = [data.period, data.year, data.calendar, data.start]
    named += [split.column if split.method == "time" else None]
    named += [name for name in data.features if YEAR_NAMES.search(words_of(name))]
    named += [name for name in data.dates if not _NOT_OF_COVER.search(name.lower())]
    return next(filter(None, named), None)


def _calendar(days: np.ndarray) -> pd.Series:
    """Years, or shorter periods where nearly all rows lie in one."""
    dates = pd.Series(days)
    for length in "YQM":
        periods = dates.dt.to_period(length)
        if periods.value_counts(normalize=True).max() < 0.9:
            break
    return periods


def read_periods(raw: RawTable, column: str) -> pd.Categorical:
    """In order of time. Many periods are joined to a few of about equal size."""
    values = None
    with suppress(RatecraftError):
        values = _calendar(raw.dates(column)[0])
    with suppress(RatecraftError):
        numbers = pd.Series(raw.numbers(column))
        # Large numbers are dates, written as 20240131 or counted in days.
        values = numbers if values is None or numbers.max() < 3000 else values
    if values is None:
        levels = raw.levels(column)
        order = sorted(set(levels.cat.categories) - {MISSING}, key=natural_order)
        values = levels.cat.set_categories(order, ordered=True)
    codes, distinct = pd.factorize(values, sort=True)
    labels = [f"{value:g}" if isinstance(value, float) else str(value) for value in distinct]
    sizes, joined = np.bincount(codes + 1)[1:], np.arange(len(labels))
    if len(labels) > _MOST_PERIODS:
        middles = (np.cumsum(sizes) - sizes / 2) / sizes.sum()
        joined = np.unique((middles * _MOST_PERIODS).astype(int), return_inverse=True)[1]
    ends = pd.Series(labels, dtype=object).groupby(joined).agg(["first", "last"])
    names = [" to ".join(dict.fromkeys(pair)) for pair in ends.itertuples(index=False)]
    if len(set(names)) < len(names):
        names = [f"period {number + 1}" for number in range(len(names))]
    return pd.Categorical.from_codes(np.append(joined, -1)[codes], pd.Index(names, dtype="str"))
