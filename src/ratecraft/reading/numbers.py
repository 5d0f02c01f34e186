"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ratecraft.core.errors import listing
from ratecraft.reading.currencies import CURRENCY, LIKE_A_CODE
from ratecraft.reading.levels import BLANK_NUMBERS, tidy


class CellError(Exception):
    """A cell that cannot be read, for the caller to place in its file and column."""

    def __init__(self, value: object, problem: str, *, ambiguous: bool = False) -> None:
        super().__init__(problem)
        self.value = value
        self.ambiguous = ambiguous


_UNIT = r"(?:%|months?|years?|yrs?|days?|km|miles|kw|hp|kg|cc)"
_WRITTEN = re.compile(
    rf"(?P<sign>[-+△▲] ?)?(?P<open>\( ?)?(?P<bracketed>[-+] ?)?(?:(?P<before>{CURRENCY}) ?)?"
    r"(?(open)|(?P<late>\( ?)?)(?P<inner>[-+] ?)?"
    r"(?P<digits>\d(?:[\d.,]|[ '’](?=\d{3}))*|[.,]\d+)(?P<exponent>e[-+]?\d+)?"
    # 500,- and 500/- are amounts without cents, and not negative.
    r"(?:(?<=[.,])--?|/[-=]|(?P<after> ?-))?(?P<shut> ?\))?"
    rf"(?: ?(?P<behind>{_UNIT}|{CURRENCY}))?(?(shut)|(?P<closed> ?\))?)"
    r"(?:(?P<last> ?-)| ?(?P<side>CR|DR|DB)\.?)?",
    re.IGNORECASE,
)
_SIGNS = ("sign", "bracketed", "inner", "after", "last")
# Excel's accounting format shows zero as a dash beside the currency.
_NOTHING = re.compile(
    rf"(?=\D*$)(?![A-Z]+-|-[A-Z])(?:{CURRENCY} ?[-–]|[-–] ?{CURRENCY})", re.IGNORECASE
)
_LOCAL = str.maketrans("−–٠١٢٣٤٥٦٧٨٩۰۱۲۳۴۵۶۷۸۹०१२३४५६७८९٫٬٪", "--" + "0123456789" * 3 + ".,%")
# SAS's special missing values, and infinity.
NO_NUMBER = re.compile(r"\.[A-Z_]|[-+]?(inf|infinity|∞)", re.IGNORECASE)
_DURATION = re.compile(r"(-?\d+) days \+?(\d\d):(\d\d):(\d\d(?:\.\d+)?)")
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_VALID = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}((\{other}\d{{3}})+|(\{other}\d\d)+\{other}\d{{3}}|([ '’]\d{{3}})+))"
        rf"(\{mark}\d*)?"
    )
    for mark, other in ((".", ","), (",", "."))
}


def _written(text: str) -> re.Match[str] | None:
    match = _WRITTEN.fullmatch(
        (text if text.isascii() else text.translate(_LOCAL)).removeprefix("'")
    )
    return match if match and text.count("(") == text.count(")") else None


def is_number(text: str) -> bool:
    match = _written(text)
    return bool(match and _marks(match["digits"]) and not LIKE_A_CODE.fullmatch(text))


def are_codes(cells: Iterable[str]) -> bool:
    """Whether all the cells that read as amounts in a currency look like codes, such as R11."""
    amounts = [text for text in cells if not text.isdecimal() and _written(text)]
    return bool(amounts) and all(map(LIKE_A_CODE.fullmatch, amounts))


def _marks(digits: str) -> set[str]:
    """The decimal marks under which these digits are a number."""
    return {mark for mark, pattern in _VALID.items() if pattern.fullmatch(digits)}


def _spelling(cell: object) -> str:
    text = " ".join(str(cell).split())
    return tidy(text) if '"' in text or not text.isascii() else text


def shown_decimal(cells: Iterable[object]) -> str | None:
    """The decimal mark that these cells show, if they show just one."""
    shown = set()
    for cell in cells:
        match = _written(_spelling(cell))
        if match and is_number(match[0]) and len(marks := _marks(match["digits"])) == 1:
            shown |= marks
    return shown.pop() if len(shown) == 1 else None


def parse_numbers(
    cells: pd.Series,
    *,
    decimal: str | None = None,
    usual: str | None = None,
    plain: bool = True,
    blanks: Sequence[str] = (),
    percent: float = 1.0,
    negative: str | None = None,
    warn: Callable[[str], None] | None = None,
) -> np.ndarray:
    """Cells as floats, NaN where missing.

    `decimal` is binding. Without it the column's own cells decide, and then `usual`. If nothing
    does, `1.234` is a decimal fraction where `plain` is set, and `1,234` is refused. A number
    with a percent sign is multiplied by `percent`. `negative` is the side, CR or DR, that is below
    zero. `warn` hears of what was read but may be meant otherwise.
    """
    if pd.api.types.is_timedelta64_dtype(cells.dtype):
        values = (cells / pd.Timedelta(days=1)).to_numpy()
    elif pd.api.types.is_numeric_dtype(cells.dtype):
        values = cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        plain = (usual == "." or (plain and usual is None)) and decimal != ","
        quick = _cast(cells, trust_points=plain or decimal == ".") if decimal != "," else None
        if quick is None:
            codes, distinct = pd.factorize(cells)
            parsed = _parse_distinct(
                distinct.tolist(), decimal, usual, plain, blanks, percent, negative, warn
            )
            quick = np.append(parsed, np.nan)[codes]
        values = quick
    # A ratio with nothing below the line has no value.
    values = np.where(np.isinf(values), np.nan, values) if np.isinf(values).any() else values
    sentinels = pd.to_numeric(pd.Series(list(blanks), dtype=object), errors="coerce").dropna()
    return np.where(np.isin(values, sentinels), np.nan, values) if len(sentinels) else values


def _cast(cells: pd.Series, *, trust_points: bool) -> np.ndarray | None:
    """The fast way, for columns that a machine wrote."""
    if not isinstance(cells.dtype, pd.StringDtype):
        return None
    text = pa.chunked_array(pa.array(cells))
    try:
        # A failing cast reads the whole column first, so try its head alone.
        pc.cast(text[:100], pa.float64())
        values = pc.cast(text, pa.float64())
    except pa.ArrowInvalid:
        return None
    if not trust_points and pc.any(pc.match_substring_regex(text, f"^{_EITHER}$")).as_py():
        return None
    return values.to_numpy()


def _parse_distinct(
    cells: list[object],
    decimal: str | None,
    usual: str | None,
    plain: bool,
    blanks: Sequence[str],
    percent: float,
    negative: str | None,
    warn: Callable[[str], None] | None,
) -> np.ndarray:
    absent = BLANK_NUMBERS | {blank.casefold() for blank in blanks}
    values = np.full(len(cells), np.nan)
    matches: dict[int, re.Match[str]] = {}
    possible = {decimal} if decimal else {".", ","}
    for position, cell in enumerate(cells):
        text = _spelling(cell)
        if text.casefold() in absent or NO_NUMBER.fullmatch(text):
            continue
        if text.casefold() in ("true", "false"):
            values[position] = text.casefold() == "true"
            continue
        if _NOTHING.fullmatch(text):
            values[position] = 0
            continue
        if span := _DURATION.fullmatch(text):
            values[position] = (
                int(span[1]) + (int(span[2]) + int(span[3]) / 60 + float(span[4]) / 3600) / 24
            )
            continue
        match = _written(text)
        if not match or not (marks := _marks(match["digits"])):
            raise CellError(
                cell,
                "is not a number. Correct the cell, add the spelling to data.read.missing, "
                "or list the column under data.categorical",
            )
        if not possible & marks:
            raise CellError(
                cell,
                f"does not fit this column, whose decimal mark is '{possible.pop()}'. Correct the "
                "cell, or set data.read.decimal",
                ambiguous=True,
            )
        possible &= marks
        matches[position] = match
    mark = possible.pop() if len(possible) == 1 else usual
    for position, match in matches.items():
        digits = match["digits"]
        if mark is None and ("," in digits or ("." in digits and not plain)):
            raise CellError(
                cells[position],
                "may hold a decimal mark or a thousands separator. Set data.read.decimal to "
                "'.' or ',' (on the command line: --read decimal=,)",
                ambiguous=True,
            )
        kept = re.sub(rf"[^\d\{mark or '.'}]", "", digits).replace(",", ".")
        value = float(kept + (match["exponent"] or ""))
        value *= percent if match["behind"] == "%" else 1
        values[position] = -value if _is_negative(match, negative or "CR") else value
    if warn:
        for message in _doubts(matches.values(), negative):
            warn(message)
    return values


def _is_negative(match: re.Match[str], negative_side: str) -> bool:
    if match["side"] and (match["side"].upper() == "CR") == (negative_side == "CR"):
        return True
    signs = "".join(filter(None, match.group(*_SIGNS)))
    return bool(match["open"] or match["late"] or signs.strip("+ "))


def _doubts(matches: Iterable[re.Match[str]], negative: str | None) -> Iterator[str]:
    marks = {match.group("before", "behind", "side") for match in matches}
    if negative is None and any(side for *_, side in marks):
        yield (
            "Amounts marked CR were read as negative, and those marked DR as positive. A bank "
            "statement has it the other way round. Confirm or correct this with "
            "data.read.negative (on the command line: --read negative=CR)."
        )
    units = {
        unit.casefold().rstrip(".s").replace("yr", "year"): unit
        for unit in sorted({before or behind for before, behind, _ in marks} - {None})
    }
    if len(units) > 1:
        yield (
            f"The cells name different currencies or units ({listing(list(units.values()))}), and "
            "were not converted. If these really differ, convert the column to one of them."
        )
