"""Embed one graph."""

from ratecraft.core.files import atomic_folder
from ratecraft.graphs.engines import embed_graph
from ratecraft.graphs.structure import LevelGraph
from ratecraft.project import paths
from ratecraft.project.params import load_params
from ratecraft.reading.writing import write_tables


def run(name: str) -> None:
    params = load_params()
    settings = params.embeddings[name]
    graph = LevelGraph.load(paths.GRAPHS / settings.graph / "graph")
    embedding = embed_graph(graph, settings, seed=params.seed, device=params.device)
    with atomic_folder(paths.EMBEDDINGS / name) as folder:
        embedding.save(folder / "model")
        write_tables({"vectors": embedding.to_table()}, folder)
