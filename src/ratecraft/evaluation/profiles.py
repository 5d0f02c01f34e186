"""What the portfolio holds: its features and its splits."""

import numpy as np
import pandas as pd

from ratecraft.evaluation.scored import Scored
from ratecraft.portfolio.splits import SPLITS
from ratecraft.portfolio.table import ROW, Portfolio
from ratecraft.reading.findings import Findings


def number_label(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.4g}"


def compute_profiles(train: Portfolio) -> pd.DataFrame:
    schema, records = train.schema, []
    for name in (name for name in schema.columns if name not in schema.optional):
        cells = train.table[name]
        if name in schema.numeric:
            low, middle, high = map(number_label, cells.quantile([0, 0.5, 1]))
            kind, summary = "number", f"{low} to {high}, median {middle}"
        elif name in schema.categorical:
            shares = cells.value_counts(normalize=True).head(3)
            kind = "category"
            summary = ", ".join(
                f"{level} ({share:.0%})" for level, share in shares.items() if share
            )
        else:
            kind = "text"
            summary = f"{(cells == '').mean():.0%} empty, {cells.str.len().mean():.0f} characters"
        records.append((name, kind, cells.nunique(), summary))
    return pd.DataFrame(records, columns=["feature", "kind", "distinct", "summary"])


def reconcile_rows(read: pd.Index, findings: Findings, portfolio: Portfolio) -> pd.DataFrame:
    """From the rows that were read to those that are used. A row counts under its first reason."""
    unused = np.ones(read.max() + 2, dtype=bool)
    unused[portfolio.table[ROW]] = False
    left = read.to_numpy()[unused[read + 1]] + 1
    lines, used = [("Rows read", len(read))], len(read) - len(left)
    for item in (item for item in findings.items if item.action == "dropped"):
        if (own := np.isin(left, item.rows)).any():
            column = f"{item.column}: " * bool(item.column)
            lines.append((f"less, {column}{item.message}", own.sum()))
            left = left[~own]
    lines += [("less, for other reasons", len(left))] * bool(len(left))
    return pd.DataFrame([*lines, ("Rows used", used)], columns=["item", "rows"])


def compute_split_sizes(portfolio: Portfolio) -> pd.DataFrame:
    records = []
    for split in SPLITS:
        part = portfolio.part(split)
        volume = Scored.of(part, 0.0).volume.sum()
        total, actual = part.weight @ part.target, part.weight @ part.actual
        records.append((split, len(part), volume, total, total / volume, actual))
    return pd.DataFrame(records, columns=["split", "rows", "exposure", "total", "rate", "actual"])
