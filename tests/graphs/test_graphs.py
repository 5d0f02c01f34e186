import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.stats import chisquare
from sklearn.metrics.pairwise import cosine_similarity, haversine_distances

from ratecraft import RatecraftError
from ratecraft.core.clustering import find_clusters
from ratecraft.graphs import skipgram
from ratecraft.graphs.building import Edges, assemble, build_graph, nearest_neighbours
from ratecraft.graphs.describing import describe_graph
from ratecraft.graphs.engines import embed_graph
from ratecraft.graphs.settings import (
    EdgesGraph,
    EmbeddingSettings,
    HierarchyGraph,
    NeighboursGraph,
    OrderGraph,
    PolygonsGraph,
)
from ratecraft.graphs.structure import Nodes
from ratecraft.graphs.walks import Walker
from ratecraft.reading.formats import from_frame
from support import cleaned, real_file


def portfolio_of(**columns):
    frame = pd.DataFrame({name: np.tile(cells, 50) for name, cells in columns.items()})
    frame["y"] = np.random.default_rng(0).poisson(1, len(frame))
    return cleaned(frame, target="y", categorical=list(columns)).portfolio


def named_edges(graph):
    names = graph.nodes.levels + graph.nodes.parents
    return {
        (names[a], names[b]) for a, b in zip(graph.sources, graph.targets, strict=True) if a < b
    }


def graph_of(size, sources, targets, weights=None, directed=False):
    nodes = Nodes(column="x", levels=[str(number) for number in range(size)])
    return assemble(Edges(nodes, np.array(sources), np.array(targets), weights, directed))


def scattered(degrees, **settings):
    nodes = Nodes(
        column="x", levels=[str(number) for number in range(len(degrees))], degrees=degrees
    )
    return assemble(
        nearest_neighbours(nodes, NeighboursGraph(kind="neighbours", column="x", **settings))
    )


def embed(graph, **settings):
    return embed_graph(
        graph, EmbeddingSettings(graph="x", **{"dimensions": 16} | settings), seed=1, device="cpu"
    )


def test_neighbours_are_nearest_by_haversine():
    degrees = np.random.default_rng(0).uniform([55, -180], [85, 180], (60, 2))
    distances = haversine_distances(np.radians(degrees))
    nearest = np.argsort(distances, axis=1)[:, 1:4]
    directed = scattered(degrees, neighbours=3, directed=True, weighted=True)
    np.testing.assert_array_equal(directed.targets.reshape(60, 3), np.sort(nearest, axis=1))
    lengths = distances[directed.sources, directed.targets]
    np.testing.assert_allclose(directed.weights, 1 / (1 + lengths / np.median(lengths)))
    both = (directed.adjacency() + directed.adjacency().T).toarray() > 0
    np.testing.assert_array_equal(scattered(degrees, neighbours=3).adjacency().toarray() > 0, both)


def test_a_table_of_levels_matches_the_data_however_codes_are_typed():
    table = from_frame(
        pd.DataFrame({"Zip": [1000.0, 1010.0, 9000.0], "lat": [50, 50.1, 51], "lng": 4})
    )
    portfolio = portfolio_of(zip=["1000", "1010", "7777"])
    graph = build_graph(
        NeighboursGraph(kind="neighbours", column="zip", neighbours=1), portfolio, table
    )
    assert named_edges(graph) == {("1000", "1010"), ("1010", "9000")}
    assert describe_graph(graph, portfolio).loc[0, "levels_not_in_graph"] == "7777"


def test_french_regions():
    """France's 22 former regions have 43 borders, and Corsica has none."""
    content = json.loads(real_file("fr_regions_pre2016.geojson").read_text())
    settings = PolygonsGraph(kind="polygons", column="x", file="f", property="code", prefix="R")
    portfolio = portfolio_of(x=["R11", "R94", "R24"])
    graph = build_graph(settings, portfolio, content)
    summary = describe_graph(graph, portfolio).iloc[0]
    assert summary[["nodes", "edges", "components", "isolated_levels"]].tolist() == [
        22,
        43,
        2,
        "R94",
    ]
    assert not embed(graph).vectors[graph.nodes.levels.index("R94")].any()


def test_polygons():
    def square(name, x):
        ring = [[x, 0], [x + 1, 0], [x + 1, 1], [x, 1], [x, 0]]
        return {"properties": {"n": name}, "geometry": {"type": "Polygon", "coordinates": [ring]}}

    content = {"features": [square("a", 0), square("b", 1), square("c", 5), square("b", 6)]}
    settings = PolygonsGraph(kind="polygons", column="x", file="f.geojson", property="n")
    assert named_edges(build_graph(settings, portfolio_of(x=["a", "b"]), content)) == {
        ("a", "b"),
        ("b", "c"),
    }
    with pytest.raises(RatecraftError, match=r"f\.geojson is not a GeoJSON"):
        build_graph(settings, portfolio_of(x=["a", "b"]), {"features": []})


def test_one_name_under_two_parents():
    portfolio = portfolio_of(model=["GT", "GT", "Ka"], make=["Ford", "Opel", "Ford"])
    settings = {"kind": "hierarchy", "column": "model", "parent": "make"}
    shared = build_graph(HierarchyGraph(**settings, nested=False), portfolio)
    assert named_edges(shared) == {("GT", "Ford"), ("GT", "Opel"), ("Ka", "Ford")}
    embedding = embed(build_graph(HierarchyGraph(**settings), portfolio))
    assert embedding.keys().to_numpy().tolist() == [["Ford", "GT"], ["Opel", "GT"], ["Ford", "Ka"]]
    new = portfolio_of(model=["gt", "Astra", "Ka", "Uno"], make=["OPEL", "Opel", "Opel", "Fiat"])
    opel = 3 + embedding.nodes.parents.index("Opel")
    assert embedding.locate(new.table.head(4)).codes.tolist() == [1, opel, opel, -1]


