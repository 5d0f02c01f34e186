"""The size above which a claim is large."""

import numpy as np

# No claim should be more than this share of all capped losses. It is then at most a seventh of the
# losses of a class with 1% of the policies, before any shrinkage.
LARGEST_SHARE = 0.0015
# In capped mean claims. A threshold below the first would hide real differences in severity, and
# one at the second leaves a light tail alone.
_LOWEST, _LIGHT_TAIL = 4, 10
_POINT = 0.995


def _multiple(sizes: np.ndarray, counts: np.ndarray, times: float) -> float:
    """The threshold that is so many times the mean of the claims capped at it."""
    threshold = float(np.quantile(sizes, 0.5))
    # From below, so that one huge claim among a few cannot hold the threshold up.
    for _ in range(8):
        threshold = times * float(np.average(np.minimum(sizes, threshold), weights=counts))
    return threshold


def _rounded(threshold: float) -> float:
    return float(f"{threshold:.2g}")


def choose_thresholds(perils: list[tuple[np.ndarray, np.ndarray]]) -> list[float]:
    """From the sizes of each peril's claims, and the number of claims of each size.

    A peril starts from its 99.5% point, or ten times its mean if that is more. In a small
    portfolio that is lowered until no claim is above `LARGEST_SHARE` of all losses, but not below
    four times the peril's mean.
    """
    highest = [
        max(
            float(np.quantile(sizes, _POINT, weights=counts, method="inverted_cdf"))
            * (counts.sum() * (1 - _POINT) >= 5),
            _multiple(sizes, counts, _LIGHT_TAIL),
        )
        for sizes, counts in perils
    ]
    total = sum(
        counts @ np.minimum(sizes, most)
        for (sizes, counts), most in zip(perils, highest, strict=True)
    )
    return [
        _rounded(min(most, max(LARGEST_SHARE * total, _multiple(sizes, counts, _LOWEST))))
        for (sizes, counts), most in zip(perils, highest, strict=True)
    ]
