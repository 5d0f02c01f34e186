"""Estimating a GLM's coefficients with glum, and choosing its penalties."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from glum import GeneralizedLinearRegressor, GeneralizedLinearRegressorCV, TweedieDistribution
from scipy import linalg, special, stats
from sklearn.model_selection import KFold

from ratecraft.core.families import Family
from ratecraft.models.glm_design import Draft, block_spans, design_matrix
from ratecraft.models.settings import GlmSettings
from ratecraft.tables.portfolio import Portfolio

# A prior this wide moves no estimate that the data determines, but keeps a level without claims
# and a pair of collinear columns finite.
_FAINT = 1e-4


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


def _glum_options(family: Family) -> dict[str, object]:
    link = {"bernoulli": "logit", "gaussian": "identity"}.get(family.name, "log")
    distribution = "binomial" if family.name == "bernoulli" else TweedieDistribution(family.power)
    return {"family": distribution, "link": link}


class Solver:
    def __init__(
        self, drafts: list[Draft], train: Portfolio, *, smooth_target: bool = False
    ) -> None:
        """A `smooth_target` is another model's predictions, whose dispersion is far below 1."""
        self._train, self._family, self._smooth = train, train.family, smooth_target
        self._spans = block_spans(drafts)
        self._size = self._spans[-1][2].stop if self._spans else 0
        self._design = design_matrix(drafts) if self._spans else None
        self._offset = np.log(train.exposure)
        self._null = np.r_[train.balancing_shift(), np.zeros(self._size)]

    def _mean(self, coefficients: np.ndarray) -> np.ndarray:
        link = np.full(len(self._train), coefficients[0])
        if self._design is not None:
            link += self._design.matvec(coefficients[1:])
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
        if self._design is not None:
            information[1:, 1:] = self._design.sandwich(working)
            information[0, 1:] = information[1:, 0] = self._design.transpose_matvec(working)
            score[1:] = self._design.transpose_matvec(residual)
        return information, score

    def _fit(self, model: GeneralizedLinearRegressor) -> np.ndarray:
        with warnings.catch_warnings():
            # Collinear columns are reported by cleaning, in the user's terms.
            warnings.simplefilter("ignore", linalg.LinAlgWarning)
            warnings.filterwarnings("ignore", "Sigmoid function too close")
            model.fit(
                self._design,
                self._train.target,
                sample_weight=self._train.weight,
                offset=self._offset,
            )
        return np.r_[model.intercept_, model.coef_]

    def _ridge(self, penalties: np.ndarray, start: np.ndarray) -> np.ndarray:
        if self._design is None:
            return start
        scale = np.average(np.abs(self._train.target), weights=self._train.weight)
        model = GeneralizedLinearRegressor(
            alpha=1 / self._train.weight.sum(),
            P2=penalties[1:],
            # glum 3.4 cannot take a start for a single column.
            start_params=start if self._size > 1 else None,
            gradient_tol=1e-6 * max(scale, 1e-3) ** min(2 - self._family.power, 1),
            copy_X=False,
            **_glum_options(self._family),
        )
        return self._fit(model)

    def _faint(self, information: np.ndarray) -> np.ndarray:
        penalties = np.full(self._size + 1, _FAINT * information[0, 0] / len(self._train))
        penalties[0] = 0
        return penalties

    def _marginal_penalties(self, coefficients: np.ndarray, start: np.ndarray | None) -> np.ndarray:
        """Each block's ridge by marginal likelihood, on the quadratic expansion at `coefficients`.

        MacKay's fixed point: penalty = dispersion * effective parameters / sum of squares.
        """
        mean = self._mean(coefficients)
        information, score = self._curvature(mean)
        dispersion, pull = self._dispersion(mean), information @ coefficients + score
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
        ratio = {"ridge": 0.0, "lasso": 1.0}.get(settings.penalty, settings.l1_ratio)
        options = _glum_options(self._family) | {"l1_ratio": ratio, "scale_predictors": True}
        information, score = self._curvature(self._mean(self._null))
        total = self._train.weight.sum()
        centred = np.diag(information) - information[0] ** 2 / information[0, 0]
        variances = np.maximum(centred[1:] / information[0, 0], 1e-12)
        path = None
        if settings.strength is not None:
            strength = settings.strength
            coefficients = self._fit(GeneralizedLinearRegressor(alpha=strength, **options))
        else:
            top = np.abs(score[1:] / np.sqrt(variances)).max() / total / max(ratio, 0.01)
            strengths = top * np.logspace(0, -3 if ratio else -4, 20)
            folds = KFold(settings.folds, shuffle=True, random_state=seed)
            model = GeneralizedLinearRegressorCV(alphas=strengths, cv=folds, **options)
            coefficients, strength = self._fit(model), model.alpha_
            path = pd.DataFrame(model.coef_path_.mean(axis=0)[0] * np.sqrt(variances))
            path.insert(0, "deviance", model.deviance_path_.mean(axis=0)[0])
            path.insert(0, "chosen", strengths == strength)
            path.insert(0, "strength", strengths)
        penalties = self._faint(information)
        penalties[1:] += strength * (1 - ratio) * total * variances
        # A coefficient that the lasso set to zero is no parameter.
        penalties[coefficients == 0] = 1e12 * information[0, 0]
        return coefficients, penalties, path

    def solve(self, settings: GlmSettings, seed: int) -> Solution:
        path = None
        if self._design is None or settings.penalty == "none":
            penalties = self._faint(self._curvature(self._mean(self._null))[0])
            coefficients = self._ridge(penalties, self._null)
        elif settings.penalty == "auto":
            penalties = self._marginal_penalties(self._null, None)
            coefficients = self._ridge(penalties, self._null)
            penalties = self._marginal_penalties(coefficients, penalties)
            coefficients = self._ridge(penalties, coefficients)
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
            return _tweedie_log_likelihood(target, mean, dispersion / weight, family.power)
        if family.name == "gamma":
            shape = weight / dispersion
            return float(stats.gamma.logpdf(target, shape, scale=mean / shape).sum())
        if family.name == "gaussian":
            return float(stats.norm.logpdf(target, mean, np.sqrt(dispersion / weight)).sum())
        constant = special.gammaln(target + 1) if family.name == "poisson" else 0
        return -float(weight @ (family.loss(target, family.link(mean)) + constant))


def _tweedie_log_likelihood(
    target: np.ndarray, mean: np.ndarray, dispersions: np.ndarray, power: float
) -> float:
    """glum takes one dispersion, so each row is rescaled to have a dispersion of 1."""
    scales = dispersions ** (1 / (power - 2))
    scaled = TweedieDistribution(power).log_likelihood(target * scales, mean * scales, dispersion=1)
    return float(scaled + np.log(scales[target > 0]).sum())


def _inverse(matrix: np.ndarray) -> np.ndarray:
    scale = 1 / np.sqrt(np.diag(matrix))
    scaled = matrix * np.outer(scale, scale) + 1e-13 * np.eye(len(matrix))
    factor, failed = linalg.lapack.dpotrf(scaled, lower=True)
    if failed:
        return np.linalg.pinv(scaled, hermitian=True) * np.outer(scale, scale)
    lower = linalg.lapack.dpotri(factor, lower=True)[0]
    return (lower + np.tril(lower, -1).T) * np.outer(scale, scale)
