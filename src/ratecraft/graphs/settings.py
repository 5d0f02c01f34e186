"""The `graphs` and `embeddings` sections of params.yaml."""

from typing import Annotated, Literal

from pydantic import Field

from ratecraft.core.settings import Settings
from ratecraft.reading.settings import ReadSettings


class _OverLevels(Settings):
    column: str
    """The categorical column whose levels are the nodes."""


class NeighboursGraph(_OverLevels):
    kind: Literal["neighbours"]
    """Join each level to its nearest ones by haversine distance."""
    neighbours: int = Field(6, ge=1)
    """Neighbours of each level (Shi's K)."""
    directed: bool = False
    """Keep edges one-way, as Shi does, rather than symmetrising them."""
    weighted: bool = False
    """Weight an edge by 1 / (1 + distance / median distance)."""
    file: str | None = None
    """A table of levels and coordinates. Unset: data.coordinates of the training rows."""
    file_columns: tuple[str, str, str] | None = None
    """That table's `[level, latitude, longitude]` columns. Unset: found by their names."""
    read: ReadSettings = ReadSettings()
    """How to read that table; the keys of data.read."""


class PolygonsGraph(_OverLevels):
    kind: Literal["polygons"]
    """Join levels whose polygons touch."""
    file: str
    """A GeoJSON feature collection."""
    property: str
    """The property of each feature that holds the level."""
    prefix: str = ""
    """Text to put before that property, such as `R` for `R11`."""
    tolerance: float = Field(1e-6, ge=0)
    """Polygons this close, in the file's units, count as touching."""


class HierarchyGraph(_OverLevels):
    kind: Literal["hierarchy"]
    """Join each level to its parents."""
    parent: str
    """The categorical column of parents, such as the make."""
    nested: bool = True
    """Treat the same name under two parents as two levels. If false, it is one level with two
    parents.
    """


class OrderGraph(_OverLevels):
    kind: Literal["order"]
    """Join each level to the next."""
    order: list[str] | None = None
    """The levels in order. Unset: sorted, with B2 before B10."""


class EdgesGraph(_OverLevels):
    kind: Literal["edges"]
    """Read the edges from a table."""
    file: str
    """A table with one edge in each row."""
    source: str = "source"
    """Its column of levels where edges start."""
    target: str = "target"
    """Its column of levels where edges end."""
    weight: str | None = None
    """Its column of weights. Unset: the column `weight` if there is one, else 1."""
    directed: bool = False
    """Keep edges one-way."""
    read: ReadSettings = ReadSettings()
    """How to read that table; the keys of data.read."""


GraphSettings = Annotated[
    NeighboursGraph | PolygonsGraph | HierarchyGraph | OrderGraph | EdgesGraph,
    Field(discriminator="kind"),
]


def files_of(settings: GraphSettings) -> list[str]:
    return [file] if (file := getattr(settings, "file", None)) else []


class EmbeddingSettings(Settings):
    graph: str
    """The graph to embed."""
    dimensions: int = Field(64, ge=1, le=512)
    """Length of each level's vector."""
    engine: Literal["counts", "node2vec"] = "counts"
    """What learns the vectors: our own fast `counts`, or the `node2vec` package."""
    walks: int = Field(40, ge=1)
    """Random walks that start from each node."""
    walk_length: int = Field(20, ge=2, le=1000)
    """Nodes in each walk."""
    window: int = Field(5, ge=1)
    """Two nodes count as close if a walk visits them within this many steps."""
    p: float = Field(1, ge=1e-3, le=1e3)
    """Return parameter: a small p sends the walk back where it came from."""
    q: float = Field(1, ge=1e-3, le=1e3)
    """In-out parameter: a small q sends the walk outward."""
    negatives: int = Field(5, ge=1)
    """Negative samples for each pair."""
    classes: Annotated[int, Field(ge=2)] | Literal["elbow"] | None = None
    """Group the levels into so many classes by k-means."""
