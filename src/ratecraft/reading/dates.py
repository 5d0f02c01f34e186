"""Dates as people, spreadsheets and SAS write them."""

import datetime
import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from ratecraft.reading.levels import BLANK_NUMBERS, tidy
from ratecraft.reading.numbers import NO_NUMBER, CellError

_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "januari februari maart april mei juni juli augustus september oktober november december",
)
_MONTHS = {
    name[:length]: number
    for names in reversed(_MONTH_NAMES)
    for number, name in enumerate(names.split(), 1)
    for length in (3, 4, 9)
    if name[:length] != "jui"
}
_TIME = re.compile(r"[t :]\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[-+]\d\d:?\d\d)?$")
_PARTS = re.compile(r"\d+|[^\W\d]+")
_ORDERS = ("dmy", "mdy", "ymd")
_ORIGINS = {"excel": datetime.date(1899, 12, 30), "sas": datetime.date(1960, 1, 1)}
# Excel's number of 1 January 1980, which is SAS's of 2040.
_EARLIEST_LAST_EXCEL_DAY = 29_221
# What databases write for no date, or for an open end.
_FIRST, _LAST = np.datetime64("1800-01-01"), np.datetime64("2200-01-01")
_PLACEHOLDER = re.compile(
    r"0+([-/.]0+){0,2}|\d\d?[-/.]?(\d\d?|[a-z]{3})[-/.]?(?<=\D)(0001|1753|[2-9]999|4712)"
    r"|(0001|1753|[2-9]999|4712)[-/.]?\d\d[-/.]?\d\d"
)


def _date(year: str, month: int, day: int, last_year: int) -> datetime.date | None:
    if len(year) not in (2, 4) or 100 <= int(year) < 1800:
        return None
    full = int(year) if len(year) == 4 else last_year - (last_year - int(year)) % 100
    try:
        return datetime.date(full, month, day)
    except (ValueError, OverflowError):
        return None


def _readings(text: str, last_year: int, serials: bool) -> dict[str, datetime.date | None]:
    """The date that the text means under each order of day, month and year."""
    parts = [
        part for part in _PARTS.findall(_TIME.sub("", text)) if part not in ("st", "nd", "rd", "th")
    ]
    words = [part for part in parts if not part.isdecimal()]
    digits = [part for part in parts if part.isdecimal()]
    date = None
    if len(words) == 1 and words[0] in _MONTHS and len(digits) in (1, 2):
        # A month's name leaves no doubt: "Dec-11" is December 2011, "3 Dec 11" its third day.
        year, *day = digits if len(digits[0]) == 4 else digits[::-1]
        year = year.zfill(2)
        date = _date(year, _MONTHS[words[0]], int(day[0]) if day else 1, last_year)
    elif words:
        pass
    elif len(digits) == 3 and len(digits[0]) == 4:
        date = _date(digits[0], int(digits[1]), int(digits[2]), last_year)
    elif len(digits) == 3:
        fields = {order: dict(zip(order, digits, strict=True)) for order in _ORDERS}
        return {
            order: _date(field["y"], int(field["m"]), int(field["d"]), last_year)
            for order, field in fields.items()
        }
    elif len(digits) == 2 and max(map(len, digits)) == 4:
        month, year = sorted(digits, key=len)
        date = _date(year, int(month), 1, last_year)
    elif serials and text.isdecimal() and len(text) == 8:
        date = _date(text[:4], int(text[4:6]), int(text[6:]), last_year)
    return dict.fromkeys(_ORDERS, date)


def _is_day_number(text: str) -> bool:
    return bool(re.fullmatch(r"-?\d{1,5}", text))


def _real(days: np.ndarray) -> np.ndarray:
    return np.where((days >= _FIRST) & (days < _LAST), days, np.datetime64("NaT", "D"))


def parse_dates(
    cells: pd.Series,
    *,
    order: str | None,
    last_year: int,
    usual: str | None = None,
    blanks: Sequence[str] = (),
    serials: bool = True,
    origin: str | None = None,
) -> tuple[np.ndarray, str | None]:
    """Cells as days (`datetime64[D]`), and the order of their fields where it mattered.

    `order` is binding. Without it the column's own cells decide, and then `usual`. With
    `serials`, 20240131 and numbers of days are dates too; the origin of those takes the place of
    the order. A placeholder such as 9999-12-31 is no date.
    """
    if pd.api.types.is_datetime64_any_dtype(cells.dtype):
        return _real(cells.dt.tz_localize(None).to_numpy().astype("datetime64[D]")), None
    codes, distinct = pd.factorize(cells)
    # The dates of cover are read many times over. Times of day make too many cells to remember.
    parse = _parse_distinct if len(distinct) <= 20_000 else _parse_distinct.__wrapped__
    days, found = parse(
        tuple(distinct.tolist()), order, last_year, usual, tuple(blanks), serials, origin
    )
    return days[codes], found


@lru_cache(maxsize=32)
def _parse_distinct(
    distinct: tuple[object, ...],
    order: str | None,
    last_year: int,
    usual: str | None,
    blanks: tuple[str, ...],
    serials: bool,
    origin: str | None,
) -> tuple[np.ndarray, str | None]:
    """A day for each cell, and a last entry for a gap."""
    absent = BLANK_NUMBERS | {blank.casefold() for blank in blanks}
    possible = [order] if order else list(_ORDERS)
    readings: list[dict[str, datetime.date | None]] = []
    texts = [tidy(cell).casefold() for cell in distinct]
    numbered = [
        int(text) for text in texts if serials and text not in absent and _is_day_number(text)
    ]
    if not any(number >= 10_000 for number in numbered):
        numbered = []
    sas = max(numbered, default=np.inf) < _EARLIEST_LAST_EXCEL_DAY
    origin = origin or (usual if usual in _ORIGINS else "sas" if sas else "excel")
    counting = bool(numbered) or (serials and usual == "sas")
    for cell, text in zip(distinct, texts, strict=True):
        if (
            text in absent
            or NO_NUMBER.fullmatch(text)
            or _PLACEHOLDER.fullmatch(_TIME.sub("", text))
        ):
            readings.append(dict.fromkeys(_ORDERS))
            continue
        if counting and _is_day_number(text) and (origin == "sas" or len(text) == 5):
            readings.append(
                dict.fromkeys(_ORDERS, _ORIGINS[origin] + datetime.timedelta(int(text)))
            )
            continue
        readings.append(_readings(text, last_year, serials))
        possible = [name for name in possible if readings[-1][name]]
        if not possible:
            raise CellError(
                cell,
                "is not a date, or not in the order of the dates above it. Correct the cell, "
                "set data.read.date_order, or add the spelling to data.read.missing",
            )
    if usual in possible:
        possible = [usual]
    elif len(possible) == 2 and "ymd" in possible:
        # 31/12/11 fits year-first too, but nobody writes a two-digit year first unannounced.
        possible.remove("ymd")
    for cell, reading in zip(distinct, readings, strict=True):
        if len({reading[name] for name in possible}) > 1:
            raise CellError(
                cell,
                "may be day first or month first. Set data.read.date_order to dmy, mdy or ymd "
                "(on the command line: --read date_order=dmy)",
                ambiguous=True,
            )
    days = np.array([reading[possible[0]] for reading in readings] + [None], dtype="datetime64[D]")
    return _real(days), origin if numbered else possible[0] if len(possible) == 1 else None
