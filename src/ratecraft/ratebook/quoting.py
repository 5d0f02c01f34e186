"""One risk priced through a rate book, in plain Python."""

import datetime
import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ratecraft.ratebook.book import Line, Peril, RateBook, Table
from ratecraft.ratebook.cells import NotPlain, Plain, plain_cell, read_date, read_number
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
from ratecraft.reading.formats import from_frame
from ratecraft.reading.levels import LevelMatcher, tidy

Row = Mapping[str, Plain]
# A dictionary, since it keeps their order and holds each once.
Notes = dict[str, None]
_PLAIN = frozenset({str, int, float, bool, type(None), datetime.date})
_REMEMBERED = 2**15


def _source(source: Column | Year | Listed) -> Callable[[Row, Notes], float | None]:
    if isinstance(source, Listed):
        find, values = finder(source.key), source.values
        return lambda row, notes: values[find(row, notes)]
    if isinstance(source, Year):
        column = source.column
        return lambda row, _: getattr(read_date(row[column.name], column), "year", None)
    name, gaps = source.name, frozenset(source.gap_numbers)
    return lambda row, _: read_number(row[name], gaps)


def _number(number: Number) -> Callable[[Row, Notes], float | None]:
    read, low, high, name = (
        _source(number.source),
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
            notes[f"unseen level of {name}"] = None
        return found

    return position


def _gap(key: Gaps) -> Callable[[Row, Notes], int]:
    read, name, codes = _source(key.source), columns_of(key)[0].name, LevelMatcher(key.codes)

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
        notes[f"unseen level of {key.child.name}" + ": priced from its parent" * (above >= 0)] = (
            None
        )
        return len(nodes) + above if above >= 0 else key.size - 1

    return position


def finder(key: Key) -> Callable[[Row, Notes], int]:
    """A function from a row to its position in the key. It notes what it did not take as given."""
    match key:
        case Bands():
            number = _number(key.number)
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


class Quoter:
    def __init__(self, book: RateBook) -> None:
        self._book = book
        # Each key is looked up once for a quote, however many tables share it.
        self._keys: dict[Key, int] = {}
        self._links = [self._link(peril) for peril in book.perils]
        self._finders = [finder(key) for key in self._keys]
        others = [book.exposure, book.offset, book.trials, book.current]
        others += [column for place in book.places for column in (place.latitude, place.longitude)]
        self._numbers = {column.name: _source(column) for column in others if column}
        lines = [
            f for p in book.perils for part in p.parts for f in part.factors if isinstance(f, Line)
        ]
        columns = [
            c for part in [*self._keys, *(n.number for n in lines)] for c in columns_of(part)
        ]
        columns += [book.cover.start, book.cover.end] if book.cover else []
        self._names = {*self._numbers, *(column.name for column in columns)}
        self._headers = lru_cache(64)(self._find_headers)

    def _find_headers(self, headers: tuple[str, ...]) -> tuple[list[tuple[str, str]], str | None]:
        """The header of each column that the risk has, and of its id, as `predict` finds them."""
        raw = from_frame(pd.DataFrame(columns=list(headers)))
        given = dict(zip(raw.frame.columns, headers, strict=True))
        found = [(name, given[own]) for name in self._names if (own := raw.find(name))]
        return found, given.get(raw.find(self._book.id)) if self._book.id else None

    def _place(self, side: Lookup) -> int:
        return self._keys.setdefault(side.key, len(self._keys))

    def _link(self, peril: Peril) -> Callable[[list[int], Row, Notes], float]:
        base = sum(part.base for part in peril.parts)
        factors = [factor for part in peril.parts for factor in part.factors]
        lines = [(_number(line.number), line) for line in factors if isinstance(line, Line)]
        tables = [table for table in factors if isinstance(table, Table)]
        ones: list[tuple[int, Any]] = []
        pairs: list[tuple[int, int, tuple[int, ...], tuple[int, ...], Any]] = []
        for table in tables:
            first, *second = table.sides
            if second:
                places = self._place(first), self._place(second[0])
                pairs.append((*places, first.entries, second[0].entries, table.effects.tolist()))
            else:
                ones.append((self._place(first), table.effects[list(first.entries)].tolist()))

        def link(positions: list[int], row: Row, notes: Notes) -> float:
            total = base
            for place, effects in ones:
                total += effects[positions[place]]
            for down, across, rows, columns, grid in pairs:
                total += grid[rows[positions[down]]][columns[positions[across]]]
            for read, line in lines:
                value = read(row, notes) or 0.0
                if line.log_shift is not None:
                    value = math.log(max(value + line.log_shift, 1e-300))
                total += line.slope * value + line.constant
            return total

        return link

    def _volume(self, column: Column | None, row: Row) -> float:
        value = 1.0 if column is None else self._numbers[column.name](row, {})
        if value is None or value < 0:
            raise NotPlain
        return value

    def _exposure(self, row: Row, notes: Notes) -> float:
        column, cover, most = self._book.exposure, self._book.cover, self._book.max_exposure
        if column is None:
            return 1.0
        if cover is None or column.name in row:
            exposure = self._volume(column, row)
        else:
            first, last = (read_date(row[own.name], own) for own in (cover.start, cover.end))
            if first is None or last is None or last.toordinal() in cover.no_ends:
                raise NotPlain
            exposure = (last.toordinal() + cover.last_day - first.toordinal()) / cover.days_a_year
            if exposure < 0:
                raise NotPlain
        if most is not None and exposure > most:
            notes[f"in {column.name}: capped at {most:g}"] = None
            return most
        return exposure

    def _check_places(self, row: Row, notes: Notes) -> None:
        for place in self._book.places:
            if (
                place.rated
                and notes
                and any(n.startswith(f"unseen level of {place.level}") for n in notes)
            ):
                raise NotPlain
            for column, limit in ((place.latitude, 90), (place.longitude, 360)):
                if column.name in row and abs(self._numbers[column.name](row, {}) or 0) > limit:
                    raise NotPlain

    def _price(self, risk: Mapping[str, object]) -> dict[str, object]:
        book, family = self._book, self._book.family.name
        headers, own_id = self._headers(tuple(risk))
        row: dict[str, Any] = {name: risk[header] for name, header in headers}
        for name, cell in row.items():
            if type(cell) not in _PLAIN:
                row[name] = plain_cell(cell, shortest_floats=book.shortest_floats)
        notes: Notes = {}
        exposure, offset = self._exposure(row, notes), self._volume(book.offset, row)
        trials = self._volume(book.trials, row)
        if offset == 0:
            raise NotPlain
        positions = [find(row, notes) for find in self._finders]
        shares = {}
        for peril, link in zip(book.perils, self._links, strict=True):
            mean = link(positions, row, notes)
            if family != "gaussian":
                mean = math.exp(mean) * (exposure * offset)
            shares[peril.output] = (mean / (1 + mean) if family == "bernoulli" else mean) * trials
        self._check_places(row, notes)
        prediction = sum(shares.values())
        quote: dict[str, object] = {} if own_id is None else {book.id_output: risk[own_id]}
        quote |= {"prediction": prediction, **shares}
        if book.premium is not None:
            current = book.current
            cell = self._numbers[current.name](row, {}) if current and current.name in row else None
            given = np.array([[prediction], [exposure], [math.nan if cell is None else cell]])
            today = book.premium.today(given[2], given[1])
            premium, remarks = book.premium.charge(given[0], given[1], today)
            quote["premium"] = premium.item()
            notes.update((text, None) for text, rows in remarks.items() if rows[0])
        quote["note"] = " | ".join(notes)
        return quote

    def price(self, risk: Mapping[str, object]) -> dict[str, object] | None:
        """The row that `predict` would give, or None if only `predict` can price or refuse it."""
        try:
            return self._price(risk)
        except (NotPlain, KeyError, OverflowError):
            return None
