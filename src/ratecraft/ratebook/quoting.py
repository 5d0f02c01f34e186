"""One risk priced through a rate book, in plain Python."""

import datetime
import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import pandas as pd

from ratecraft.ratebook.book import Anchor, Held, Line, Part, PriceYears, RateBook, Table
from ratecraft.ratebook.cells import NotPlain, plain_cell, read_date, read_text
from ratecraft.ratebook.finding import Notes, Row, finder, number_reader, source_reader, unseen
from ratecraft.ratebook.lookups import (
    Column,
    Key,
    Lookup,
    columns_of,
)
from ratecraft.ratebook.points import in_points
from ratecraft.reading.formats import from_frame

_PLAIN = frozenset({str, int, float, bool, type(None), datetime.date})


class Quoter:
    def __init__(self, book: RateBook) -> None:
        self._book = book
        # Each key is looked up once for a quote, however many tables share it.
        self._keys: dict[Key, int] = {}
        self._links = {part: self._link(part) for part in book.parts}
        on_card = book.grades and book.whole_points and not book.anchor
        self._card = self._link(in_points(book, whole=True)) if on_card else None
        self._finders = [finder(key) for key in self._keys]
        others = [book.exposure, book.offset, book.trials, book.current]
        others += [column for place in book.places for column in (place.latitude, place.longitude)]
        readers = [book.anchor, book.anchor and book.anchor.years, *(p.held for p in book.perils)]
        others += [own.column for own in readers if own]
        self._numbers = {column: source_reader(column) for column in others if column}
        sides = [side for part in book.parts for table in part.tables for side in table.sides]
        columns = [*self._numbers, *(column for side in sides for column in columns_of(side.key))]
        columns += [book.cover.start, book.cover.end] if book.cover else []
        self._names = {column.name for column in columns}
        self._names.update(book.anchor.restated_by if book.anchor else ())
        self._names -= {text.column for text in book.texts}
        self._names |= {text.name for text in book.texts}
        self._headers = lru_cache(64)(self._find_headers)

    def _find_headers(self, headers: tuple[str, ...]) -> tuple[list[tuple[str, str]], str | None]:
        """The header of each column that the risk has, and of its id, as `predict` finds them."""
        raw = from_frame(pd.DataFrame(columns=list(headers)))
        given = dict(zip(raw.frame.columns, headers, strict=True))
        found = [(name, given[own]) for name in self._names if (own := raw.find(name))]
        return found, given.get(raw.find(self._book.id)) if self._book.id else None

    def _slot(self, side: Lookup) -> int:
        return self._keys.setdefault(side.key, len(self._keys))

    def _link(self, part: Part) -> Callable[[list[int], Row, Notes], float]:
        base, factors = part.base, part.factors
        lines = [(number_reader(line.number), line) for line in factors if isinstance(line, Line)]
        tables = [table for table in factors if isinstance(table, Table)]
        ones: list[tuple[int, Any]] = []
        grids: list[tuple[list[tuple[int, tuple[int, ...]]], Any]] = []
        for table in tables:
            sides = [(self._slot(side), side.entries) for side in table.sides]
            if len(sides) > 1:
                grids.append((sides, table.effects.tolist()))
            else:
                ones.append((sides[0][0], table.effects[list(sides[0][1])].tolist()))

        def link(positions: list[int], row: Row, notes: Notes) -> float:
            total = base
            for place, effects in ones:
                total += effects[positions[place]]
            for sides, cells in grids:
                for place, entries in sides:
                    cells = cells[entries[positions[place]]]
                total += cells
            for read, line in lines:
                value = read(row, notes) or 0.0
                if line.log_shift is not None:
                    value = math.log(max(value + line.log_shift, 1e-300))
                total += line.slope * value + line.constant
            return total

        return link

    def _optional(self, column: Column | None, row: Row) -> float | None:
        return self._numbers[column](row, {}) if column and column.name in row else None

    def _volume(self, column: Column | None, row: Row) -> float:
        value = 1.0 if column is None else self._optional(column, row)
        if value is None or value < 0:
            raise NotPlain
        return value

    def _holding(self, held: Held, row: Row, notes: Notes) -> float:
        name = held.column.name
        if name not in row:
            notes[f"no column {name}: priced at its average take-up of {held.take_up:.0%}"] = None
            return held.take_up
        cell = row[name]
        if isinstance(cell, str) and (word := cell.strip().casefold()) in held.yes + held.no:
            return float(word in held.yes)
        return float((self._optional(held.column, row) or 0) > 0)

    def _level_of_year(self, years: PriceYears | None, row: Row) -> float:
        year = None if years is None else self._optional(years.column, row)
        if years is None or year is None:
            return 0.0
        if year > 3000:
            raise NotPlain  # It is a date such as 20240131.
        return years.levels[min(max(math.floor(year) - years.first, 0), len(years.levels) - 1)]

    def _own_link(self, anchor: Anchor, row: Row, size: float, trials: float) -> float | None:
        price = self._optional(anchor.column, row)
        if any(name in row for name in anchor.restated_by):
            raise NotPlain
        if price is None or self._book.family.name == "gaussian":
            return price
        if price <= 0 or size == 0 or not (anchor.per_trial or trials):
            return None
        price *= anchor.scale / (1 if anchor.per_trial else trials)
        if anchor.probability and price >= 1:
            return None
        return math.log((price / (1 - price) if anchor.probability else price) / size)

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
            if place.rated and unseen(place.level) in notes:
                raise NotPlain
            for column, limit in ((place.latitude, 90), (place.longitude, 360)):
                if abs(self._optional(column, row) or 0) > limit:
                    raise NotPlain

    def _grade(self, link: float, offset: float, positions: list[int], row: Row) -> str:
        book = self._book
        assert book.grades is not None
        assert book.score_scale is not None
        start, factor = book.score_scale
        score = start - factor * link
        if book.whole_points:
            score = self._card(positions, row, {}) if self._card else math.floor(score + 0.5)
        score -= factor * math.log(offset)
        return book.grades.names[sum(score < cutoff for cutoff in book.grades.cutoffs)]

    def _shares(self, row: Row, notes: Notes, exposure: float) -> tuple[dict[str, float], str]:
        """The prediction of each peril, and the grade if there is one."""
        book, family = self._book, self._book.family.name
        offset, trials = self._volume(book.offset, row), self._volume(book.trials, row)
        if offset == 0:
            raise NotPlain
        positions = [find(row, notes) for find in self._finders]
        links = {part: link(positions, row, notes) for part, link in self._links.items()}
        held = {p: self._holding(p.held, row, notes) if p.held else 1.0 for p in book.perils}
        if not any(held.values()):
            notes["no cover is held"] = None
        if (anchor := book.anchor) is not None:
            size = offset * sum(peril.share * holding for peril, holding in held.items())
            own = self._own_link(anchor, row, size * (exposure if anchor.per_row else 1), trials)
            centre = anchor.centre + self._level_of_year(anchor.years, row)
            wanted = links[anchor.part] if own is None else anchor.power * (own - centre)
            pull = wanted - links[anchor.part]
            if anchor.reach and own is None:
                notes["no price of today; a recovered tariff stands in"] = None
            elif 0 < anchor.reach < abs(pull):
                notes["today's price is far from that of similar rows; held nearer"] = None
            links[anchor.part] += min(max(pull, -anchor.reach), anchor.reach)
        shares = {}
        for peril, holding in held.items():
            mean = sum([links[part] for part in peril.parts])
            if family != "gaussian":
                mean = math.exp(mean) * (exposure * offset * holding)
            shares[peril.output] = (mean / (1 + mean) if family == "bernoulli" else mean) * trials
        grade = book.grades and self._grade(sum(links.values()), offset, positions, row)
        return shares, grade or ""

    def _price(self, risk: Mapping[str, object]) -> dict[str, object]:
        book = self._book
        headers, own_id = self._headers(tuple(risk))
        row: dict[str, Any] = {name: risk[header] for name, header in headers}
        for name, cell in row.items():
            if type(cell) not in _PLAIN:
                row[name] = plain_cell(cell, shortest_floats=book.shortest_floats)
        notes: Notes = {}
        scores = {text.column: text.score(read_text(row[text.name])) for text in book.texts}
        row |= scores
        exposure = self._exposure(row, notes)
        shares, grade = self._shares(row, notes, exposure)
        self._check_places(row, notes)
        prediction = sum(shares.values())
        quote: dict[str, object] = {} if own_id is None else {book.id_output: risk[own_id]}
        quote |= {"prediction": prediction, **shares}
        if grade:
            quote["grade"] = grade
        if book.premium is not None:
            cell = self._optional(book.current, row)
            quote["premium"], remarks = book.premium.charge_one(prediction, exposure, cell)
            notes |= dict.fromkeys(remarks)
        quote |= scores
        quote["note"] = " | ".join(notes)
        return quote

    def price(self, risk: Mapping[str, object]) -> dict[str, object] | None:
        """The row that `predict` would give, or None if only `predict` can price or refuse it."""
        try:
            return self._price(risk)
        except (NotPlain, KeyError, OverflowError):
            return None
