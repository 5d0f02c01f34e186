"""A rate book as a workbook: a sheet for each table, and one that prices a risk from them."""

import datetime
from collections.abc import Iterator
from functools import partial, reduce
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ratecraft.exports.calculator import FOUND, WORKINGS, Calculator, Placed, Shown
from ratecraft.exports.effects import Effects, cell_numbers
from ratecraft.exports.expressions import Match, Node, Pick, call
from ratecraft.exports.formulas import Formulas
from ratecraft.exports.spreadsheets import Workbook, new_workbook, typed_level
from ratecraft.exports.tables import BASE
from ratecraft.ratebook.book import Line, Part, RateBook, Table
from ratecraft.ratebook.grids import as_grid, key_labels
from ratecraft.ratebook.listing import list_cells, list_keys, list_part
from ratecraft.ratebook.lookups import (
    Bands,
    Column,
    Hierarchy,
    Key,
    Levels,
    Listed,
    Lookup,
    Months,
    Year,
)


def _title(book: RateBook, part: Part, name: str) -> str:
    perils = [peril.name for peril in book.perils if part in peril.parts]
    own = "" if len(perils) == len(book.perils) > 1 else ", ".join(perils)
    return ": ".join(filter(None, [own, part.name, name]))


def _typed(rows: pd.DataFrame) -> pd.DataFrame:
    levels = [name for name in ("parent", "level") if name in rows]
    return rows.assign(**{name: rows[name].astype(object).map(typed_level) for name in levels})


class _Sheets(Effects):
    """Writes the tables, and reads each relativity from its cell, so that it can be edited."""

    def __init__(self, book: RateBook, workbook: Workbook) -> None:
        super().__init__(shortest_floats=False)
        self._workbook, self._family = workbook, book.family
        self._titles: dict[Table | Line, str] = {}
        self._cells: dict[Table, Placed] = {}
        self._positions: dict[Table, Placed] = {}
        self._shapes: dict[Table, tuple[int, ...]] = {}
        self.found: list[Shown] = []
        parts = book.parts
        bases = pd.DataFrame(
            book.shown(np.array([[part.base, *part.bounds] for part in parts])),
            columns=["relativity", "lower", "upper"],
        )
        bases.insert(0, "factor", [_title(book, part, BASE) for part in parts])
        blocks = workbook.table("Base", self._tidied(bases, book))
        cells, self._bases = Placed(bases["relativity"], blocks, 1), {}
        for number, (part, title) in enumerate(zip(parts, bases["factor"], strict=True)):
            self._bases[part] = Shown(Pick(Match(number, range(len(parts)), title), cells), title)
            listed = list_part(part, book.family)[0]
            for factor, table in zip(part.factors, part.tables, strict=True):
                title = self._titles[factor] = _title(book, part, table.name)
                if len(table.sides) > 1:
                    self._write_grid(table, title)
                else:
                    rows = listed[listed["factor"] == table.name].assign(factor=title)
                    self._write_list(table, self._tidied(rows, book), title)

    @staticmethod
    def _tidied(rows: pd.DataFrame, book: RateBook) -> pd.DataFrame:
        rows = rows.drop(columns=["lower", "upper"] * book.distilled)
        return _typed(rows.dropna(axis=1, how="all"))

    def _write_list(self, table: Table, rows: pd.DataFrame, title: str) -> None:
        # The formulas find a row by its position, so that the sheet may be sorted.
        rows = rows.assign(position=list_keys(table.sides[0]).index + 1)
        blocks = self._workbook.table(title, rows)
        self._cells[table], self._positions[table] = (
            Placed(rows[name], blocks, list(rows).index(name))
            for name in ("relativity", "position")
        )

    def _write_grid(self, table: Table, title: str) -> None:
        grid = as_grid(list_cells(table, self._family))
        *outer, down, across = (side.name for side in table.sides)
        heads = [*(f"{name} (down)" for name in outer), f"{down} (down) × {across} (across)"]
        sheet = grid.rename(index=typed_level, columns=typed_level).reset_index(names=heads)
        blocks = self._workbook.table(title, sheet, "#,##0.0000")
        values, width = grid.to_numpy().ravel().tolist(), grid.shape[1]
        self._cells[table] = Placed(values, blocks, len(heads), width)
        self._shapes[table] = (*getattr(grid.index, "levshape", [len(grid)]), width)

    def _row(self, side: Lookup, numbers: range | None = None) -> Node:
        """The position of the risk's row in a list; or, given `numbers`, that row's number."""
        if numbers is not None and side.names:
            return self._entry(side, numbers)
        rows = list_keys(side)
        own = dict(zip(rows.index, numbers or rows.index + 1, strict=True))
        other = own.get(side.key.size - 1)
        return self._pick(side.key, [own.get(position, other) for position in range(side.key.size)])

    def _printed(self, table: Table, title: str) -> Node:
        cells, first = self._cells[table], table.sides[0]
        if len(table.sides) > 1:
            steps = map(self._row, table.sides, cell_numbers(self._shapes[table]))
            cell = reduce(partial(call, "+"), steps)
            return Pick(Match(cell, range(len(cells)), title), cells)
        row = self._row(first)
        rows = list_keys(first)
        labels: Any = key_labels(rows)
        if "parent" in rows:
            labels = ((rows["parent"].astype("str") + " / ").fillna("") + labels).tolist()
        position = Shown(row, f"position in {title}", section=WORKINGS)
        label = Pick(Match(position, (rows.index + 1).tolist(), title), labels)
        self.found.append(Shown(call("first", label, "(missing)"), title, section=FOUND))
        return Pick(Match(position, self._positions[table], title), cells)

    def _link(self, shown: Node) -> Node:
        return call("ln", shown) if self._family.neutral else shown

    def _shown(self, effect: Node) -> Node:
        return call("exp", effect) if self._family.neutral else effect

    def _effect(self, factor: Table | Line) -> Node:
        if factor not in self._titles:
            return super()._effect(factor)
        title = self._titles[factor]
        if isinstance(factor, Line):
            self.found.append(Shown(self._number(factor.number, title), title, section=FOUND))
            return self._link(Shown(self._shown(super()._effect(factor)), title))
        value = self._printed(factor, title)
        keys = [side.key for side in factor.sides]
        if any(isinstance(key, Bands) and key.number.fill is None for key in keys):
            # A table of bands has no row for a number that nothing stands in for.
            value = call("first", value, self._shown(super()._effect(factor)))
        return self._link(Shown(value, title))

    def terms(self, part: Part) -> list[Node]:
        base, *effects = super().terms(part)
        return [self._link(self._bases[part]) if part in self._bases else base, *effects]


