"""A fitted ensemble of networks, plain or LocalGLMnet."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import pandas as pd

from ratecraft.core.piecewise.values import rowwise
from ratecraft.core.storage import Array, Stored
from ratecraft.features.inputs import InputEncoder
from ratecraft.models.glm.terms import BandTerm, Glm
from ratecraft.models.interface import Contributions
from ratecraft.networks.shape import Shape

_ORDERS = 4


class Network(Stored):
    """link = base + the GLM's link, if any + shift + trust * scale * the members' output."""

    kind: Literal["network"] = "network"
    shape: Shape
    encoder: InputEncoder
    weights: dict[str, Array]
    base: float
    scale: float = 1.0
    shift: float = 0.0
    trust: float = 1.0
    """The share of its correction to the GLM that held-out rows bore out."""
    epochs: dict[int, int] = {}
    """The epoch whose weights each member kept."""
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
        """(members, rows), as they were trained: without `trust` or the balancing shift."""
        return self.offset(table) + self._evaluate(table, lambda net, *args: net.link(*args))

    @rowwise
    def link(self, table: pd.DataFrame) -> np.ndarray:
        if not len(table):
            return np.zeros(0)
        if not self.trust:
            return self.offset(table) + self.shift
        mean = self._evaluate(table, lambda net, *args: net.link(*args).mean(dim=0))
        return self.offset(table) + self.shift + self.trust * mean

    def attentions(self, table: pd.DataFrame) -> np.ndarray:
        """(numbers, rows): LocalGLMnet's coefficients of the scaled numbers.

        A spline beneath adds the slope of its chord from the number's centre.
        """
        own = self._evaluate(table, lambda net, *args: net.number_attentions(*args).mean(dim=0))
        own *= self.trust
        splines = {term.name: term for term in self.glm.terms} if self.glm else {}
        for row, scale in enumerate(self.encoder.numbers):
            if isinstance(term := splines.get(scale.name), BandTerm):
                places, values = scale.apply(term.starts), scale.read(table)
                values = np.where(np.abs(values) < 1e-6, 1e-6, values)
                rise = np.interp(values, places, term.effects) - np.interp(0, places, term.effects)
                own[row] += rise / values
        return own

    def contributions(self, table: pd.DataFrame) -> Contributions:
        if not self.is_local:
            return self._shapley(table)
        values = self._evaluate(table, lambda net, *args: net.contributions(*args).mean(dim=0))
        bias = self.scale * float(self.weights["output.bias"].astype(float).mean())
        base = self.base + self.shift + self.trust * bias
        own = Contributions.of(base, self.encoder.features, self.trust * values)
        return own + self.glm.contributions(table) if self.glm else own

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
