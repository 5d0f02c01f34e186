"""Cutting a table into few parts, at the least loss in weighted squares."""

import numpy as np
from scipy import sparse

_MOST_PARTS, _MOST_VALUES = 200, 256


def averaging(parts: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
    """(parts, entries): the weighted mean of each part."""
    weights = weights + 1e-12 * weights.mean()
    shares = weights / np.bincount(parts, weights)[parts]
    return sparse.csr_array((shares, (parts, np.arange(len(parts)))))


def cut_in_order(
    values: np.ndarray,
    weights: np.ndarray,
    prices: np.ndarray,
    *,
    least: int = 1,
    most: int | None = None,
    kept: np.ndarray | None = None,
) -> np.ndarray:
    """The part of each entry, in the best of all cuts into runs, by dynamic programming.

    `values` and `weights` are (entries, columns). `prices` holds what a cut before each entry but
    the first must save, and `kept` marks cuts that are there in any case.
    """
    count = len(values)
    values = values - np.average(values, weights=weights + 1e-300)
    sums = [np.cumsum(np.pad(weights * values**power, ((1, 0), (0, 0))), 0) for power in range(3)]
    mass, first, second = (total[None] - total[:, None] for total in sums)
    loss = (second - first**2 / np.maximum(mass, 1e-12 * weights.sum())).sum(axis=2).clip(min=0)
    loss += np.r_[0, prices, 0][:, None]
    loss[np.tril_indices(count + 1)] = np.inf
    for cut in np.flatnonzero(kept) + 1 if kept is not None else []:
        loss[:cut, cut + 1 :] = np.inf
    best, steps, totals = np.r_[0, np.full(count, np.inf)], [], []
    for _ in range(min(most or _MOST_PARTS, count)):
        ways = best[:, None] + loss
        steps.append(ways.argmin(axis=0))
        best = ways.min(axis=0)
        totals.append(best[-1])
    least = min(least, len(totals))
    parts, end = np.zeros(count, dtype=int), count
    for part in range(least - 1 + int(np.argmin(totals[least - 1 :])), -1, -1):
        parts[steps[part][end] : end], end = part, steps[part][end]
    return parts


def cut_by_value(
    values: np.ndarray, weights: np.ndarray, price: float, *, most: int | None = None
) -> np.ndarray:
    """Parts of entries that have no order of their own, numbered from the lowest value."""
    distinct, codes = np.unique(values, return_inverse=True)
    if len(distinct) > _MOST_VALUES:
        codes = codes * _MOST_VALUES // len(distinct)
    means, mass = averaging(codes, weights) @ values, np.bincount(codes, weights)
    prices = np.full(len(mass) - 1, price)
    return cut_in_order(means[:, None], mass[:, None], prices, most=most)[codes]


def join_alike(values: np.ndarray, weights: np.ndarray, price: float) -> np.ndarray:
    """Ward's method on rows with a weight in each cell, down to two parts at the fewest."""
    values, weights, parts = values.copy(), weights + 1e-12 * weights.mean(), np.arange(len(values))
    while len(left := np.unique(parts)) > 2:
        own, mass = values[left], weights[left]
        loss = ((own[:, None] - own) ** 2 / (1 / mass[:, None] + 1 / mass)).sum(axis=2)
        loss[np.tril_indices(len(left))] = np.inf
        if loss.min() > price:
            break
        both = left[list(np.unravel_index(loss.argmin(), loss.shape))]
        values[both[0]] = np.average(values[both], axis=0, weights=weights[both])
        weights[both[0]] += weights[both[1]]
        parts[parts == both[1]] = both[0]
    return np.unique(parts, return_inverse=True)[1]
