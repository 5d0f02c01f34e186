"""Levels that a refit has and the earlier fit had not, such as those that a sample missed."""

import numpy as np

from ratecraft.core.piecewise.values import kept, on_sample, total
from ratecraft.features.categories import LevelIndex
from ratecraft.models.glm.shaping.partitions import averaging, cut_by_value
from ratecraft.models.glm.terms import Glm, LevelTerm
from ratecraft.portfolio.table import Portfolio
from ratecraft.reading.levels import number_levels

# In squared standard errors: how far a new level must lie from the nearest group to stay apart,
# and from the prices to bring back a factor that was left out.
_APART, _CLEAR = 0.25, 25.0


def with_newcomers(
    parts: np.ndarray,
    new: np.ndarray,
    effects: np.ndarray,
    information: np.ndarray,
    dispersion: float,
) -> np.ndarray:
    """`parts`, in which the `new` entries have joined the nearest, with those apart that differ."""
    means = averaging(parts, information * np.where(new, 1e-9, 1)) @ effects
    price = _APART * dispersion
    if not (own := new & (information * (effects - means[parts]) ** 2 > price)).any():
        return parts
    parts = parts.copy()
    parts[own] = len(means) + cut_by_value(effects[own], information[own], price)
    return np.unique(parts, return_inverse=True)[1]


def with_factors_reopened(earlier: Glm, rows: Portfolio, names: list[str], most: int) -> Glm:
    """With a flat table for each of these categories in which a new level clearly stands out."""
    used = {term.name for term in earlier.terms + earlier.controls}
    terms, link = list(earlier.terms), None
    for name in (name for name in names if name not in used):
        train, (codes, levels) = on_sample(rows).part("train"), number_levels(rows.table[name])
        index = LevelIndex.fit(train.table[name], train.volume, most=most)
        if not (new := index.find(levels) < 0).any():
            continue
        if link is None:
            link = kept(earlier.link(rows.table))
            link = link + rows.balancing_shift(link) + rows.known_link
        working, score = rows.family.working(rows.target, link, rows.deviance_weight)
        information, pull, shown = total(
            lambda own, *values: [np.bincount(own, v) for v in values],
            codes,
            working,
            score,
            score**2,
        )
        # One large claim in a thin level raises its own variance as much as its pull.
        variance = np.maximum(information * shown.sum() / information.sum(), shown)
        if (new & (pull**2 > _CLEAR * variance)).any():
            volume = index.shares * train.volume.sum()
            terms.append(LevelTerm(name=name, index=index, effects=0 * volume, volume=volume))
    return earlier.model_copy(update={"terms": terms})
