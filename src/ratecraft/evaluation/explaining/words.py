"""The words that lead a score, and a picture of a network's word vectors (Warnauts, 5.1.3)."""

import numpy as np
import pandas as pd

from ratecraft.core.clustering import find_clusters
from ratecraft.features.text import RESERVED
from ratecraft.models.neural.ensemble import Network
from ratecraft.models.settings import GbmSettings, GlmSettings, ModelSettings, parts_of
from ratecraft.models.text.listing import scores_in
from ratecraft.portfolio.table import Schema

_MOST_WORDS, _FEWEST_WORDS, _LEADING = 200, 8, 8


def compute_leading_words(model: object, settings: ModelSettings, schema: Schema) -> pd.DataFrame:
    """The words that raise and lower each score most. A text that got no score has no word."""
    parts = [own for own in parts_of(settings) if isinstance(own, GlmSettings | GbmSettings)]
    offered = [
        name
        for part in parts
        for name in schema.choose(part.features, part.include, part.exclude)
        if part.text_scores and name in schema.text
    ]
    if not offered:
        return pd.DataFrame()
    scores, tables = scores_in(model).values(), []
    for words in (score.to_table() for score in scores):
        tables += [
            words.query("weight > 0").head(_LEADING),
            words.query("weight < 0").tail(_LEADING),
        ]
    if unscored := sorted({*offered} - {score.name for score in scores}):
        tables.append(pd.DataFrame({"text": unscored}))
    columns = ["text", "score", "word", "weight", "rows"]
    return pd.concat(tables, ignore_index=True).reindex(columns=columns)


def compute_word_map(model: Network, *, seed: int) -> pd.DataFrame:
    """The commonest words by t-SNE, and their k-means clusters, as many as the elbow says.

    `cosine_similarity` is the mean between two words of a cluster, and `centre_cosine` is between a
    word and its cluster's centre.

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
        clusters = find_clusters(units, "elbow", seed=seed)
        labels, centres = clusters.labels, clusters.centres[clusters.labels]
        central = (units * centres).sum(axis=1) / np.maximum(np.linalg.norm(centres, axis=1), 1e-9)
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
        tables.append(
            table.assign(feature=text.name, cosine_similarity=cosine, centre_cosine=central)
        )
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
