"""The tariff as a regressor and as a classifier."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, d2_tweedie_score
from sklearn.utils import Tags, check_array, check_consistent_length, column_or_1d
from sklearn.utils.multiclass import check_classification_targets, type_of_target
from sklearn.utils.validation import check_is_fitted

from ratecraft.estimators.inputs import (
    Column,
    InputError,
    as_scikit_learn,
    chain_on_all_rows,
    column_name,
    column_names,
    read_features,
    seed_of,
)
from ratecraft.interface.model import Model
from ratecraft.reading.formats import from_frame

_TARGET, _EXPOSURE, _WEIGHT = "(y)", "(exposure)", "(sample_weight)"
_FAMILIES = ("poisson", "gamma", "tweedie", "gaussian")
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")
_NO_EXPOSURE = "The Gaussian family takes no exposure. Give it as sample_weight."


def _per_row(values: Any, name: str, rows: int) -> np.ndarray:
    given = np.full(rows, values) if np.isscalar(values) else values
    numbers = check_array(given, ensure_2d=False, dtype=float, input_name=name)
    if numbers.shape != (rows,) or (numbers < 0).any():
        raise InputError(f"{name} must have one number, not below zero, for each of {rows} rows.")
    return numbers


def _role(cells: pd.Series) -> str:
    """By what the cells are, since a transformer may hand over numbers as objects."""
    held = pd.api.types.infer_dtype(cells)
    if cells.dtype.kind == "M" or held in ("date", "datetime"):
        return "dates"
    return "numeric" if cells.dtype.kind in "iuf" or held in _NUMBERS else "categorical"


class _Tariff(BaseEstimator):
    categorical: Sequence[Column] | None
    interactions: Any
    factors: Mapping[Column, Mapping[str, Any]] | None
    random_state: Any

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def _model(self, frame: pd.DataFrame) -> dict[str, Any]:
        pairs = self.interactions
        if not isinstance(pairs, str):
            pairs = [
                pair if isinstance(pair, str) else [column_name(frame, name) for name in pair]
                for pair in pairs or []
            ]
        rules = {column_name(frame, name): own for name, own in (self.factors or {}).items()}
        return {"kind": "glm", "interactions": pairs, "factors": rules}

    def _fit(
        self, frame: pd.DataFrame, y: np.ndarray, weight: Any, exposure: Any, **data: Any
    ) -> Self:
        check_consistent_length(frame, y)
        declared = column_names(frame, self.categorical)
        for name, cells in frame.items():
            data.setdefault("categorical" if name in declared else _role(cells), []).append(name)
        model, outcomes = self._model(frame), {_TARGET: y}
        if weight is not None:
            outcomes[_WEIGHT] = _per_row(weight, "sample_weight", len(y))
            if not outcomes[_WEIGHT].any():
                raise InputError("sample_weight is zero for every row. Give some rows a weight.")
            data |= {"weight": _WEIGHT, "weight_kind": "precision"}
        if exposure is not None:
            outcomes[_EXPOSURE] = _per_row(exposure, "exposure", len(y))
            if (y[outcomes[_EXPOSURE] == 0] != 0).any():
                raise InputError("A row has an outcome but no exposure. Correct it, or remove it.")
            data["exposure"] = _EXPOSURE
        content = {
            "seed": seed_of(self.random_state),
            "data": data | {"path": "X", "target": _TARGET},
            "models": {"tariff": model},
        }
        with as_scikit_learn():
            chain = chain_on_all_rows(frame.assign(**outcomes), content)
            self._saved = chain.fit("tariff").model
        self.findings_ = chain.clean().tables["findings"]
        return self

    def _link(self, X: Any, exposure: Any) -> np.ndarray:
        check_is_fitted(self)
        frame, saved = read_features(self, X, fitting=False), self._saved
        with as_scikit_learn():
            table = saved.cleaner.apply(
                saved.prepared(from_frame(frame, "X")), saved.predictor.columns
            )
        link = saved.predictor.link(table)
        if exposure is None:
            return link
        if saved.cleaner.family.name == "gaussian":
            raise InputError(_NO_EXPOSURE)
        with np.errstate(divide="ignore"):
            return link + np.log(_per_row(exposure, "exposure", len(frame)))

    def _expect(self, exposure: Any) -> None:
        """Without metadata routing, a search passes the exposure to `fit` but not to `score`."""
        if exposure is None and self._saved.cleaner.exposure:
            warnings.warn(
                "This tariff was fitted with an exposure but is scored without one, so each row "
                "counts as a whole unit. Pass exposure to score. In a search, enable metadata "
                "routing and call set_score_request(exposure=True).",
                stacklevel=3,
            )

    def tables(self) -> dict[str, pd.DataFrame]:
        """The rating tables by factor, and the base under `(base)`."""
        check_is_fitted(self)
        return Model(self._saved).tables()


class TariffRegressor(RegressorMixin, _Tariff):
    """Rating tables for a frequency, a severity or a premium: the model `tariff` of a project.

    Give totals as `y` with `exposure`, or rates as `y` with the exposure as `sample_weight`.
    Without an exposure, `predict` gives the rate for one unit.

    Parameters
    ----------
    family : {"poisson", "gamma", "tweedie", "gaussian"}
    tweedie_power : float, strictly between 1 and 2
    categorical : list of names or positions, or a mask, optional
        Numeric columns that are codes. Text, categories and booleans are categories anyway.
    interactions : "auto", list of pairs, or None
        Two-way tables: searched for, named, or none.
    factors : dict, optional
        Rules by column, as in params.yaml: `{"age": {"monotone": "decreasing"}}`.
    random_state : int, RandomState or None

    Attributes
    ----------
    findings_ : DataFrame
        What cleaning dropped, changed or doubted.
    """

    def __init__(
        self,
        family: str = "poisson",
        *,
        tweedie_power: float = 1.5,
        categorical: Sequence[Column] | None = None,
        interactions: Any = "auto",
        factors: Mapping[Column, Mapping[str, Any]] | None = None,
        random_state: Any = 1,
    ) -> None:
        self.family, self.tweedie_power, self.categorical = family, tweedie_power, categorical
        self.interactions, self.factors, self.random_state = interactions, factors, random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family != "gaussian"
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None, exposure: Any = None) -> Self:
        if self.family not in _FAMILIES:
            raise InputError(
                f"family is {self.family!r}, and must be one of {', '.join(_FAMILIES)}. For two "
                "outcomes, use TariffClassifier."
            )
        frame = read_features(self, X, fitting=True)
        target = check_array(
            column_or_1d(y, warn=True), ensure_2d=False, dtype=float, input_name="y"
        )
        if self.family == "gaussian" and exposure is not None:
            raise InputError(_NO_EXPOSURE)
        if self.family == "gamma" and (zeros := int((target == 0).sum())):
            raise InputError(
                f"y is zero in {zeros:,} rows, which the gamma family cannot fit. Keep only the "
                'claims, or use family="tweedie".'
            )
        family = {"family": self.family, "tweedie_power": self.tweedie_power}
        return self._fit(frame, target, sample_weight, exposure, **family)

    def predict(self, X: Any, exposure: Any = None) -> np.ndarray:
        link = self._link(X, exposure)
        return self._saved.cleaner.family.mean(link)

    def score(self, X: Any, y: Any, sample_weight: Any = None, exposure: Any = None) -> float:
        """D², the share of a flat rate's deviance that the tariff explains."""
        rate, observed = self.predict(X), column_or_1d(y).astype(float)
        self._expect(exposure)
        volume = _per_row(1 if exposure is None else exposure, "exposure", len(rate))
        weight = _per_row(1 if sample_weight is None else sample_weight, "sample_weight", len(rate))
        used, power = volume > 0, self._saved.cleaner.family.power
        observed, weight = observed[used] / volume[used], (weight * volume)[used]
        return float(d2_tweedie_score(observed, rate[used], sample_weight=weight, power=power))


