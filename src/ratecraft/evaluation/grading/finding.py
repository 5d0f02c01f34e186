"""A master scale with rising default rates and no crowded grade."""

import numpy as np
from scipy import special

from ratecraft.evaluation.grading.settings import GradeSettings

_CELLS, _LEAST_SHARE = 100, 0.02
# What a crowded grade costs for each share too much. No gain in likelihood comes near it.
_CROWDING = 1e6


def _candidates(chances: np.ndarray, weight: np.ndarray, cells: int) -> np.ndarray:
    """Short decimals near the quantiles, each between two of the rows' probabilities."""
    values, codes = np.unique(chances, return_inverse=True)
    below = np.cumsum(np.bincount(codes, weight)) / weight.sum()
    # Either side of each quantile, since one value may hold many rows.
    places = np.searchsorted(below, np.arange(1, cells) / cells)
    heavy = np.diff(below, prepend=0)[places] > 1 / cells
    places = np.unique(np.r_[places, places[heavy] - 1])
    bounds = []
    for place in places[(places >= 0) & (places < len(values) - 1)]:
        middle = values[place : place + 2].mean()
        for digits in range(2, 13):
            bound = float(f"{middle:.{digits}g}")
            held = np.searchsorted(values, bound * (1 + np.array([-1e-9, 1e-9]))) - 1
            near = held[0] >= 0 and abs(below[held[0]] - below[place]) <= 0.25 / cells
            if near and held[0] == held[1] and bound < values[-1]:
                bounds.append(bound)
                break
    return np.unique(bounds)


def find_bounds(
    chances: np.ndarray, target: np.ndarray, weight: np.ndarray, settings: GradeSettings
) -> list[float]:
    """The highest probability of each grade but the last, by dynamic programming.

    Among the scales whose observed rates rise strictly, it takes the least crowded, and among
    those the one that keeps most of the model's own likelihood. Cutting by the outcomes instead
    would chase their noise.
    """
    bounds = _candidates(chances, weight, max(_CELLS, 5 * settings.count))
    cells, size = np.searchsorted(bounds, chances), len(bounds) + 2
    sums = [
        np.r_[0, np.cumsum(np.bincount(cells, values, size - 1))]
        for values in (weight, weight * target, weight * chances)
    ]
    # Each array is (first cell, end), for the grade that holds those cells.
    rows, defaults, expected = (own - own[:, None] for own in sums)
    share = rows / weight.sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        rate, mean = defaults / rows, np.clip(expected / rows, 0, 1)
    cost = share * (special.entr(mean) + special.entr(1 - mean))
    cost += _CROWDING * np.maximum(share - settings.max_share, 0)
    cost[share < _LEAST_SHARE] = np.inf
    best = [np.where(np.arange(size)[:, None] == 0, cost, np.inf)]
    earlier = []
    # (first cell of the grade before, first cell, end). Sums of weights leave rounding errors.
    rising = rate[:, :, None] + 1e-12 < rate[None]
    for _ in range(settings.count - 1):
        allowed = np.where(rising, best[-1][:, :, None], np.inf)
        earlier.append(allowed.argmin(axis=0))
        best.append(allowed.min(axis=0) + cost)
    last = np.array([own[:, -1] for own in best])
    cuts, start = np.unravel_index(last.argmin(), last.shape)
    end, found = size - 1, []
    for before in reversed(earlier[:cuts]):
        found.append(float(bounds[start - 1]))
        start, end = before[start, end], int(start)
    return found[::-1]
