"""The query, from the inside out: cleaned features, each table's entry, and the price."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ratecraft.graphs.structure import NESTING, Nodes
from ratecraft.models.glm.terms import (
    Axis,
    BandTerm,
    Glm,
    GraphTerm,
    LevelTerm,
    LinearTerm,
    PairTerm,
    Term,
)
from ratecraft.models.saved import SavedModel
from ratecraft.reading.levels import match_labels
from ratecraft.tariffs.sql import syntax
from ratecraft.tariffs.sql.features import Features


@dataclass(frozen=True)
class Query:
    text: str
    limits: list[str]
    """What it needs of the table, and where it may differ from `predict`."""


class _Writer:
    def __init__(self, model: SavedModel) -> None:
        self.cleaner, self.features = model.cleaner, Features(model.cleaner)
        self.cleaned, self.entries = syntax.Layer("feature"), syntax.Layer("position")

    def passed(self, expression: str) -> str:
        return self.entries.add(self.cleaned.add(expression))

    def _level(self, feature: str, known: Sequence[str]) -> str:
        return self.cleaned.add(self.features.level(feature, known))

    def _band(self, feature: str, starts: np.ndarray) -> str:
        return self.entries.add(
            syntax.banded(self.cleaned.add(self.features.number(feature)), starts[1:].tolist())
        )

    def _node(self, nodes: Nodes) -> str:
        if nodes.hierarchy is None:
            return self._level(nodes.column, nodes.levels)
        parent = self._level(nodes.hierarchy.parent, nodes.parents)
        above = syntax.case([(f"{parent} >= 0", f"{parent} + {len(nodes.levels)}")], "-1")
        if not nodes.hierarchy.nested:
            child = self._level(nodes.column, nodes.levels)
            return syntax.case([(f"{child} >= 0", child)], above)
        parents, children = zip(*(level.split(NESTING, 1) for level in nodes.levels), strict=True)
        distinct = list(dict.fromkeys(children))
        places = {child: position for position, child in enumerate(distinct)}
        width, child = len(distinct) + 1, self._level(nodes.column, distinct)
        keys = match_labels(parents, nodes.parents).astype(int) * width + [
            places[n] + 1 for n in children
        ]
        both = f"CAST({parent} AS BIGINT) * {width} + {child} + 1"
        return syntax.look_up(both, ((key, str(node)) for node, key in enumerate(keys)), above)

    def entry(self, term: BandTerm | LevelTerm | GraphTerm) -> str:
        """The row's entry in the term's table, or -1."""
        if isinstance(term, BandTerm):
            return self._band(term.name, term.starts)
        if isinstance(term, GraphTerm):
            return self.entries.add(self._node(term.embedding.nodes))
        level = self._level(term.name, term.index.levels)
        if np.array_equal(term.index.slots, np.arange(len(term.index.slots))):
            return self.entries.add(level)
        return self.entries.add(syntax.look_up(level, enumerate(map(str, term.index.slots)), "-1"))

    def _line(self, term: LinearTerm) -> str:
        value, scale = self.passed(self.features.number(term.name)), term.scale
        value = f"({syntax.clipped(value, *self.cleaner.ranges[term.name])})"
        if scale.log_shift is not None:
            value = f"LN({value} + {syntax.number(scale.log_shift)})"
        constant = term.constant - term.slope * scale.centre / scale.spread
        return f"({syntax.number(term.slope / scale.spread)} * {value} + {syntax.number(constant)})"

    def effect(self, term: Term) -> str:
        if isinstance(term, LinearTerm):
            return self._line(term)
        return syntax.look_up(self.entry(term), enumerate(map(syntax.number, term.effects)), "0e0")

    def _side(self, axis: Axis, terms: list[Term]) -> tuple[str, list[str]]:
        """A column, and for each band or class the values that it has there."""
        if axis.starts is not None:
            return self._band(axis.name, axis.starts), [str(n) for n in range(len(axis))]
        own = [t for t in terms if t.name == axis.name and isinstance(t, LevelTerm | GraphTerm)]
        members = [np.flatnonzero(np.asarray(axis.classes) == n) for n in range(len(axis))]
        return self.entry(own[-1]), [", ".join(map(str, entries)) or "-2" for entries in members]

    def cell(self, pair: PairTerm, terms: list[Term]) -> str:
        (first, rows), (second, columns) = (
            self._side(axis, terms) for axis in (pair.first, pair.second)
        )

        def chosen(column: str, keys: list[str], results: list[str]) -> str:
            return syntax.case(
                zip((f"{column} IN ({own})" for own in keys), results, strict=False), results[-1]
            )

        lines = [chosen(second, columns, list(map(syntax.number, row))) for row in pair.effects]
        return chosen(first, rows, lines)


def _limits(model: SavedModel, glms: Sequence[Glm], writer: _Writer) -> list[str]:
    cleaner = model.cleaner
    limits = [
        "Numbers must have a numeric type, with NULL for a gap. Levels are matched but for case, "
        "outer spaces and leading zeros. An odd spelling that training lacked counts as unseen.",
    ]
    if writer.features.reads_dates:
        limits.append("Dates must have a date type, or be text such as 2024-01-31.")
    if cleaner.cover is not None:
        limits.append(
            f"The table needs the column '{cleaner.exposure}': dialects count days unalike."
        )
    if cleaner.exposure or cleaner.offset or cleaner.trials:
        limits.append("A missing or negative exposure, offset or number of trials gives NULL.")
    if cleaner.imputer is not None and cleaner.imputer.method != "median":
        limits.append(
            f"A missing number takes the median, where predict imputes by {cleaner.imputer.method}."
        )
    graphs = [term for glm in glms for term in glm.terms if isinstance(term, GraphTerm)]
    for name in dict.fromkeys(term.name for term in graphs if term.embedding.nodes.coordinates):
        limits.append(
            f"A new level of '{name}' takes the average, where predict uses its neighbours."
        )
    return limits


def write_query(
    model: SavedModel,
    glms: Sequence[Glm],
    notes: Sequence[str],
    scale: tuple[float, float] | None = None,
) -> Query:
    """One SELECT from `policies`. With a `scale`, it gives the score too."""
    writer, cleaner = _Writer(model), model.cleaner
    parts = [syntax.number(sum(glm.intercept for glm in glms))]
    for glm in glms:
        parts += [writer.effect(term) for term in glm.terms]
        parts += [writer.cell(pair, glm.terms) for pair in glm.pairs]
    linked = syntax.Layer("term")
    link = linked.add("\n  + ".join(parts))

    def known(column: str | None, cap: float | None = None) -> str:
        if column is None:
            return ""
        value = f"CAST({syntax.column(column)} AS DOUBLE PRECISION)"
        usable = syntax.case([(f"{value} >= 0", syntax.clipped(value, None, cap))], "NULL")
        return " * " + linked.add(writer.passed(writer.features.raw.add(usable)))

    # PostgreSQL would otherwise work in decimals, whose EXP is slow.
    price = f"CAST({link} AS DOUBLE PRECISION)"
    if cleaner.family.neutral:
        price = (
            f"EXP({price}){known(cleaner.exposure, cleaner.max_exposure)}{known(cleaner.offset)}"
        )
    if cleaner.family.name == "bernoulli":
        price = f"{price} / (1 + {price}){known(cleaner.trials)}"
    columns = [f"{price} AS prediction"]
    if scale is not None:
        columns.append(f"{syntax.number(scale[0])} - {syntax.number(scale[1])} * {link} AS score")
    if cleaner.id:
        own = linked.add(writer.passed(writer.features.raw.add(syntax.column(cleaner.id))))
        taken = model.id_column.lower() in ("prediction", "score")
        columns.insert(0, f"{own} AS {syntax.name('id_' * taken + model.id_column)}")
    source = "policies"
    for layer in (writer.features.raw, writer.cleaned, writer.entries, linked):
        source = layer.over(source)
    limits = [*notes, *_limits(model, glms, writer)]
    header = syntax.comment(
        [f"The prices of the model {model.name}, for a table `policies`.", *limits]
    )
    return Query(f"{header}SELECT {', '.join(columns)}\nFROM {source};\n", limits)
