"""The cells of a quote whose meaning is beyond doubt. `reading` has all the other cases."""

import datetime
import math
import re
from decimal import Decimal

import numpy as np
import pandas as pd

from ratecraft.core import limits
from ratecraft.ratebook.lookups import Column
from ratecraft.reading.levels import BLANK_NUMBERS, BLANKS

# Three decimals may be thousands.
_NUMBER = re.compile(r"-?[0-9]{1,15}(\.([0-9]{1,2}|[0-9]{4,}))?")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
# What databases write for no date.
_NO_YEARS = (1, 1753)
Plain = str | int | float | datetime.date | None


class NotPlain(Exception):
    """The row needs the full reader, which prices it or says what is wrong."""


def plain_cell(cell: object, *, shortest_floats: bool) -> Plain:
    """A cell of NumPy's or pandas', or a Decimal, as Python's own type."""
    if isinstance(cell, np.float32 | np.float16) and shortest_floats:
        return float(str(cell))
    if isinstance(cell, np.floating | np.integer | np.bool_ | np.str_):
        return cell.item()
    if isinstance(cell, Decimal) and cell.is_finite():
        return int(cell) if cell == cell.to_integral_value() else float(cell)
    if cell is pd.NA or cell is pd.NaT:
        return None
    if isinstance(cell, datetime.date):
        return cell
    raise NotPlain


def read_number(cell: Plain, gaps: frozenset[float]) -> float | None:
    if isinstance(cell, str):
        if cell.casefold() in BLANK_NUMBERS:
            return None
        if not _NUMBER.fullmatch(cell):
            raise NotPlain
        cell = float(cell)
    elif cell is None:
        return None
    elif isinstance(cell, datetime.date):
        raise NotPlain
    return cell if math.isfinite(cell) and cell not in gaps else None


def read_text(cell: Plain) -> str:
    if cell is None or cell != cell:
        return ""
    if not isinstance(cell, str) or len(cell) > limits.TEXT_CHARACTERS:
        raise NotPlain
    return "" if cell.strip().lower() in BLANKS | {"na"} else cell


def read_date(cell: Plain, column: Column) -> datetime.date | None:
    if cell is None or cell != cell or (isinstance(cell, str) and cell.casefold() in BLANK_NUMBERS):
        return None
    if isinstance(cell, str) and _DATE.fullmatch(cell):
        try:
            cell = datetime.date.fromisoformat(cell)
        except ValueError:
            raise NotPlain from None
    if isinstance(cell, datetime.date) and (cell.year >= 2200 or cell.year in _NO_YEARS):
        return None
    if not isinstance(cell, datetime.date) or cell.year < 1800:
        raise NotPlain
    if column.gaps and any(code.startswith(cell.isoformat()[:10]) for code in column.gaps):
        raise NotPlain
    return cell
