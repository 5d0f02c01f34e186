"""Noise that more exposure does not average out.

A row that sums many policies, such as a town's, has quirks of its own. With a variance `quirk` on
the link scale, a row of information w has the squared Pearson residual `own + quirk * w`, so even
the largest row says no more than `1 / quirk`. For counts this is the negative binomial.
"""

import numpy as np

from ratecraft.core.piecewise.values import total

_STEPS_PER_DECADE = 4
# Twice the log of the likelihood ratio that a quirk must reach.
_BAR = 8.0
# Once quirks are so many times the noise of the median row, most rows count alike anyway.
_MOST = 100


def find_quirk(information: np.ndarray, squares: np.ndarray, repeats: np.ndarray | float) -> float:
    """`quirk / own`, or 0, from each draw's information and squared Pearson residual."""
    median = float(np.median(information))
    typical = float(np.average(squares, weights=repeats * np.minimum(information, median)))
    if not typical > 0 or np.average(information, weights=repeats * information) < typical:
        # Where a row expects less than one claim, one dispersion for all serves as well.
        return 0.0
    # A few claims on a day's exposure have a huge residual, and say little.
    say = repeats * np.minimum(information / min(typical, median), 1)
    steps = np.round(
        _STEPS_PER_DECADE * np.log10(np.maximum(information / information.max(), 1e-12))
    )
    codes = (steps - steps.min()).astype(np.intp)
    mass, sums, shown, fourth = total(
        lambda own: [np.bincount(own, say * v) for v in (1, information, squares, squares**2)],
        codes,
    )
    sizes = sums / np.maximum(mass, 1e-300)
    ratios = np.r_[0, np.logspace(-1, 7, 65) / information.max()]
    ratios = ratios[ratios * median <= _MOST]
    variances = 1 + ratios[:, None] * sizes
    own = (shown / variances).sum(axis=1) / mass.sum()
    misfit = mass.sum() * np.log(own) + np.log(variances) @ mass
    best = int(misfit.argmin())
    # Heavy tails make squares vary more than a normal's, which lowers the evidence as much.
    spread = (fourth / variances[best] ** 2).sum() / mass.sum() / own[best] ** 2 - 1
    return float(ratios[best]) if (misfit[0] - misfit[best]) / max(spread / 2, 1) > _BAR else 0.0
