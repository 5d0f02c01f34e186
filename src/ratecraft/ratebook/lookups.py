"""How a raw row finds its place in a table.

A key gives each row one of its `size` positions. The last position of every key is for anything
else: a level that is not listed, or a number with nothing to stand in for it. Keys and numbers are
plain values, so a writer can tell when two tables read a column in the same way.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass

from ratecraft.portfolio.codes import code_prefix
from ratecraft.reading.levels import BLANKS, MISSING, LevelMatcher, level_key, tidy


def as_number(code: str) -> float | None:
    try:
        number = float(code)
    except ValueError:
        return None
    return number if math.isfinite(number) else None


@dataclass(frozen=True)
class Column:
    """A column of the user's own table."""

    name: str
    gaps: tuple[str, ...] = ()
    """The user's codes for a missing value. An empty cell, `n/a` and the like always are one."""

    @property
    def gap_numbers(self) -> list[float]:
        return [number for number in map(as_number, self.gaps) if number is not None]


@dataclass(frozen=True)
class Year:
    """The year of a date. A date before 1800 or after 2199 is a gap."""

    column: Column


@dataclass(frozen=True)
class Listed:
    """A number for each position of a key, such as a town's latitude. None is a gap."""

    key: "Key"
    values: tuple[float | None, ...]
    meaning: str


@dataclass(frozen=True)
class Number:
    """The source's number, or `fill` for a gap, held between `low` and `high`."""

    source: Column | Year | Listed
    fill: float | None = None
    low: float = -math.inf
    high: float = math.inf

    def held(self, value: float) -> float:
        return min(max(value, self.low), self.high)


@dataclass(frozen=True)
class Bands:
    """The position is the count of edges at or below the number; if `closed`, of those below it."""

    number: Number
    edges: tuple[float, ...]
    closed: bool = False
    labels: tuple[str, ...] = ()
    """The names of the bands, where a table lists them as levels."""

    @property
    def size(self) -> int:
        return len(self.edges) + 2

    def position(self, value: float | None) -> int:
        """Of the source's own number, with None for a gap."""
        value = self.number.fill if value is None else value
        if value is None:
            return len(self.edges) + 1
        return (bisect_left if self.closed else bisect_right)(self.edges, self.number.held(value))


@dataclass(frozen=True)
class Prefix:
    """The first characters of a code. One of digits is first filled with zeros up to `width`."""

    length: int
    width: int


@dataclass(frozen=True)
class Levels:
    """The position of a cell's level, as `reading.levels` matches it. A gap is `(missing)`."""

    column: Column
    labels: tuple[str, ...]
    spellings: tuple[str, ...] = ()
    """Other ways in which the training rows spelt them."""
    prefix: Prefix | None = None

    @property
    def size(self) -> int:
        return len(self.labels) + 1

    @property
    def blanks(self) -> frozenset[str]:
        """What a gap may look like, in lower case."""
        return BLANKS | {level_key(tidy(code)) for code in self.column.gaps}

    def finder(self) -> Callable[[object], int]:
        """A function from a cell that is not empty to its position."""
        matcher, blanks, prefix = LevelMatcher(self.labels), self.blanks, self.prefix

        def find(cell: object) -> int:
            label = tidy(cell)
            label = MISSING if level_key(label) in blanks else label
            if prefix is not None:
                label = code_prefix(label, prefix.length, prefix.width)
            return matcher.find(label) % self.size

        return find


@dataclass(frozen=True)
class Months:
    """The month of a date, or `(missing)`."""

    column: Column
    labels = (*(f"{month:02}" for month in range(1, 13)), MISSING)
    size = 14


@dataclass(frozen=True)
class Gaps:
    """Whether a number is missing, and which of these codes says so."""

    source: Column | Year
    codes: tuple[str, ...] = ()

    @property
    def labels(self) -> tuple[str, ...]:
        return ("no", "yes", *(f"code {code}" for code in self.codes))

    @property
    def size(self) -> int:
        return len(self.codes) + 3


@dataclass(frozen=True)
class Hierarchy:
    """The nodes come first, and then the parents, which take the children that are not listed."""

    parent: "Lookup"
    child: "Lookup"
    nodes: tuple[tuple[int | None, int], ...]
    """The entries of parent and child. The parent is None where the child alone decides."""

    @property
    def size(self) -> int:
        return len(self.nodes) + len(self.parent.names) + 1


Key = Bands | Levels | Months | Gaps | Hierarchy


@dataclass(frozen=True)
class Lookup:
    """One side of a table. Several positions may share an entry, as the towns of a zone do."""

    name: str
    """The factor, which is a raw column or is made from one."""
    key: Key
    entries: tuple[int, ...]
    """The entry of each position of the key. -1, the last, is the average."""
    names: tuple[str, ...] = ()
    """The names of the entries, where they are classes, or the levels of a hierarchy."""


def columns_of(part: Key | Number | Column | Year | Listed) -> list[Column]:
    """The raw columns behind a key or a number."""
    match part:
        case Column():
            return [part]
        case Year() | Levels() | Months():
            return [part.column]
        case Number() | Gaps():
            return columns_of(part.source)
        case Listed():
            return columns_of(part.key)
        case Bands():
            return columns_of(part.number)
    return columns_of(part.child.key) + columns_of(part.parent.key)
