"""Models set against each other on the same rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ratecraft.evaluation.metrics import compute_rates
from ratecraft.evaluation.scored import Z95, Scored


@dataclass(frozen=True)
class Difference:
    difference: float
    standard_error: float
    lower: float
    upper: float


def compute_difference(
    scored: Scored, reference: Scored, *, clusters: np.ndarray | None = None
) -> Difference:
    """The paired difference in mean deviance, with a 95% interval. Negative is better.

    Rows of one cluster, such as one customer's policies, are not taken to be independent.
    """
    differences = scored.deviances - reference.deviances
    mean = float(np.average(differences, weights=scored.weight))
    influence = scored.weight * (differences - mean) / scored.weight.sum()
    if clusters is not None:
        influence = np.bincount(pd.factorize(clusters)[0], influence)
    count = len(influence)
    error = float(np.sqrt((influence**2).sum() * count / max(count - 1, 1)))
    return Difference(mean, error, mean - Z95 * error, mean + Z95 * error)


def compute_leaderboard(
    models: Mapping[str, Scored], champion: str, *, clusters: np.ndarray | None = None
) -> pd.DataFrame:
    differences = [
        compute_difference(scored, models[champion], clusters=clusters)
        for scored in models.values()
    ]
    deviances = [scored.deviance for scored in models.values()]
    return pd.DataFrame(differences).assign(model=list(models), deviance=deviances)


def compute_double_lift(first: Scored, second: Scored, *, groups: int) -> pd.DataFrame:
    """Rates in groups of equal exposure, sorted by how far the first model exceeds the second."""
    link = first.family.link
    codes = first.groups(groups, by=(link(first.rate) - link(second.rate)).round(6))
    other = compute_rates(replace(first, prediction=second.prediction), codes)
    return compute_rates(first, codes).assign(other=other["expected"])
