"""How the target moves with time for a like risk, while the mix of business changes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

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
    rows = np.bincount(codes)
    means, levels = np.bincount(codes, time) / np.maximum(rows, 1), np.count_nonzero(rows)
    left = ((time - means[codes]) ** 2).sum() / max(len(time) - levels, 1)
    return bool(left < (1 - _IS_TIME) * time.var())


def _capped(target: np.ndarray, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The cap moves with the `size` of a usual claim, or it would hide a part of the trend.

    It lies above three times the mean, so that a row of many policies is not taken for one loss.
    """
    excess = np.sort(((target - 3 * mean) / size)[target > 0])
    if len(excess) <= _FEWEST:
        return target
    cap = excess[-1 - max(_FEWEST, int(_CAPPED * len(excess)))]
    return np.minimum(target, 3 * mean + max(cap, 0) * size)


def fit_slopes(rows: Portfolio, columns: np.ndarray, features: Sequence[np.ndarray]) -> Slopes:
    """The effect on the link of each of the (columns, rows), beside one for each band of a feature.

    The first column is the time. The bands' effects are found by backfitting, which also takes
    from each column what the bands explain of it. Errors are the sandwich's, or the family's if
    those are larger.
    """
    family, weight, table = rows.family, rows.deviance_weight, rows.table
    features = [codes for codes in features if not _tells_the_time(codes, columns[0])]
    columns = columns - np.average(columns, axis=1, weights=rows.volume)[:, None]
    link, target = rows.known_link + rows.balancing_shift(), rows.target
    size = np.exp(np.asarray(table.get(SIZE_LEVEL, 0.0)))
    groups = [np.zeros(len(rows), dtype=int), *features]
    # For the link and for each column, what each band holds of it.
    effects = [np.zeros((1 + len(columns), codes.max() + 1)) for codes in groups]
    slopes, apart = np.zeros(len(columns)), columns.copy()
    for sweep in range(_MOST_SWEEPS):
        if family.name in ("gamma", "tweedie"):
            target = _capped(rows.target, family.mean(link), size * np.exp(slopes @ columns))
        information, score = family.working(target, link, weight)
        damping = max(score @ score / information.sum(), 1e-12) / _EFFECT**2
        for number, (codes, effect) in enumerate(zip(groups, effects, strict=True)):
            penalty = damping * (number > 0)
            pulls = np.array([np.bincount(codes, own) for own in (score, *(information * apart))])
            change = (pulls - penalty * effect) / (np.bincount(codes, information) + penalty)
            change[0] = change[0].clip(-1, 1)
            effect += change
            link, score = link + change[0, codes], score - information * change[0, codes]
            apart -= change[1:, codes]
        inverse = np.linalg.pinv(information * apart @ columns.T)
        step = (inverse @ (columns @ score)).clip(-0.5, 0.5)
        slopes, link = slopes + step, link + step @ apart
        for effect in effects:
            effect[0] -= step @ effect[1:]
        if sweep > 3 and np.abs(step).max() < 2e-5:
            break
    terms, draws = inverse @ (apart * score), rows.draws
    if draws.clusters is not None:
        terms = np.array([np.bincount(draws.clusters, own) for own in terms])
    elif draws.copies is not None:
        terms = terms / np.sqrt(draws.copies)
    # Rows that happen to hold few or small claims understate their own variance.
    modelled = draws.squares(score).sum() / information.sum() * np.diag(inverse)
    return Slopes(slopes, np.sqrt(np.maximum((terms**2).sum(axis=1), modelled)))


def estimate_trend(
    rows: Portfolio, years: np.ndarray, features: Sequence[np.ndarray], usual: float | None = None
) -> tuple[float, float]:
    """The yearly change of the link, and its standard error.

    As far as it is noise, it shrinks to zero; or that of one peril, to the `usual` of them all.
    """
    fit = fit_slopes(rows, years[None], features)
    centre, spread = (0.0, _TREND) if usual is None else (usual, _PERIL)
    gap, error = float(fit.values[0]) - centre, float(fit.errors[0])
    prior = max(spread**2, gap**2 - 4 * error**2)
    gap *= prior / (prior + error**2)
    return centre + (gap if usual is None else float(np.clip(gap, -_APART, _APART))), error
