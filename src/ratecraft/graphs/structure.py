"""A graph over levels, in the form that is stored and walked."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ratecraft.core.storage import Array, Stored
from ratecraft.reading.levels import match_labels, match_levels

if TYPE_CHECKING:
    import networkx as nx
    from scipy.sparse import csr_array

NESTING = " \u203a "


@dataclass(frozen=True)
class Hierarchy:
    parent: str
    nested: bool


class Nodes(Stored):
    """What the nodes stand for: first the levels, then a hierarchy's parents."""

    column: str
    levels: list[str]
    parents: list[str] = []
    hierarchy: Hierarchy | None = None
    degrees: Array | None = None
    """Latitude and longitude of each level."""
    coordinates: tuple[str, str] | None = None
    """The data's columns from which a new level can be placed."""

    def __len__(self) -> int:
        return len(self.levels) + len(self.parents)

    def find(self, table: pd.DataFrame) -> np.ndarray:
        """The node of each row, or -1."""
        if self.hierarchy is None or not self.hierarchy.nested:
            return match_levels(table[self.column], self.levels)
        # Match the two halves apart, so that each may be spelt loosely.
        pairs = [level.split(NESTING, 1) for level in self.levels]
        child_codes, children = pd.factorize(np.array([child for _, child in pairs], dtype=object))
        parent_codes = match_labels([parent for parent, _ in pairs], self.parents)
        child = match_levels(table[self.column], children.tolist())
        parent = match_levels(table[self.hierarchy.parent], self.parents)
        known = pd.Index(parent_codes.astype(np.int64) * len(children) + child_codes)
        found = known.get_indexer(parent.astype(np.int64) * len(children) + child)
        return np.where((child >= 0) & (parent >= 0), found, -1)


class LevelGraph(Stored):
    """Edges of positive weight, sorted; an undirected edge is there in both directions."""

    nodes: Nodes
    sources: Array
    targets: Array
    weights: Array
    directed: bool

    def adjacency(self) -> "csr_array":
        from scipy.sparse import csr_array

        size = len(self.nodes)
        return csr_array((self.weights, (self.sources, self.targets)), shape=(size, size))

    def to_networkx(self) -> "nx.Graph":
        import networkx as nx

        graph = nx.DiGraph() if self.directed else nx.Graph()
        graph.add_nodes_from(range(len(self.nodes)))
        once = self.directed | (self.sources < self.targets)
        columns = (self.sources[once], self.targets[once], self.weights[once])
        graph.add_weighted_edges_from(zip(*(column.tolist() for column in columns), strict=True))
        return graph

    def isolated(self) -> np.ndarray:
        ends = np.concatenate([self.sources, self.targets])
        return np.bincount(ends, minlength=len(self.nodes)) == 0
