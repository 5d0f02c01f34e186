"""Tests of whether predictions mean what they say."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special
from scipy.optimize import isotonic_regression

from ratecraft.core.families import Z95
from ratecraft.evaluation.scored import FEWEST_EVENTS, Scored, Totals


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
    ratio = totals.observed[0] / expected
    if not scored.testable or totals.events(scored.family)[0] < FEWEST_EVENTS:
        return Evidence(ratio, np.nan), np.nan
    p_value = 2 * special.ndtr(-abs(signed_roots(scored, totals)[0]))
    # Where prices are too low, the outcomes vary more than the prices say.
    variance = max(totals.variance[0], totals.widest[0] * (ratio > 1))
    return Evidence(ratio, p_value), Z95 * np.sqrt(variance) / abs(expected)


def compute_hosmer_lemeshow(scored: Scored, *, groups: int = 10, fitted: bool = False) -> Evidence:
    """The sum over groups of (observed - expected)^2 / variance (Warnauts, 3.33).

    For events the variance is E (1 - E / n); for counts and amounts it comes from the family.
    There are as many degrees of freedom as groups, and two fewer on the rows `fitted` to. Few
    events get fewer groups, and groups that share customers get their covariance.
    """
    events = scored.totals(np.zeros(len(scored.target), dtype=int)).events(scored.family)[0]
    draws = scored.draws.count(len(scored.target))
    groups = int(min(groups, events / FEWEST_EVENTS, draws / FEWEST_EVENTS))
    if not scored.testable or groups < 2 + 2 * fitted:
        return Evidence(np.nan, np.nan)
    codes = scored.groups(groups)
    totals = scored.totals(codes)
    variance = totals.variance
    if scored.binary and scored.follows_family:
        variance = totals.expected * (1 - totals.expected / totals.volume)
    errors = np.sqrt(np.maximum(variance, 1e-300))
    correlation, scores = np.eye(len(errors)), (totals.observed - totals.expected) / errors
    if scored.draws.clusters is not None:
        sums = scored.cluster_sums(scored.residuals, codes)
        correlation = (sums.T @ sums).toarray() / np.outer(errors, errors)
        np.fill_diagonal(correlation, 1)
    statistic = float(scores @ np.linalg.pinv(correlation, hermitian=True) @ scores)
    freedom = max(len(variance) - 2 * fitted, 1)
    return Evidence(statistic, float(special.chdtrc(freedom, statistic)), freedom)


def compute_dispersion(scored: Scored) -> Evidence:
    """Pearson's dispersion. For counts, also Dean's score test of a variance above the mean."""
    repeats = np.broadcast_to(scored.draws.repeats, len(scored.target))
    precision = scored.weight / repeats
    modelled = np.maximum(scored.time * scored.family.variance(scored.rate), 1e-300)
    squares = precision * (scored.target - scored.prediction) ** 2
    pearson = float(np.average(squares / modelled, weights=repeats))
    counts, means = precision * scored.target, precision * scored.prediction
    copies = replace(scored.draws, sampled=None).repeats
    # The test rests on rows with two events or more, so it needs some of them.
    pairs = float(np.sum(copies * means**2)) / 2
    plain = scored.family.name == "poisson" and scored.counted and scored.draws.sampled is None
    if not plain or not scored.testable or pairs < FEWEST_EVENTS:
        return Evidence(pearson, np.nan)
    score = np.sum(copies * ((counts - means) ** 2 - counts)) / np.sqrt(4 * pairs)
    return Evidence(pearson, float(special.ndtr(-score)))


def compute_tests(scored: Scored, *, groups: int, loading_error: float = 0.0) -> pd.DataFrame:
    """A loading for large losses is on both sides of the balance, so its error is in no test.

    It is in the balance's interval, which is for all losses.
    """
    balance, margin = compute_balance(scored)
    margin = float(np.hypot(margin, Z95 * loading_error * balance.statistic))
    tests = {
        "balance": balance,
        "hosmer_lemeshow": compute_hosmer_lemeshow(scored, groups=groups),
        "dispersion": compute_dispersion(scored),
    }
    table = pd.DataFrame(list(tests.values())).assign(test=list(tests))
    return table.assign(margin=[margin, np.nan, np.nan])


def compute_fitted_tests(fitted: Scored, *, groups: int, classical: bool) -> pd.DataFrame:
    """A GLM on its own training rows: its balance, and Hosmer and Lemeshow's own case.

    That case is a logistic regression by maximum likelihood. Shrinkage fails the test by design.
    """
    valid = classical and fitted.binary and fitted.draws.plain
    evidence = Evidence(np.nan, np.nan)
    if valid:
        evidence = compute_hosmer_lemeshow(fitted, groups=groups, fitted=True)
    return pd.DataFrame([evidence]).assign(balance=compute_balance(fitted)[0].statistic)


def compute_decomposition(scored: Scored) -> dict[str, float]:
    """deviance = miscalibration - discrimination + uncertainty, by isotonic regression."""
    family, time = scored.family, scored.time
    # d(y, t r) = t^(2 - p) d(y / t, r), so these weights make the isotonic fit the best one.
    weight = scored.deviance_weight * time ** (2 - family.power)
    _, codes = np.unique(scored.rate, return_inverse=True)
    mass = np.bincount(codes, weight)
    rates = np.bincount(codes, weight * scored.target / time) / mass

    def deviance(rate: np.ndarray | float) -> float:
        return replace(scored, prediction=rate * time).deviance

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
    count = int(np.clip(scored.occurrences // 10, 2, 100))
    count = int(max(min(count, scored.draws.count(len(scored.target)) / 10), 2))
    totals = scored.totals(scored.groups(count))
    random, size = np.random.default_rng(seed), (draws, len(totals.volume))
    # Groups that share customers err together, and the isotonic fit pools them.
    together = scored.totals(np.zeros(len(scored.target), dtype=int)).variance[0]
    variance = np.maximum(totals.variance * max(together / totals.variance.sum(), 1), 1e-300)
    if scored.family.name == "gaussian":
        simulated = random.normal(totals.expected, np.sqrt(variance), size)
    else:
        scale = variance / np.maximum(totals.expected, 1e-300)
        simulated = random.gamma(totals.expected / scale, scale, size)
    curves = [
        isotonic_regression(sums / totals.volume, weights=totals.volume).x
        for sums in (totals.observed, *simulated)
    ]
    lower, upper = np.quantile(curves[1:], [0.025, 0.975], axis=0)
    if np.isnan(compute_balance(scored)[1]):
        lower, upper = np.full((2, len(lower)), np.nan)
    expected = totals.expected / totals.volume
    return pd.DataFrame(
        {"expected": expected, "observed": curves[0], "lower": lower, "upper": upper}
    )
