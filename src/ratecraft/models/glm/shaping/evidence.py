"""What the rows say for a factor or a table, and how much of its fitted effect is real.

A term's size is the standard deviation of its effect, on the link scale. One term says little of
its own size. All the terms tried say more: whether most of them are noise, or most have some
effect. A term is then judged against that.
"""

from collections.abc import Iterable

import numpy as np
from scipy import special

_SIZES = np.r_[0, np.geomspace(0.001, 10, 41)]
# Standard deviations of a size's logarithm: between portfolios, and among the terms of one.
_BETWEEN, _WITHIN = 0.7, 0.8
# In a portfolio, a few of the terms are real, or half, or all.
_REAL = (0.1, 0.5, 1.0)
# Rows see a combination of coefficients if they add this share to its prior precision.
_SEEN = 0.02


class Trial:
    """One term against what the others leave, by the quadratic expansion of the deviance.

    Its coefficients are standard normal at size 1, and `information` and `pull` are scaled by the
    dispersion. Unless they are `fitted` already, they are fitted at their likeliest size.

    Where a method takes `chances`, they are those of each size before this term's rows are seen.
    """

    def __init__(
        self, information: np.ndarray, pull: np.ndarray, fitted: np.ndarray | None = None
    ) -> None:
        strengths, self._axes = np.linalg.eigh(information)
        self._strengths, self._pulls = np.maximum(strengths, 0), pull @ self._axes
        grown, means = self._by_size()
        curve = means @ self._pulls - np.log1p(grown).sum(axis=1)
        self.evidence, self.size = float(curve.max()), float(_SIZES[curve.argmax()])
        """Twice the log of the ratio of marginal likelihoods, with the term and without."""
        self.likelihoods = np.exp((curve - self.evidence) / 2)
        own = means[curve.argmax()] if fitted is None else fitted @ self._axes
        self.coefficients = self._axes @ own
        self.stake = float(self._strengths @ own**2)
        """The scaled deviance that the fitted effect would save, were it the truth."""
        self._shares = means @ (self._strengths * own) / max(self.stake, 1e-300)

    def _by_size(self) -> tuple[np.ndarray, np.ndarray]:
        """(sizes, axes): the rows' precision over the prior's, and the posterior mean."""
        grown = _SIZES[:, None] ** 2 * self._strengths
        return grown, _SIZES[:, None] ** 2 * self._pulls / (1 + grown)

    def _expected(self, values: np.ndarray, chances: np.ndarray) -> np.ndarray:
        return np.asarray(np.average(values, axis=0, weights=chances * self.likelihoods))

    def real_share(self, chances: np.ndarray) -> float:
        """How much of the fitted effect new rows should show. Above a half, it lowers deviance."""
        return float(self._expected(self._shares, chances))

    def chance_above(self, size: float, chances: np.ndarray) -> float:
        return float(self._expected(size < _SIZES, chances))

    def expected_saving(self, chances: np.ndarray) -> float:
        """The scaled deviance that the term should save, once as many rows again have been seen.

        A refit can use a term that the training rows were too few to show, but only if it is there.
        What is known of it saves its square. Of a remaining variance v, in units of the rows' own
        noise, the new rows reveal the share v / (1 + v).
        """
        grown, means = self._by_size()
        effect = self._expected(means, chances)
        left = self._expected(
            grown / (1 + grown) + self._strengths * (means - effect) ** 2, chances
        )
        return float(self._strengths @ effect**2 + (left**2 / (1 + left)).sum())

    def seen_axes(self, size: float) -> np.ndarray:
        """The combinations of coefficients that the rows could move from 0, strongest first."""
        seen = max(int((size**2 * self._strengths > _SEEN).sum()), 4)
        return np.asarray(self._axes[:, ::-1][:, :seen])


def weigh_together(trials: Iterable[Trial], usual: float) -> tuple[np.ndarray, float]:
    """The chance of each size for a term like these, and the evidence that not all are noise.

    A kind of portfolio has a share of real terms, and a typical size of them near the `usual`.
    Each kind counts by how well it explains the trials.
    """
    steps = np.linspace(-2, 2, 9)
    distance = np.log(_SIZES[1:] / usual) - _BETWEEN * steps[:, None]
    bells = special.softmax(-((distance / _WITHIN) ** 2) / 2, axis=1)
    kinds = np.array([np.r_[1 - real, real * bell] for real in _REAL for bell in bells])
    logs = special.log_softmax(np.tile(-(steps**2) / 2, len(_REAL)))
    for trial in trials:
        logs += np.log(kinds @ trial.likelihoods + 1e-300) + trial.evidence / 2
    return special.softmax(logs) @ kinds, 2 * float(special.logsumexp(logs))
