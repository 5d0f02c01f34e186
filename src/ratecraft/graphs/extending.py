"""Nodes for the levels of a book that its sample missed, so that each can have its own effect."""

import numpy as np
import pandas as pd

from ratecraft.core.piecewise.values import total
from ratecraft.graphs.embedding import LevelEmbedding
from ratecraft.graphs.structure import NESTING
from ratecraft.reading.levels import MISSING, level_key, match_labels


def _missed(embedding: LevelEmbedding, table: pd.DataFrame) -> pd.DataFrame:
    """By level and parent: the rows, those with coordinates, and the sums of those."""
    nodes, name = embedding.nodes, embedding.nodes.column
    table = table[(nodes.find(table) < 0) & (table[name] != MISSING).to_numpy()]
    degrees = table.reindex(columns=list(nodes.coordinates or ("", " "))).to_numpy(float)
    sums = pd.DataFrame(degrees, columns=["north", "east"]).assign(placed=~np.isnan(degrees[:, 0]))
    keys = [table[own].astype("str").to_numpy() for own in (name, embedding.columns[-1])]
    return sums.assign(rows=1).groupby(keys).sum()


def with_levels_of(embedding: LevelEmbedding, table: pd.DataFrame) -> LevelEmbedding:
    """Each takes the vector that scoring would give it, or else the mean."""
    nodes, found = embedding.nodes, total(_missed, embedding, table).sort_index()
    found = found.sort_values("rows", ascending=False, kind="stable")
    found = found.rename_axis(["level", "parent"]).reset_index()
    found["name"] = found["level"]
    if nodes.hierarchy and nodes.hierarchy.nested:
        parents = match_labels(found["parent"].tolist(), nodes.parents)
        found, parents = found[parents >= 0], parents[parents >= 0]
        found["name"] = [
            nodes.parents[n] + NESTING + own for n, own in zip(parents, found["level"], strict=True)
        ]
    if (found := found[~found["name"].map(level_key).duplicated()]).empty:
        return embedding
    degrees = found[["north", "east"]].div(found["placed"].where(found["placed"] > 0), axis=0)
    cells = {embedding.columns[-1]: found["parent"], nodes.column: found["level"]}
    rows = pd.DataFrame(cells, dtype="category")
    if nodes.coordinates:
        rows[list(nodes.coordinates)] = degrees.to_numpy()
    located, count = embedding.locate(rows), len(nodes.levels)
    vectors = np.vstack([located.vectors, embedding.vectors.mean(axis=0)])[located.codes]
    changes: dict[str, object] = {"levels": nodes.levels + found["name"].tolist()}
    if nodes.degrees is not None:
        new = np.where(degrees.isna(), nodes.degrees.mean(axis=0), degrees)
        changes["degrees"] = np.vstack([nodes.degrees, new])
    return LevelEmbedding(
        nodes=nodes.model_copy(update=changes),
        vectors=np.insert(embedding.vectors, count, vectors, axis=0),
        class_centres=embedding.class_centres,
        inertias=embedding.inertias,
    )