class TariffClassifier(ClassifierMixin, _Tariff):
    """Tables of the odds of the second of two classes, such as a default.

    An `exposure` multiplies the odds. The parameters are those of `TariffRegressor`.
    """

    def __init__(
        self,
        *,
        categorical: Sequence[Column] | None = None,
        interactions: Any = "auto",
        factors: Mapping[Column, Mapping[str, Any]] | None = None,
        random_state: Any = 1,
    ) -> None:
        self.categorical, self.interactions = categorical, interactions
        self.factors, self.random_state = factors, random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None, exposure: Any = None) -> Self:
        frame, labels = read_features(self, X, fitting=True), column_or_1d(y, warn=True)
        labels = check_array(labels, ensure_2d=False, dtype=None, input_name="y")
        check_classification_targets(labels)
        if (kind := type_of_target(labels)) != "binary":
            raise InputError(f"Only binary classification is supported, and y is {kind}.")
        self.classes_, events = np.unique(labels, return_inverse=True)
        counted = (
            events
            if sample_weight is None
            else events[_per_row(sample_weight, "sample_weight", len(events)) > 0]
        )
        if len(set(counted)) == 1:
            raise InputError("y has only one class, so nothing can be learnt. Give rows of both.")
        return self._fit(frame, events, sample_weight, exposure, family="bernoulli")

    def decision_function(self, X: Any, exposure: Any = None) -> np.ndarray:
        """The log odds of the second class."""
        return self._link(X, exposure)

    def predict_proba(self, X: Any, exposure: Any = None) -> np.ndarray:
        link = self._link(X, exposure)
        return np.column_stack([expit(-link), expit(link)])

    def predict(self, X: Any, exposure: Any = None) -> np.ndarray:
        link = self._link(X, exposure)
        return self.classes_[(link > 0).astype(int)]

    def score(self, X: Any, y: Any, sample_weight: Any = None, exposure: Any = None) -> float:
        """The accuracy, as for any classifier. For rare events, search by `neg_log_loss`."""
        predicted = self.predict(X, exposure)
        self._expect(exposure)
        return float(accuracy_score(y, predicted, sample_weight=sample_weight))
