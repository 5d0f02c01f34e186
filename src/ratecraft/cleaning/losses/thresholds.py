"""The size above which a claim is large."""

import numpy as np

# No claim should be more than this share of all capped losses. It is then about a tenth of the
# losses of a class with 1% of the policies, before any shrinkage.
_LARGEST_SHARE = 0.001
# In capped mean claims: the lowest threshold, and how far a light tail reaches.
_LOWEST, _LIGHT_TAIL = 2.5, 10
_POINT, _FEWEST_ABOVE, _STEPS = 0.995, 5, 8


def _multiple(sizes: np.ndarray, counts: np.ndarray, times: float) -> float:
    """The threshold that is so many times the mean of the claims capped at it."""
    threshold = float(np.quantile(sizes, 0.5, weights=counts, method="inverted_cdf"))
    # From below, so that one huge claim among a few cannot hold the threshold up.
    for _ in range(_STEPS):
        threshold = times * float(np.average(np.minimum(sizes, threshold), weights=counts))
    return threshold


def _rounded(threshold: float) -> float:
    return float(f"{threshold:.2g}")


def _limits(sizes: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    """The lowest and the highest threshold for one peril."""
    point = max(min(_POINT, 1 - _FEWEST_ABOVE / counts.sum()), 0.5)
    top = float(np.quantile(sizes, point, weights=counts, method="inverted_cdf"))
    light = top <= _LIGHT_TAIL * np.average(np.minimum(sizes, top), weights=counts)
    # To cap a light tail lower would hide real differences in severity, and remove little noise.
    lowest = max(_multiple(sizes, counts, _LOWEST), top if light else 0)
    return lowest, max(top, _multiple(sizes, counts, _LIGHT_TAIL))


def choose_thresholds(perils: list[tuple[np.ndarray, np.ndarray]]) -> list[float]:
    """From the sizes of each peril's claims, and the number of claims of each size.

    A peril starts from its 99.5% point, or ten times its mean if that is more. In a small
    portfolio that is lowered until no claim is above a thousandth of the capped losses, but not
    below 2.5 times the peril's mean, nor below the 99.5% point of a light tail.
    """
    limits = [_limits(sizes, counts) for sizes, counts in perils]
    thresholds = [highest for _, highest in limits]
    for _ in range(_STEPS):
        pairs = zip(perils, thresholds, strict=True)
        total = sum(counts @ np.minimum(sizes, cap) for (sizes, counts), cap in pairs)
        thresholds = [min(max(_LARGEST_SHARE * total, low), high) for low, high in limits]
    return [_rounded(threshold) for threshold in thresholds]
