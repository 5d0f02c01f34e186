"""A large category as one number: each level's observed over expected, weighted by credibility."""

from dataclasses import replace

import numpy as np

from ratecraft.portfolio.table import Portfolio

_FOLDS = 5


def rate_levels(codes: np.ndarray, train: Portfolio, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Each level's rating, and each training row's from the rows of other folds.

    A rating that held the row's own outcome would look far better to a tree than it is. The
    variance between levels is Bühlmann and Straub's estimate.
    """
    link = train.known_link + train.balancing_shift()
    information, score = train.family.working(train.target, link, train.deviance_weight)
    folds = train.folds(_FOLDS, seed + 1)
    size = codes.max() + 1
    mass, sums = (
        np.bincount(codes * _FOLDS + folds, values, size * _FOLDS).reshape(size, _FOLDS)
        for values in (information, score)
    )
    whole, total = mass.sum(axis=1), sums.sum(axis=1)
    rows = train.draws.count(len(train)) if train.draws.clusters is None else len(train)
    left = replace(train.draws, clusters=None).squares(score - information * (total / whole)[codes])
    within = max(left.sum() / information.sum() * rows / max(rows - size, 1), 1e-300)
    between = ((total**2 / whole).sum() - (size - 1) * within) / whole.sum()
    # Levels that seem no different keep a faint rating, which a tree can use or not.
    damping = within / max(between, 0.01 * within * size / whole.sum())
    others = (total[:, None] - sums) / (whole[:, None] - mass + damping)
    unit = train.link_unit
    return total / (whole + damping) / unit, others[codes, folds] / unit
