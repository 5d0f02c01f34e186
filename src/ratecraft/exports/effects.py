"""A row's effect in each table, as an expression of its raw columns."""

import math
from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from ratecraft.exports import spellings
from ratecraft.exports.expressions import (
    Banded,
    Cell,
    Match,
    Named,
    Node,
    Pick,
    at_least,
    call,
)
from ratecraft.ratebook.book import Line, Part, Table
from ratecraft.ratebook.lookups import (
    Bands,
    Column,
    Gaps,
    Hierarchy,
    Key,
    Levels,
    Listed,
    Lookup,
    Months,
    Number,
    Year,
    as_number,
)
from ratecraft.reading.levels import BLANK_NUMBERS

Values = Sequence[float | None]
DATE_SHAPES = ("____-__-__%", "____/__/__%", "____-__")


def cell_numbers(shape: Sequence[int]) -> list[range]:
    """For each side of a grid, what each of its entries adds to the number of a cell."""
    return [range(0, math.prod(shape[n:]), math.prod(shape[n + 1 :])) for n in range(len(shape))]


class Effects:
    """Tables that read a column in the same way share the steps that do so."""

    def __init__(self, *, shortest_floats: bool) -> None:
        self._shortest_floats, self._lines = shortest_floats, False
        self._levels: dict[Levels, spellings.Spellings] = {}
        self._families: dict[Hierarchy, Match] = {}
        self._years: dict[Column, Named] = {}
        self.checks: list[Node] = []
        """Each is zero, or missing for a row that cannot be read."""

    @property
    def limits(self) -> list[str]:
        """Those that apply to the effects so far."""
        dates = "A date that is text must look like 2024-01-31, or its row gets no price."
        lines = "On a straight line, a number in single precision moves the price by 1e-7 or so."
        levels = [spellings.LIMIT] * bool(self._levels)
        return levels + [dates] * bool(self._years) + [lines] * self._lines

    def _year(self, column: Column) -> Named:
        if column not in self._years:
            date = Cell(column.name, "date")
            digits, dated = call("substring", date, 1, 4), call("like", date, *DATE_SHAPES)
            real = call("if", call("like", digits, "18__", "19__", "20__", "21__"), digits, None)
            year = call("if", dated, call("to number", real), None)
            if column.gaps:
                coded = call("in", call("substring", date, 1, 10), *column.gaps)
                year = call("if", coded, None, year)
            self._years[column] = Named(year, f"year of {column.name}", costly=True)
            blanks = {*BLANK_NUMBERS, *map(str.lower, column.gaps), "infinity", "-infinity"}
            blank = call("in", call("lower", call("trim", date)), *sorted(blanks))
            self.checks.append(call("if", dated, 0.0, call("if", blank, 0.0, None)))
        return self._years[column]

    def source(self, source: Column | Year) -> tuple[Node, Node]:
        """Its number, and whether that is a gap."""
        if isinstance(source, Year):
            year = self._year(source.column)
            return year, call("missing", year)
        cell = Cell(source.name, "number")
        return cell, call("gap", cell, *source.gap_numbers)

    def _number(self, number: Number, title: str) -> Node:
        if isinstance(number.source, Listed):
            filled = (number.fill if own is None else own for own in number.source.values)
            held = [None if own is None else number.held(own) for own in filled]
            return self._pick(number.source.key, held)
        cell, gap = self.source(number.source)
        value = cell
        if math.isfinite(number.low):
            value = at_least(cell, number.low)
        if math.isfinite(number.high):
            value = call("if", call(">", cell, number.high), number.high, value)
        fill = None if number.fill is None else number.held(number.fill)
        return Named(call("if", gap, fill, value), title)

    def _by_band(self, key: Bands, values: Values) -> Node:
        source = key.number.source
        if isinstance(source, Listed):
            return self._pick(source.key, [values[key.position(own)] for own in source.values])
        # The caps need no arithmetic: they only put the outer edges out of reach.
        first, last = key.position(-math.inf), key.position(math.inf)
        edges, singles = key.edges[first:last], []
        for edge in edges if self._shortest_floats else ():
            single = np.float32(min(max(edge, -1e38), 1e38))
            stored, meant = float(single), key.position(float(str(single)))
            if stored != edge and key.position(stored) != meant:
                singles.append((stored, values[meant]))
        cell, gap = self.source(source)
        banded = Banded(cell, edges, key.closed, values[first : last + 1], singles)
        return call("if", gap, values[key.position(None)], banded)

    def _by_gap(self, key: Gaps, values: Values) -> Node:
        (cell, gap), kind = self.source(key.source), values[1]
        codes = {as_number(code): own for code, own in zip(key.codes, values[2:], strict=False)}
        coded: Node = kind
        for code, own in codes.items():
            if code is not None:
                coded = call("if", call("=", cell, code), own, coded)
        lacking = kind if coded is kind else call("if", call("missing", cell), kind, coded)
        return call("if", gap, lacking, values[0])

    def _by_node(self, key: Hierarchy, values: Values) -> Node:
        count, width = len(key.nodes), len(key.child.names) + 1
        above = self._entry(key.parent, values[count:])
        if key.nodes[0][0] is None:
            return call("first", self._entry(key.child, [*values[:count], None]), above)
        if key not in self._families:
            pairs = [int(parent or 0) * width + child for parent, child in key.nodes]
            both = self._cell((key.parent, key.child), (len(key.parent.names) + 1, width))
            self._families[key] = Match(both, pairs, f"{key.parent.name} and {key.child.name}")
        return call("first", Pick(self._families[key], values[:count]), above)

    def _pick(self, key: Key, values: Values) -> Node:
        """The value of the row's position in the key."""
        match key:
            case Bands():
                return self._by_band(key, values)
            case Gaps():
                return self._by_gap(key, values)
            case Hierarchy():
                return self._by_node(key, values)
            case Months():
                name, undated = key.column.name, call("missing", self._year(key.column))
                month = Match(call("substring", Cell(name, "date"), 6, 2), key.labels[:12], name)
                known = call("first", Pick(month, values[:12]), values[12])
                return call("if", undated, values[12], known)
        if key not in self._levels:
            self._levels[key] = spellings.Spellings(key)
        return self._levels[key].pick(values)

    def _entry(self, side: Lookup, values: Values) -> Node:
        return self._pick(side.key, [values[entry] for entry in side.entries])

    def _cell(self, sides: Sequence[Lookup], shape: Sequence[int]) -> Named:
        """The number of the row's cell in a grid, counted along its rows."""
        roles = ("block", "row", "column")[-len(sides) :]
        steps: list[Node] = [
            Named(self._entry(side, numbers), f"{role} of {side.name}")
            for side, numbers, role in zip(sides, cell_numbers(shape), roles, strict=True)
        ]
        names = " and ".join(side.name for side in sides)
        return Named(reduce(partial(call, "+"), steps), f"cell of {names}")

    def _effect(self, factor: Table | Line) -> Node:
        if isinstance(factor, Line):
            self._lines = True
            value = self._number(factor.number, factor.name)
            if factor.log_shift is not None:
                value = call("ln", call("+", value, factor.log_shift))
            return call("+", call("*", factor.slope, value), factor.constant)
        effects = factor.effects.ravel().tolist()
        if len(factor.sides) == 1:
            return self._entry(factor.sides[0], effects)
        cell = self._cell(factor.sides, factor.effects.shape)
        return Pick(Match(cell, range(len(effects)), factor.name), effects)

    def terms(self, part: Part) -> list[Node]:
        """They add up to its link."""
        effects = (Named(self._effect(own), f"effect of {own.name}") for own in part.factors)
        return [part.base, *effects]
