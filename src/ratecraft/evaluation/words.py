"""A picture of the word vectors that a network ended with (Warnauts, section 5.1.3)."""

import numpy as np
import pandas as pd

from ratecraft.core.clustering import find_clusters
from ratecraft.features.text import RESERVED
from ratecraft.models.neural.ensemble import Network

_MOST_WORDS, _FEWEST_WORDS, _CLUSTERS = 200, 8, 5


def compute_word_map(model: Network, *, seed: int) -> pd.DataFrame:
    """The commonest words by t-SNE, their k-means clusters, and the mean cosine within each.

    Members learn spaces of their own, so a word's vector here is all of theirs side by side.
    """
    from sklearn.manifold import TSNE
    from threadpoolctl import threadpool_limits

    tables = []
    for number, text in enumerate(model.encoder.texts):
        words = text.words[:_MOST_WORDS]
        vectors = np.hstack(list(model.weights[f"words.{number}"]))[RESERVED:][: len(words)]
        known = vectors.any(axis=1)
        if known.sum() < _FEWEST_WORDS:
            continue
        units = vectors[known] / np.linalg.norm(vectors[known], axis=1, keepdims=True)
        labels = find_clusters(units, _CLUSTERS, seed=seed).labels
        together = (labels[:, None] == labels) & ~np.eye(len(labels), dtype=bool)
        cosines = (units @ units.T * together).sum(axis=1) / np.maximum(together.sum(axis=1), 1)
        with threadpool_limits(1):
            perplexity = min(20, (len(units) - 1) / 3)
            mapper = TSNE(perplexity=perplexity, init="random", max_iter=500, random_state=seed)
            x, y = mapper.fit_transform(units).T
        table = pd.DataFrame(
            {"word": np.array(words)[known], "x": x, "y": y, "cluster": labels + 1}
        )
        cosine = pd.Series(cosines).groupby(labels).transform("mean")
        tables.append(table.assign(feature=text.name, cosine_similarity=cosine))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
