"""A table as it was saved, and its columns read by role."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ratecraft.core import limits
from ratecraft.core.errors import RatecraftError, listing, suggestion
from ratecraft.reading.dates import parse_dates
from ratecraft.reading.files.binary import is_nested
from ratecraft.reading.findings import Findings
from ratecraft.reading.levels import BLANKS, parse_levels, tidy
from ratecraft.reading.numbers import CellError, are_codes, parse_numbers, shown_decimal
from ratecraft.reading.origins import Origin
from ratecraft.reading.settings import ReadSettings


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name).casefold())


@dataclass
class RawTable:
    """Cells not yet interpreted. The frame's index counts data rows from 0."""

    frame: pd.DataFrame
    name: str
    settings: ReadSettings = field(default_factory=ReadSettings)
    findings: Findings = field(default_factory=Findings)
    delimiter: str | None = None
    usual_decimal: str | None = None
    """The decimal mark to assume where the table shows none."""
    originals: dict[str, pd.Series] = field(default_factory=dict)
    """The columns whose type was changed for the parsers, as they were."""
    shortest_floats: bool = True
    """Whether 1.1 in single precision is read as 1.1. Models of format 1 took all its digits."""
    code_page: str | None = None
    """The encoding that the file was read in, if that was not one of Unicode's."""
    labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    """The labels that Stata or SPSS gave to a column's values. They are its levels."""
    claims: pd.DataFrame | None = None
    """Where a file of claims was joined: the `row`, `claim`, `peril` and `amount` of each."""
    movements: pd.DataFrame | None = None
    """And where that file has dates: when each claim came and changed."""
    origin: Origin | None = None
    """Where the rows are some of a book's, or come from several parts."""
    calendar: "RawTable | None" = None
    """And where they are only some: rows that hold all the book's dates of cover."""
    unread: list[str] = field(default_factory=list)
    """The book's columns that were not read, since they have no role."""

    @property
    def is_lot(self) -> bool:
        """Whether it is one of many from a book, and so may lack what the book must have."""
        return self.origin is not None and self.origin.total is None

    def rows(self, kept: np.ndarray) -> "RawTable":
        if kept.all():
            return self
        return replace(self, frame=self.frame[kept], usual_decimal=self.decimal)

    def taken(self, positions: np.ndarray) -> "RawTable":
        """Rows by position. A row may come more than once, and keeps its number."""
        return replace(self, frame=self.frame.iloc[positions], usual_decimal=self.decimal)

    def find(self, column: str) -> str | None:
        """The header that means this column, whatever its case, spaces and punctuation."""
        if column in self.frame.columns:
            return column
        for key in (tidy, lambda name: tidy(name).casefold(), _letters):
            found = [name for name in self.frame.columns if key(name) == key(column) != ""]
            if len(found) == 1:
                return str(found[0])
        return None

    def header(self, column: str) -> str:
        found = self.find(column)
        if found is None:
            hint = suggestion(column, [*self.frame.columns, *self.unread])
            raise RatecraftError(
                f"{self.name} has no column '{column}'. {hint} Add the column, or correct its name."
            )
        return found

    def cells(self, column: str) -> pd.Series:
        cells = self.frame[self.header(column)]
        if is_nested(cells):
            raise RatecraftError(
                f"{self.name}, column '{column}' holds lists or records. Split it into plain "
                "columns, or leave it out of params.yaml."
            )
        if self.shortest_floats and cells.dtype in ("float16", "float32", "Float32"):
            codes, distinct = pd.factorize(
                cells.to_numpy(np.dtype(str(cells.dtype).lower()), na_value=np.nan)
            )
            values = np.append(distinct.astype(str).astype(float), np.nan)
            return pd.Series(values[codes], cells.index, name=cells.name)
        return cells

    def verbatim(self, column: str) -> pd.Series:
        """The cells with the type and spelling that they came in, as an id must keep them."""
        self.cells(column)
        original = self.originals.get(self.header(column))
        return (
            self.frame[self.header(column)] if original is None else original.loc[self.frame.index]
        )

    def blanks(self, column: str, *, shared: bool = True) -> list[str]:
        """The user's codes for a gap: those written `COLUMN:CODE`, and those for all columns."""
        own, header = [], self.find(column)
        for entry in self.settings.missing:
            name, _, code = entry.rpartition(":")
            if name and (meant := self.find(name)):
                own += [code] * (meant == header)
            elif shared or not re.fullmatch(r"[-+]?[\d.]+", entry):
                own.append(entry)
        return own

    def refuse(self, column: str, wrong: np.ndarray, problem: str) -> None:
        """Stop at the first wrong row, if there is one."""
        if wrong.any():
            first = int(np.argmax(wrong))
            cell = self.cells(column).iloc[first]
            shown = "an empty cell" if pd.isna(cell) else f"'{str(cell)[:60]}'"
            others = f" ({wrong.sum():,} such rows)" if wrong.sum() > 1 else ""
            row = self.frame.index[first]
            place = self.origin.in_words(row) if self.origin else f"row {row + 1}"
            raise RatecraftError(
                f"{self.name}, column '{column}', {place}{others}: {shown} {problem}."
            )

    @contextmanager
    def _placing(self, column: str) -> Iterator[pd.Series]:
        cells = self.cells(column)
        try:
            yield cells
        except CellError as error:
            self.refuse(column, (cells == error.value).to_numpy(bool, na_value=False), str(error))
            raise

    @cached_property
    def decimal(self) -> str | None:
        """The decimal mark that the table's first rows show."""
        text = self.frame.head(200).select_dtypes(include="string")
        cells = {cell for cell in text.to_numpy().ravel() if isinstance(cell, str)}
        marked = (cell for cell in cells if len(cell) < 40 and ("." in cell or "," in cell))
        return shown_decimal(marked) or self.usual_decimal

    def numbers(self, column: str, *, percent: float = 1.0, shared: bool = True) -> np.ndarray:
        """Without `shared`, a number is a gap only if it is a code of this very column."""
        with self._placing(column) as cells:
            values = parse_numbers(
                cells,
                decimal=self.settings.decimal,
                usual=self.decimal,
                plain=self.delimiter != ";",
                blanks=self.blanks(column, shared=shared),
                percent=percent,
                negative=self.settings.negative,
                warn=partial(self.findings.add_once, "warning", column),
            )
        self._warn_of_labels(column, values)
        return values

    def _warn_of_labels(self, column: str, values: np.ndarray) -> None:
        """A label on a few of a column's numbers often marks a code such as 999, "refused"."""
        labels = self.labels.get(self.header(column), {})
        used = [code for code in labels if not isinstance(code, str) and (values == code).any()]
        if used and not self.holds_codes(column):
            named = listing([f"{tidy(code)} ({labels[code]})" for code in used])
            self.findings.add_once(
                "warning",
                column,
                f"These labelled values were read as numbers: {named}. If one stands for a gap, "
                f"add it to data.read.missing, as in '{column}:{tidy(used[-1])}'.",
            )

    def holds_codes(self, column: str) -> bool:
        """Whether the cells name things, though they could be read as numbers."""
        cells = self.cells(column).dropna()
        if labels := self.labels.get(self.header(column)):
            return bool(cells.isin(list(labels)).all())
        if pd.api.types.is_numeric_dtype(cells.dtype):
            return False
        return are_codes(map(tidy, cells.head(10_000).unique()))

    def _labelled(self, column: str, blanks: list[str]) -> pd.Series:
        cells, labels = self.cells(column), self.labels.get(self.header(column))
        if not labels:
            return cells
        kept = {code: label for code, label in labels.items() if tidy(code) not in blanks}
        return cells.map({cell: kept.get(cell) or tidy(cell) for cell in cells.dropna().unique()})

    def dates(self, column: str, usual: str | None = None) -> tuple[np.ndarray, str | None]:
        with self._placing(column) as cells:
            return parse_dates(
                cells,
                order=self.settings.date_order,
                last_year=self.settings.last_year,
                usual=usual,
                blanks=self.blanks(column),
                origin=self.settings.day_origin,
            )

    def levels(self, column: str, *, shared: bool = True) -> pd.Series:
        blanks = self.blanks(column, shared=shared)
        return parse_levels(self._labelled(column, blanks), blanks=blanks)[0]

    def feature_levels(self, column: str, training: np.ndarray | None) -> pd.Series:
        """Like `levels`, within the limit on their number, and with merged spellings recorded."""
        cells = self._labelled(column, self.blanks(column))
        if len(cells) > limits.LEVELS:
            limits.require_within(
                cells.nunique(),
                limits.LEVELS,
                what=f"{self.name}, levels of '{column}'",
                remedy="Remove it from data.categorical: it is more an id than a category.",
            )
        levels, respelt = parse_levels(cells, blanks=self.blanks(column), preferred=training)
        if training is not None:
            message = "Merged with a level that differs only in letter case."
            self.findings.add_rows("changed", column, message, cells.index[respelt])
        return levels

    def text(self, column: str) -> pd.Series:
        text = self._labelled(column, []).astype("str").fillna("")
        self.refuse(
            column,
            (text.str.len() > limits.TEXT_CHARACTERS).to_numpy(),
            f"is past the limit of {limits.TEXT_CHARACTERS:,} characters. Shorten it",
        )
        return text.mask(text.str.strip().str.lower().isin(BLANKS | {"na"}), "")
