"""Gradient boosting with LightGBM, the challenger."""

import sys
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.core.parallel import cores
from ratecraft.core.startup import without
from ratecraft.core.storage import Stored
from ratecraft.features.categories import LevelIndex
from ratecraft.features.choice import choose_features
from ratecraft.models.interface import Contributions, Fit, Resources
from ratecraft.models.orders import check_factors, levels_in_order
from ratecraft.models.settings import GbmSettings
from ratecraft.reading.levels import match_levels
from ratecraft.tables.portfolio import Portfolio

_OBJECTIVES = {"bernoulli": "cross_entropy", "gaussian": "regression"}
_ROWS_FOR_A_THREAD = 30_000


def _lightgbm() -> Any:
    try:
        with without("sklearn"):
            import lightgbm
    except OSError as error:
        raise RatecraftError(
            "LightGBM, which `gbm` models need, cannot load its OpenMP library. On macOS run "
            f"`brew install libomp`, and on Linux install libgomp1. ({str(error)[:200]})"
        ) from error
    return lightgbm


def _threads(most: int | None = None) -> int:
    """0 leaves it to LightGBM.

    On macOS it and PyTorch each bring an OpenMP, and then crash in its threads (pytorch 191933).
    """
    return 1 if sys.platform == "darwin" else min(cores(), most or cores())


