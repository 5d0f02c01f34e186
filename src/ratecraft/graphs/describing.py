"""What a user should know of a graph before trusting it."""

import networkx as nx
import numpy as np
import pandas as pd

from ratecraft.core.errors import listing
from ratecraft.graphs.structure import LevelGraph
from ratecraft.portfolio.table import Portfolio
from ratecraft.reading.levels import number_levels


def describe_graph(graph: LevelGraph, portfolio: Portfolio) -> pd.DataFrame:
    """One row: size, components, isolated levels, and levels in the data but not the graph."""
    network = graph.to_networkx()
    components = nx.weakly_connected_components if graph.directed else nx.connected_components
    names = np.array(graph.nodes.levels + graph.nodes.parents, dtype=object)
    isolated = names[list(nx.isolates(network))]
    cells = portfolio.table[graph.nodes.column]
    absent = number_levels(cells[graph.nodes.find(portfolio.table) < 0])[1]
    leaving = np.bincount(graph.sources, minlength=len(names))
    summary = {
        "column": graph.nodes.column,
        "nodes": len(names),
        "edges": network.number_of_edges(),
        "components": sum(1 for _ in components(network)),
        "dead_ends": int((leaving == 0).sum()) - len(isolated),
        "isolated": len(isolated),
        "isolated_levels": listing(isolated),
        "not_in_graph": len(absent),
        "levels_not_in_graph": listing(absent),
    }
    return pd.DataFrame([summary])
