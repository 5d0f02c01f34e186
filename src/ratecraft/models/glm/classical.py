"""Maximum likelihood, ridge, lasso and elastic net, by glum."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import tabmat
from glum import GeneralizedLinearRegressor, GeneralizedLinearRegressorCV, TweedieDistribution
from scipy import linalg
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

from ratecraft.models.glm.design import Draft, block_spans
from ratecraft.tables.portfolio import Portfolio


def design_matrix(drafts: list[Draft]) -> tabmat.SplitMatrix:
    """Indicators stay as codes, so a category of any size never becomes a dense matrix."""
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
            places.append(np.arange(span.start, span.stop))
            continue
        for place, column in enumerate(block.basis.T, span.start):
            values = np.append(column, 0)[draft.codes] if draft.exact is None else draft.exact
            dense[:, len(dense_places)] = values
            dense_places.append(place)
    if width:
        matrices.append(tabmat.DenseMatrix(dense))
        places.append(np.array(dense_places))
    return tabmat.SplitMatrix(matrices, places)


def _fit(kind: Any, drafts: list[Draft], train: Portfolio, **options: Any) -> Any:
    family = train.family
    model = kind(
        family="binomial" if family.name == "bernoulli" else TweedieDistribution(family.power),
        link={"bernoulli": "logit", "gaussian": "identity"}.get(family.name, "log"),
        **options,
    )
    # tabmat's threads add up in an order that varies from run to run.
    with threadpool_limits(1, user_api="openmp"), warnings.catch_warnings():
        # Cleaning reports collinear columns and levels without claims, in the user's terms.
        warnings.simplefilter("ignore", linalg.LinAlgWarning)
        warnings.filterwarnings("ignore", "Sigmoid function too close")
        design, offset = design_matrix(drafts), np.log(train.exposure)
        return model.fit(design, train.target, sample_weight=train.weight, offset=offset)


def maximum_likelihood(drafts: list[Draft], train: Portfolio, ridge: float) -> np.ndarray:
    scale = max(np.average(np.abs(train.target), weights=train.weight), 1e-3)
    tolerance = 1e-6 * scale ** min(2 - train.family.power, 1)
    alpha = ridge / train.weight.sum()
    model = _fit(GeneralizedLinearRegressor, drafts, train, alpha=alpha, gradient_tol=tolerance)
    return np.r_[model.intercept_, model.coef_]


def elastic_net(
    drafts: list[Draft],
    train: Portfolio,
    strengths: np.ndarray,
    *,
    l1_ratio: float,
    folds: int,
    seed: int,
) -> tuple[np.ndarray, float, pd.DataFrame | None]:
    """Coefficients, the strength used and, if there were several to choose from, the path."""
    options = {"l1_ratio": l1_ratio, "scale_predictors": True}
    if len(strengths) == 1:
        model = _fit(GeneralizedLinearRegressor, drafts, train, alpha=strengths[0], **options)
        return np.r_[model.intercept_, model.coef_], strengths[0], None
    splits = KFold(folds, shuffle=True, random_state=seed)
    model = _fit(
        GeneralizedLinearRegressorCV, drafts, train, alphas=strengths, cv=splits, **options
    )
    index = pd.MultiIndex.from_arrays(
        [strengths, strengths == model.alpha_, model.deviance_path_.mean(axis=0)[0]],
        names=["strength", "chosen", "deviance"],
    )
    path = pd.DataFrame(model.coef_path_.mean(axis=0)[0], index)
    return np.r_[model.intercept_, model.coef_], model.alpha_, path


def tweedie_log_likelihood(
    target: np.ndarray, mean: np.ndarray, dispersions: np.ndarray, power: float
) -> float:
    """glum takes one dispersion, so each row is rescaled to have a dispersion of 1."""
    scales = dispersions ** (1 / (power - 2))
    scaled = TweedieDistribution(power).log_likelihood(target * scales, mean * scales, dispersion=1)
    return float(scaled + np.log(scales[target > 0]).sum())