class Gbm(Stored):
    kind: Literal["gbm"] = "gbm"
    medians: dict[str, float]
    """Each number, and what stands in for it where a coordinate is missing."""
    categories: list[LevelIndex]
    base: float
    directions: dict[str, Literal["increasing", "decreasing"]] = {}
    orders: dict[str, list[str]] = {}
    """The levels of each monotone category, lowest first. Trees split on their rank."""
    scale: float = 1.0
    """What the trees' output is multiplied by."""
    trees: str = ""
    """LightGBM's own text format."""

    @property
    def columns(self) -> list[str]:
        return [*self.medians, *(category.name for category in self.categories)]

    def matrix(self, table: pd.DataFrame) -> np.ndarray:
        matrix = np.empty((len(table), len(self.columns)), dtype=np.float32)
        for column, (name, median) in enumerate(self.medians.items()):
            matrix[:, column] = table[name].fillna(median)
        for column, category in enumerate(self.categories, len(self.medians)):
            codes = category.codes(table)
            matrix[:, column] = np.where(codes < 0, np.nan, codes)
            if (order := self.orders.get(category.name)) is not None:
                ranks = match_levels(table[category.name], order)
                matrix[:, column] = np.where(ranks < 0, len(order) // 2, ranks)
        return matrix

    @cached_property
    def _booster(self) -> Any:
        from threadpoolctl import threadpool_limits

        lightgbm = _lightgbm()
        with threadpool_limits(1, user_api="openmp"):
            return lightgbm.Booster(model_str=self.trees)

    def _predict(self, table: pd.DataFrame, **options: bool) -> np.ndarray:
        return self._booster.predict(self.matrix(table), num_threads=_threads(), **options)

    def link(self, table: pd.DataFrame) -> np.ndarray:
        return self.base + self.scale * self._predict(table, raw_score=True)

    def contributions(self, table: pd.DataFrame) -> Contributions:
        """LightGBM's TreeSHAP values."""
        values = self.scale * self._predict(table, pred_contrib=True)
        return Contributions.of(self.base + float(values[0, -1]), self.columns, values[:, :-1].T)

    def remarks(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        return {
            f"unseen level of {category.name}: priced with the "
            + ("middle level" if category.name in self.orders else "rare levels"): category.codes(
                table
            )
            < 0
            for category in self.categories
        }


def _steer(model: Gbm, settings: GbmSettings, train: Portfolio) -> None:
    check_factors(settings.factors, model.columns, train.schema)
    model.directions = {n: rule.monotone for n, rule in settings.factors.items() if rule.monotone}
    for category in model.categories:
        if category.name in model.directions:
            order = levels_in_order(category.name, settings.factors[category.name], category.levels)
            model.orders[category.name] = [category.levels[position] for position in order]


def fit_gbm(
    settings: GbmSettings, train: Portfolio, validation: Portfolio, resources: Resources
) -> Fit[Gbm]:
    lightgbm, family = _lightgbm(), train.family
    choice = choose_features(settings, train.schema, {})
    if not choice.numeric + choice.categorical:
        raise RatecraftError("A gbm needs a numeric or categorical feature. Add one, or remove it.")
    model = Gbm(
        medians={name: float(train.table[name].median()) for name in choice.numeric},
        categories=[LevelIndex.fit(train.table[name], train.volume) for name in choice.categorical],
        base=train.balancing_shift(),
        scale=1.0 if family.name != "gaussian" else train.unit,
    )
    _steer(model, settings, train)
    unordered = [item.name for item in model.categories if item.name not in model.orders]
    # LightGBM has thresholds of its own, so targets and weights go to it free of their units.
    unit, usual_weight = train.unit, train.deviance_weight.mean()
    start = model.base / unit if family.name == "gaussian" else model.base - np.log(unit)
    target, weight = validation.target / unit, validation.deviance_weight
    floor = weight @ family.saturated_loss(target)
    threads = _threads(1 + len(train) // _ROWS_FOR_A_THREAD)

    def dataset(rows: Portfolio, reference: Any = None) -> Any:
        return lightgbm.Dataset(
            model.matrix(rows.table),
            rows.target / unit,
            weight=rows.deviance_weight / usual_weight,
            init_score=start + rows.known_link,
            categorical_feature=[model.columns.index(name) for name in unordered],
            reference=reference,
            params={"num_threads": threads},
        )

    def deviance(prediction: np.ndarray, _: Any) -> tuple[str, float, bool]:
        mean = 2 * (weight @ family.loss(target, family.link(prediction)) - floor) / weight.sum()
        return "deviance", float(mean * unit ** (2 - family.power)), False

    fewest = min(settings.min_rows, max(len(train) // 20, 1))
    options = {
        "objective": _OBJECTIVES.get(family.name, family.name),
        "tweedie_variance_power": family.tweedie_power,
        "metric": "none",
        "num_leaves": settings.leaves,
        "learning_rate": settings.learning_rate,
        "min_data_in_leaf": fewest,
        "min_data_per_group": min(fewest, 100),
        "feature_pre_filter": False,
        "seed": resources.seed,
        "deterministic": True,
        "force_row_wise": True,
        "num_threads": threads,
        "verbosity": -1,
    }
    if model.directions:
        signs = {"increasing": 1, "decreasing": -1, None: 0}
        options["monotone_constraints"] = [signs[model.directions.get(n)] for n in model.columns]
    training = dataset(train)
    history: dict[str, Any] = {}
    booster = lightgbm.train(
        options,
        training,
        settings.rounds,
        valid_sets=[dataset(validation, training)],
        feval=deviance,
        keep_training_booster=True,
        callbacks=[
            lightgbm.early_stopping(settings.patience, verbose=False),
            lightgbm.record_evaluation(history),
        ],
    )
    model.trees = booster.model_to_string(booster.best_iteration)
    scores = history["valid_0"]["deviance"]
    learning = pd.DataFrame({"member": 0, "epoch": range(1, len(scores) + 1), "validation": scores})
    # LightGBM has the training rows' scores already, but for the trees after the best.
    link = family.link(booster.eval_train(lambda scores, _: ("", scores, False))[0][2])
    if booster.best_iteration < booster.num_trees():
        later = {"start_iteration": booster.best_iteration, "num_iteration": -1, "raw_score": True}
        link = link - booster.predict(model.matrix(train.table), num_threads=threads, **later)
    link = model.base + model.scale * (link - start - train.known_link)
    shift = train.balancing_shift(link) if settings.balance else 0.0
    model.base += shift
    return Fit(model, {"learning": learning}, link + shift)
