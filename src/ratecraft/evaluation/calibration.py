"""Tests of whether predictions mean what they say."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special
from scipy.optimize import isotonic_regression

from ratecraft.evaluation.scored import Z95, Scored, Totals


@dataclass(frozen=True)
class Evidence:
    statistic: float
    p_value: float
    freedom: float = np.nan


def signed_roots(scored: Scored, totals: Totals) -> np.ndarray:
    """Each group's departure as a standard normal score.

    The root of the deviance is nearer to normal than (observed - expected) / error, which
    matters in the far tail that a correction for many tests reaches into.
    """
    observed, expected = totals.observed / totals.volume, totals.expected / totals.volume
    family = scored.family
    precision = family.variance(expected) * totals.volume**2 / np.maximum(totals.variance, 1e-300)
    return np.sign(observed - expected) * np.sqrt(family.deviance(observed, expected) * precision)


def compute_balance(scored: Scored) -> tuple[Evidence, float]:
    """The test of observed over expected against 1, and half the width of its 95% interval."""
    totals = scored.totals(np.zeros(len(scored.target), dtype=int))
    expected = totals.expected[0] or np.nan
    p_value = 2 * special.ndtr(-abs(signed_roots(scored, totals)[0]))
    error = np.sqrt(totals.variance[0]) / abs(expected)
    return Evidence(totals.observed[0] / expected, p_value), Z95 * error


def compute_hosmer_lemeshow(scored: Scored, *, groups: int = 10, fitted: bool = False) -> Evidence:
    """The sum over groups of (observed - expected)^2 / variance (Warnauts, 3.33).

    For events the variance is E (1 - E / n); for counts and amounts it comes from the family.
    There are as many degrees of freedom as groups, and two fewer on the rows `fitted` to.
    """
    totals = scored.totals(scored.groups(groups))
    variance = totals.variance
    if scored.family.name == "bernoulli" and (scored.weight == 1).all():
        variance = totals.expected * (1 - totals.expected / totals.volume)
    statistic = float(
        ((totals.observed - totals.expected) ** 2 / np.maximum(variance, 1e-300)).sum()
    )
    freedom = max(len(variance) - 2 * fitted, 1)
    return Evidence(statistic, float(special.chdtrc(freedom, statistic)), freedom)


def compute_dispersion(scored: Scored) -> Evidence:
    """Pearson's dispersion. For counts, also Dean's score test of a variance above the mean."""
    modelled = scored.time * scored.family.variance(scored.rate)
    squares = (scored.target - scored.prediction) ** 2
    pearson = float(np.mean(scored.weight * squares / np.maximum(modelled, 1e-300)))
    if scored.family.name != "poisson":
        return Evidence(pearson, np.nan)
    counts, means = scored.weight * scored.target, scored.weight * scored.prediction
    if not np.allclose(counts, counts.round(), atol=1e-3):
        counts, means = scored.target, scored.prediction
    score = ((counts - means) ** 2 - counts).sum() / np.sqrt(2 * (means**2).sum())
    return Evidence(pearson, float(special.ndtr(-score)))


def compute_tests(scored: Scored, *, groups: int) -> pd.DataFrame:
    balance, margin = compute_balance(scored)
    tests = {
        "balance": balance,
        "hosmer_lemeshow": compute_hosmer_lemeshow(scored, groups=groups),
        "dispersion": compute_dispersion(scored),
    }
    table = pd.DataFrame(list(tests.values())).assign(test=list(tests))
    return table.assign(margin=[margin, np.nan, np.nan])


def compute_decomposition(scored: Scored) -> dict[str, float]:
    """deviance = miscalibration - discrimination + uncertainty, by isotonic regression."""
    family, time = scored.family, scored.time
    # d(y, t r) = t^(2 - p) d(y / t, r), so these weights make the isotonic fit the best one.
    weight = scored.weight * time ** (2 - family.power)
    _, codes = np.unique(scored.rate, return_inverse=True)
    mass = np.bincount(codes, weight)
    rates = np.bincount(codes, weight * scored.target / time) / mass

    def deviance(rate: np.ndarray | float) -> float:
        return float(np.average(family.deviance(scored.target, rate * time), weights=scored.weight))

    best = deviance(isotonic_regression(rates, weights=mass).x[codes])
    uncertainty = deviance(float(np.average(rates, weights=mass)))
    return {
        "miscalibration": scored.deviance - best,
        "discrimination": uncertainty - best,
        "uncertainty": uncertainty,
    }


def compute_reliability(scored: Scored, *, seed: int, draws: int = 400) -> pd.DataFrame:
    """The isotonic curve of observed on expected rates, over up to 100 groups.

    The band holds 95% of the curves that a calibrated model would give, point by point.
    """
    count = int(np.clip(np.count_nonzero(scored.target) // 10, 2, 100))
    totals = scored.totals(scored.groups(count))
    random, size = np.random.default_rng(seed), (draws, len(totals.volume))
    if scored.family.name == "gaussian":
        simulated = random.normal(totals.expected, np.sqrt(totals.variance), size)
    else:
        scale = np.maximum(totals.variance, 1e-300) / np.maximum(totals.expected, 1e-300)
        simulated = random.gamma(totals.expected / scale, scale, size)
    curves = [
        isotonic_regression(sums / totals.volume, weights=totals.volume).x
        for sums in (totals.observed, *simulated)
    ]
    lower, upper = np.quantile(curves[1:], [0.025, 0.975], axis=0)
    expected = totals.expected / totals.volume
    return pd.DataFrame(
        {"expected": expected, "observed": curves[0], "lower": lower, "upper": upper}
    )
