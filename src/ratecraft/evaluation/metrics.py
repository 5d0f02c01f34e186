"""Deviance, balance and the power to rank."""

import numpy as np
import pandas as pd

from ratecraft.core.families import Z95
from ratecraft.evaluation.scored import Scored


def _concentration(
    score: np.ndarray, volume: np.ndarray, observed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Cumulative shares of volume and of the observed, by rising score; ties make one step."""
    _, codes = np.unique(score, return_inverse=True)
    across, up = (np.r_[0, np.cumsum(np.bincount(codes, values))] for values in (volume, observed))
    with np.errstate(invalid="ignore"):
        return across / across[-1], up / up[-1]


def _ranks(values: np.ndarray, scored: Scored) -> np.ndarray:
    codes = np.unique(values, return_inverse=True)[1]
    rows = np.bincount(codes, np.broadcast_to(scored.draws.repeats, len(codes)))
    return (np.cumsum(rows) - rows / 2)[codes]


def _correlation(first: np.ndarray, second: np.ndarray, scored: Scored) -> float:
    if not (np.ptp(first) and np.ptp(second)):
        return np.nan
    moments = np.cov(first, second, aweights=np.broadcast_to(scored.draws.repeats, len(first)))
    return float(moments[0, 1] / np.sqrt(moments[0, 0] * moments[1, 1]))


def compute_metrics(scored: Scored, *, correlations: bool = False) -> dict[str, float]:
    """NaN marks a figure that these rows do not define.

    `balance` is observed over expected. `gini` is twice the area between the Lorenz curve and
    the diagonal. `auc` and Kolmogorov and Smirnov's `ks` are for any event against none.
    """
    observed = scored.weight * scored.target
    expected = scored.weight @ scored.prediction
    metrics = {
        "deviance": scored.deviance,
        "balance": float(observed.sum() / expected) if expected else np.nan,
        "gini": np.nan,
    }
    if (scored.target >= 0).all():
        across, up = _concentration(scored.rate, scored.volume, observed)
        metrics["gini"] = float(1 - 2 * np.trapezoid(up, across))
    if scored.family.name == "bernoulli" or (correlations and scored.family.has_events):
        event = scored.target if scored.family.name == "bernoulli" else 1.0 * (scored.target > 0)
        across, up = _concentration(
            scored.prediction, scored.weight * (1 - event), scored.weight * event
        )
        metrics["auc"] = float(1 - np.trapezoid(up, across))
        metrics["ks"] = float(np.abs(across - up).max())
    if correlations:
        metrics["pearson"] = _correlation(scored.target, scored.prediction, scored)
        metrics["spearman"] = _correlation(
            _ranks(scored.target, scored), _ranks(scored.prediction, scored), scored
        )
    return metrics


def compute_lorenz(scored: Scored) -> pd.DataFrame:
    across, up = _concentration(scored.rate, scored.volume, scored.weight * scored.target)
    grid = np.linspace(0, 1, 101)
    return pd.DataFrame({"exposure_share": grid, "observed_share": np.interp(grid, across, up)})


def compute_rates(scored: Scored, groups: np.ndarray) -> pd.DataFrame:
    """Observed and expected rates in each group, and half the observed one's 95% interval."""
    totals = scored.totals(groups)
    margin = Z95 * np.sqrt(totals.widest) / totals.volume
    return pd.DataFrame(
        {
            "group": np.arange(1, len(totals.volume) + 1),
            "exposure": totals.volume,
            "observed": totals.observed / totals.volume,
            "expected": totals.expected / totals.volume,
            "margin": margin if scored.testable else np.nan,
        }
    )
