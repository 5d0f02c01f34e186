"""Workbooks and CSV files in which text stays text."""

import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ratecraft.core.files import atomic


def _inert(cell: object) -> object:
    formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r", "'"))
    return f"'{cell}" if formula else cell


def write_spreadsheet_csv(table: pd.DataFrame, path: Path) -> None:
    """CSV in which text that a spreadsheet would run as a formula has a leading apostrophe."""
    with atomic(path) as draft:
        safe = table.map(_inert).rename(columns=_inert)
        safe.to_csv(draft, index=False, encoding="utf-8-sig", lineterminator="\n")


def write_workbook(sheets: Mapping[str, pd.DataFrame], path: Path) -> None:
    """A workbook in which text is always text, and sheet names are made legal and distinct."""
    import xlsxwriter

    with atomic(path) as draft, draft.open("wb") as stream:
        workbook = xlsxwriter.Workbook(stream, {"in_memory": True})
        bold = workbook.add_format({"bold": True})
        taken = {"history"}  # Excel reserves it.
        for number, (name, table) in enumerate(sheets.items(), 1):
            title = re.sub(r"[\[\]:*?/\\']", "_", name)[:31]
            if title.lower() in taken:
                title = f"{title[:25]} {number}"
            taken.add(title.lower())
            sheet = workbook.add_worksheet(title)
            for column, (header, cells) in enumerate(table.items()):
                sheet.write_string(0, column, str(header), bold)
                for row, cell in enumerate(cells.tolist(), 1):
                    if isinstance(cell, str):
                        sheet.write_string(row, column, cell)
                    elif not pd.isna(cell):
                        sheet.write_number(row, column, cell)
            sheet.freeze_panes(1, 0)
            sheet.autofit()
        workbook.close()
