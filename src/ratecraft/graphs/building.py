"""One builder for each kind of graph. Only training rows and the user's own files have a say."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratecraft.cleaning.coordinates import CoordinateColumns, Places, kilometres, unit_vectors
from ratecraft.core import limits
from ratecraft.core.errors import RatecraftError, listing, suggestion
from ratecraft.graphs.settings import (
    EdgesGraph,
    GraphSettings,
    HierarchyGraph,
    NeighboursGraph,
    OrderGraph,
    PolygonsGraph,
)
from ratecraft.graphs.structure import NESTING, Hierarchy, LevelGraph, Nodes
from ratecraft.portfolio.table import Portfolio
from ratecraft.reading.levels import (
    MISSING,
    match_labels,
    natural_order,
    number_levels,
    parse_levels,
    tidy,
)
from ratecraft.reading.raw import RawTable
from ratecraft.reading.sources import Sources

GraphFile = RawTable | dict | None


@dataclass(frozen=True)
class Edges:
    nodes: Nodes
    sources: np.ndarray
    targets: np.ndarray
    weights: np.ndarray | None = None
    directed: bool = False


def read_graph_file(settings: GraphSettings, sources: Sources) -> GraphFile:
    """The content of the graph's file, apart from building so that it can be sent to a worker."""
    if isinstance(settings, PolygonsGraph):
        try:
            content = json.loads(sources.path(settings.file).read_bytes())
        except ValueError as error:
            raise RatecraftError(
                f"{settings.file} is not JSON ({error}). Export GeoJSON."
            ) from error
        return content if isinstance(content, dict) else {}
    if isinstance(settings, NeighboursGraph | EdgesGraph) and settings.file:
        return sources.table(settings.file, settings.read)
    return None


def build_graph(settings: GraphSettings, train: Portfolio, file: GraphFile = None) -> LevelGraph:
    named = [settings.column] + ([settings.parent] if isinstance(settings, HierarchyGraph) else [])
    for column in named:
        if column not in train.schema.categorical:
            raise RatecraftError(
                f"A graph needs the categorical column '{column}', which the cleaned table lacks. "
                f"List it in data.categorical and see that it is not dropped as constant. "
                f"{suggestion(column, train.schema.categorical)}"
            )
    match settings, file:
        case NeighboursGraph(), RawTable() | None:
            edges = _neighbours(settings, train, file)
        case PolygonsGraph(), dict():
            edges = _polygons(settings, train, file)
        case HierarchyGraph(), _:
            edges = _hierarchy(settings, train)
        case OrderGraph(), _:
            edges = _order(settings, train)
        case EdgesGraph(), RawTable():
            edges = _edge_list(settings, file)
        case _:
            raise TypeError(f"A graph of kind {settings.kind} cannot use {type(file).__name__}")
    graph = assemble(edges)
    if (graph.nodes.find(train.table) < 0).all():
        raise RatecraftError(
            f"No level of '{settings.column}' is in its graph. The data has "
            f"{listing(number_levels(train.table[settings.column])[1], 3)}; the graph has "
            f"{listing(graph.nodes.levels, 3)}. Spell them alike."
        )
    return graph


def _require_size(column: str, nodes: int, edges: int) -> None:
    remedy = "Use coarser levels or fewer neighbours."
    limits.require_within(nodes, limits.GRAPH_NODES, what=f"Nodes of '{column}'", remedy=remedy)
    limits.require_within(edges, limits.GRAPH_EDGES, what=f"Edges of '{column}'", remedy=remedy)


def assemble(edges: Edges) -> LevelGraph:
    """Drop loops and weights of zero; of repeated edges keep the heaviest."""
    size = len(edges.nodes)
    _require_size(edges.nodes.column, size, len(edges.sources))
    sources, targets = edges.sources.astype(np.int64), edges.targets.astype(np.int64)
    weights = np.ones(len(sources)) if edges.weights is None else edges.weights
    if not edges.directed:
        sources, targets = np.r_[sources, targets], np.r_[targets, sources]
        weights = np.r_[weights, weights]
    kept = (weights > 0) & (sources != targets)
    if not kept.any():
        raise RatecraftError(
            f"The graph of '{edges.nodes.column}' has no edge: it needs two levels that are "
            "joined with a weight above zero. Correct its source, or remove the graph."
        )
    heaviest = pd.Series(weights[kept]).groupby((sources * size + targets)[kept]).max()
    sources, targets = np.divmod(heaviest.index.to_numpy(), size)
    return LevelGraph(
        nodes=edges.nodes,
        sources=sources,
        targets=targets,
        weights=heaviest.to_numpy(),
        directed=edges.directed,
    )


def _table_of_levels(
    settings: NeighboursGraph, raw: RawTable, in_data: tuple[str, str] | None
) -> Places:
    def first_found(*names: str) -> str:
        return next((name for name in names if raw.find(name)), names[0])

    latitude, longitude = in_data or ("latitude", "longitude")
    columns = CoordinateColumns(
        *settings.file_columns
        or (
            settings.column,
            first_found(latitude, "latitude", "lat"),
            first_found(longitude, "longitude", "long", "lon", "lng"),
        )
    )
    return Places.fit(raw, columns, raw.levels(columns.level), np.ones(len(raw.frame), bool))


