"""Embeddings and territory effects laid out for drawing."""

import numpy as np
import pandas as pd

from ratecraft.graphs.embedding import LevelEmbedding
from ratecraft.models.glm.terms import Glm, GraphTerm


def compute_layout(embedding: LevelEmbedding) -> pd.DataFrame:
    """Each level's first two principal components, and its place and class where it has them."""
    nodes = embedding.nodes
    vectors = embedding.vectors[: len(nodes.levels)].astype(float)
    centred = vectors - vectors.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :2]
    first, second = np.pad(centred @ axes, ((0, 0), (0, 2 - axes.shape[1]))).T
    table = pd.DataFrame({"level": nodes.levels, "first": first, "second": second})
    if nodes.degrees is not None:
        table["latitude"], table["longitude"] = nodes.degrees.T
    if embedding.class_centres is not None:
        table["class"] = embedding.classes(vectors) + 1
    return table


def compute_territory_effects(glm: Glm) -> pd.DataFrame:
    """The effect, on the link scale, of every level that has a place on the map."""
    tables = [
        compute_layout(term.embedding).assign(
            column=term.name,
            effect=term.effects[: len(term.embedding.nodes.levels)],
            zones=len(set(term.groups)) * term.zoned,
        )
        for term in glm.terms
        if isinstance(term, GraphTerm) and term.embedding.nodes.degrees is not None
    ]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
