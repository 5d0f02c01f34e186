"""Models set against each other on the same rows."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from ratecraft.evaluation.metrics import compute_rates
from ratecraft.evaluation.scored import Scored

_MANY_EVENTS = 200


@dataclass(frozen=True)
class Difference:
    difference: float
    standard_error: float
    lower: float
    upper: float
    p_value: float


def _modelled_variance(scored: Scored, reference: Scored) -> float:
    """Of the summed difference, which is linear in the targets, were either model true."""
    family = scored.family
    links = [family.link(item.prediction) for item in (scored, reference)]
    if family.name in ("gamma", "tweedie"):
        links = [np.exp((1 - family.power) * link) / (1 - family.power) for link in links]
    slopes = 2 * family.precision(scored.exposure) * (links[0] - links[1])
    return min(float(slopes**2 @ item.variances) for item in (scored, reference))


def compute_difference(scored: Scored, reference: Scored) -> Difference:
    """The paired difference in mean deviance, with a 95% interval. Negative is better.

    Where a few large losses or events carry the difference, rows without them would look surer
    than they are. So the variance is then at least the models' own, and few rows give no interval.
    """
    weight, draws = scored.deviance_weight, scored.draws
    differences = scored.deviances - reference.deviances
    mean = float(np.average(differences, weights=weight))
    if not differences.any():
        return Difference(0.0, 0.0, 0.0, 0.0, 1.0)
    if not scored.testable:
        return Difference(mean, np.nan, np.nan, np.nan, np.nan)
    count = draws.count(len(weight))
    variance = float(draws.squares(weight * (differences - mean)).sum()) * count / (count - 1)
    if not (scored.counted and scored.occurrences >= _MANY_EVENTS and draws.sampled is None):
        variance = max(variance, _modelled_variance(scored, reference))
    error = max(float(np.sqrt(variance) / weight.sum()), 1e-300)
    margin = float(special.stdtrit(count - 1, 0.975)) * error
    p_value = float(2 * special.stdtr(count - 1, -abs(mean) / error))
    return Difference(mean, error, mean - margin, mean + margin, p_value)


def compute_leaderboard(models: Mapping[str, Scored], champion: str) -> pd.DataFrame:
    """Each model against the champion. `adjusted_p_value` allows for their number."""
    differences = [compute_difference(scored, models[champion]) for scored in models.values()]
    deviances = [scored.deviance for scored in models.values()]
    board = pd.DataFrame(differences).assign(model=list(models), deviance=deviances)
    return board.assign(adjusted_p_value=(board["p_value"] * max(len(board) - 1, 1)).clip(upper=1))


def compute_double_lift(first: Scored, second: Scored, *, groups: int) -> pd.DataFrame:
    """Rates in groups of equal exposure, sorted by how far the first model exceeds the second."""
    link = first.family.link
    codes = first.groups(groups, by=(link(first.rate) - link(second.rate)).round(6))
    other = compute_rates(replace(first, prediction=second.prediction), codes)
    return compute_rates(first, codes).assign(other=other["expected"])


def choose_champion(validation: Mapping[str, Scored], blends: Collection[str]) -> str:
    """The best blend, unless another model is clearly better. Without a blend, the best model.

    One validation set tells close models apart little better than a coin, and their blend tends
    to beat whichever it would pick.
    """
    ranked = sorted(validation, key=lambda name: validation[name].deviance)
    default = next((name for name in ranked if name in blends), ranked[0])
    board = compute_leaderboard({name: validation[name] for name in ranked}, default)
    better = board[(board["difference"] < 0) & (board["adjusted_p_value"] < 0.05)]
    return str(better["model"].iloc[0]) if len(better) else default
