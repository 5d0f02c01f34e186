"""LibreOffice as the judge of a workbook's formulas."""

import csv
import re
import shutil
import subprocess
from contextlib import contextmanager
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
from openpyxl.utils import get_column_letter


def price_sheet(workbook):
    """A factor may have taken its name."""
    return next(sheet for sheet in workbook if sheet["A3"].value == "The price")


@contextmanager
def running_calc(folder):
    """A function from a workbook to the rows of its sheet Price, with every formula worked out."""
    office = [shutil.which("soffice"), f"-env:UserInstallation={folder.as_uri()}/profile"]
    office += ["--headless", "--norestore"]

    def recalculate(workbook):
        # openpyxl saves no value with a formula, so none can come from the file.
        workbook.save(folder / "in.xlsx")
        place = workbook.index(price_sheet(workbook)) + 1
        # Commas, quotes, UTF-8, every digit, and only that sheet.
        form = f"csv:Text - txt - csv (StarCalc):44,34,76,1,,0,false,true,false,false,false,{place}"
        words = ["--convert-to", form, "--outdir", folder, folder / "in.xlsx"]
        subprocess.run([*office, *words], check=True, capture_output=True, timeout=300)
        (done,) = folder.glob("*.csv")
        with done.open(encoding="utf-8", newline="") as stream:
            rows = list(csv.reader(stream))
        done.unlink()
        return rows

    yield recalculate


def section(rows, heading):
    """The number of each row below a heading, by its title. Rows are counted from 0."""
    titles = [row[0] or None for row in rows] + [None]
    start = next(n for n, title in enumerate(titles) if str(title).startswith(heading) and n) + 1
    return {titles[n]: n for n in range(start, titles.index(None, start))}


def _as_typed(cell, edges):
    if pd.isna(cell):
        return None
    if isinstance(cell, Decimal | np.floating | float):
        cell = float(str(cell))
        # A spreadsheet has 15 digits, so a number beside an edge must differ from it within them.
        if cell not in edges:
            for way in (-np.inf, np.inf):
                if np.nextafter(cell, -way) in edges:
                    return cell + np.sign(way) * abs(cell) * 1e-13
    if isinstance(cell, pd.Timestamp):
        # It has no dates before 1900.
        return cell.to_pydatetime() if cell.year > 1900 else str(cell)
    return cell.item() if isinstance(cell, np.generic) else cell


def price_in_calc(file, rows, recalculate, edges=(), *, change=None):
    """Copies column B of the sheet Price to the right, and types a risk into each column."""
    workbook = openpyxl.load_workbook(file)
    sheet = price_sheet(workbook)
    cells, edges = list(sheet.values), set(edges)
    if change:
        change(workbook)
    for number, (_, formula) in enumerate(cells, 1):
        if isinstance(formula, str) and formula.startswith("="):
            parts = re.split(r"""('[^']*'!|"[^"]*")|\bB(?=[0-9])""", formula)
            for column in range(3, len(rows) + 2):
                letter = get_column_letter(column)
                sheet.cell(number, column, "".join(letter if p is None else p for p in parts))
    for name, number in section(cells, "The risk").items():
        for column, cell in enumerate(rows[name].array, 2):
            own = sheet.cell(number + 1, column)
            own.value = _as_typed(cell, edges)
            if isinstance(cell, str):
                own.data_type = "s"
    done = recalculate(workbook)
    outputs = {name: done[n][1 : len(rows) + 1] for name, n in section(cells, "The price").items()}
    numbers = [name for name in outputs if name != "grade"]
    return pd.DataFrame(outputs | {n: pd.to_numeric(outputs[n], errors="coerce") for n in numbers})
