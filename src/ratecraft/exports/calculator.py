"""The sheet that prices a typed-in risk: the steps of `Formulas`, one to a row.

A risk takes up one column, so that copying the column to the right prices another.
"""

import datetime
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ratecraft.core.errors import RatecraftError
from ratecraft.exports import spreadsheets
from ratecraft.exports.cell_formulas import Formula, apply, literal
from ratecraft.exports.expressions import Banded, Call, Cell, Match, Named, Node, Pick
from ratecraft.exports.spreadsheets import Block, Workbook, fit_row
from ratecraft.reading.levels import BLANK_NUMBERS

PRICE, RISK = "The price", "The risk: type here"
FACTORS, FOUND = "What each factor gives", "Where the risk was found"
PREMIUM, WORKINGS = (
    "From the prediction to the premium",
    "Workings (the + in the margin shows them)",
)
_MONEY = '[>=1E+299]"no limit";#,##0.00'
_FORMATS = {FACTORS: "#,##0.0000", PREMIUM: _MONEY, "premium": _MONEY, "prediction": "#,##0.0000"}
_INPUTS = {"number": "General", "text": "@", "date": "yyyy-mm-dd"}
_LONGEST_FORMULA = 8192
_WIDTH = 58


@dataclass(frozen=True, eq=False)
class Shown(Named):
    """A step for people to read, under this heading."""

    section: str = FACTORS


class Placed(list[Any]):
    """Values that stand in cells: in one column of these blocks, or along the rows of a grid."""

    def __init__(self, values: Iterable[Any], blocks: list[Block], column: int, width: int = 1):
        super().__init__(values)
        self.blocks, self.column, self.width = blocks, column, width

    def ranges(self) -> list[tuple[str, int]]:
        """Each range, and how many values come before it."""
        last, most = self.column + self.width - 1, self.blocks[0].rows * self.width
        return [(b.cells(self.column, last), n * most) for n, b in enumerate(self.blocks)]

    def at(self, place: Formula) -> Formula:
        """The value at a place that is counted from 1."""
        text = ""
        for cells, before in self.ranges():
            own, width = f"{place.text}-{before}" if before else place.text, self.width
            spot = own if width == 1 else f"INT(({own}-1)/{width})+1,MOD({own}-1,{width})+1"
            found = f"INDEX({cells},{spot})"
            text = f"IF({place.text}>{before},{found},{text})" if before else found
        text = f"IF(ISBLANK({text}),NA(),{text})" if None in self else text
        return Formula(text, self[place.value - 1] if place.value else None)


@dataclass(frozen=True)
class _Row:
    section: str
    title: str
    formula: Formula


