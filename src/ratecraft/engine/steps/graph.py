"""Build one graph, and say what is odd about it."""

from ratecraft.core.progress import tell
from ratecraft.engine.values import Made
from ratecraft.graphs.building import GraphFile, build_graph
from ratecraft.graphs.describing import describe_graph
from ratecraft.graphs.settings import GraphSettings
from ratecraft.graphs.structure import LevelGraph
from ratecraft.portfolio.table import Portfolio
from ratecraft.reading.raw import RawTable


def _warn_of(file: RawTable, name: str) -> None:
    doubts = [item for item in file.findings.items if item.action in ("warning", "dropped")]
    for item in doubts:
        tell(item.sentence(file.name))
    if doubts:
        tell(f"For {file.name}, the keys of data.read go under graphs.{name}.read.")


def make_graph(
    name: str, settings: GraphSettings, portfolio: Portfolio, file: GraphFile
) -> Made[LevelGraph]:
    try:
        graph = build_graph(settings, portfolio.part("train"), file)
    finally:
        # Also after an error, since a wrong encoding may be why no level was found.
        if isinstance(file, RawTable):
            _warn_of(file, name)
    summary = describe_graph(graph, portfolio)
    facts = summary.iloc[0]
    tell(
        f"Graph {name}: nodes {facts['nodes']:,}; edges {facts['edges']:,}; components "
        f"{facts['components']:,}; isolated levels: {facts['isolated_levels'] or 'none'}; in the "
        f"data but not in the graph: {facts['levels_not_in_graph'] or 'none'}."
    )
    return Made(graph, {"summary": summary})
