"""Fitted trees. LightGBM grows them, and scores with them."""

import sys
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.core.parallel import cores
from ratecraft.core.piecewise.values import rowwise
from ratecraft.core.startup import hiding_library
from ratecraft.core.storage import Array, Stored
from ratecraft.features.categories import LevelIndex
from ratecraft.features.text_scores import TextScore, with_scores
from ratecraft.models.interface import Contributions
from ratecraft.reading.levels import match_levels


def load_lightgbm() -> Any:
    try:
        with hiding_library("sklearn"):
            import lightgbm
    except OSError as error:
        raise RatecraftError(
            "LightGBM, which `gbm` models need, cannot load its OpenMP library. On macOS run "
            f"`brew install libomp`, and on Linux install libgomp1. ({str(error)[:200]})"
        ) from error
    return lightgbm


def thread_count(most: int | None = None) -> int:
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
    ratings: dict[str, Array] = {}
    """For a large category, the number that stands for each level."""
    texts: list[TextScore] = []
    """What makes a number of each text among `medians`."""
    leaves: int = 0
    rounds: int = 0
    scale: float = 1.0
    """What the trees' output is multiplied by."""
    trees: str = ""
    """LightGBM's own text format."""

    @property
    def columns(self) -> list[str]:
        return [*self.medians, *(category.name for category in self.categories)]

    def matrix(self, table: pd.DataFrame) -> np.ndarray:
        table = with_scores(table, self.texts)
        matrix = np.empty((len(table), len(self.columns)), dtype=np.float32)
        for column, (name, median) in enumerate(self.medians.items()):
            matrix[:, column] = table[name].fillna(median)
        for column, category in enumerate(self.categories, len(self.medians)):
            codes = category.codes(table)
            matrix[:, column] = np.where(codes < 0, np.nan, codes)
            if category.name in self.ratings:
                matrix[:, column] = np.append(self.ratings[category.name], 0)[codes]
            if (order := self.orders.get(category.name)) is not None:
                ranks = match_levels(table[category.name], order)
                matrix[:, column] = np.where(ranks < 0, len(order) // 2, ranks)
        return matrix

    @cached_property
    def _booster(self) -> Any:
        from threadpoolctl import threadpool_limits

        lightgbm = load_lightgbm()
        with threadpool_limits(1, user_api="openmp"):
            return lightgbm.Booster(model_str=self.trees)

    def _predict(self, table: pd.DataFrame, **options: bool) -> np.ndarray:
        return self._booster.predict(self.matrix(table), num_threads=thread_count(), **options)

    @rowwise
    def link(self, table: pd.DataFrame) -> np.ndarray:
        if not len(table):
            return np.zeros(0)
        return self.base + self.scale * self._predict(table, raw_score=True)

    def contributions(self, table: pd.DataFrame) -> Contributions:
        """LightGBM's TreeSHAP values."""
        values = self.scale * self._predict(table, pred_contrib=True)
        return Contributions.of(self.base + float(values[0, -1]), self.columns, values[:, :-1].T)

    def remarks(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        ways = {item.name: "priced with the rare levels" for item in self.categories}
        ways |= dict.fromkeys(self.ratings, "average effect")
        ways |= dict.fromkeys(self.orders, "priced with the middle level")
        remarks = {
            f"unseen level of {item.name}: {ways[item.name]}": item.codes(table) < 0
            for item in self.categories
        }
        for name, order in self.orders.items():
            remarks[f"unseen level of {name}: {ways[name]}"] = match_levels(table[name], order) < 0
        return remarks
