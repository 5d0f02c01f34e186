"""The period of a row, which no model reads and the report checks effects by."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.portfolio.names import YEAR_NAMES, words_of
from ratecraft.portfolio.settings import DataSettings, SplitSettings
from ratecraft.reading.levels import MISSING, natural_order
from ratecraft.reading.raw import RawTable

_MOST_PERIODS = 8
_NOT_OF_COVER = re.compile(r"birth|dob|born|licen|regist|manufact|built|earliest|first")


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
