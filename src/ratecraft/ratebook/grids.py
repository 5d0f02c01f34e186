"""A two-way table laid out as a grid."""

import pandas as pd

from ratecraft.core.names import band_label


def key_labels(cells: pd.DataFrame, suffix: str = "") -> list[str]:
    """Each row's level, or its band in words."""

    keys = cells.reindex(columns=[name + suffix for name in ("level", "from", "to")])
    rows = keys.fillna(float("nan")).itertuples(index=False)
    return [level if isinstance(level, str) else band_label(*band) for level, *band in rows]


def as_grid(cells: pd.DataFrame, value: str = "relativity") -> pd.DataFrame:
    """The first factor runs down, and the second across."""
    rows, columns = (pd.Index(key_labels(cells, suffix)).unique() for suffix in ("", "_2"))
    return pd.DataFrame(cells[value].to_numpy().reshape(len(rows), -1), rows, columns)
