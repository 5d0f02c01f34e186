"""How to read a file, where detection is not enough."""

from typing import Literal

from pydantic import Field

from ratecraft.core.settings import Settings


class ReadSettings(Settings):
    encoding: str | None = None
    """Text encoding, such as `cp1250`. Unset: Unicode is recognised, and others are guessed."""
    delimiter: str | None = Field(None, min_length=1, max_length=1)
    """Field separator. Unset: comma, semicolon, tab or bar, whichever gives rows of equal length.
    """
    decimal: Literal[".", ","] | None = None
    """Decimal mark. Unset: what the numbers in the file show."""
    negative: Literal["CR", "DR"] | None = None
    """Which amounts are below zero: those marked CR, or those marked DR. Unset: CR."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """Order within dates such as 01/02/03. Unset: what the dates in the column show."""
    last_year: int = Field(2035, ge=1900, le=2200)
    """The latest year that a two-digit year can mean."""
    header_row: int | None = Field(None, ge=1)
    """Row that holds the column names, counted from 1. Unset: the first full row, or the first two
    if they form one header.
    """
    table: str | None = None
    """Worksheet, archive member or R object to read, where the file holds several."""
    missing: list[str] = []
    """Codes for a missing value: `score:0` for one column, or `-999` for all the features."""
    day_origin: Literal["excel", "sas"] | None = None
    """For dates stored as numbers of days, whose calendar they follow. Unset: Excel's, unless every
    date would then be before 1980.
    """
