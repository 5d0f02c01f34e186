"""The names of the columns: the row that holds them, or the two rows."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from ratecraft.core.errors import RatecraftError
from ratecraft.reading.files.layout import filled
from ratecraft.reading.findings import Findings
from ratecraft.reading.levels import BLANK_NUMBERS, tidy
from ratecraft.reading.numbers import NO_NUMBER, is_number

_NUMERIC = re.compile(r"[-+]?[\d.,]+")
_YEAR = re.compile(r"(19|20)\d\d")
_DATE = re.compile(r"\d+[-/.]\w+[-/.]\d+.*")


def read_header(
    rows: Sequence[Sequence[object]], name: str, header_row: int | None, findings: Findings
) -> tuple[list[str], int]:
    """A name for each column, perhaps blank, and the position of the header's last row."""
    first = last = alone = _find_header(rows, name, header_row)
    width = max(map(len, rows))
    text = [[*map(tidy, row), *[""] * (width - len(row))] for row in rows]
    names = text[first][: len(rows[first])]
    if header_row is None:
        if _continues(text[first], text[first + 1 :]):
            last += 1
        elif first and _completes(text[first - 1], text[first], text[first + 1 :]):
            first -= 1
    for row in filter(None, map(filled, rows[:first])):
        findings.add("note", "", f"Skipped above the header: {' '.join(row)[:100]}")
    if first < last:
        upper, lower = text[first], text[last]
        named = max(n for n, pair in enumerate(zip(upper, lower, strict=True), 1) if any(pair))
        names = (_joined(upper, lower) if _groups(upper, lower) else upper)[:named]
        findings.plainer["header_row"] = alone + 1
        findings.add(
            "warning",
            "",
            f"Rows {first + 1} and {last + 1} of the file were read as one header. If the names "
            "are in one row only, give its number in data.read.header_row.",
        )
    rule = filled(text[last + 1]) if len(text) > last + 2 else []
    if len(rule) > 1 and not "".join(rule).strip("-=_ "):
        findings.add("warning", "", "Skipped the row below the header, which holds only dashes.")
        last += 1
    return names, last


def _find_header(rows: Sequence[Sequence[object]], name: str, header_row: int | None) -> int:
    """The position of the header: the first row that is about as full as the fullest."""
    cells = [filled(row) for row in rows]
    if not any(cells):
        raise RatecraftError(f"{name} is empty. Export the table again.")
    if header_row is not None:
        if header_row > len(rows) or not cells[header_row - 1]:
            raise RatecraftError(
                f"{name} has no header in row {header_row}. Correct data.read.header_row."
            )
        return header_row - 1
    most = sorted(map(len, filter(None, cells)))[-1 if len(rows) < 20 else -2 :][0]
    full = [position for position, row in enumerate(cells) if len(row) > most / 2]
    for position, following in pairwise(full):
        # A wide title is followed by a fuller row that still holds no number.
        fuller = len(cells[following]) > len(cells[position])
        if not fuller or any(map(_NUMERIC.fullmatch, cells[following])):
            return position
    return full[-1]


def _groups(upper: list[str], lower: list[str]) -> bool:
    """Whether a name above spans several below. A merged cell is saved as a name and blanks."""
    return any(
        any(upper[:n]) and upper[n] in ("", upper[n - 1]) and lower[n] and lower[n - 1]
        for n in range(1, len(upper))
    )


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_DATE.fullmatch(cell))


def _is_gap(cell: str) -> bool:
    return cell.casefold() in BLANK_NUMBERS or bool(NO_NUMBER.fullmatch(cell))


def _continues(header: list[str], rows: list[list[str]]) -> bool:
    """Whether the first of the rows holds more of the header, and no data."""
    if len(rows) < 3 or not any(rows[0]):
        return False
    words = merged_down = 0
    for name, cell, *below in zip(header, rows[0], *filter(any, rows[1:]), strict=True):
        values = [value for value in below if not _is_gap(value)]
        if not cell:
            merged_down += bool(name) and len(values) == len(below)
        elif cell in below or (_is_value(cell) and not _YEAR.fullmatch(cell)):
            return False
        elif _YEAR.fullmatch(cell):
            if any(map(_YEAR.fullmatch, values)) or (name and not _groups(header, rows[0])):
                return False
        elif not _is_gap(cell) and values and all(map(_is_value, values)):
            words += 1
    # Under a full row of names, it is a row of units or descriptions.
    return words + merged_down > 0 if _groups(header, rows[0]) else words > 1


def _completes(above: list[str], header: list[str], rows: list[list[str]]) -> bool:
    """Whether the row above the header has what the header lacks. If not, it is a title."""
    if len(filled(above)) < 2 or not _groups(above, header):
        return False
    names = _joined(above, header)
    used = [n for n in range(len(header)) if any(row[n] for row in rows)]
    return len({names[n] for n in used} - {""}) > len({header[n] for n in used} - {""})


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """The lower names, after that of their group where they repeat or are numbers."""
    counts, names, group = Counter(name.casefold() for name in lower), [], ""
    for above, name in zip(upper, lower, strict=True):
        group = above or group
        if not name or name == above:
            names.append(above)
            group = ""
        else:
            unclear = counts[name.casefold()] > 1 or is_number(name)
            names.append(f"{group} {name}".strip() if unclear else name)
    return names
