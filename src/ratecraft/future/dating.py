"""From a row's dates of cover, or its year, quarter or date, to the span of its losses."""

from contextlib import suppress

import numpy as np

from ratecraft.core.errors import RatecraftError
from ratecraft.extracts.periods import Cover, holds_years
from ratecraft.extracts.views import read_valuations
from ratecraft.future.months import to_months
from ratecraft.reading.raw import RawTable

Span = tuple[np.ndarray, np.ndarray]


def span_of_cover(cover: Cover) -> Span:
    return to_months(cover.observed.first), to_months(cover.observed.stop)


def span_of_years(years: np.ndarray) -> Span:
    first = np.where((years >= 1900) & (years <= 2200), (years - 1970) * 12, np.nan)
    return first, first + 12


def span_of_dates(raw: RawTable, column: str, months: float | None = None) -> Span | None:
    """Days, or the months or quarters that they begin or end. None if the column has none.

    `months` is the length of those periods, or 0 for days, where other rows have shown it.
    """
    if holds_years(raw, column):
        return None
    with suppress(RatecraftError):
        days, dated = read_valuations(raw, column)
        if dated and np.isfinite(days).any():
            first, stop = to_months(days), to_months(days + 1)
            for ends, before in ((stop, 1), (first, 0)) if months != 0 else ():
                distinct = np.unique(ends[~np.isnan(ends)])
                if (months or len(distinct) > 1) and not (distinct % 1).any():
                    length = months or min(np.diff(distinct).min(), 12)
                    return ends - before * length, ends + (1 - before) * length
            return first, stop
    return None
