"""Vectors of levels, and vectors for levels that the graph has never seen."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ratecraft.cleaning.coordinates import unit_vectors
from ratecraft.core.clustering import nearest_centre
from ratecraft.core.storage import Array, Stored
from ratecraft.graphs.structure import NESTING, Nodes
from ratecraft.reading.levels import match_levels

_NEIGHBOURS = 6


@dataclass(frozen=True)
class Located:
    """`vectors[codes]` is each row's vector. Codes past the nodes are placed by coordinates."""

    codes: np.ndarray
    """-1 where there is nothing to go on."""
    vectors: np.ndarray


class LevelEmbedding(Stored):
    nodes: Nodes
    vectors: Array
    class_centres: Array | None = None
    inertias: dict[int, float] = {}

    @property
    def columns(self) -> list[str]:
        """The cleaned columns that `locate` reads."""
        hierarchy = self.nodes.hierarchy
        return [self.nodes.column] + ([hierarchy.parent] if hierarchy else [])

    def classes(self, vectors: np.ndarray) -> np.ndarray:
        if self.class_centres is None:
            raise ValueError("The embedding has no classes")
        return nearest_centre(vectors, self.class_centres)

    @cached_property
    def _map(self) -> tuple[Any, float]:
        """A search tree of the levels, and how far from all of them a place is off the map."""
        from scipy.spatial import KDTree

        points = unit_vectors(np.asarray(self.nodes.degrees))
        tree = KDTree(points)
        spacing = np.quantile(tree.query(points, [2])[0], 0.95)
        return tree, max(5 * float(spacing), 0.25 * float(np.ptp(points, axis=0).max()))

    def locate(self, table: pd.DataFrame) -> Located:
        """A new level takes its parent's vector, or its nearest levels' by inverse distance."""
        codes = self.nodes.find(table).astype(np.int32)
        new = np.flatnonzero(codes < 0)
        if len(new) and self.nodes.hierarchy is not None:
            parents = match_levels(table[self.nodes.hierarchy.parent], self.nodes.parents)[new]
            codes[new] = np.where(parents >= 0, parents + len(self.nodes.levels), -1)
        if not len(new) or self.nodes.coordinates is None:
            return Located(codes, self.vectors)
        degrees = table[list(self.nodes.coordinates)].to_numpy()[new]
        placed = ~np.isnan(degrees).any(axis=1)
        places, inverse = np.unique(degrees[placed], axis=0, return_inverse=True)
        tree, reach = self._map
        count = min(_NEIGHBOURS, len(self.nodes.levels))
        distance, nearest = tree.query(unit_vectors(places), np.arange(1, count + 1))
        weights = 1 / np.maximum(distance, 1e-9)
        weights /= weights.sum(axis=1, keepdims=True)
        inferred = np.einsum("pn,pnd->pd", weights, self.vectors[nearest]).astype(np.float32)
        codes[new[placed]] = np.where(distance[inverse, 0] <= reach, inverse + len(self.nodes), -1)
        return Located(codes, np.concatenate([self.vectors, inferred]))

    def remarks(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        codes = self.locate(table).codes
        source = "its parent" if self.nodes.hierarchy else "its neighbours"
        unseen = f"unseen level of {self.nodes.column}"
        return {
            f"{unseen}: priced from {source}": codes >= len(self.nodes.levels),
            f"{unseen}: average effect": codes < 0,
        }

    def keys(self) -> pd.DataFrame:
        """The column, or for a nested hierarchy the two, that name each level."""
        hierarchy = self.nodes.hierarchy
        if hierarchy is None or not hierarchy.nested:
            return pd.DataFrame({self.nodes.column: self.nodes.levels})
        pairs = [level.split(NESTING, 1) for level in self.nodes.levels]
        return pd.DataFrame(pairs, columns=[hierarchy.parent, self.nodes.column])

    def to_table(self) -> pd.DataFrame:
        """One row for each level: its name, class and vector."""
        vectors = self.vectors[: len(self.nodes.levels)]
        parts = [self.keys()]
        if self.class_centres is not None:
            parts.append(pd.DataFrame({"embedding_class": self.classes(vectors) + 1}))
        names = [f"dimension_{number}" for number in range(1, vectors.shape[1] + 1)]
        return pd.concat([*parts, pd.DataFrame(vectors, columns=names)], axis=1)