def test_order_and_edge_list():
    portfolio = portfolio_of(x=["B10", "B2", "B1"])
    assert named_edges(build_graph(OrderGraph(kind="order", column="x"), portfolio)) == {
        ("B1", "B2"),
        ("B2", "B10"),
    }
    settings = EdgesGraph(kind="edges", column="x", file="f")
    edges = pd.DataFrame({"source": ["B1", "b2"], "target": ["B2", "B10"], "weight": [2.5, 0]})
    graph = build_graph(settings, portfolio, from_frame(edges))
    assert (graph.weights.tolist(), graph.isolated().sum()) == ([2.5, 2.5], 1)
    for weights, message in (([1, -1], "row 2.*no weight"), ([0, 0], "has no edge")):
        with pytest.raises(RatecraftError, match=message):
            build_graph(settings, portfolio, from_frame(edges.assign(weight=weights)))


@pytest.mark.parametrize(("p", "q"), [(1, 1), (0.25, 4), (4, 0.25), (100, 30)])
@pytest.mark.parametrize("weighted", [False, True])
def test_transitions_follow_the_formula(p, q, weighted):
    weights = np.array([1, 2, 0.5, 3, 1.5, 1]) if weighted else None
    graph = graph_of(5, [0, 0, 1, 1, 1, 3], [1, 2, 2, 3, 4, 4], weights)
    matrix = graph.adjacency().toarray()
    walker = Walker(graph, p=p, q=q, random=torch.Generator().manual_seed(0))
    seen = Counter(map(tuple, walker.walk(torch.arange(5).repeat(40_000), 3).T.tolist()))
    observed, expected = [], []
    for before, now in zip(*np.nonzero(matrix), strict=True):
        alpha = np.where(np.arange(5) == before, 1 / p, np.where(matrix[before] > 0, 1, 1 / q))
        first = matrix[before, now] / matrix[before].sum()
        for after in np.flatnonzero(matrix[now]):
            observed.append(seen[before, now, after])
            expected.append(
                40_000 * first * alpha[after] * matrix[now, after] / (alpha @ matrix[now])
            )
    assert chisquare(observed, expected).pvalue > 0.001


def test_counts_in_one_block_or_many(monkeypatch):
    """On the path 0 -> 1 -> 2 a window of 2 counts neighbours once and the two ends by half."""
    graph = graph_of(3, [0, 1], [1, 2], directed=True)
    settings = EmbeddingSettings(graph="x", walks=1, walk_length=5, window=2, q=0.5)
    for steps in (1000, 5):
        monkeypatch.setattr(skipgram, "_STEPS_AT_ONCE", steps)
        counts = skipgram.count_pairs(graph, settings, torch.Generator()).toarray()
        np.testing.assert_array_equal(counts, [[0, 1, 0.5], [1, 0, 2], [0.5, 2, 0]])


def test_engines_agree(monkeypatch):
    graph = scattered(np.random.default_rng(0).uniform(0, 1, (120, 2)))
    embeddings = [embed(graph, walks=10, engine="node2vec"), embed(graph, walks=10)]
    monkeypatch.setattr(skipgram, "DENSE_NODES", 0)
    embeddings.append(embed(graph, walks=10))
    package, *ours = (cosine_similarity(embedding.vectors) for embedding in embeddings)
    for similarity in ours:
        assert np.corrcoef(package.ravel(), similarity.ravel())[0, 1] > 0.8
        closest = np.argsort(-similarity, axis=1)[:, 1]
        assert graph.adjacency().toarray()[np.arange(120), closest].mean() > 0.9


AWKWARD = {
    "two nodes": lambda: graph_of(2, [0], [1]),
    "dead end and island": lambda: graph_of(4, [0, 1], [1, 2], directed=True),
    "one place": lambda: scattered(np.ones((5, 2)), neighbours=2, weighted=True),
    "too many neighbours": lambda: scattered(np.array([[1.0, 1], [2, 2], [3, 1]]), neighbours=50),
}


@pytest.mark.parametrize("engine", ["counts", "node2vec"])
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_graphs_give_finite_vectors(case, engine):
    graph = AWKWARD[case]()
    first, second = (embed(graph, engine=engine, p=0.5, q=2, classes="elbow") for _ in range(2))
    assert np.isfinite(first.vectors).all()
    assert not first.vectors[graph.isolated()].any()
    np.testing.assert_array_equal(first.vectors, second.vectors)


def test_a_new_place_is_priced_from_its_neighbours(towns):
    embedding = towns["town"]
    (latitude, longitude), new = embedding.nodes.degrees[3], pd.Categorical(["new"] * 3)
    table = pd.DataFrame(
        {"town": new, "latitude": [latitude + 1e-5, np.nan, -30], "longitude": longitude}
    )
    located = embedding.locate(table)
    np.testing.assert_allclose(located.vectors[located.codes[0]], embedding.vectors[3], atol=1e-3)
    assert located.codes[1:].tolist() == [-1, -1]


def test_the_elbow_finds_four_clouds():
    points = np.repeat(np.eye(4) * 10, 30, axis=0) + np.random.default_rng(0).normal(size=(120, 4))
    labels = find_clusters(points, "elbow", seed=0).labels.reshape(4, 30)
    assert sorted(np.unique(row).tolist() for row in labels) == [[0], [1], [2], [3]]
