"""Run by graph_engines.py in PecanPy's own environment, since it needs NumPy 1."""

import json
import sys
import time

import numpy as np
from gensim.models import Word2Vec
from pecanpy import pecanpy

edges, out, settings = sys.argv[1], sys.argv[2], json.loads(sys.argv[3])
# PecanPy advises its first-order mode where p = q = 1, and precomputed transitions on small graphs.
plain = settings["p"] == settings["q"] == 1
mode = pecanpy.FirstOrderUnweighted if plain else pecanpy.PreComp
graph = mode(p=settings["p"], q=settings["q"], workers=2, verbose=False, random_state=1)
graph.read_edg(edges, weighted=False, directed=False)

graph.simulate_walks(num_walks=1, walk_length=2)
# numba compiles the walks on every call. A call with little work measures that, to omit it.
started = time.perf_counter()
graph.simulate_walks(num_walks=1, walk_length=2)
compiling = time.perf_counter() - started

started = time.perf_counter()
walks = graph.simulate_walks(num_walks=settings["walks"], walk_length=settings["walk_length"] - 1)
model = Word2Vec(
    walks, vector_size=settings["dimensions"], window=settings["window"],
    negative=settings["negatives"], min_count=0,
    sg=1, sample=0, workers=2, epochs=settings["epochs"], seed=1,
)  # fmt: skip
seconds = time.perf_counter() - started - compiling
np.save(out, model.wv[[str(node) for node in range(len(graph.nodes))]])
print(seconds)
