"""One row's numbers, and its positions in the keys of a rate book."""

from collections.abc import Callable, Mapping
from functools import lru_cache

from ratecraft.ratebook.cells import Plain, read_date, read_number
from ratecraft.ratebook.lookups import (
    Bands,
    Column,
    Gaps,
    Hierarchy,
    Key,
    Levels,
    Listed,
    Lookup,
    Months,
    Number,
    Year,
    columns_of,
)
from ratecraft.reading.levels import LevelMatcher, tidy

Row = Mapping[str, Plain]
# A dictionary, since it keeps their order and holds each once.
Notes = dict[str, None]
_REMEMBERED = 2**15


def unseen(column: str) -> str:
    return f"unseen level of {column}"


def source_reader(source: Column | Year | Listed) -> Callable[[Row, Notes], float | None]:
    if isinstance(source, Listed):
        find, values = finder(source.key), source.values
        return lambda row, notes: values[find(row, notes)]
    if isinstance(source, Year):
        column = source.column
        return lambda row, _: getattr(read_date(row[column.name], column), "year", None)
    name, gaps = source.name, frozenset(source.gap_numbers)
    return lambda row, _: read_number(row[name], gaps)


def number_reader(number: Number) -> Callable[[Row, Notes], float | None]:
    read, low, high, name = (
        source_reader(number.source),
        number.low,
        number.high,
        columns_of(number)[0].name,
    )

    def held(row: Row, notes: Notes) -> float | None:
        value = read(row, notes)
        if value is None:
            notes[f"in {name}: missing" + "; imputed by median" * (number.fill is not None)] = None
            return None if number.fill is None else number.held(number.fill)
        if low <= value <= high:
            return value
        notes[f"in {name}: out of range; held to {number.held(value):,.9g}"] = None
        return number.held(value)

    return held


def _level(key: Levels) -> Callable[[Row, Notes], int]:
    find, name = lru_cache(_REMEMBERED, typed=True)(key.finder()), key.column.name
    gap, unlisted = find(""), key.size - 1

    def position(row: Row, notes: Notes) -> int:
        cell = row[name]
        found = gap if cell is None or cell != cell else find(cell)
        if found == unlisted:
            notes[unseen(name)] = None
        return found

    return position


def _gap(key: Gaps) -> Callable[[Row, Notes], int]:
    read, name, codes = source_reader(key.source), columns_of(key)[0].name, LevelMatcher(key.codes)

    def position(row: Row, notes: Notes) -> int:
        if read(row, notes) is not None:
            return 0
        cell = row[name]
        return 1 if cell is None or not key.codes else 2 + codes.find(tidy(cell))

    return position


def _node(key: Hierarchy) -> Callable[[Row, Notes], int]:
    parent, child = _entry(key.parent), _entry(key.child)
    nodes = {node: position for position, node in enumerate(key.nodes)}

    def position(row: Row, notes: Notes) -> int:
        above, own = parent(row, {}), child(row, {})
        found = nodes.get((above, own), nodes.get((None, own)))
        if found is not None:
            return found
        notes[unseen(key.child.name) + ": priced from its parent" * (above >= 0)] = None
        return len(nodes) + above if above >= 0 else key.size - 1

    return position


def finder(key: Key) -> Callable[[Row, Notes], int]:
    """A function from a row to its position in the key. It notes what it did not take as given."""
    match key:
        case Bands():
            number = number_reader(key.number)
            return lambda row, notes: key.position(number(row, notes))
        case Months():
            column = key.column
            return lambda row, _: getattr(read_date(row[column.name], column), "month", 13) - 1
        case Gaps():
            return _gap(key)
        case Hierarchy():
            return _node(key)
    return _level(key)


def _entry(side: Lookup) -> Callable[[Row, Notes], int]:
    find, entries = finder(side.key), side.entries
    return lambda row, notes: entries[find(row, notes)]
