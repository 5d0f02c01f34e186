"""Periods of cover, and the exposure that they earn."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError, listing
from ratecraft.core.storage import Stored
from ratecraft.portfolio.settings import DataSettings
from ratecraft.reading.raw import RawTable

DAYS_IN_A_YEAR = 365.25
_FAR, _FEW = 3 * DAYS_IN_A_YEAR, 10


def day_numbers(days: np.ndarray) -> np.ndarray:
    """Days from 1970, NaN where missing."""
    return np.where(np.isnat(days), np.nan, days.astype(float))


@dataclass(frozen=True)
class Periods:
    """Each row is covered from `first` up to, but not including, `stop`."""

    first: np.ndarray
    stop: np.ndarray

    @property
    def years(self) -> np.ndarray:
        return (self.stop - self.first) / DAYS_IN_A_YEAR


def _last_date(starts: np.ndarray, ends: np.ndarray) -> tuple[float, list[float]]:
    """The last date of the file, and the few that lie years beyond it, as codes or slips do."""
    days = np.union1d(pd.unique(starts), pd.unique(ends))
    days = days[days >= np.nanmedian(starts)]
    for place in np.flatnonzero(np.diff(days) > _FAR):
        if len(days) - place <= _FEW and (ends <= days[place]).any():
            return float(days[place]), days[place + 1 :].tolist()
    return float(np.nanmax(np.r_[np.nanmax(starts), days])), []


class CoverDates(Stored):
    """How a row's dates give its period."""

    start: str
    end: str
    orders: tuple[str | None, str | None]
    last_day: bool
    opens: float
    closes: float
    """The day after the last one observed."""
    far_off: list[float] = []
    """Ends, such as 2099-12-31, that stand for no end."""

    @classmethod
    def fit(cls, raw: RawTable, data: DataSettings) -> "CoverDates":
        start, end = str(data.start), str(data.end)
        (first, order), (last, end_order) = raw.dates(start), raw.dates(end)
        if np.isnat(first).all():
            raise RatecraftError(f"{raw.name}, column '{start}' holds no date. Correct data.start.")
        starts = day_numbers(first)
        final_date, far_off = _last_date(starts, day_numbers(last))
        reach = np.nanmin(starts), final_date
        opens, final = (
            own if given is None else np.datetime64(given).astype(float)
            for given, own in zip(data.window, reach, strict=True)
        )
        return cls(
            start=start,
            end=end,
            orders=(order, end_order),
            last_day=data.last_day == "included",
            opens=opens,
            closes=final + 1,
            far_off=[day for day in far_off if day > final],
        )

    def _written(self, raw: RawTable) -> Periods:
        first, last = (
            day_numbers(raw.dates(name, order)[0])
            for name, order in zip((self.start, self.end), self.orders, strict=True)
        )
        return Periods(first, np.where(np.isin(last, self.far_off), np.nan, last + self.last_day))

    def cuts(self, raw: RawTable) -> bool:
        """Whether any period is open, or reaches beyond the window."""
        written = self._written(raw)
        return not ((written.first >= self.opens) & (written.stop <= self.closes)).all()

    def observed(self, raw: RawTable) -> Periods:
        """Within the window. A period that ends before it starts has a negative length."""
        written = self._written(raw)
        stop = np.where(
            np.isnan(written.stop), np.maximum(self.closes, written.first), written.stop
        )
        first, within = (np.clip(days, self.opens, self.closes) for days in (written.first, stop))
        return Periods(first, np.where(stop < written.first, first - 1, within))

    def earned(self, raw: RawTable) -> np.ndarray:
        """The exposure to fit on, with findings on the rows that the window changed."""
        written, observed, rows = self._written(raw), self.observed(raw), raw.frame.index
        last = np.datetime64(int(self.closes) - 1, "D")
        message = (
            f"Exposure is the days of cover over {DAYS_IN_A_YEAR}, observed until {last}. The day "
            f"in '{self.end}' is {'' if self.last_day else 'not '}covered."
        )
        raw.findings.add("note", self.start, message)
        if self.far_off:
            dates = listing(np.datetime64(int(day), "D") for day in self.far_off)
            message = (
                f"Far from all other dates, and so taken as no end or as unobserved: {dates}. If "
                f"cover was observed after {last}, set data.window."
            )
            raw.findings.add("warning", self.end, message)
        message = f"An open end; covered until {last}."
        raw.findings.add_rows("changed", self.end, message, rows[np.isnan(written.stop)])
        cut = (written.first < self.opens) | (written.stop > self.closes)
        raw.findings.add_rows(
            "changed", self.start, "Cut to the window.", rows[cut & (observed.years > 0)]
        )
        return observed.years

    def to_price(self, raw: RawTable) -> np.ndarray:
        """A quote's whole period, whatever the window. One that starts after it lasts a year."""
        written = self._written(raw)
        raw.refuse(self.start, np.isnan(written.first), "is no date. Give one, or an exposure")
        raw.refuse(self.end, written.stop < written.first, "lies before the start. Correct it")
        unended = np.isnan(written.stop)
        message = "An open end; priced to the end of the window, or else for a year."
        raw.findings.add_rows("changed", self.end, message, raw.frame.index[unended])
        rest = (self.closes - written.first) / DAYS_IN_A_YEAR
        return np.where(unended, np.where(rest > 0, rest, 1), written.years)


def calendar_years(raw: RawTable, column: str) -> Periods:
    years = raw.numbers(column)
    wrong = ~np.isnan(years) & ((years % 1 > 0) | (years < 1800) | (years > 2200))
    raw.refuse(column, wrong, "is no calendar year. Correct it, or data.year")
    whole = (np.nan_to_num(years, nan=1970) - 1970).astype("datetime64[Y]")
    first, stop = (
        day_numbers(year.astype("datetime64[D]"))
        for year in (whole, whole + np.timedelta64(1, "Y"))
    )
    return Periods(np.where(np.isnan(years), np.nan, first), stop)