def _neighbours(settings: NeighboursGraph, train: Portfolio, file: RawTable | None) -> Edges:
    pair = train.schema.coordinates.get(settings.column)
    if file is not None:
        places = _table_of_levels(settings, file, pair)
        levels, degrees = list(places.levels), places.degrees
        # An exported tariff should spell a code as the portfolio does, with its leading zeros.
        own = number_levels(train.table[settings.column])[1]
        for label, position in zip(own, match_labels(own, levels), strict=True):
            if position >= 0 and label.lstrip("0") == levels[position]:
                levels[position] = label
    elif pair is not None:
        cells = train.table[settings.column]
        placed = train.table[(cells != MISSING) & train.table[pair[0]].notna()]
        codes, levels = number_levels(placed[settings.column])
        degrees = placed[list(pair)].groupby(codes).first().to_numpy()
    else:
        raise RatecraftError(
            f"The graph of '{settings.column}' has no coordinates. Name their columns in "
            "data.coordinates, or give the graph a `file`."
        )
    nodes = Nodes(column=settings.column, levels=levels, degrees=degrees, coordinates=pair)
    return nearest_neighbours(nodes, settings)


def nearest_neighbours(nodes: Nodes, settings: NeighboursGraph) -> Edges:
    from scipy.spatial import KDTree

    size = len(nodes)
    count = min(settings.neighbours, size - 1)
    _require_size(nodes.column, size, size * count)
    points = unit_vectors(np.asarray(nodes.degrees))
    chords, found = KDTree(points).query(points, np.arange(1, count + 2))
    # Among identical coordinates a level need not be its own first hit.
    others = np.argsort(found == np.arange(size)[:, None], axis=1, kind="stable")[:, :count]
    distance = kilometres(np.take_along_axis(chords, others, axis=1)).ravel()
    weights = None
    if settings.weighted and distance.any():
        weights = 1 / (1 + distance / np.median(distance[distance > 0]))
    targets = np.take_along_axis(found, others, axis=1).ravel()
    return Edges(nodes, np.repeat(np.arange(size), count), targets, weights, settings.directed)


def _polygons(settings: PolygonsGraph, train: Portfolio, content: dict) -> Edges:
    import shapely

    try:
        features = content["features"]
        properties = features[0]["properties"]
        if settings.property not in properties:
            hint = suggestion(settings.property, properties)
            raise RatecraftError(f"{settings.file} has no property '{settings.property}'. {hint}")
        names = [settings.prefix + tidy(item["properties"][settings.property]) for item in features]
        shapes = shapely.make_valid([shapely.geometry.shape(item["geometry"]) for item in features])
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        shapely.errors.ShapelyError,
    ) as error:
        raise RatecraftError(
            f"{settings.file} is not a GeoJSON feature collection in which every feature has a "
            f"geometry and the property '{settings.property}'. Export it again."
        ) from error
    codes, levels = number_levels(parse_levels(pd.Series(names))[0])
    sources, targets = shapely.STRtree(shapes).query(shapes, "dwithin", settings.tolerance)
    centres = pd.DataFrame({"y": shapely.get_y(shapely.centroid(shapes))})
    centres["x"] = shapely.get_x(shapely.centroid(shapes))
    degrees = centres.groupby(codes).mean().to_numpy()
    nodes = Nodes(column=settings.column, levels=levels)
    if (np.abs(degrees) <= [90, 360]).all():
        nodes.degrees, nodes.coordinates = degrees, train.schema.coordinates.get(settings.column)
    return Edges(nodes, codes[sources], codes[targets])


def _hierarchy(settings: HierarchyGraph, train: Portfolio) -> Edges:
    pairs = train.table[[settings.column, settings.parent]].drop_duplicates()
    pairs = pairs[(pairs != MISSING).all(axis=1)]
    children, levels = number_levels(pairs[settings.column])
    above, parents = number_levels(pairs[settings.parent])
    if settings.nested:
        levels = [parents[i] + NESTING + levels[j] for i, j in zip(above, children, strict=True)]
        children = np.arange(len(levels))
    hierarchy = Hierarchy(settings.parent, settings.nested)
    nodes = Nodes(column=settings.column, levels=levels, parents=parents, hierarchy=hierarchy)
    return Edges(nodes, children, above + len(levels))


def _order(settings: OrderGraph, train: Portfolio) -> Edges:
    if settings.order is None:
        present = number_levels(train.table[settings.column])[1]
        levels = sorted(set(present) - {MISSING}, key=natural_order)
    else:
        levels = [tidy(level) for level in settings.order]
        if len(set(match_labels(levels, levels))) < len(levels):
            raise RatecraftError(f"The order of '{settings.column}' repeats a level. Keep one.")
    steps = np.arange(max(len(levels) - 1, 0))
    return Edges(Nodes(column=settings.column, levels=levels), steps, steps + 1)


def _edge_list(settings: EdgesGraph, raw: RawTable) -> Edges:
    ends = []
    for column in (settings.source, settings.target):
        ends.append(raw.levels(column).astype("str"))
        raw.refuse(column, (ends[-1] == MISSING).to_numpy(), "names no level. Fill it in")
    codes, levels = number_levels(parse_levels(pd.concat(ends, ignore_index=True))[0])
    weights = None
    if column := settings.weight or raw.find("weight") or "":
        weights = raw.numbers(column)
        raw.refuse(column, ~(weights >= 0), "is no weight. Give zero or more")
    sources, targets = codes.reshape(2, -1)
    nodes = Nodes(column=settings.column, levels=levels)
    return Edges(nodes, sources, targets, weights, settings.directed)
