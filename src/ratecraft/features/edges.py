"""Edges of bands that a person would choose."""

import math

import numpy as np

from ratecraft.features.bands import Bands, band_codes
from ratecraft.features.tails import tail_starts


def roundest(low: float, high: float) -> float:
    """The number in (low, high] with the fewest digits. A last 5 counts as half a digit."""
    if low < 0 <= high:
        return 0.0
    top = math.ceil(math.log10(max(abs(low), abs(high))))
    for exponent in range(top, top - 16, -1):
        for digit in (10, 5):
            step = digit * 10.0 ** (exponent - 1)
            edge = float(f"{math.floor(high / step + 1e-9) * digit}e{exponent - 1}")
            if low < min(edge, high) and edge - low > 1e-9 * step:
                return min(edge, high)
    return high


def awkwardness(edges: np.ndarray) -> np.ndarray:
    """From 0 to 2: the digits that each edge has beyond the roundest of them."""
    figures = [f"{abs(edge):.11e}".split("e")[0].replace(".", "").rstrip("0") for edge in edges]
    digits = np.array([max(len(text) - text.endswith("5") / 2, 1) for text in figures])
    return np.minimum(digits - digits.min(initial=99), 2)


def bands_from(values: np.ndarray, edges: np.ndarray) -> Bands:
    """A band without rows has NaN for its middle."""
    values = values[~np.isnan(values)]
    starts = np.r_[values.min(), edges]
    codes = band_codes(starts, values)
    rows = np.bincount(codes, minlength=len(starts)).astype(float)
    sums = np.bincount(codes, values, len(starts))
    return Bands(starts, sums / np.where(rows > 0, rows, np.nan), rows)


def round_bands(values: np.ndarray, kept: np.ndarray) -> Bands:
    """The usual fine bands with each edge moved to a round number near it, and those `kept`."""
    distinct, starts = np.unique(values[~np.isnan(values)]), tail_starts(values)
    places = np.searchsorted(distinct, starts)
    # Each edge may go half way to its neighbours, counted in distinct values.
    limits = (places + np.append(places[1:], len(distinct))) // 2
    windows = zip(distinct[limits[:-1]], distinct[limits[1:]], strict=True)
    edges = np.array([roundest(low, high) for low, high in windows])
    # Of edges with no row between them one will do, and it must be one that is kept.
    both = np.r_[kept, edges]
    return bands_from(
        values, both[np.unique(np.searchsorted(distinct, both), return_index=True)[1]]
    )
