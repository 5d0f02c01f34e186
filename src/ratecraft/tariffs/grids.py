"""A two-way table laid out as a grid."""

import pandas as pd


def key_labels(cells: pd.DataFrame, suffix: str = "") -> list[str]:
    """Each row's level, or its band in words."""

    def label(level: object, low: float, high: float) -> str:
        if isinstance(level, str):
            return level
        if pd.isna(low):
            return "all" if pd.isna(high) else f"under {high:.12g}"
        return f"from {low:.12g}" + ("" if pd.isna(high) else f", under {high:.12g}")

    keys = cells.reindex(columns=[name + suffix for name in ("level", "from", "to")])
    return [label(*key) for key in keys.itertuples(index=False)]


def as_grid(cells: pd.DataFrame, value: str = "relativity") -> pd.DataFrame:
    """The first factor runs down, and the second across."""
    rows, columns = (pd.Index(key_labels(cells, suffix)).unique() for suffix in ("", "_2"))
    return pd.DataFrame(cells[value].to_numpy().reshape(len(rows), -1), rows, columns)
