"""Where the table lies among titles, empty rows, remarks and totals."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ratecraft.core import limits
from ratecraft.reading.findings import Findings
from ratecraft.reading.levels import tidy
from ratecraft.reading.numbers import CellError, parse_numbers

SAMPLE_ROWS = 200
FOOT_ROWS = 10

_TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|sum|totaal|totale|gesamt|gesamtergebnis|summe|somme)"
    r"( général| general)?( ?[:(].*)?",
    re.IGNORECASE,
)
_ROW_COUNT = re.compile(r"\(?\d+ (rows?|records?|observations).*|\x1a", re.IGNORECASE)


def require_few_columns(count: int, path: Path | str) -> None:
    remedy = "Export only the columns that you need."
    limits.require_within(count, limits.COLUMNS, what=f"{path}, columns", remedy=remedy)


def filled(row: Sequence[object]) -> list[str]:
    return [text for cell in row if cell is not None and (text := tidy(cell))]


def name_columns(header: Sequence[object], findings: Findings) -> list[str]:
    """Distinct, tidy names: a blank becomes `unnamed_1` and a second `age` becomes `age_2`."""
    given = ["" if cell is None else tidy(cell) for cell in header]
    taken = set(given)
    names: dict[str, None] = {}
    for position, original in enumerate(given, 1):
        # Names between double underscores are those of our own columns.
        original = original[1:-1] if re.fullmatch(r"__[a-z]+__", original) else original
        name = original or f"unnamed_{position}"
        copy = 1
        while name in names or (name != original and name in taken):
            copy += 1
            name = f"{original or 'unnamed'}_{copy}"
        if original and copy > 1:
            message = f"The header '{original}' occurs twice, so this column was renamed."
            findings.add("warning", name, message)
        names[name] = None
    return list(names)


def is_remark(row: Sequence[object]) -> bool:
    """Whether a row that does not fill the table is a sentence or a labelled total."""
    cells = filled(row)
    if not cells or _TOTAL.fullmatch(cells[0]) or _ROW_COUNT.fullmatch(cells[0]):
        return True
    lone = len(cells) == 1 and tidy(row[0]) == cells[0] and len(cells[0].split()) > 2
    return lone or cells[0].startswith("# ")


def _blank(cells: pd.Series) -> np.ndarray:
    blank = cells.isna()
    if isinstance(cells.dtype, pd.StringDtype):
        blank |= cells.str.isspace()
    return blank.to_numpy(dtype=bool)


def drop_empty_rows(frame: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    empty = np.flatnonzero(_blank(frame.iloc[:, 0]))
    for name in frame.columns[1:]:
        if len(empty):
            empty = empty[_blank(frame[name].iloc[empty])]
    findings.add_rows("dropped", "", "The row is empty.", frame.index[empty])
    return frame.drop(frame.index[empty]) if len(empty) else frame


def _sums(frame: pd.DataFrame, columns: Sequence[str]) -> list[bool]:
    """For each numeric cell of the last row, whether it is the sum of those above."""
    verdicts = []
    for name in columns:
        try:
            values = parse_numbers(frame[name])
        except CellError:
            continue
        several = int(np.count_nonzero(np.nan_to_num(values[:-1]))) > 2
        verdicts.append(several and bool(np.isclose(values[-1], np.nansum(values[:-1]), 1e-3)))
    return verdicts


def drop_foot(frame: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Drop remarks and totals from the end. A level named "Total" in a full row is data."""
    for _ in range(min(FOOT_ROWS, len(frame) - 1) if frame.shape[1] > 1 else 0):
        row = ["" if pd.isna(cell) else tidy(cell) for cell in frame.iloc[-1]]
        used = [name for name, cell in zip(frame.columns, row, strict=True) if cell]
        gaps = len(used) < len(row)
        if is_remark(row):
            above = frame[used[0]].iloc[:-1].astype("str")
            usual = (above == frame[used[0]].iloc[-1]).any()
            if len(used) == 1 and not row[0].casefold().startswith(("total", "#")):
                usual |= (above.head(SAMPLE_ROWS).str.count(" ") > 1).any()
            foot = (gaps and not usual) or any(_sums(frame, used))
        else:
            sums = _sums(frame, used) if gaps and not row[0] else []
            foot = len(sums) == len(used) and sum(sums) > len(sums) / 2
        if not foot:
            break
        message = f"A total or remark at the foot: {' '.join(filled(row))[:100]}"
        findings.add_rows("dropped", "", message, frame.index[-1:])
        frame = frame.iloc[:-1]
    return frame
