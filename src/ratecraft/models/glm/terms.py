"""A fitted GLM: an intercept and one table of effects for each feature.

Effects are centred on the training portfolio, so a level with nothing to go on takes zero.
"""

from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from ratecraft.core.storage import Array, Stored
from ratecraft.features.bands import band_codes
from ratecraft.features.categories import LevelIndex
from ratecraft.features.scales import NumberScale
from ratecraft.graphs.embedding import LevelEmbedding
from ratecraft.models.interface import Contributions

_EMPTY = np.zeros(0)


class _Term(Stored):
    name: str
    effects: Array = Field(default_factory=_EMPTY.copy)
    errors: Array = Field(default_factory=_EMPTY.copy)
    """Standard error of each effect's difference from the most exposed entry's."""
    below: Array | None = None
    """How far the 95% interval of that difference reaches down. Format 1 has only `errors`."""
    above: Array | None = None
    volume: Array = Field(default_factory=_EMPTY.copy)


class BandTerm(_Term):
    kind: Literal["bands"] = "bands"
    starts: Array

    def codes(self, table: pd.DataFrame) -> np.ndarray:
        values = table[self.name].to_numpy()
        return np.where(np.isnan(values), -1, band_codes(self.starts, values))

    def effect(self, table: pd.DataFrame) -> np.ndarray:
        return np.append(self.effects, 0)[self.codes(table)]


class LinearTerm(_Term):
    """A straight line. Its `effects` tabulate the line at the middles of bands, for a tariff."""

    kind: Literal["linear"] = "linear"
    starts: Array
    scale: NumberScale
    slope: float = 0.0
    constant: float = 0.0

    def effect(self, table: pd.DataFrame) -> np.ndarray:
        return self.slope * self.scale.read(table) + self.constant


class LevelTerm(_Term):
    kind: Literal["levels"] = "levels"
    index: LevelIndex

    def effect(self, table: pd.DataFrame) -> np.ndarray:
        return np.append(self.effects, 0)[self.index.codes(table)]


class GraphTerm(_Term):
    """One effect for each node, and the slopes or class effects that price a new level."""

    kind: Literal["graph"] = "graph"
    embedding: LevelEmbedding
    by_class: bool
    slopes: Array = Field(default_factory=_EMPTY.copy)
    constant: float = 0.0

    def effect(self, table: pd.DataFrame) -> np.ndarray:
        located = self.embedding.locate(table)
        placed = located.vectors[len(self.effects) :]
        new = self.slopes[self.embedding.classes(placed)] if self.by_class else placed @ self.slopes
        return np.concatenate([self.effects, new + self.constant, [0]])[located.codes]


Term = Annotated[BandTerm | LinearTerm | LevelTerm | GraphTerm, Field(discriminator="kind")]


class Glm(Stored):
    kind: Literal["glm"] = "glm"
    intercept: float
    terms: list[Term]
    classical: bool = False
    """Whether it is a plain maximum-likelihood fit of terms named beforehand."""
    base_error: float | None = 0.0
    """Standard error of the link where every feature is at its base."""
    base_reach: tuple[float, float] | None = None
    """How far its 95% interval reaches down and up."""

    @property
    def columns(self) -> list[str]:
        graphs = [term.embedding for term in self.terms if isinstance(term, GraphTerm)]
        return [term.name for term in self.terms] + [n for graph in graphs for n in graph.columns]

    def link(self, table: pd.DataFrame) -> np.ndarray:
        link = np.full(len(table), self.intercept)
        for term in self.terms:
            link += term.effect(table)
        return link

    def contributions(self, table: pd.DataFrame) -> Contributions:
        effects = np.reshape([term.effect(table) for term in self.terms], (-1, len(table)))
        return Contributions.of(self.intercept, [term.name for term in self.terms], effects)

    def remarks(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        remarks: dict[str, np.ndarray] = {}
        for term in self.terms:
            if isinstance(term, LevelTerm):
                remarks |= term.index.remarks(table)
            elif isinstance(term, GraphTerm):
                remarks |= term.embedding.remarks(table)
        return remarks
