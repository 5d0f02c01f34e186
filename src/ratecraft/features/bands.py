"""Numbers cut into bands, and the spline that a GLM lays over them."""

from dataclasses import dataclass

import numpy as np

from ratecraft.core.piecewise.values import rowwise

_EVERY_VALUE_UP_TO = 200
_QUANTILE_BANDS = 100
_MANY = 10_000


@dataclass(frozen=True)
class Bands:
    """Band i holds the numbers from `starts[i]` up to the next start; both ends are open."""

    starts: np.ndarray
    middles: np.ndarray
    rows: np.ndarray


@rowwise
def band_codes(starts: np.ndarray, values: np.ndarray) -> np.ndarray:
    edges = starts[1:]
    if np.size(values) > _MANY and len(edges) and np.abs(edges).max() < np.size(values) / 4:
        values = np.asarray(values)
        if not (edges % 1).any() or (np.floor(values) == values).all():
            # A table of the whole numbers is ten times as fast as a search.
            low, high = np.floor(edges[0]) - 1, np.ceil(edges[-1])
            table = np.searchsorted(edges, np.arange(low, high + 1), side="right").astype(np.int32)
            places = np.floor(np.fmax(np.fmin(values, high), low)) - low
            return table.take(places.astype(np.intp))
    return np.searchsorted(edges, values, side="right").astype(np.int32)


def find_bands(values: np.ndarray, quantiles: int | None = None) -> Bands:
    """So many quantile bands; by default one for each value, or a hundred where there are many."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    starts = distinct
    if len(distinct) > (quantiles or _EVERY_VALUE_UP_TO):
        count = quantiles or _QUANTILE_BANDS
        ends = np.searchsorted(np.cumsum(counts), np.arange(1, count) / count * counts.sum())
        starts = distinct[np.unique(np.r_[0, ends + 1].clip(max=len(distinct) - 1))]
    codes = band_codes(starts, distinct)
    rows = np.bincount(codes, counts)
    return Bands(starts, np.bincount(codes, counts * distinct) / rows, rows)


def even_splines(places: np.ndarray, size: int) -> np.ndarray:
    """Cubic B-splines on even knots over [0, 1]. Importing SciPy's would take half a second."""
    distance = np.abs(places[:, None] * (size - 3) + 1 - np.arange(size))
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


def spline_bases(
    positions: np.ndarray, rows: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """A cubic P-spline at rising positions, as a trend column and columns of bends.

    A ridge penalty on the bends is the usual penalty on second differences (Eilers and Marx).
    Knots are spaced evenly on a blend of value and rank, so that neither a long tail nor a
    value that half the rows share uses them all up.
    """
    if len(positions) < 2:
        return np.zeros((1, 0)), np.zeros((1, 0))
    mass = np.sqrt(rows)
    ranks = np.cumsum(mass) - mass / 2
    blend = sum((part - part[0]) / np.ptp(part) for part in (positions, ranks, ranks)) / 3
    size = min(size, len(positions))
    if size < 4:
        bends = np.eye(len(positions))[:, 1:-1]
    else:
        differences = np.diff(np.eye(size), 2, axis=0)
        bends = even_splines(np.asarray(blend), size) @ np.linalg.pinv(differences)
    return np.asarray(blend)[:, None], bends
