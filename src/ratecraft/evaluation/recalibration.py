"""Fitting a recalibration on validation rows."""

import numpy as np

from ratecraft.core.startup import hiding_library
from ratecraft.evaluation.scored import Scored
from ratecraft.models.correction import Method, Recalibration
from ratecraft.portfolio.table import Portfolio

METHODS: tuple[Method, ...] = ("scale", "isotonic", "local")

# Groups hold about this many events, so that none is priced at zero by chance.
_EVENTS_IN_GROUP = 30
_MOST_GROUPS = 100
_WINDOW = 0.5


def fit_recalibration(validation: Portfolio, link: np.ndarray, method: Method) -> Recalibration:
    """Estimate E[target | prediction]; every method ends in balance on these rows.

    `isotonic` pools adjacent groups that are out of order. `local` is a local linear regression
    of the groups' residuals on their rank, the autocalibration of Denuit, Charpentier and Trufin.
    """
    family, scored = validation.family, Scored.of(validation, link)
    knots, shifts = np.zeros(1), np.zeros(1)
    count = min(scored.occurrences // _EVENTS_IN_GROUP, _MOST_GROUPS)
    groups = scored.groups(max(count, 1))
    if method != "scale" and groups.max() > 1:
        totals = scored.totals(groups)
        observed, expected = totals.observed / totals.volume, totals.expected / totals.volume
        if method == "isotonic":
            from scipy.optimize import isotonic_regression

            fitted = isotonic_regression(observed, weights=totals.volume).x
        else:
            with hiding_library("polars"):
                from statsmodels.nonparametric.smoothers_lowess import lowess

            unit = 1.0 if family.name == "gaussian" else expected
            ranks = np.arange(len(expected), dtype=float)
            window = min(max(_WINDOW, 5 / len(ranks)), 1)
            smooth = lowess((observed - expected) / unit, ranks, window, it=0, return_sorted=False)
            fitted = expected + smooth * unit
        if family.name != "gaussian":
            fitted = np.maximum(fitted, expected / 10)
        if family.name == "bernoulli":
            fitted = np.minimum(fitted, 1 - (1 - expected) / 10)
        knots = np.bincount(groups, scored.volume * link) / totals.volume
        order = np.argsort(knots)
        knots, shifts = knots[order], (family.link(fitted) - family.link(expected))[order]
    shaped = Recalibration(method=method, knots=knots, shifts=shifts)
    shift = validation.balancing_shift(shaped.apply(link))
    return Recalibration(method=method, knots=knots, shifts=shifts + shift)
