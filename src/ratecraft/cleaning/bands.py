"""Rough classes of a feature, for estimates that must allow for the mix of business."""

import numpy as np
import pandas as pd


def rough_bands(cells: pd.Series, count: int, fitted: np.ndarray | None = None) -> np.ndarray:
    """A code for each level, or for each of so many quantile bands of the `fitted` numbers."""
    if cells.dtype != float:
        return pd.factorize(cells)[0] + 1
    seen = cells if fitted is None else cells[fitted]
    cuts = seen.quantile(np.arange(1, count) / count).dropna().unique()
    return np.searchsorted(cuts, cells.to_numpy()).astype(np.int8)
