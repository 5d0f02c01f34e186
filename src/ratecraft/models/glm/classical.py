"""Ridge, lasso and elastic net, and the Tweedie likelihood, by glum."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import tabmat
from glum import GeneralizedLinearRegressor, GeneralizedLinearRegressorCV, TweedieDistribution
from scipy import linalg
from sklearn.model_selection import KFold, PredefinedSplit
from threadpoolctl import threadpool_limits

from ratecraft.core.families import Family
from ratecraft.models.glm.design import Columns, Draft, block_spans
from ratecraft.models.settings import GlmSettings
from ratecraft.portfolio.table import Portfolio

_MANY_CLAIMS = 10_000


def design_matrix(drafts: Sequence[Columns]) -> tabmat.SplitMatrix:
    """Indicators stay as codes, so a category of any size never becomes a dense matrix.

    glum adds the intercept itself.
    """
    spans = block_spans(drafts)
    matrices, places = [], []
    dense_places: list[int] = []
    width = sum(len(block.labels) for _, block, _ in spans if block.basis is not None)
    dense = np.empty((len(drafts[0].codes), width), order="F")
    for draft, block, span in spans:
        if block.basis is None:
            slots = np.append(np.asarray(block.slots), -1).astype(np.int32)[draft.codes]
            categories = np.arange(len(block.labels))
            matrices.append(
                tabmat.CategoricalMatrix(slots, categories=categories, cat_missing_method="zero")
            )
            places.append(np.arange(span.start, span.stop) - 1)
            continue
        for place, column in enumerate(block.basis.T, span.start - 1):
            exact = draft.exact if isinstance(draft, Draft) else None
            values = np.append(column, 0)[draft.codes] if exact is None else exact
            dense[:, len(dense_places)] = values
            dense_places.append(place)
    if width:
        matrices.append(tabmat.DenseMatrix(dense))
        places.append(np.array(dense_places))
    return tabmat.SplitMatrix(matrices, places)


def elastic_net(
    drafts: Sequence[Columns],
    train: Portfolio,
    known: np.ndarray,
    settings: GlmSettings,
    *,
    top: float,
    seed: int,
) -> tuple[np.ndarray, float, pd.DataFrame | None]:
    """Coefficients, the strength of their ridge and, if it was cross-validated, the path.

    glum's tolerances are absolute, so it gets the target free of its unit, and penalties to match.
    """
    family, unit = train.family, train.unit
    size = unit if family.name == "gaussian" else 1.0
    lasso_unit = unit ** (2 - family.power) / size
    ridge_unit = lasso_unit / size
    ratio = {"ridge": 0.0, "lasso": 1.0}.get(settings.penalty, settings.l1_ratio)
    # What one unit of the user's strength is to glum.
    worth = ratio / lasso_unit + (1 - ratio) / ridge_unit
    options: dict[str, Any] = {
        "family": "binomial" if family.name == "bernoulli" else TweedieDistribution(family.power),
        "link": {"bernoulli": "logit", "gaussian": "identity"}.get(family.name, "log"),
        "scale_predictors": True,
    }
    if settings.strength:
        ratio = ratio / lasso_unit / worth
        model = GeneralizedLinearRegressor(
            alpha=settings.strength * worth, l1_ratio=ratio, **options
        )
    else:
        strengths = top / lasso_unit / max(ratio, 0.01) * np.logspace(0, -3 if ratio else -4, 20)
        splits = KFold(settings.folds, shuffle=True, random_state=seed)
        if train.draws.clusters is not None:
            splits = PredefinedSplit(train.folds(settings.folds, seed))
        model = GeneralizedLinearRegressorCV(alphas=strengths, l1_ratio=ratio, cv=splits, **options)
    weight = train.deviance_weight
    # tabmat's threads add up in an order that varies from run to run.
    with threadpool_limits(1, user_api="openmp"), warnings.catch_warnings():
        # Cleaning reports collinear columns and levels without claims, in the user's terms.
        warnings.simplefilter("ignore", linalg.LinAlgWarning)
        warnings.filterwarnings("ignore", "Sigmoid function too close")
        model.fit(
            design_matrix(drafts), train.target / unit, weight / weight.mean(), offset=known / size
        )
    coefficients = size * np.r_[model.intercept_, model.coef_]
    coefficients[0] += np.log(unit / size)
    if settings.strength:
        return coefficients, model.alpha * (1 - ratio) * ridge_unit, None
    deviances = model.deviance_path_.mean(axis=0)[0] * unit ** (2 - family.power)
    index = pd.MultiIndex.from_arrays(
        [strengths / worth, strengths == model.alpha_, deviances],
        names=["strength", "chosen", "deviance"],
    )
    path = pd.DataFrame(size * model.coef_path_.mean(axis=0)[0], index)
    return coefficients, model.alpha_ * (1 - ratio) * ridge_unit, path


def tweedie_log_likelihood(
    target: np.ndarray, mean: np.ndarray, dispersions: np.ndarray, repeats: np.ndarray, power: float
) -> float:
    """glum takes one dispersion, so each row is rescaled to have a dispersion of 1."""
    # Its series has a term for each claim that a row may hold. Where those are many, as for
    # amounts with no noise, the saddlepoint approximation is as good and takes no time.
    many = target ** (2 - power) / ((2 - power) * dispersions) > _MANY_CLAIMS
    own, spread = target[many], dispersions[many]
    deviance = Family("tweedie", power).deviance(own, mean[many])
    total = -repeats[many] @ (np.log(2 * np.pi * spread * own**power) + deviance / spread) / 2
    if many.all():
        return float(total)
    target, mean, repeats = target[~many], mean[~many], repeats[~many]
    scales = dispersions[~many] ** (1 / (power - 2))
    total += TweedieDistribution(power).log_likelihood(
        target * scales, mean * scales, sample_weight=repeats, dispersion=1
    )
    return float(total + (repeats * np.log(scales))[target > 0].sum())
