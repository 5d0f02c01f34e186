"""How the target moves with time for a like risk, while the mix of business changes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratecraft.core.piecewise.sums import Largest
from ratecraft.core.piecewise.values import each, total
from ratecraft.portfolio.backfitting import Sweep, plus_effects
from ratecraft.portfolio.table import SIZE_LEVEL, Portfolio

_MOST_SWEEPS = 60
# On the link scale: the spread of a feature's effects, of yearly trends, and of those of perils.
_EFFECT, _TREND, _PERIL = 0.3, 0.1, 0.03
# A peril that seems to lie further from the others has more likely changed its name or its cover.
_APART = 0.15
# A feature that tells this much of the time, such as the year of a date, is no part of the mix.
_IS_TIME = 0.8
# This share of the rows with a loss is capped, but no fewer than so many.
_CAPPED, _FEWEST = 0.01, 3


@dataclass(frozen=True)
class Slopes:
    values: np.ndarray
    errors: np.ndarray


def _tells_the_time(codes: np.ndarray, time: np.ndarray) -> bool:
    rows, sums, squares = total(
        lambda own: (np.bincount(codes), np.bincount(codes, own), own @ own), time - time.mean()
    )
    left = squares - sums @ (sums / np.maximum(rows, 1))
    freedom = max(rows.sum() - np.count_nonzero(rows), 1)
    return bool(left / freedom < (1 - _IS_TIME) * squares / rows.sum())


def _capped(target: np.ndarray, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The cap moves with the `size` of a usual claim, or it would hide a part of the trend.

    It lies above three times the mean, so that a row of many policies is not taken for one loss.
    """
    if (losses := np.count_nonzero(target > 0)) <= _FEWEST:
        return target
    excess = each(
        lambda own: pd.DataFrame({"excess": own}), ((target - 3 * mean) / size)[target > 0]
    )
    top = total(Largest.of, excess, "excess", 1 + max(_FEWEST, int(_CAPPED * losses)))
    return np.minimum(target, 3 * mean + max(top.lines["excess"].iloc[-1], 0) * size)


def fit_slopes(
    rows: Portfolio, lines: Sequence[np.ndarray], features: Sequence[np.ndarray]
) -> Slopes:
    """The effect on the link of each of these lines, beside one for each band of a feature.

    The first line is the time. The bands' effects are found by backfitting, which also takes
    from each line what the bands explain of it. Errors are the sandwich's, or the family's if
    those are larger.
    """
    family, weight, draws = rows.family, rows.deviance_weight, rows.draws
    features = [codes for codes in features if not _tells_the_time(codes, lines[0])]
    centred = [line - np.average(line, weights=rows.volume) for line in lines]
    columns = each(lambda *own: np.array(own), *centred)
    start, target = rows.known_link + rows.balancing_shift(), rows.target
    size = np.exp(rows.table[SIZE_LEVEL].to_numpy()) if SIZE_LEVEL in rows.table else 1.0
    groups = [np.zeros_like(target, dtype=int), *features]
    sizes = [int(codes.max()) + 1 for codes in groups]
    # For the link and for each column, what each band holds of it.
    effects = [np.zeros((1 + len(lines), own)) for own in sizes]
    slopes = np.zeros(len(lines))

    def unexplained() -> np.ndarray:
        return plus_effects(columns, groups, [-effect[1:] for effect in effects])

    for number in range(_MOST_SWEEPS):
        sloped = each(np.dot, slopes, columns)
        link = plus_effects(start + sloped, groups, [effect[0] for effect in effects])
        if family.name in ("gamma", "tweedie"):
            target = _capped(rows.target, family.mean(link), size * np.exp(sloped))
        information, score = family.working(target, link, weight)
        values = each(lambda *own: np.vstack(own), score, information * unexplained())
        sweep = Sweep(groups, sizes, information, values)
        mass = sweep.sums(0)[0].sum()
        damping = max(score @ score / mass, 1e-12) / _EFFECT**2
        for place, effect in enumerate(effects):
            penalty, (own, pulls) = damping * (place > 0), sweep.sums(place)
            change = (pulls - penalty * effect) / (own + penalty)
            change[0] = change[0].clip(-1, 1)
            effect += change
            sweep.move(place, change)
        values, apart = sweep.values(), unexplained()
        products = total(np.inner, values, columns)
        inverse = np.linalg.pinv(products[1:])
        step = (inverse @ products[0]).clip(-0.5, 0.5)
        slopes = slopes + step
        for effect in effects:
            effect[0] -= step @ effect[1:]
        if number > 3 and np.abs(step).max() < 2e-5:
            break

    def variances(own: np.ndarray) -> tuple[np.ndarray, float]:
        terms = inverse @ (apart * own[0])
        return np.array([draws.squares(line).sum() for line in terms]), draws.squares(own[0]).sum()

    shown, squares = total(variances, values)
    # Rows that happen to hold few or small claims understate their own variance.
    return Slopes(slopes, np.sqrt(np.maximum(shown, squares / mass * np.diag(inverse))))


def estimate_trend(
    rows: Portfolio, years: np.ndarray, features: Sequence[np.ndarray], usual: float | None = None
) -> tuple[float, float]:
    """The yearly change of the link, and its standard error.

    As far as it is noise, it shrinks to zero; or that of one peril, to the `usual` of them all.
    """
    fit = fit_slopes(rows, [years], features)
    centre, spread = (0.0, _TREND) if usual is None else (usual, _PERIL)
    gap, error = float(fit.values[0]) - centre, float(fit.errors[0])
    prior = max(spread**2, gap**2 - 4 * error**2)
    gap *= prior / (prior + error**2)
    return centre + (gap if usual is None else float(np.clip(gap, -_APART, _APART))), error
