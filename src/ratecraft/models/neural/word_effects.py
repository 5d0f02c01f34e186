"""A ridge regression on words, from which a network's use of text starts.

Word vectors learnt by descent overfit within an epoch or two, before the many weak signals in
free text have been picked up. A penalised linear fit picks them up, and the network adds to it.
"""

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from ratecraft.features.inputs import Inputs
from ratecraft.features.text import PADDING
from ratecraft.portfolio.table import Portfolio

_MOST_ROWS, _FOLDS = 100_000, 3
# Penalties, in rows' worth of information.
_STRENGTHS = (4000, 1000, 400, 200, 100, 50, 15)


def _bags(texts: np.ndarray, size: int) -> sparse.csr_array:
    """Each text's word counts over the root of its length."""
    rows, places = np.nonzero(texts != PADDING)
    strengths = 1 / np.sqrt(np.bincount(rows)[rows])
    return sparse.csr_array((strengths, (rows, texts[rows, places])), shape=(len(texts), size))


def _ridge(
    design: sparse.csr_array, rows: Portfolio, link: np.ndarray, penalty: float, start: np.ndarray
) -> np.ndarray:
    """glum would standardise thousands of rare words, and then take ten times the steps."""
    from scipy.optimize import minimize

    family, target, weight = rows.family, rows.target, rows.deviance_weight
    weight = weight / weight.mean()
    unit = float(weight @ family.deviance(target, family.mean(link))) / len(rows) or 1.0

    size = rows.unit if family.name == "gaussian" else 1.0

    def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        effects = scaled * size
        moved = link + design @ effects
        score = family.working(target, moved, weight)[1]
        value = weight @ family.loss(target, moved) + penalty / 2 * effects @ effects
        return value / unit, (penalty * effects - design.T @ score) * size / unit

    options = {"ftol": 1e-7, "maxiter": 100}
    return size * minimize(objective, start / size, jac=True, method="L-BFGS-B", options=options).x


def fit_word_effects(
    inputs: Inputs, sizes: list[int], train: Portfolio, link: np.ndarray, seed: int
) -> list[np.ndarray]:
    """For each text column, the effect of each word beyond `link`.

    `inputs` begins with the training rows. The penalty is chosen by cross-validation on them.
    """
    chosen = np.random.default_rng(seed).permutation(len(train))[:_MOST_ROWS]
    rows, family = train.rows(chosen), train.family
    link = link[chosen] + rows.known_link
    codes = inputs.lookups[chosen, len(inputs.vectors) :].T
    columns = zip(inputs.texts, sizes, codes, strict=True)
    design = sparse.hstack([_bags(texts, size)[own] for texts, size, own in columns], format="csr")
    weight = rows.deviance_weight
    information = family.working(rows.target, link, weight / weight.mean())[0].mean()
    folds = np.arange(len(rows)) % _FOLDS
    fits = np.zeros((_FOLDS, design.shape[1]))
    best, lowest = _STRENGTHS[0], np.inf
    # Threads slow down products this small.
    with threadpool_limits(1):
        for strength in _STRENGTHS:
            moved = link.copy()
            for fold in range(_FOLDS):
                seen = folds != fold
                fits[fold] = _ridge(
                    design[seen], rows.rows(seen), link[seen], strength * information, fits[fold]
                )
                moved[~seen] += design[~seen] @ fits[fold]
            loss = rows.deviance_weight @ family.loss(rows.target, moved)
            if loss >= lowest:
                break
            best, lowest = strength, loss
        effects = _ridge(design, rows, link, best * information, fits.mean(axis=0))
    return np.split(effects, np.cumsum(sizes)[:-1])
