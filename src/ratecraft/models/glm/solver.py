"""Estimating a GLM: its penalties, coefficients, covariance and likelihood."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, special

from ratecraft.core.parallel import threaded
from ratecraft.models.glm.design import Draft, block_spans
from ratecraft.models.glm.matrix import LookupMatrix
from ratecraft.models.settings import GlmSettings
from ratecraft.tables.portfolio import Portfolio

# A prior this wide moves no estimate that the data determines, but keeps a level without claims
# and a pair of collinear columns finite.
_FAINT = 1e-4
_MOST_STEPS, _PENALTY_STEPS = 50, 6
# A step that lowers the scaled deviance by less than this ends the fit.
_SETTLED = 1e-3


@dataclass(frozen=True)
class Solution:
    """Arrays begin with the intercept."""

    coefficients: np.ndarray
    covariance: np.ndarray
    parameters: float
    """The effective number: the trace of the hat matrix."""
    log_likelihood: float
    path: pd.DataFrame | None = None

    def criterion(self, name: str, rows: int) -> float:
        return -2 * self.log_likelihood + self.parameters * (2 if name == "aic" else np.log(rows))


class Solver:
    def __init__(
        self, drafts: list[Draft], train: Portfolio, *, smooth_target: bool = False
    ) -> None:
        """A `smooth_target` is another model's predictions, whose dispersion is far below 1."""
        self._train, self._family, self._smooth = train, train.family, smooth_target
        self._drafts, self._spans = drafts, block_spans(drafts)
        self._design = LookupMatrix(drafts, len(train))
        self._size = self._design.size
        self._null = np.r_[train.balancing_shift(), np.zeros(self._size)]

    def _mean(self, coefficients: np.ndarray) -> np.ndarray:
        link = coefficients[0] + self._design.times(coefficients[1:])
        return self._family.mean(link, self._train.exposure)

    def _dispersion(self, mean: np.ndarray) -> float:
        """Pearson's, but 1 for events and for counts that are not plainly something else."""
        train = self._train
        squares = train.weight * (train.target - mean) ** 2
        if self._family.name in ("bernoulli", "poisson"):
            ratio = float(squares.sum() / self._family.variance(mean).sum())
            return max(ratio, 1e-12) if self._smooth or not 0.5 < ratio < 2 else 1.0
        freedom = max(len(train) - self._size - 1, len(train) / 2)
        return max(float((squares / self._family.variance(mean)).sum() / freedom), 1e-12)

    def _curvature(self, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fisher's information and the score, both times the dispersion."""
        slope = self._family.slope(mean)
        ratio = self._train.weight * slope / np.maximum(self._family.variance(mean), 1e-300)
        working, residual = ratio * slope, ratio * (self._train.target - mean)
        information = np.full((self._size + 1, self._size + 1), working.sum())
        score = np.full(self._size + 1, residual.sum())
        information[1:, 1:] = self._design.sandwich(working)
        information[0, 1:] = information[1:, 0] = self._design.transposed_times(working)
        score[1:] = self._design.transposed_times(residual)
        return information, score

    def _objective(self, coefficients: np.ndarray, penalties: np.ndarray) -> float:
        deviances = self._family.deviance(self._train.target, self._mean(coefficients))
        return float(self._train.weight @ deviances + penalties @ coefficients**2)

    def _automatic(self) -> tuple[np.ndarray, np.ndarray]:
        """Fisher scoring, with the penalties chosen anew at each of the first steps."""
        coefficients, penalties = self._null, None
        for iteration in range(_MOST_STEPS):
            mean = self._mean(coefficients)
            information, score = self._curvature(mean)
            dispersion = self._dispersion(mean)
            if penalties is None or iteration < _PENALTY_STEPS:
                pull = information @ coefficients + score
                penalties = self._marginal_penalties(information, pull, dispersion, penalties)
            gradient = score - penalties * coefficients
            step = _inverse(information + np.diag(penalties)) @ gradient
            before = self._objective(coefficients, penalties)
            for _ in range(40):
                with np.errstate(over="ignore", invalid="ignore"):
                    if self._objective(coefficients + step, penalties) <= before:
                        break
                step /= 2
            coefficients = coefficients + step
            if step @ gradient < _SETTLED * dispersion:
                break
        return coefficients, np.asarray(penalties)

    def _faint(self, information: np.ndarray) -> np.ndarray:
        penalties = np.full(self._size + 1, _FAINT * information[0, 0] / len(self._train))
        penalties[0] = 0
        return penalties

    def _marginal_penalties(
        self, information: np.ndarray, pull: np.ndarray, dispersion: float, start: np.ndarray | None
    ) -> np.ndarray:
        """Each block's ridge by marginal likelihood, on the quadratic expansion of the deviance.

        MacKay's fixed point: penalty = dispersion * effective parameters / sum of squares.
        """
        faint = self._faint(information)
        shrunk = [slice(s.start + 1, s.stop + 1) for _, block, s in self._spans if block.shrunk]
        penalties = faint.copy() if start is None else start.copy()
        for span in shrunk if start is None else []:
            penalties[span] = np.diag(information)[span].mean() / 10 + faint[span]
        for _ in range(15):
            inverse = _inverse(information + np.diag(penalties))
            estimate, before = inverse @ pull, penalties.copy()
            freedom = np.maximum(1 - penalties * np.diag(inverse), 1e-9)
            for span in shrunk:
                wanted = dispersion * freedom[span].sum() / max((estimate[span] ** 2).sum(), 1e-300)
                ceiling = 1e3 * np.diag(information)[span].max() + faint[-1]
                penalties[span] = np.clip(wanted, faint[-1], ceiling)
            if np.abs(freedom * (1 - before / np.maximum(penalties, 1e-300)))[1:].sum() < 0.5:
                break
        return penalties

    def _elastic_net(
        self, settings: GlmSettings, seed: int
    ) -> tuple[np.ndarray, np.ndarray, pd.DataFrame | None]:
        from ratecraft.models.glm.classical import elastic_net

        ratio = {"ridge": 0.0, "lasso": 1.0}.get(settings.penalty, settings.l1_ratio)
        information, score = self._curvature(self._mean(self._null))
        total = self._train.weight.sum()
        centred = np.diag(information) - information[0] ** 2 / information[0, 0]
        variances = np.maximum(centred[1:] / information[0, 0], 1e-12)
        # From the strength at which the lasso keeps nothing, downward.
        top = np.abs(score[1:] / np.sqrt(variances)).max() / total / max(ratio, 0.01)
        strengths = (
            [settings.strength]
            if settings.strength
            else top * np.logspace(0, -3 if ratio else -4, 20)
        )
        coefficients, strength, path = elastic_net(
            self._drafts,
            self._train,
            np.asarray(strengths),
            l1_ratio=ratio,
            folds=settings.folds,
            seed=seed,
        )
        if path is not None:
            path = (path * np.sqrt(variances)).reset_index()
        penalties = self._faint(information)
        penalties[1:] += strength * (1 - ratio) * total * variances
        # A coefficient that the lasso set to zero is no parameter.
        penalties[coefficients == 0] = 1e12 * information[0, 0]
        return coefficients, penalties, path

    def solve(self, settings: GlmSettings, seed: int) -> Solution:
        path = None
        if settings.penalty == "auto" or not self._size:
            coefficients, penalties = self._automatic()
        elif settings.penalty == "none":
            from ratecraft.models.glm.classical import maximum_likelihood

            penalties = self._faint(self._curvature(self._mean(self._null))[0])
            coefficients = maximum_likelihood(self._drafts, self._train, penalties[-1])
        else:
            coefficients, penalties, path = self._elastic_net(settings, seed)
        mean = self._mean(coefficients)
        information, dispersion = self._curvature(mean)[0], self._dispersion(mean)
        inverse = _inverse(information + np.diag(penalties))
        parameters = float((1 - penalties * np.diag(inverse)).sum())
        likelihood = self._log_likelihood(mean, dispersion)
        return Solution(coefficients, dispersion * inverse, parameters, likelihood, path)

    def _log_likelihood(self, mean: np.ndarray, dispersion: float) -> float:
        target, weight, family = self._train.target, self._train.weight, self._family
        # For amounts a weight divides the dispersion, as the number of claims in a mean does.
        if family.name == "tweedie":
            from ratecraft.models.glm.classical import tweedie_log_likelihood

            return tweedie_log_likelihood(target, mean, dispersion / weight, family.power)
        if family.name == "gamma":
            shape = weight / dispersion
            scaled = shape * target / mean
            return float(
                (shape * np.log(scaled) - scaled - np.log(target) - special.gammaln(shape)).sum()
            )
        if family.name == "gaussian":
            variance = dispersion / weight
            return (
                -float(((target - mean) ** 2 / variance + np.log(2 * np.pi * variance)).sum()) / 2
            )
        constant = special.gammaln(target + 1) if family.name == "poisson" else 0
        return -float(weight @ (family.loss(target, family.link(mean)) + constant))


def _inverse(matrix: np.ndarray) -> np.ndarray:
    scale = 1 / np.sqrt(np.diag(matrix))
    scaled = matrix * np.outer(scale, scale) + 1e-13 * np.eye(len(matrix))
    with threaded(len(matrix) > 1500):
        factor, failed = linalg.lapack.dpotrf(scaled, lower=True)
        if failed:
            return np.linalg.pinv(scaled, hermitian=True) * np.outer(scale, scale)
        lower = linalg.lapack.dpotri(factor, lower=True)[0]
    return (lower + np.tril(lower, -1).T) * np.outer(scale, scale)
