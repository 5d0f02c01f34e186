"""The record of what reading and cleaning dropped, changed or doubted."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

Action = Literal["dropped", "changed", "warning", "note"]
# For the findings that code acts on. A message is for people, and may be reworded.
Kind = Literal["imputed", "out_of_range", "lost_claims", "other"]


@dataclass(frozen=True)
class Finding:
    action: Action
    column: str
    message: str
    rows: np.ndarray
    """Data rows concerned, counted from 1 below the header; empty for a whole column or file."""
    kind: Kind = "other"

    def sentence(self, file: str) -> str:
        rows = f" ({len(self.rows):,} rows)" if len(self.rows) else ""
        return f"{self.action.capitalize()}: {self.column or file}: {self.message}{rows}"


@dataclass
class Findings:
    items: list[Finding] = field(default_factory=list)
    plainer: dict[str, object] = field(default_factory=dict)
    """The keys of `read` that would undo a guess at the encoding or at a header of two rows."""
    of_file: "Findings | None" = None
    """Where these are of one chunk, the file's, which hear of what holds for a whole column."""

    def add(self, action: Action, column: str, message: str, kind: Kind = "other") -> None:
        self.items.append(Finding(action, column, message, np.empty(0, dtype=int), kind))

    def add_once(self, action: Action, column: str, message: str) -> None:
        """For what turns up whenever a column is read."""
        if not any((item.column, item.message) == (column, message) for item in self.items):
            self.add(action, column, message)
        if self.of_file is not None:
            self.of_file.add_once(action, column, message)

    def add_rows(
        self, action: Action, column: str, message: str, rows: pd.Index, kind: Kind = "other"
    ) -> None:
        """Record a finding about the rows at these positions, if there are any."""
        if len(rows):
            self.items.append(Finding(action, column, message, rows.unique().to_numpy() + 1, kind))

    def summary(self) -> pd.DataFrame:
        records = [
            (item.action, item.column, item.message, len(item.rows), str(item.rows[:3].tolist()))
            for item in self.items
        ]
        table = pd.DataFrame(records, columns=["action", "column", "message", "rows", "first_rows"])
        return table.assign(first_rows=table["first_rows"].astype(str).str.strip("[]"))

    def by_row(self) -> pd.DataFrame:
        """Every row concerned, with the position of its finding in `summary`."""
        counts = [len(item.rows) for item in self.items]
        rows = np.concatenate([np.empty(0, dtype=int)] + [item.rows for item in self.items])
        return pd.DataFrame({"row": rows, "finding": np.repeat(np.arange(len(counts)), counts)})
