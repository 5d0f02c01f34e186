"""Build one graph, and say what is odd about it."""

from ratecraft.core.files import atomic_folder
from ratecraft.core.progress import tell
from ratecraft.graphs.building import build_graph, read_graph_file
from ratecraft.graphs.describing import describe_graph
from ratecraft.project import paths
from ratecraft.project.artifacts import load_portfolio
from ratecraft.project.params import load_params
from ratecraft.reading.writing import write_tables


def run(name: str) -> None:
    settings, portfolio = load_params().graphs[name], load_portfolio()
    graph = build_graph(settings, portfolio.part("train"), read_graph_file(settings))
    summary = describe_graph(graph, portfolio)
    with atomic_folder(paths.GRAPHS / name) as folder:
        graph.save(folder / "graph")
        write_tables({"summary": summary}, folder)
    facts = summary.iloc[0]
    tell(
        f"Graph {name}: nodes {facts['nodes']:,}; edges {facts['edges']:,}; components "
        f"{facts['components']:,}; isolated levels: {facts['isolated_levels'] or 'none'}; in the "
        f"data but not in the graph: {facts['levels_not_in_graph'] or 'none'}."
    )
