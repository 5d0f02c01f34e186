"""Embed one graph."""

from ratecraft.engine.values import Made
from ratecraft.graphs.embedding import LevelEmbedding
from ratecraft.graphs.engines import embed_graph
from ratecraft.graphs.structure import LevelGraph
from ratecraft.parameters.recipe import Recipe


def make_embedding(recipe: Recipe, name: str, graph: LevelGraph) -> Made[LevelEmbedding]:
    embedding = embed_graph(graph, recipe.embeddings[name], seed=recipe.seed, device=recipe.device)
    return Made(embedding, {"vectors": embedding.to_table()})
