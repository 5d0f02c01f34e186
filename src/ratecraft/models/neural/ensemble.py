"""A fitted ensemble of networks, plain or LocalGLMnet."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pandas as pd

from ratecraft.core.storage import Array, Stored
from ratecraft.features.inputs import InputEncoder
from ratecraft.models.glm.terms import Glm
from ratecraft.models.interface import Contributions
from ratecraft.networks.shape import Shape

_ORDERS = 4


class Network(Stored):
    """link = base + the GLM's link, if any + shift + scale * the members' mean output."""

    kind: Literal["network"] = "network"
    shape: Shape
    encoder: InputEncoder
    weights: dict[str, Array]
    base: float
    scale: float = 1.0
    shift: float = 0.0
    glm: Glm | None = None
    typical: dict[str, float | str] = {}
    """The median or commonest value of each column: the row that explanations start from."""

    @property
    def columns(self) -> list[str]:
        return self.encoder.columns + (self.glm.columns if self.glm else [])

    @property
    def is_local(self) -> bool:
        return self.shape.head != "plain"

    def _evaluate(self, table: pd.DataFrame, measure: Callable[..., Any]) -> np.ndarray:
        from ratecraft.networks.supervised import evaluate

        return self.scale * evaluate(self.shape, self.encoder, self.weights, table, measure)

    def offset(self, table: pd.DataFrame) -> np.ndarray:
        return self.base + (self.glm.link(table) if self.glm else np.zeros(len(table)))

    def member_links(self, table: pd.DataFrame) -> np.ndarray:
        """(members, rows), as they were trained: without the ensemble's balancing shift."""
        return self.offset(table) + self._evaluate(table, lambda net, *args: net.link(*args))

    def link(self, table: pd.DataFrame) -> np.ndarray:
        mean = self._evaluate(table, lambda net, *args: net.link(*args).mean(dim=0))
        return self.offset(table) + self.shift + mean

    def attentions(self, table: pd.DataFrame) -> np.ndarray:
        """(numbers, rows): LocalGLMnet's coefficients of the scaled numbers."""
        return self._evaluate(table, lambda net, *args: net.number_attentions(*args).mean(dim=0))

    def contributions(self, table: pd.DataFrame) -> Contributions:
        if not self.is_local:
            return self._shapley(table)
        values = self._evaluate(table, lambda net, *args: net.contributions(*args).mean(dim=0))
        bias = self.scale * float(self.weights["output.bias"].astype(float).mean())
        return Contributions.of(self.base + self.shift + bias, self.encoder.features, values)

    def _shapley(self, table: pd.DataFrame) -> Contributions:
        """Go from the typical row to each row one feature at a time, in a few fixed orders."""
        start = table.copy()
        for name, value in self.typical.items():
            start[name] = pd.Series(value, table.index, dtype=str(table[name].dtype))
        names = list(self.typical)
        base = float(self.link(start.iloc[:1])[0])
        values = np.zeros((len(names), len(table)))
        random = np.random.default_rng(0)
        for order in (random.permutation(len(names)) for _ in range(_ORDERS // 2)):
            for path in (order, order[::-1]):
                mixed, before = start.copy(), np.full(len(table), base)
                for feature in path:
                    mixed[names[feature]] = table[names[feature]]
                    after = self.link(mixed)
                    values[feature] += (after - before) / _ORDERS
                    before = after
        return Contributions.of(base, names, values)

    def remarks(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        return self.encoder.remarks(table) | (self.glm.remarks(table) if self.glm else {})
