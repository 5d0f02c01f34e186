"""Where the rows of a table lie in the book that they were taken from."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Origin:
    rows: np.ndarray
    """For each row of the table, its place in the book, counted from 0 through the parts."""
    parts: list[str]
    firsts: np.ndarray
    """The place of each part's first row."""

    def in_words(self, row: int) -> str:
        place = int(self.rows[row])
        part = int(np.searchsorted(self.firsts, place, side="right")) - 1
        name = self.parts[part]
        return f"row {place - self.firsts[part] + 1}" + f" of {name}" * bool(name)
