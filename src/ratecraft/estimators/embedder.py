"""The embedding of a graph over a category's levels, as a transformer."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ratecraft.estimators.inputs import (
    Column,
    InputError,
    as_scikit_learn,
    chain_on_all_rows,
    column_name,
    read_features,
    seed_of,
)
from ratecraft.reading.formats import from_frame
from ratecraft.reading.sources import Sources

_NO_TARGET = "(row)"


class GraphEmbedder(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Turns a category into node2vec vectors, so that neighbouring levels get similar ones.

    Give one of `coordinates`, `parent` and `edges`. With none, each level is joined to the next
    in order. A new level is placed by its coordinates or its parent, and else gets zeros.

    Parameters
    ----------
    column : name or position
        The category.
    coordinates : pair of names or positions, optional
        Its latitude and longitude. Each level is joined to its nearest `neighbours`.
    parent : name or position, optional
        A coarser category, such as the make of a model.
    edges : table, optional
        With the columns `source`, `target` and perhaps `weight`.
    dimensions, walks, walk_length, p, q
        As under `embeddings` in params.yaml.
    random_state : int, RandomState or None
    """

    def __init__(
        self,
        column: Column = 0,
        *,
        coordinates: Sequence[Column] | None = None,
        parent: Column | None = None,
        edges: Any = None,
        neighbours: int = 6,
        dimensions: int = 16,
        walks: int = 40,
        walk_length: int = 20,
        p: float = 1.0,
        q: float = 1.0,
        random_state: Any = 1,
    ) -> None:
        self.column, self.coordinates, self.parent, self.edges = column, coordinates, parent, edges
        self.neighbours, self.dimensions, self.walks = neighbours, dimensions, walks
        self.walk_length, self.p, self.q, self.random_state = walk_length, p, q, random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def _graph(self, frame: pd.DataFrame) -> tuple[dict[str, Any], dict[str, Any]]:
        """The sections `data` and `graphs.NAME`."""
        if sum(item is not None for item in (self.coordinates, self.parent, self.edges)) > 1:
            raise InputError("Give only one of coordinates, parent and edges.")
        level = column_name(frame, self.column)
        data: dict[str, Any] = {"categorical": [level]}
        graph: dict[str, Any] = {"kind": "order"}
        if self.coordinates is not None:
            data["coordinates"] = {level: [column_name(frame, own) for own in self.coordinates]}
            graph = {"kind": "neighbours", "neighbours": self.neighbours}
        elif self.parent is not None:
            data["categorical"].append(column_name(frame, self.parent))
            graph = {"kind": "hierarchy", "parent": data["categorical"][1]}
        elif self.edges is not None:
            graph = {"kind": "edges", "file": "edges"}
        return data, graph | {"column": level}

    def fit(self, X: Any, y: Any = None) -> Self:
        """No outcome is read."""
        frame = read_features(self, X, fitting=True)
        data, graph = self._graph(frame)
        walking = ("dimensions", "walks", "walk_length", "p", "q")
        content = {
            "seed": seed_of(self.random_state),
            "data": data | {"path": "X", "target": _NO_TARGET, "family": "gaussian"},
            "clean": {"drop_constant": False},
            "graphs": {"levels": graph},
            "embeddings": {"levels": {"graph": "levels"} | {k: getattr(self, k) for k in walking}},
            "models": {"unused": {"kind": "glm"}},
        }
        with as_scikit_learn():
            rows = frame.assign(**{_NO_TARGET: np.arange(len(frame))})
            chain = chain_on_all_rows(rows, content, Sources(given={"edges": self.edges}))
            self._cleaner, self.embedding_ = chain.clean().cleaner, chain.embed("levels").thing
        self._n_features_out = self.embedding_.vectors.shape[1]
        return self

    def transform(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        frame = read_features(self, X, fitting=False)
        with as_scikit_learn():
            table = self._cleaner.apply(from_frame(frame, "X"), self.embedding_.columns)
        found = self.embedding_.locate(table)
        return np.where(found.codes[:, None] >= 0, found.vectors[found.codes], 0).astype(float)
