"""The account of every claim and every cent, from the file to the rows that are used."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ratecraft.extracts.views import ClaimViews
from ratecraft.portfolio.table import ROW, SPLIT

IN_THE_FILE, MATCHED = "In the file", "Matched"
ABOVE_THE_CAP = "Above the cap"


def as_table(lines: list[tuple[str, int, float]], capped: int) -> pd.DataFrame:
    """The lines that are no `total` add up to the difference between the totals around them."""
    table = pd.DataFrame(lines, columns=["item", "claims", "amount"])
    total = table["item"].isin([IN_THE_FILE, MATCHED, "Used"])
    table["item"] = table["item"].replace(ABOVE_THE_CAP, f"{ABOVE_THE_CAP}, in {capped:,} claims")
    return table.assign(claims=table["claims"].astype(int), total=total)


@dataclass
class Ledger:
    lines: list[tuple[str, int, float]] = field(default_factory=list)
    """Item, claims and amount."""
    rows: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))
    """The policy row of each matched claim, and its amount before the cap."""
    sizes: np.ndarray = field(default_factory=lambda: np.zeros(0))
    counts: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """For each policy row, as are `amounts`."""
    amounts: np.ndarray = field(default_factory=lambda: np.zeros(0))
    capped: int = 0
    """The claims that reach above the cap."""
    views: ClaimViews | None = None
    """The matched claims line by line, earlier views included."""

    def note(self, item: str, amounts: np.ndarray, claims: int | None = None) -> None:
        self.lines.append((item, len(amounts) if claims is None else claims, float(amounts.sum())))

    def all_lines(self, rows: np.ndarray) -> list[tuple[str, int, float]]:
        """Down to the claims of these rows, which are counted from 0."""
        used = np.zeros(len(self.counts), dtype=bool)
        used[rows] = True
        rest = [("On rows that cleaning left out", ~used), ("Used", used)]
        return self.lines + [
            (item, self.counts[own].sum(), self.amounts[own].sum()) for item, own in rest
        ]

    def reconciliation(self, cleaned: pd.DataFrame) -> pd.DataFrame:
        return as_table(self.all_lines(cleaned[ROW].to_numpy() - 1), self.capped)

    def caps(self, cleaned: pd.DataFrame) -> pd.DataFrame:
        """For caps along the upper half of the sizes, what lies above. Test rows have no say."""
        learning = np.zeros(len(self.counts), dtype=bool)
        learning[cleaned.loc[cleaned[SPLIT] != "test", ROW].to_numpy() - 1] = True
        sizes = np.sort(self.sizes[learning[self.rows] & (self.sizes > 0)])
        if len(sizes) < 2:
            return pd.DataFrame(columns=["cap", "claims", "share"])
        caps = np.geomspace(sizes[len(sizes) // 2], sizes[-1], 60)
        below = np.searchsorted(sizes, caps, side="right")
        above = np.append(np.cumsum(sizes[::-1])[::-1], 0)[below] - caps * (len(sizes) - below)
        return pd.DataFrame(
            {"cap": caps, "claims": len(sizes) - below, "share": above / sizes.sum()}
        )
