"""A two-way or three-way table laid out as a grid."""

import pandas as pd

from ratecraft.core.names import band_label
from ratecraft.ratebook.listing import SIDES


def key_labels(cells: pd.DataFrame, suffix: str = "") -> list[str]:
    """Each row's level, or its band in words."""

    keys = cells.reindex(columns=[name + suffix for name in ("level", "from", "to")])
    rows = keys.fillna(float("nan")).itertuples(index=False)
    return [level if isinstance(level, str) else band_label(*band) for level, *band in rows]


def as_grid(cells: pd.DataFrame, value: str = "relativity") -> pd.DataFrame:
    """The last factor runs across, and the others down. The axes are named after the factors."""
    factors = cells.reindex(columns=list(SIDES)).iloc[0].dropna()
    *down, columns = (
        pd.Index(key_labels(cells, SIDES[str(side)]), name=name).unique()
        for side, name in factors.items()
    )
    rows = down[0] if len(down) == 1 else pd.MultiIndex.from_product(down)
    return pd.DataFrame(cells[value].to_numpy().reshape(len(rows), -1), rows, columns)
