"""Periods of cover, and the exposure that they earn."""

import datetime
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.core.storage import Stored
from ratecraft.extracts.matching import number_ids, paired
from ratecraft.extracts.overlaps import ALONE, days_doubled, find_chains, handed_on, successors
from ratecraft.portfolio.settings import DataSettings, Overlaps
from ratecraft.reading.raw import RawTable

DAYS_IN_A_YEAR = 365.25
_FAR, _FEW = 3 * DAYS_IN_A_YEAR, 10


def day_numbers(days: np.ndarray) -> np.ndarray:
    """Days from 1970, NaN where missing."""
    return np.where(np.isnat(days), np.nan, days.astype(float))


def as_date(day: float) -> datetime.date:
    return datetime.date(1970, 1, 1) + datetime.timedelta(int(day))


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


@dataclass(frozen=True)
class Cover:
    """What is known of each row's cover. A day that never comes is infinite."""

    first: np.ndarray
    expiry: np.ndarray
    """The first day without cover, as written; `cancelled` and `replaced` are such days too."""
    cancelled: np.ndarray
    replaced: np.ndarray
    """By a later row of the policy."""
    risks: np.ndarray
    """A code for the policy, or for its item."""
    chains: np.ndarray
    paused: np.ndarray
    """The observed days that a temporary change took over."""
    opens: float
    closes: float

    def _until(self, stop: np.ndarray) -> np.ndarray:
        return np.where(np.isinf(stop), np.maximum(self.closes, self.first), stop)

    def years_until(self, *stops: np.ndarray) -> np.ndarray:
        """From the start to the expiry, or the earliest of these days, whatever the window."""
        return Periods(self.first, self._until(np.minimum.reduce([self.expiry, *stops]))).years

    @property
    def observed(self) -> Periods:
        """Within the window. A period that ends before it starts has a negative length."""
        stop = self._until(np.minimum.reduce([self.expiry, self.cancelled, self.replaced]))
        first, within = (np.clip(days, self.opens, self.closes) for days in (self.first, stop))
        return Periods(first, np.where(stop < self.first, first - 1, within))

    @property
    def uncancelled(self) -> "Cover":
        return replace(self, cancelled=np.full(len(self.first), np.inf))

    @property
    def earned(self) -> np.ndarray:
        return self.observed.years - self.paused / DAYS_IN_A_YEAR

    def with_pauses(self) -> "Cover":
        own = self.observed
        return replace(self, paused=days_doubled(self.chains, own.first, own.stop))

    def rows(self, chosen: np.ndarray) -> "Cover":
        return replace(self, **{k: own[chosen] for k, own in vars(self).items() if np.ndim(own)})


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
    cancelled: str | None = None
    never_cancelled: list[float] = []
    """Dates long before any cover, such as 1900-01-01, that stand for no cancellation."""
    id: str | None = None
    item: str | None = None
    overlaps: Overlaps = "side_by_side"

    @classmethod
    def fit(cls, raw: RawTable, data: DataSettings) -> "CoverDates":
        raw, start, end = raw.calendar or raw, str(data.start), str(data.end)
        (first, order), (last, end_order) = raw.dates(start), raw.dates(end)
        if np.isnat(first).all():
            raise RatecraftError(f"{raw.name}, column '{start}' holds no date. Correct data.start.")
        starts, ends, never = day_numbers(first), day_numbers(last), []
        if data.cancelled:
            days = day_numbers(raw.dates(data.cancelled, end_order or order)[0])
            never = codes_for_none(days, starts)
            ends = np.where(np.isnan(ends) & (days > starts), days, ends)
        final_date, far_off = _last_date(starts, ends)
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
            cancelled=data.cancelled,
            never_cancelled=never,
            id=data.id,
            item=data.item,
            overlaps=data.overlaps,
        )

    def _written(self, raw: RawTable) -> Periods:
        first, last = (
            day_numbers(raw.dates(name, order)[0])
            for name, order in zip((self.start, self.end), self.orders, strict=True)
        )
        return Periods(first, np.where(np.isin(last, self.far_off), np.nan, last + self.last_day))

    def _cancellations(self, raw: RawTable) -> np.ndarray:
        if not self.cancelled or not raw.find(self.cancelled):
            return np.full(len(raw.frame), np.inf)
        days = day_numbers(raw.dates(self.cancelled, self.orders[1] or self.orders[0])[0])
        none = np.isnan(days) | np.isin(days, self.far_off + self.never_cancelled)
        return np.where(none, np.inf, days)

    def _risks(self, raw: RawTable) -> np.ndarray:
        if not self.id or not raw.find(self.id):
            return np.full(len(raw.frame), ALONE)
        ids = number_ids(raw.cells(self.id), raw.cells(self.id).head(1))[0]
        if self.item and raw.find(self.item):
            return paired(ids, raw.levels(self.item).cat.codes.to_numpy())
        return ids

    def read(self, raw: RawTable, book: RawTable | None = None) -> Cover:
        """`book` has the rows that a filter left out too, since they still end earlier rows."""
        if self.id and book is not None and len(book.frame) > len(raw.frame):
            book = book.rows(book.cells(self.id).isin(raw.cells(self.id).unique()).to_numpy())
            return self.read(book).rows(book.frame.index.get_indexer(raw.frame.index))
        written, risks, days = self._written(raw), self._risks(raw), self._cancellations(raw)
        first, expiry = written.first, np.nan_to_num(written.stop, nan=np.inf)
        chains = find_chains(risks, first, expiry, self.overlaps)
        later = successors(chains, first, expiry)
        days = handed_on(days, first, later)
        cancelled = np.maximum(first, days + self.last_day)
        # A policy that is cancelled on its first day never began, whatever holds for last days.
        void = (days == first) & ~np.isin(np.arange(len(first)), later)
        cancelled[void] = first[void]
        replaced = np.where(later >= 0, first[later], np.inf)
        paused, window = np.zeros(len(first)), (self.opens, self.closes)
        cover = Cover(first, expiry, cancelled, replaced, risks, chains, paused, *window)
        return cover.with_pauses() if self.overlaps == "changes" else cover

    def cuts(self, raw: RawTable) -> bool:
        """Whether any period is open, or reaches beyond the window."""
        written = self._written(raw)
        return not ((written.first >= self.opens) & (written.stop <= self.closes)).all()

    def as_written(self, raw: RawTable) -> Cover:
        """The cover of a later file, which the window of the training data does not cut."""
        cover = self.read(raw)
        expiry = cover.first + self.to_price(raw) * DAYS_IN_A_YEAR
        return replace(cover, expiry=expiry.round(6), opens=-np.inf, closes=np.inf).with_pauses()

    def to_price(self, raw: RawTable) -> np.ndarray:
        """A quote's whole period, whatever the window. One that starts after it lasts a year."""
        written = self._written(raw)
        raw.refuse(self.start, np.isnan(written.first), "is no date. Give one, or an exposure")
        raw.refuse(self.end, written.stop < written.first, "lies before the start. Correct it")
        unended = np.isnan(written.stop)
        message = (
            "The cover has an open end, so it is priced to the end of the window, or else for a "
            "year."
        )
        raw.findings.add_rows("changed", self.end, message, raw.frame.index[unended])
        rest = (self.closes - written.first) / DAYS_IN_A_YEAR
        return np.where(unended, np.where(rest > 0, rest, 1), written.years)


def codes_for_none(days: np.ndarray, starts: np.ndarray) -> list[float]:
    """The dates that lie years before every start."""
    return np.unique(days[days < np.nanmin(starts) - _FAR]).tolist()


def holds_years(raw: RawTable, column: str) -> bool:
    cells = raw.cells(column).dropna().head(1000).astype(str)
    return bool(len(cells) and cells.str.fullmatch(r"(19|20)\d\d(\.0)?").all())


def calendar_years(raw: RawTable, column: str) -> Periods:
    years = raw.numbers(column)
    wrong = ~np.isnan(years) & ((years % 1 > 0) | (years < 1800) | (years > 2200))
    raw.refuse(
        column, wrong, "is no calendar year. Correct it, or name another column in data.year"
    )
    whole = (np.nan_to_num(years, nan=1970) - 1970).astype("datetime64[Y]")
    first, stop = (
        day_numbers(year.astype("datetime64[D]"))
        for year in (whole, whole + np.timedelta64(1, "Y"))
    )
    return Periods(np.where(np.isnan(years), np.nan, first), stop)
