"""What the rows say for a factor or a table, and how much of its fitted effect is real.

A term's size is the standard deviation of its effect, on the link scale. One term says little of
its own size. All the terms tried say more: whether most of them are noise, or most have some
effect. A term is then judged against that (empirical Bayes).
"""

from collections.abc import Iterable

import numpy as np

_SIZES = np.r_[0, np.geomspace(0.001, 10, 41)]
# Standard deviations of a size's logarithm: among the terms of all portfolios, and among like ones.
_APART, _ALIKE = 1.2, 0.6
_ROUNDS = 200
# Rows see a combination of coefficients if they add this share to its prior precision.
_SEEN = 0.02


class Trial:
    """One term against what the others leave, by the quadratic expansion of the deviance.

    Its coefficients are standard normal at size 1, and `information` and `pull` are scaled by the
    dispersion. Unless they are `fitted` already, they are fitted at their likeliest size.
    """

    def __init__(
        self, information: np.ndarray, pull: np.ndarray, fitted: np.ndarray | None = None
    ) -> None:
        strengths, self._axes = np.linalg.eigh(information)
        self._strengths, pulls = np.maximum(strengths, 0), pull @ self._axes
        grown = _SIZES[:, None] ** 2 * self._strengths
        means = _SIZES[:, None] ** 2 * pulls / (1 + grown)
        curve = means @ pulls - np.log1p(grown).sum(axis=1)
        self.evidence, self.size = float(curve.max()), float(_SIZES[curve.argmax()])
        """Twice the log of the ratio of marginal likelihoods, with the term and without."""
        self.likelihoods = np.exp((curve - self.evidence) / 2)
        own = means[curve.argmax()] if fitted is None else fitted @ self._axes
        self.coefficients = self._axes @ own
        self.stake = float(self._strengths @ own**2)
        """The scaled deviance that the fitted effect would save, were it the truth."""
        self._shares = means @ (self._strengths * own) / max(self.stake, 1e-300)

    def real_share(self, sizes: np.ndarray) -> float:
        """How much of the fitted effect new rows should show. Above a half, it lowers deviance."""
        return float(np.average(self._shares, weights=sizes * self.likelihoods))

    def seen_axes(self, size: float) -> np.ndarray:
        """The combinations of coefficients that the rows could move from 0, strongest first."""
        seen = max(int((size**2 * self._strengths > _SEEN).sum()), 4)
        return np.asarray(self._axes[:, ::-1][:, :seen])


def _bell(centres: np.ndarray | float, width: float) -> np.ndarray:
    """Chances of the sizes above 0."""
    heights = np.exp(-((np.log(_SIZES[1:] / centres) / width) ** 2) / 2)
    return np.asarray(heights / heights.sum(axis=-1, keepdims=True))


def find_sizes(trials: Iterable[Trial], *, usual: float, noise: float) -> np.ndarray:
    """The share of the terms at each size, by expectation-maximisation.

    Worth one more term is the belief that a share is `noise`, and the rest about `usual`.
    """
    kinds = np.eye(len(_SIZES))
    kinds[1:, 1:] = _bell(_SIZES[1:, None], _ALIKE)
    shares = belief = np.r_[noise, (1 - noise) * _bell(usual, _APART)]
    likelihoods = np.reshape([trial.likelihoods for trial in trials], (-1, len(_SIZES))) @ kinds.T
    for _ in range(_ROUNDS):
        each = likelihoods * shares
        shares = (belief + (each / each.sum(axis=1, keepdims=True)).sum(axis=0)) / (len(each) + 1)
    return np.asarray(shares @ kinds)


def joint_evidence(trials: Iterable[Trial], sizes: np.ndarray) -> float:
    """For these sizes, against every term being noise."""
    return sum(trial.evidence + 2 * float(np.log(trial.likelihoods @ sizes)) for trial in trials)
