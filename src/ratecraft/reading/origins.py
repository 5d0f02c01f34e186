"""Where the rows of a table lie in the book that they were taken from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Origin:
    rows: np.ndarray
    """For each row of the table, its place in the book, counted from 0 through the parts."""
    parts: list[str]
    firsts: np.ndarray
    """The place of each part's first row."""
    total: int | None = None
    """The rows of the whole book. None where the table is one of many that a pass reads."""

    def table(self, rows: np.ndarray) -> pd.DataFrame:
        """The `part` of each of these rows, and its `row_in_part`, counted from 1."""
        places = self.rows[rows]
        parts = np.searchsorted(self.firsts, places, side="right") - 1
        names = pd.Categorical.from_codes(parts, pd.Index(self.parts, dtype="str"))
        return pd.DataFrame({"part": names, "row_in_part": places - self.firsts[parts] + 1}, rows)

    def in_words(self, row: int) -> str:
        part, number = self.table(np.array([row])).iloc[0]
        return f"row {number}" + f" of {part}" * bool(part)