class Calculator:
    def __init__(self, workbook: Workbook, risk: Mapping[str, Any]) -> None:
        """`risk` has the cells that the sheet starts with."""
        self._workbook, self._risk, self._section = workbook, risk, WORKINGS
        self._sheet, self._lookups = workbook.sheet("Price"), [workbook.sheet("Lookups")]
        self._rows: list[_Row] = []
        self._kinds: dict[str, str] = {}
        self._done: dict[object, Formula] = {}
        self._placed: dict[object, Placed] = {}

    def _place(self, values: Sequence[Any], title: str) -> Placed:
        if isinstance(values, Placed):
            return values
        if (key := tuple(values)) not in self._placed:
            column, most, blocks = len(self._placed), spreadsheets.MOST_ROWS - 1, []
            for page, start in enumerate(range(0, len(key), most)):
                if page == len(self._lookups):
                    self._lookups.append(self._workbook.sheet("Lookups"))
                sheet, own = self._lookups[page], key[start : start + most]
                self._workbook.write(sheet, 0, column, title, self._workbook.style(bold=True))
                for row, cell in enumerate(own, 1):
                    # No typed cell could match a longer one, and its table has it whole.
                    fits = not isinstance(cell, str) or len(cell) <= spreadsheets.MOST_CHARACTERS
                    self._workbook.write(
                        sheet, row, column, cell if fits else "(a very long level)"
                    )
                blocks.append(Block(sheet.name, len(own)))
            self._placed[key] = Placed(key, blocks, column)
        return self._placed[key]

    def _add(self, section: str, title: str, formula: Formula) -> Formula:
        """A reference to a new row. It holds the row's number here until the rows are laid out."""
        if section == PREMIUM:
            # Of two steps with one name, people want the later.
            self._rows = [
                replace(row, section=WORKINGS)
                if (row.section, row.title) == (section, title)
                else row
                for row in self._rows
            ]
        self._rows.append(_Row(section, title, formula))
        return Formula(f"\0{len(self._rows) - 1}\0", formula.value)

    def _input(self, cell: Cell) -> Formula:
        """Text where a number belongs is an error, and never a gap."""
        name, value = cell.column, self._risk.get(cell.column)
        if name not in self._done:
            self._done[name] = self._add(RISK, name, Formula("", value))
        if cell.kind != "text":
            # A cell that is formatted as text could not take a number.
            self._kinds[name] = cell.kind
        typed, value = self._done[name].text, "" if value is None else value
        if cell.kind == "number":
            blanks = ",".join(literal(blank).text for blank in sorted(BLANK_NUMBERS))
            text = f'IF(ISNUMBER({typed}),{typed},IF(OR(TRIM({typed})={{{blanks}}}),"",#VALUE!))'
        elif cell.kind == "date":
            day = f'YEAR({typed})&TEXT(100*MONTH({typed})+DAY({typed}),"\\-00\\-00")'
            text, value = f'IF(ISNUMBER({typed}),{day},{typed}&"")', str(value)
        else:
            # The second character of a half is the decimal mark of the user's language.
            number = f'SUBSTITUTE({typed}&"",MID(1/2,2,1),".")'
            text = f'IF(ISNUMBER({typed}),{number},{typed}&"")'
            text = f'IF(ISLOGICAL({typed}),IF({typed},"true","false"),{text})'
            value = value if isinstance(value, str) else f"{value:.15g}"
        return self._add(WORKINGS, f"{name}, as read", Formula(text, value))

    def _search(self, match: Match) -> Formula:
        """The place of the key that matches, or 0."""
        keys, own = self._place(match.keys, match.title), self._formula(match.value)
        # MATCH would read * and ? in text as wildcards, and has its own idea of letter case.
        search = (
            "SUMPRODUCT(EXACT({cells},{own})*(ROW({cells})-1{more}))"
            if isinstance(keys[0], str)
            else "_xlfn.IFNA(MATCH({own},{cells},0){more},0)"
        )
        text = "+".join(
            search.format(cells=cells, own=own.text, more=f"+{before}" * bool(before))
            for cells, before in keys.ranges()
        )
        place = keys.index(own.value) + 1 if own.value in keys else 0
        return self._add(WORKINGS, f"place of {match.title}", Formula(text, place))

    def _banded(self, node: Banded) -> Formula:
        if not node.edges:
            return literal(node.values[0])
        number, edges = self._formula(node.number), self._place(node.edges, "edges of bands")
        test, search = ("<", bisect_left) if node.closed else ("<=", bisect_right)
        below = [f"SUMPRODUCT(--({cells}{test}{number.text}))" for cells, _ in edges.ranges()]
        place = 1 + search(edges, number.value or 0)
        return self._place(node.values, "by band").at(Formula("+".join(["1", *below]), place))

    def _step(self, node: Cell | Named | Match) -> Formula:
        if isinstance(node, Cell):
            return self._input(node)
        if isinstance(node, Match):
            return self._search(node)
        formula = self._formula(node.value)
        if node.is_text and "NA()" in formula.text:
            formula = apply("first", formula, literal(""))
        return self._add(getattr(node, "section", self._section), node.title, formula)

    def _formula(self, node: Node | Match) -> Formula:
        match node:
            case Cell() | Named() | Match():
                if node not in self._done:
                    self._done[node] = self._step(node)
                return self._done[node]
            case Call():
                return apply(node.function, *map(self._formula, node.arguments))
            case Pick():
                place = self._formula(node.match)
                found = self._place(node.values, f"by {node.match.title}").at(place)
                return Formula(f"IF({place.text}=0,NA(),{found.text})", found.value)
            case Banded():
                return self._banded(node)
        return literal(node)

    def _write(self, number: int, row: _Row, places: Mapping[int, int]) -> None:
        workbook, sheet, value = self._workbook, self._sheet, row.formula.value
        look: dict[str, object] = {"bold": True} if row.section == PRICE else {}
        workbook.write(sheet, number, 0, row.title, workbook.style(**look))
        if row.section == RISK:
            look = {"bg_color": "#FFF8DC", "font_color": "#0000C0", "border": 4, "align": "right"}
            style = workbook.style(num_format=_INPUTS[self._kinds.get(row.title, "text")], **look)
            sheet.write_blank(number, 1, None, style)
            if isinstance(value, datetime.date):
                sheet.write_datetime(number, 1, value, style)
            else:
                workbook.write(sheet, number, 1, value, style)
            return
        text = re.sub("\0([0-9]+)\0", lambda own: f"B{places[int(own[1])] + 1}", row.formula.text)
        if len(text) > _LONGEST_FORMULA:
            raise RatecraftError(
                f"The formula for '{row.title}' is longer than Excel allows. Export SQL instead."
            )
        shown = _FORMATS.get(row.title.split("_")[0] if row.section == PRICE else row.section)
        style = workbook.style(num_format=shown or "General", align="right", **look)
        sheet.write_formula(number, 1, f"={text}", style, "#N/A" if value is None else value)

    def write(
        self,
        outputs: Mapping[str, Node],
        found: Sequence[Shown],
        choices: Mapping[str, Sequence[str]],
        notes: Sequence[str],
    ) -> None:
        """`choices` are the levels that each input offers. The first note is a title."""
        workbook, sheet = self._workbook, self._sheet
        for name, node in outputs.items():
            self._section = PREMIUM if name == "premium" else WORKINGS
            self._add(PRICE, name, self._formula(node))
        self._section = WORKINGS
        for step in found:
            self._formula(step)
        workbook.write(sheet, 0, 0, notes[0], workbook.style(bold=True, font_size=14))
        places, number = dict[int, int](), 1
        for section in (PRICE, RISK, FACTORS, FOUND, PREMIUM, "Notes", WORKINGS):
            own = [at for at, row in enumerate(self._rows) if row.section == section]
            lines = notes[1:] if section == "Notes" else []
            if own or lines:
                heading = workbook.style(bold=True, bg_color="#DDE5EE")
                sheet.write_row(number + 1, 0, [section, ""], heading)
                number += 2
                places |= {at: number + count for count, at in enumerate(own)}
                for count, line in enumerate(lines):
                    workbook.write(sheet, number + count, 0, line, workbook.style(text_wrap=True))
                    fit_row(sheet, number + count, line, _WIDTH)
                number += len(own) + len(lines)
        for at, row in enumerate(self._rows):
            self._write(places[at], row, places)
            if row.section == WORKINGS:
                sheet.set_row(places[at], None, None, {"level": 1, "hidden": True})
            elif row.section == RISK and row.title in choices:
                cells = self._place(choices[row.title], row.title).ranges()[0][0]
                offer = {"validate": "list", "source": f"={cells}", "show_error": False}
                sheet.data_validation(places[at], 1, places[at], 1, offer)
        sheet.set_column(0, 0, _WIDTH)
        sheet.set_column(1, 20, 30)
        sheet.outline_settings(True, False)
        sheet.freeze_panes(3 + len(outputs), 1)
        sheet.hide_gridlines(2)
        for lookups in self._lookups:
            lookups.set_column(0, len(self._placed), 20)
            lookups.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
