"""Time as months from 1970, in which every year, quarter and month starts at a whole number."""

import datetime

import numpy as np

from ratecraft.core.piecewise.values import rowwise
from ratecraft.extracts.periods import as_date


def _first_days(months: np.ndarray) -> np.ndarray:
    return months.astype(np.int64).astype("datetime64[M]").astype("datetime64[D]").astype(float)


@rowwise
def to_months(days: np.ndarray | float) -> np.ndarray:
    """The moment at which each day begins. NaN stays NaN."""
    known = np.isfinite(days)
    days = np.where(known, days, 0)
    whole = np.floor(days).astype(np.int64).astype("datetime64[D]").astype("datetime64[M]")
    months = whole.astype(float)
    first, following = _first_days(months), _first_days(months + 1)
    return np.where(known, months + (days - first) / (following - first), np.nan)


def start_of(date: datetime.date) -> float:
    return float(to_months(np.datetime64(date).astype(float)))


def end_of(date: datetime.date) -> float:
    return float(to_months(np.datetime64(date).astype(float) + 1))


def end_of_extract(last_day: float) -> float | None:
    """The end of a file's last day, if it has one; or within five days of a month's end, that."""
    if np.isnan(last_day):
        return None
    moment = float(to_months(last_day + 1))
    return float(np.round(moment)) if abs(moment - np.round(moment)) < 0.17 else moment


def day_before(moment: float) -> datetime.date:
    """The last day that has begun by this moment."""
    first, following = _first_days(np.floor(moment) + np.arange(2))
    return as_date(np.ceil(first + moment % 1 * (following - first) - 1e-6) - 1)


def period_name(first: float, months: int) -> str:
    year, month = 1970 + int(first // 12), int(first % 12)
    if first % months:
        return f"to {day_before(first + months)}"
    return {12: f"{year}", 6: f"{year} H{month // 6 + 1}", 3: f"{year} Q{month // 3 + 1}"}[months]
