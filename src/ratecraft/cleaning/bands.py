"""Rough classes of a feature, for estimates that must allow for the mix of business."""

import numpy as np
import pandas as pd

from ratecraft.core.piecewise.sums import spread_of
from ratecraft.core.piecewise.values import each, kept, on_sample
from ratecraft.reading.levels import number_levels


def rough_cuts(numbers: np.ndarray, count: int) -> np.ndarray:
    """Between so many quantile bands."""
    return pd.Series(spread_of(numbers)).quantile(np.arange(1, count) / count).dropna().unique()


def rough_bands(cells: pd.Series, count: int) -> np.ndarray:
    """A code for each level, or for each of so many quantile bands of a number."""
    if on_sample(cells).dtype != float:
        return number_levels(cells)[0]
    cuts = rough_cuts(numbers := cells.to_numpy(), count)

    def codes(own: np.ndarray) -> np.ndarray:
        return np.searchsorted(cuts, own).astype(np.int8)

    return kept(each(codes, numbers))
