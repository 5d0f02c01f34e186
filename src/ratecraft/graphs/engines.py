"""From a graph to an embedding, by either engine."""

import warnings
from functools import partial

import numpy as np

from ratecraft.core import limits
from ratecraft.core.clustering import find_clusters
from ratecraft.core.device import choose_device
from ratecraft.core.parallel import threaded, while_importing
from ratecraft.core.startup import require_gensim
from ratecraft.graphs.embedding import LevelEmbedding
from ratecraft.graphs.settings import EmbeddingSettings
from ratecraft.graphs.structure import LevelGraph


def package_vectors(
    graph: LevelGraph, settings: EmbeddingSettings, *, seed: int, workers: int = 1
) -> np.ndarray:
    """Vectors from the node2vec package. Only one worker gives the same vectors on every run."""
    require_gensim("engine: node2vec", "counts")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*pkg_resources")
        from node2vec import Node2Vec

    walked = Node2Vec(
        graph.to_networkx(),
        dimensions=settings.dimensions,
        walk_length=settings.walk_length,
        num_walks=settings.walks,
        p=settings.p,
        q=settings.q,
        workers=workers,
        quiet=True,
        seed=seed,
    )
    model = walked.fit(
        window=settings.window, negative=settings.negatives, min_count=1, sample=0, seed=seed
    )
    return model.wv[[str(node) for node in range(len(graph.nodes))]]


def _counted_vectors(
    graph: LevelGraph, settings: EmbeddingSettings, seed: int, device: str
) -> np.ndarray:
    from ratecraft.graphs.skipgram import DENSE_NODES, skipgram_vectors

    with threaded(len(graph.nodes) > DENSE_NODES):
        return skipgram_vectors(graph, settings, seed=seed, device=choose_device(device))


def embed_graph(
    graph: LevelGraph, settings: EmbeddingSettings, *, seed: int, device: str
) -> LevelEmbedding:
    limits.require_within(
        len(graph.nodes) * settings.walks * settings.walk_length,
        limits.WALK_STEPS,
        what=f"Steps to walk on the graph '{settings.graph}'",
        remedy="Lower `walks` or `walk_length`.",
    )
    if settings.engine == "node2vec":
        vectors = package_vectors(graph, settings, seed=seed)
    else:
        learn = partial(_counted_vectors, graph, settings, seed, device)
        vectors = while_importing("sklearn.cluster", learn) if settings.classes else learn()
    return finish_embedding(graph, vectors, settings, seed=seed)


def finish_embedding(
    graph: LevelGraph, vectors: np.ndarray, settings: EmbeddingSettings, *, seed: int
) -> LevelEmbedding:
    """Centre the vectors, and rotate them so that the smoothest directions come first.

    A rotation keeps every distance, and lets a GLM shrink broad trends less than local detail.
    An isolated level has learnt nothing, and gets the centre.
    """
    isolated = graph.isolated()
    vectors = vectors - vectors[~isolated].mean(axis=0)
    vectors[isolated] = 0
    adjacency = graph.adjacency()
    smoothed = vectors
    for _ in range(settings.walk_length):
        smoothed = (adjacency @ smoothed + smoothed) / (adjacency.sum(axis=1)[:, None] + 1)
        smoothed = smoothed.astype(np.float32)
    rotation = np.linalg.eigh((smoothed.T @ smoothed).astype(float))[1][:, ::-1]
    embedding = LevelEmbedding(nodes=graph.nodes, vectors=(vectors @ rotation).astype(np.float32))
    if settings.classes is not None:
        levels = embedding.vectors[: len(graph.nodes.levels)]
        clusters = find_clusters(levels, settings.classes, seed=seed)
        embedding.class_centres, embedding.inertias = clusters.centres, clusters.inertias
    return embedding
