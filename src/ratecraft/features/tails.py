"""Numbers with a long tail, such as a sum insured: finer bands there, and a scale that tames it."""

import numpy as np

from ratecraft.features.bands import Bands, find_bands

# An outer band is halved while it has this many rows, and spans this share of the inner bands.
_FEWEST_ROWS, _WIDEST = 6, 0.25
# A tail is long if the third absolute moment is above this. An exponential's is 2.4.
_LONG = 2.6


def tamed(bands: Bands) -> np.ndarray:
    """The bands' middles on a scale that is logarithmic where a tail is long.

    It does not depend on the number's unit or origin.
    """
    middles, shares = bands.middles, bands.rows / bands.rows.sum()
    if len(middles) < 4:
        return middles
    middles = (middles - middles[0]) / np.ptp(middles)
    low, median, high = bands.middles[np.searchsorted(np.cumsum(shares), [0.05, 0.5, 0.95])]
    apart = middles - shares @ middles
    if shares @ np.abs(apart) ** 3 < _LONG * (shares @ apart**2) ** 1.5:
        return middles
    if low - bands.middles[0] > high - low:
        # The bulk lies far from the smallest value, so both tails are drawn in. Measured from that
        # value, the bulk could round to one number.
        width = (high - low) / 4 or np.diff(bands.middles).min()
        return np.arcsinh((bands.middles - median) / width)
    above = np.cumsum(shares[1:]) / shares[1:].sum()
    return np.arcsinh(middles / middles[1:][np.searchsorted(above, 0.05)])


def tail_starts(values: np.ndarray) -> np.ndarray:
    """The starts of the fine bands, with the first and the last cut ever finer towards the ends."""
    bands = find_bands(values)
    if len(bands.starts) < 2:
        return bands.starts
    body, starts = bands.starts[-1] - bands.starts[1], [bands.starts]
    for sign, outer in ((1, values >= bands.starts[-1]), (-1, values < bands.starts[1])):
        left = np.sort(sign * values[outer])
        while len(left) >= _FEWEST_ROWS and left[-1] - left[0] > _WIDEST * body:
            cut = np.searchsorted(left, left[len(left) // 2], side="right")
            if cut == len(left):
                cut = np.searchsorted(left, left[-1])
            starts.append(np.array([left[cut] if sign > 0 else -left[cut - 1]]))
            left = left[cut:]
    return np.unique(np.concatenate(starts))
