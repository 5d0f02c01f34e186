"""Fitting boosted trees: encode the features, size the trees, grow them, balance."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.core.parallel import lanes, side_by_side
from ratecraft.features.categories import LevelIndex
from ratecraft.features.choice import choose_features
from ratecraft.features.ratings import rate_levels
from ratecraft.models.boosting.trees import Gbm, load_lightgbm, thread_count
from ratecraft.models.interface import Fit, Resources
from ratecraft.models.orders import check_factors, levels_in_order
from ratecraft.models.settings import GbmSettings
from ratecraft.portfolio.table import Portfolio
from ratecraft.portfolio.weights import written_out

_OBJECTIVES = {"bernoulli": "cross_entropy", "gaussian": "regression"}
_ROWS_FOR_A_THREAD = 30_000
_ROWS_TO_FORK = 300_000
_WRITTEN_OUT = 300_000
_ROWS_FOR_A_LEAF = 100
# Up to this learning rate, one tree at twice the rate does the work of two.
_SLOW_RATE = 0.05
# A number of leaves, its held-out deviances, and its trees if all training rows grew them.
Trial = tuple[int, list[float], Any]


def _steer(model: Gbm, settings: GbmSettings, train: Portfolio) -> None:
    check_factors(settings.factors, model.columns, train.schema)
    model.directions = {n: rule.monotone for n, rule in settings.factors.items() if rule.monotone}
    for category in model.categories:
        if category.name in model.directions:
            order = levels_in_order(category.name, settings.factors[category.name], category.levels)
            model.orders[category.name] = [category.levels[position] for position in order]


class _Grower:
    """LightGBM has thresholds of its own, so targets and weights go to it free of their units."""

    def __init__(self, model: Gbm, settings: GbmSettings, train: Portfolio, seed: int) -> None:
        self._model, self._settings, self._train, self._seed = model, settings, train, seed
        self._lightgbm, family, self._unit = load_lightgbm(), train.family, train.unit
        self._start = model.base - np.log(self._unit) if family.neutral else model.base / self._unit
        self._usual_weight = train.deviance_weight.mean()
        quick = settings.folds and settings.quick_folds
        self.stride = 2 if quick and settings.learning_rate <= _SLOW_RATE else 1
        fewest = min(settings.min_rows, max(len(train) // 20, 1))
        signs = {"increasing": 1, "decreasing": -1, None: 0}
        self._options = {
            "objective": _OBJECTIVES.get(family.name, family.name),
            "tweedie_variance_power": family.tweedie_power,
            "metric": "none",
            "learning_rate": settings.learning_rate,
            "min_data_in_leaf": fewest,
            "min_data_per_group": min(fewest, 100),
            "bagging_fraction": settings.sampling,
            "bagging_freq": 1,
            "feature_fraction": 1 if settings.split_features else settings.sampling,
            "feature_fraction_bynode": settings.split_features or 1,
            "lambda_l2": settings.ridge and settings.ridge * self._dispersion(),
            "max_bin": settings.bins,
            "feature_pre_filter": False,
            "seed": seed,
            "deterministic": True,
            "force_row_wise": True,
            "num_threads": thread_count(1 + len(train) // _ROWS_FOR_A_THREAD),
            "verbosity": -1,
        }
        if model.directions:
            self._options["monotone_constraints"] = [
                signs[model.directions.get(n)] for n in model.columns
            ]
        self._matrix = model.matrix(train.table)
        for column, category in enumerate(model.categories, len(model.medians)):
            if len(category) > settings.max_levels and category.name not in model.orders:
                model.ratings[category.name], self._matrix[:, column] = rate_levels(
                    category.codes(train.table), train, seed
                )
        self._training = self._dataset(self._matrix, train)

    def _dispersion(self) -> float:
        """About one flat rate, in the units that LightGBM is given."""
        train = self._train
        information, score = train.family.working(
            train.target / self._unit,
            self._start + train.known_link / self._model.scale,
            train.deviance_weight / self._usual_weight,
        )
        return float(train.draws.squares(score).sum() / max(information.sum(), 1e-300))

    def _dataset(self, matrix: np.ndarray, rows: Portfolio, reference: Any = None) -> Any:
        model = self._model
        names = (
            {item.name for item in model.categories} - model.orders.keys() - model.ratings.keys()
        )
        return self._lightgbm.Dataset(
            matrix,
            rows.target / self._unit,
            weight=rows.deviance_weight / self._usual_weight,
            init_score=self._start + rows.known_link / model.scale,
            categorical_feature=[n for n, name in enumerate(model.columns) if name in names],
            reference=reference,
            params=self._options,
            free_raw_data=False,
        )

    def _judge(self) -> Callable[[np.ndarray, Any], tuple[str, float, bool]]:
        family, known = self._train.family, {}

        def deviance(prediction: np.ndarray, rows: Any) -> tuple[str, float, bool]:
            if id(rows) not in known:
                target, weight = rows.get_label().astype(float), rows.get_weight()
                weight = np.ones(len(target)) if weight is None else weight.astype(float)
                weight *= 2 * self._unit ** (2 - family.power) / weight.sum()
                known[id(rows)] = target, weight, weight @ family.saturated_loss(target)
            target, weight, floor = known[id(rows)]
            return "deviance", weight @ family.loss(target, family.link(prediction)) - floor, False

        return deviance

    def trials(self, validation: Portfolio) -> Iterator[Trial]:
        """Each size of tree in turn. On few rows threads mostly wait, so sizes run side by side."""
        sizes = self._settings.sizes
        apart = len(sizes) > 1 and len(self._train) < _ROWS_TO_FORK
        step, options = (
            (lanes(), self._options | {"num_threads": 1}) if apart else (1, self._options)
        )
        # The larger sizes are slow and may never be asked for, so each waits its turn.
        first = min(step, 3)
        for batch in [sizes[:first], *([size] for size in sizes[first:])]:
            found = side_by_side(
                *(partial(self._trial, options | {"num_leaves": n}, validation) for n in batch)
            )
            yield from ((leaves, *each) for leaves, each in zip(batch, found, strict=True))

    def _trial(self, options: dict[str, Any], validation: Portfolio) -> tuple[list[float], Any]:
        """The held-out deviance after each stride, and the trees if all training rows grew them."""
        lightgbm, settings, history = self._lightgbm, self._settings, defaultdict[str, Any](dict)
        options = options | {"learning_rate": self.stride * settings.learning_rate}
        given = options, self._training, math.ceil(settings.rounds / self.stride)
        patience = math.ceil(settings.patience / self.stride)
        stopping = [lightgbm.early_stopping(patience, verbose=False)]
        if settings.folds:
            folds = self._train.folds(min(settings.folds, len(self._train)), self._seed)
            splits = [
                (np.flatnonzero(folds != n), np.flatnonzero(folds == n)) for n in np.unique(folds)
            ]
            found = lightgbm.cv(*given, folds=splits, feval=self._judge(), callbacks=stopping)
            return found["valid deviance-mean"], None
        booster = lightgbm.train(
            *given,
            valid_sets=[
                self._dataset(self._model.matrix(validation.table), validation, self._training)
            ],
            feval=self._judge(),
            keep_training_booster=True,
            callbacks=[*stopping, lightgbm.record_evaluation(history)],
        )
        return history["valid_0"]["deviance"], booster

    def finish(self, booster: Any) -> np.ndarray:
        """Give the model its trees, and return the link of the training rows."""
        model, options = self._model, self._options | {"num_leaves": self._model.leaves}
        # A trial of sizes may have run in another process, whose trees come without their scores.
        unscored = booster is not None and len(self._settings.sizes) > 1
        if booster is None:
            booster = self._lightgbm.train(
                options, self._training, model.rounds, keep_training_booster=True
            )
        model.trees = booster.model_to_string(model.rounds)
        if model.ratings or unscored:
            return model.link(self._train.table)
        # LightGBM has these scores already, but for the trees after the best.
        link = self._train.family.link(booster.eval_train(lambda own, _: ("", own, False))[0][2])
        if model.rounds < booster.num_trees():
            later = {"start_iteration": model.rounds, "num_iteration": -1, "raw_score": True}
            link = link - booster.predict(self._matrix, num_threads=options["num_threads"], **later)
        return model.base + model.scale * (link - self._start) - self._train.known_link


def best_size(trials: Iterator[Trial], doubtful: int = 0) -> Trial:
    """The last of ever larger sizes that was better than the one before.

    Quick folds favour small trees, having fewer rows and longer steps than the final fit.
    So one more size, up to `doubtful` leaves, is taken unless it loses twice what the last gained.
    """
    best, gain = next(trials), 0.0
    for trial in trials:
        loss = min(trial[1]) - min(best[1])
        if loss >= 0:
            return trial if trial[0] <= doubtful and loss < 2 * gain else best
        best, gain = trial, -loss
    return best


def fit_gbm(
    settings: GbmSettings,
    train: Portfolio,
    validation: Portfolio,
    resources: Resources,
    earlier: Gbm | None = None,
) -> Fit[Gbm]:
    """An `earlier` fit sets the leaves and the rounds."""
    given, train = len(train), written_out(train, _WRITTEN_OUT)
    choice = choose_features(settings, train.schema, {})
    if not choice.numeric + choice.categorical:
        raise RatecraftError("A gbm needs a numeric or categorical feature. Add one, or remove it.")
    model = Gbm(
        medians={name: float(train.table[name].median()) for name in choice.numeric},
        categories=[LevelIndex.fit(train.table[name], train.volume) for name in choice.categorical],
        base=train.balancing_shift(),
        scale=train.link_unit,
    )
    _steer(model, settings, train)
    grower, booster = _Grower(model, settings, train, resources.seed), None
    scores: list[float] = []
    if earlier is not None:
        model.leaves, model.rounds = earlier.leaves, earlier.rounds
    else:
        folds = settings.folds if settings.quick_folds else None
        doubtful = len(train) // _ROWS_FOR_A_LEAF if folds else 0
        model.leaves, scores, booster = best_size(grower.trials(validation), doubtful)
        # The final trees have the rows of one more fold, which bear so many more rounds.
        more = folds / (folds - 1) if folds else 1
        best = grower.stride * (int(np.argmin(scores)) + 1)
        model.rounds = min(round(more * best), settings.rounds)
    link = grower.finish(booster)
    shift = train.balancing_shift(link) if settings.balance else 0.0
    model.base += shift
    trees = np.minimum(grower.stride * np.arange(1, len(scores) + 1), settings.rounds)
    learning = pd.DataFrame({"member": 0, "epoch": trees, "validation": scores})
    return Fit(model, {"learning": learning}, link + shift if len(train) == given else None)