def _typical(key: Key, position: int) -> Iterator[tuple[str, Any]]:
    """Raw cells for a key: the level at this position, or the usual number."""
    if isinstance(key, Hierarchy):
        above, own = key.nodes[min(position, len(key.nodes) - 1)]
        for side, entry in ((key.child, own), (key.parent, above or 0)):
            if entry in side.entries:
                yield from _typical(side.key, side.entries.index(entry))
    elif isinstance(key, Levels) and position < len(key.labels):
        width = key.prefix.width if key.prefix else 0
        yield key.column.name, key.labels[position].ljust(width, "0")
    elif isinstance(key, Months):
        yield key.column.name, datetime.date(datetime.date.today().year, position % 12 + 1, 1)
    elif isinstance(key, Bands):
        source, fill = key.number.source, key.number.fill
        if isinstance(source, Listed):
            yield from _typical(source.key, 0)
        elif isinstance(source, Year) and fill is not None:
            yield source.column.name, datetime.date(max(round(fill), 1901), 7, 1)
        elif isinstance(source, Column) and fill is not None:
            yield source.name, float(f"{fill:.6g}")


def _example(book: RateBook) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """The risk that the sheet starts with, and the levels of each column."""
    risk: dict[str, Any] = {c.name: 1.0 for c in (book.exposure, book.offset, book.trials) if c}
    choices: dict[str, list[str]] = {}
    tables = [table for part in book.parts for table in part.tables]
    # A year says more of a date than its month does, and a whole code more than its start.
    for table in sorted(tables, key=lambda t: not isinstance(t.sides[0].key, Bands)):
        side = table.sides[0]
        if len(table.sides) == 1:
            most = int(np.argmax(table.exposure[list(side.entries)]))
            risk = dict(_typical(side.key, most)) | risk
        key = side.key
        for own in (key.child.key, key.parent.key) if isinstance(key, Hierarchy) else (key,):
            if isinstance(own, Levels) and own.prefix is None and own.labels:
                choices[own.column.name] = list(own.labels)
    covers = {peril.held.column.name: 1.0 for peril in book.perils if peril.held}
    return covers | risk, choices


def _notes(book: RateBook) -> list[str]:
    notes = [
        f"The price of a risk, by {book.model}",
        "Type into the yellow cells. Leave one empty for a missing value. To price several risks, "
        "copy column B to the right.",
        "The relativities are read from the other sheets, so a change there changes the price. "
        "Their bands and levels are only labels: the sheet Lookups has the ones in use.",
        "#VALUE! means that a cell has text where a number belongs. #N/A means that a date cannot "
        "be read, or that an exposure, offset or number of trials is missing or not allowed.",
    ]
    factors = [factor for part in book.parts for factor in part.factors]
    if any(isinstance(factor, Line) for factor in factors):
        notes.append(
            "A straight line is worked out exactly. Its own sheet shows it cut into bands."
        )
    if book.grades is not None:
        notes.append(
            "The sheet Grades shows the cut-offs. Those in use are in the grade's formula."
        )
    if book.current is not None:
        notes.append(f"The caps on the premium apply only if {book.current.name} is filled in.")
    if book.anchor is not None:
        notes.append(f"If {book.anchor.column.name} is empty, the tables stand in for it.")
    if covers := [peril.held.column.name for peril in book.perils if peril.held]:
        notes.append(
            f"A cover is priced only if its cell says yes or is above 0: {', '.join(covers)}."
        )
    return notes + book.limits


def write_tariff_workbook(book: RateBook, summary: dict[str, object], path: Path) -> None:
    if book.premium is not None:
        terms = book.premium.model_dump(exclude_defaults=True)
        summary = summary | {
            f"Premium: {name}": "yes" if value is True else value for name, value in terms.items()
        }
    with new_workbook(path) as workbook:
        workbook.summary(
            summary | {"To try a risk": "Type it into the sheet Price, which follows the tables."}
        )
        sheets, (risk, choices) = _Sheets(book, workbook), _example(book)
        if book.grades is not None:
            workbook.table("Grades", book.grades.table)
        if book.rules is not None:
            workbook.table("Rules", book.rules)
        outputs = Formulas(book, sheets).outputs
        Calculator(workbook, risk).write(outputs, sheets.found, choices, _notes(book))
