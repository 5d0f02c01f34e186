"""A ridge regression on words. It gives a text its score, and a network's use of text its start.

Word vectors learnt by descent overfit within an epoch or two, before the many weak signals in
free text have been picked up. A penalised linear fit picks them up, and a network adds to it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from ratecraft.features.inputs import Inputs
from ratecraft.features.text import PADDING
from ratecraft.portfolio.table import Portfolio

_MOST_ROWS, _FOLDS = 100_000, 3
# In rows' worth of information.
_PENALTIES = (4000, 1000, 400, 200, 100, 50, 15)


def bags(codes: np.ndarray, texts: np.ndarray, size: int) -> sparse.csr_array:
    """Each row's word counts over the root of its text's length, from `Vocabulary.encode`."""
    rows, places = np.nonzero(texts != PADDING)
    strengths = 1 / np.sqrt(np.bincount(rows)[rows])
    shape = len(texts), size
    return sparse.csr_array((strengths, (rows, texts[rows, places])), shape=shape)[codes]


@dataclass(frozen=True)
class WordRidge:
    """The effects of words beyond `link`, which includes the rows' known link."""

    design: sparse.csr_array
    rows: Portfolio
    link: np.ndarray

    @classmethod
    def of(
        cls, columns: Sequence[sparse.csr_array], rows: Portfolio, link: np.ndarray
    ) -> "WordRidge":
        """From the `bags` of each text column, and a model's link."""
        return cls(sparse.hstack(columns, format="csr"), rows, link + rows.known_link)

    def _only(self, chosen: np.ndarray) -> "WordRidge":
        return WordRidge(self.design[chosen], self.rows.rows(chosen), self.link[chosen])

    def sample(self, seed: int) -> "WordRidge":
        """Enough rows to choose a penalty on."""
        if len(self.rows) <= _MOST_ROWS:
            return self
        return self._only(np.random.default_rng(seed).permutation(len(self.rows))[:_MOST_ROWS])

    def fit(self, penalty: float, start: np.ndarray | None = None) -> np.ndarray:
        """glum would standardise thousands of rare words, and then take ten times the steps."""
        from scipy.optimize import minimize

        design, rows, link = self.design, self.rows, self.link
        family, target, weight = rows.family, rows.target, rows.deviance_weight
        weight = weight / weight.mean()
        ridge = penalty * family.working(target, link, weight)[0].mean()
        unit = float(weight @ family.deviance(target, family.mean(link))) / len(rows) or 1.0
        size = rows.unit if family.name == "gaussian" else 1.0

        def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            effects = scaled * size
            moved = link + design @ effects
            score = family.working(target, moved, weight)[1]
            value = weight @ family.loss(target, moved) + ridge / 2 * effects @ effects
            return value / unit, (ridge * effects - design.T @ score) * size / unit

        first = np.zeros(design.shape[1]) if start is None else start / size
        options = {"ftol": 1e-7, "maxiter": 100}
        # Threads slow down products this small.
        with threadpool_limits(1):
            return size * minimize(objective, first, jac=True, method="L-BFGS-B", options=options).x

    def fit_folds(
        self, penalty: float, folds: np.ndarray, starts: np.ndarray | None = None
    ) -> np.ndarray:
        """(folds, words): the effects that the rows of the other folds give."""
        fits = np.zeros((folds.max() + 1, self.design.shape[1]))
        for fold in range(len(fits)):
            start = None if starts is None else starts[fold]
            fits[fold] = self._only(folds != fold).fit(penalty, start)
        return fits

    def best_penalty(self, seed: int) -> float:
        """By cross-validation, from the strongest down."""
        rows, folds, fits = self.rows, self.rows.folds(_FOLDS, seed), None
        best, lowest = _PENALTIES[0], np.inf
        for penalty in _PENALTIES:
            fits = self.fit_folds(penalty, folds, fits)
            moved = self.link + out_of_fold(self.design, fits, folds)
            loss = rows.deviance_weight @ rows.family.loss(rows.target, moved)
            if loss >= lowest:
                break
            best, lowest = penalty, loss
        return best


def out_of_fold(design: sparse.csr_array, fits: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Each row's sum of effects, by the fit that did not see it."""
    return np.asarray(design @ fits.T)[np.arange(len(folds)), folds]


def fit_word_effects(
    inputs: Inputs, sizes: list[int], train: Portfolio, link: np.ndarray, seed: int
) -> list[np.ndarray]:
    """For each text column, the effect of each word beyond `link`.

    `inputs` begins with the training rows. The penalty is chosen by cross-validation on them.
    """
    chosen = np.random.default_rng(seed).permutation(len(train))[:_MOST_ROWS]
    codes = inputs.lookups[chosen, len(inputs.vectors) :].T
    columns = [bags(*each) for each in zip(codes, inputs.texts, sizes, strict=True)]
    ridge = WordRidge.of(columns, train.rows(chosen), link[chosen])
    return np.split(ridge.fit(ridge.best_penalty(seed)), np.cumsum(sizes)[:-1])
