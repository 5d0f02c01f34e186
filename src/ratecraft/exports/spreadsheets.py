"""Workbooks and CSV files in which text stays text."""

import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.core.files import atomic

# Excel's limits. It counts characters in UTF-16, where an emoji is two.
MOST_ROWS, MOST_CHARACTERS, LONGEST_NAME = 1_048_576, 32_767, 31
_WIDEST = 70
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,10})(\.[0-9]{1,4})?")
_FORMATS = {
    **dict.fromkeys(["relativity", "lower", "upper"], "#,##0.0000"),
    **dict.fromkeys(["weight_of_evidence", "information_value"], "0.0000"),
    "exposure": "#,##0.0",
    "event_rate": "0.00%",
}


def _inert(cell: object) -> object:
    formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r", "'"))
    return f"'{cell}" if formula else cell


def write_spreadsheet_csv(table: pd.DataFrame, path: Path) -> None:
    """CSV in which text that a spreadsheet would run as a formula has a leading apostrophe."""
    with atomic(path) as draft:
        safe = table.map(_inert).rename(columns=_inert)
        safe.to_csv(draft, index=False, encoding="utf-8-sig", lineterminator="\n")


def typed_level(level: object) -> object:
    """A level as a number, if that would be written the same. `06` and `1.50` stay text."""
    if isinstance(level, str) and _PLAIN_NUMBER.fullmatch(level):
        return float(level) if f"{float(level) + 0:.15g}" == level else level
    return level


def _start(text: str, most: int) -> str:
    """As much of the text as Excel counts as so many characters."""
    return text.encode("utf-16-le", "replace")[: 2 * most].decode("utf-16-le", "ignore")


def _pieces(text: str) -> list[str]:
    """Parts that each fit a cell. A list of levels is parted between two of them."""
    pieces = []
    while len(text) > MOST_CHARACTERS // 2 and len(fits := _start(text, MOST_CHARACTERS)) < len(
        text
    ):
        end = fits.rfind(" | ") + 3 if " | " in fits else len(fits)
        pieces.append(text[:end])
        text = text[end:]
    return [*pieces, text]


def fit_row(sheet: Any, row: int, text: str, width: int) -> None:
    """Makes a row high enough for wrapped text, which not every program does by itself."""
    sheet.set_row(row, 15 * min(max(len(textwrap.wrap(text, width - 4)), 1), 27))


@dataclass(frozen=True)
class Block:
    """Where some rows of a table stand: on this sheet, from its second row on."""

    sheet: str
    rows: int

    def cells(self, first: int, last: int | None = None) -> str:
        """A reference to one column, or to several. They are counted from 0."""
        from xlsxwriter.utility import xl_range_abs

        cells = xl_range_abs(1, first, self.rows, first if last is None else last)
        return f"'{self.sheet}'!{cells}"


class Workbook:
    """Nothing in it is cut short, and no text becomes a formula."""

    def __init__(self, book: Any) -> None:
        self._book, self._taken = book, {"history"}  # Excel reserves that name.
        self._styles: dict[object, Any] = {}

    def style(self, **properties: object) -> Any:
        key = tuple(properties.items())
        if key not in self._styles:
            self._styles[key] = self._book.add_format(properties)
        return self._styles[key]

    def sheet(self, name: str) -> Any:
        """A new sheet, whose name is as near to this one as Excel allows."""
        legal = re.sub(r"[\[\]:*?/\\'\x00-\x1f\x7f\ufffe\uffff]", "_", name)
        legal = legal if legal.strip() else "(blank)"
        title, count = _start(legal, LONGEST_NAME), 1
        if title != legal and title.upper().casefold() in self._taken:
            # Long names often differ only at their ends.
            title = f"{_start(legal, 17)}…{_start(legal[::-1], 13)[::-1]}"
        short = title
        while title.upper().casefold() in self._taken:
            count += 1
            title = f"{_start(short, LONGEST_NAME - len(f' ({count})'))} ({count})"
        self._taken.add(title.upper().casefold())
        return self._book.add_worksheet(title)

    def write(self, sheet: Any, row: int, column: int, cell: Any, style: Any = None) -> None:
        if isinstance(cell, float) and math.isinf(cell):
            cell = str(cell)
        if not isinstance(cell, str):
            failed = not pd.isna(cell) and sheet.write_number(row, column, cell, style)
        elif cell.startswith("<r>") and cell.endswith("</r>"):
            # XlsxWriter would take this for its own markup.
            failed = sheet.write_rich_string(row, column, "<", self.style(), cell[1:])
        else:
            failed = sheet.write_string(row, column, cell, style)
        if failed:
            raise RatecraftError(
                f"Row {row + 1:,}, column {column + 1:,} of the sheet '{sheet.name}' is more than "
                "a workbook can hold. Use fewer bands or shorter names, or export SQL."
            )

    def _fill(
        self, sheet: Any, headers: Sequence[object], columns: list[list[Any]], form: str
    ) -> None:
        heading, spare = self.style(bold=True, bottom=1), len(headers)
        for column, (header, cells) in enumerate(zip(headers, columns, strict=True)):
            shown = _FORMATS.get(str(header), form if column else "General")
            left = header in ("level", "parent", "value", "bin", "bin_1", "bin_2", "bin_3")
            left = left or any(isinstance(cell, str) for cell in cells)
            look: dict[str, object] = {"align": "left" if left else "right", "valign": "top"}
            style = self.style(num_format=shown, text_wrap=header == "value", **look)
            self.write(sheet, 0, column, header, self.style(bold=True, bottom=1, **look))
            most = 0
            for row, cell in enumerate(cells, 1):
                first, *rest = _pieces(cell) if isinstance(cell, str) else [cell]
                self.write(sheet, row, column, first, style)
                if header == "value":
                    fit_row(sheet, row, str(first), _WIDEST)
                for count, piece in enumerate(rest):
                    self.write(
                        sheet, 0, spare + count, f"{header} (continued {count + 1})", heading
                    )
                    self.write(sheet, row, spare + count, piece)
                most = max(most, len(rest))
            spare += most
            widest = max(len(text) for text in [str(header), *cells] if isinstance(text, str))
            sheet.set_column(column, column, min(max(widest + 2, 12), _WIDEST))
        sheet.freeze_panes(1, 0)

    def table(self, name: str, table: pd.DataFrame, numbers: str = "General") -> list[Block]:
        """Too many rows go on to further sheets, and long text to further columns."""
        blocks, most = [], MOST_ROWS - 1
        for start in range(0, max(len(table), 1), most):
            sheet, rows = self.sheet(name), table.iloc[start : start + most]
            self._fill(sheet, list(table), [cells.tolist() for _, cells in rows.items()], numbers)
            blocks.append(Block(sheet.name, len(rows)))
        return blocks

    def summary(self, items: dict[str, object]) -> None:
        self.table("Summary", pd.DataFrame(list(items.items()), columns=["item", "value"]))


@contextmanager
def new_workbook(path: Path) -> Iterator[Workbook]:
    import xlsxwriter

    with atomic(path) as draft, draft.open("wb") as stream:
        book = xlsxwriter.Workbook(stream, {"in_memory": True})
        yield Workbook(book)
        book.close()
