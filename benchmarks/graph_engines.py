"""Walks plus training: skip-gram on counts against the node2vec package and PecanPy.

PECANPY_PYTHON names a Python with `pip install pecanpy`; without it PecanPy is left out.
"""

import json
import os
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from common import choose, project, repro, run, show, timed, watched
from ratecraft.evaluation.comparison import compute_difference
from ratecraft.evaluation.scored import Scored
from ratecraft.graphs.building import assemble, nearest_neighbours
from ratecraft.graphs.engines import embed_graph, finish_embedding, package_vectors
from ratecraft.graphs.settings import EmbeddingSettings, NeighboursGraph
from ratecraft.graphs.skipgram import skipgram_vectors
from ratecraft.graphs.structure import LevelGraph, Nodes
from ratecraft.project.store import load_portfolio


def pecanpy(graph, settings, epochs):
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(
            f"{folder}/graph.edg", np.column_stack([graph.sources, graph.targets]), "%d", "\t"
        )
        script, options = (
            Path(__file__).resolve().with_name("pecanpy_peer.py"),
            settings.model_dump() | {"epochs": epochs},
        )
        seconds = run(
            folder,
            os.environ["PECANPY_PYTHON"],
            script,
            "graph.edg",
            "out.npy",
            json.dumps(options),
        )
        return float(seconds.split()[-1]), np.load(f"{folder}/out.npy")


def engines(graph, settings, repeats=1):
    """Seconds and vectors. Each peer has its own default number of passes over the walks."""
    ours = [
        timed(skipgram_vectors, graph, settings, seed=1, device=torch.device("cpu"))
        for _ in range(repeats)
    ]
    found = {"counts": sorted(ours, key=lambda result: result[0])[repeats // 2]}
    found["node2vec"] = timed(package_vectors, graph, settings, seed=1, workers=2)
    if "PECANPY_PYTHON" in os.environ:
        found["PecanPy"] = pecanpy(graph, settings, epochs=1)
    return found


def recovery(graph, vectors):
    """The share of a node's neighbours among as many nodes nearest to it by cosine."""
    units, adjacency = vectors / np.linalg.norm(vectors, axis=1, keepdims=True), graph.adjacency()
    shares = []
    for node in np.random.default_rng(0).permutation(len(units))[:500]:
        neighbours = adjacency[[node]].indices
        nearest = np.argpartition(-(units @ units[node]), len(neighbours) + 1)[
            : len(neighbours) + 1
        ]
        shares.append(np.isin(neighbours, nearest).mean())
    return np.mean(shares)


def table(graph, found):
    seconds = pd.Series({name: result[0] for name, result in found.items()})
    recovered = {name: recovery(graph, result[1]) for name, result in found.items()}
    return pd.DataFrame(
        {"seconds": seconds, "slower": seconds / seconds["counts"], "recovery": recovered}
    )


def belgium():
    from ratecraft.models.glm.fitting import fit_glm
    from ratecraft.models.interface import Resources
    from ratecraft.models.settings import GlmSettings

    with project("bemtpl97", "--example", "bemtpl97") as folder, chdir(folder):
        repro(folder, "graph")
        graph, portfolio = LevelGraph.load(folder / "data/graphs/postcode/graph"), load_portfolio()
    folds = np.arange(len(portfolio)) % 3

    def downstream(embedding):
        """Three-fold predictions of a GLM whose only view of the postcode is its vector."""
        settings = GlmSettings(embeddings=["e"], level_effects=False, numbers="linear")
        link = np.empty(len(portfolio))
        for fold in range(3):
            glm = fit_glm(
                settings, portfolio.rows(folds != fold), Resources(embeddings={"e": embedding})
            ).predictor
            link[folds == fold] = glm.link(portfolio.table[folds == fold])
        return Scored.of(portfolio, link)

    for p, q in ((1, 1), (0.5, 2)):
        settings = EmbeddingSettings(graph="postcode", p=p, q=q)
        found = engines(graph, settings, repeats=5)
        scores = [
            downstream(finish_embedding(graph, vectors, settings, seed=1))
            for _, vectors in found.values()
        ]
        results = table(graph, found).assign(
            deviance=[100 * scored.deviance for scored in scores],
            paired_error=[100 * compute_difference(s, scores[0]).standard_error for s in scores],
        )
        show(f"583 postcodes, p={p}, q={q}", results)


def scattered(size):
    degrees = np.random.default_rng(0).uniform([43, -1], [50, 7], (size, 2))
    nodes = Nodes(column="x", levels=list(map(str, range(size))), degrees=degrees)
    return assemble(nearest_neighbours(nodes, NeighboursGraph(kind="neighbours", column="x")))


def communes():
    graph = scattered(36_000)
    settings = EmbeddingSettings(graph="x", walks=5, dimensions=32)
    show("36,000 nodes, 5 walks each, 32 dimensions", table(graph, engines(graph, settings)))


def large():
    rows = {
        size: watched(".", sys.executable, __file__, "--embed", size) for size in (36_000, 360_000)
    }
    for stages in rows.values():
        stages["embedding"], stages["recovery"] = map(float, stages.attrs["output"][-1].split())
    show(
        "10 walks, 32 dimensions; `embedding` leaves out start-up and building the graph",
        pd.concat(rows).droplevel(1),
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--embed"]:
        graph = scattered(int(sys.argv[2]))
        seconds, embedding = timed(
            embed_graph,
            graph,
            EmbeddingSettings(graph="x", walks=10, dimensions=32),
            seed=1,
            device="cpu",
        )
        print(seconds, recovery(graph, embedding.vectors))
    else:
        choose({"belgium": belgium, "communes": communes, "large": large})
