"""A rate book's outputs as expressions of the raw columns, for SQL and PMML to write down."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ratecraft.exports import spellings
from ratecraft.exports.expressions import (
    Banded,
    Cell,
    Function,
    Match,
    Named,
    Node,
    Pick,
    at_least,
    at_most,
    call,
    product,
    total,
)
from ratecraft.pricing.formula import SLACK, PremiumFormula
from ratecraft.ratebook.book import Line, Peril, RateBook, Table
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
_NO_LIMIT = 1e300


class Formulas:
    """`outputs` holds the prediction, each named peril's share of it, the premium and the score.

    A row that `predict` would refuse has missing outputs.
    """

    def __init__(self, book: RateBook) -> None:
        self._book = book
        self._levels: dict[Levels, spellings.Spellings] = {}
        self._families: dict[Hierarchy, Match] = {}
        self._years: dict[Column, Named] = {}
        self._unreadable: list[Node] = []
        self._lines = False
        self.outputs = self._outputs()

    @property
    def limits(self) -> list[str]:
        """What the outputs need of a row, and where they may differ from `predict`."""
        book, limits = self._book, [spellings.LIMIT] * bool(self._levels)
        if book.exposure or book.offset or book.trials:
            limits.append(
                "A row gets no price if its exposure, offset or number of trials is missing or "
                "negative, or if its offset is zero."
            )
        if book.cover is not None and book.exposure is not None:
            limits.append(f"Rows need the column '{book.exposure.name}', not dates of cover.")
        if book.current is not None:
            limits.append(
                f"Rows need the column '{book.current.name}'. A gap there lifts the caps."
            )
        if self._years:
            limits.append(
                "A date that is text must look like 2024-01-31, or its row gets no price."
            )
        if self._lines:
            limits.append(
                "On a straight line, a number in single precision moves the price by 1e-7 or so."
            )
        return limits + book.limits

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
            self._unreadable.append(call("if", dated, 0.0, call("if", blank, 0.0, None)))
        return self._years[column]

    def _source(self, source: Column | Year) -> tuple[Node, Node]:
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
        cell, gap = self._source(number.source)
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
        for edge in edges if self._book.shortest_floats else ():
            single = np.float32(min(max(edge, -1e38), 1e38))
            stored, meant = float(single), key.position(float(str(single)))
            if stored != edge and key.position(stored) != meant:
                singles.append((stored, values[meant]))
        cell, gap = self._source(source)
        banded = Banded(cell, edges, key.closed, values[first : last + 1], singles)
        return call("if", gap, values[key.position(None)], banded)

    def _by_gap(self, key: Gaps, values: Values) -> Node:
        (cell, gap), kind = self._source(key.source), values[1]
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
            both = self._cell(key.parent, key.child, len(key.parent.names) + 1, width)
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

    def _cell(self, first: Lookup, second: Lookup, height: int, width: int) -> Named:
        """The number of the row's cell in a grid, counted along its rows."""
        down = Named(self._entry(first, range(0, height * width, width)), f"row of {first.name}")
        across = Named(self._entry(second, range(width)), f"column of {second.name}")
        return Named(call("+", down, across), f"cell of {first.name} and {second.name}")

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
        cell = self._cell(*factor.sides, *factor.effects.shape)
        return Pick(Match(cell, range(len(effects)), factor.name), effects)

    def _terms(self, peril: Peril) -> list[Node]:
        terms: list[Node] = [sum(part.base for part in peril.parts)]
        for part in peril.parts:
            for factor in part.factors:
                title = " ".join(filter(None, ["effect of", peril.name, part.name, factor.name]))
                terms.append(Named(self._effect(factor), title))
        return terms

    def _volume(
        self, column: Column | None, *, zero: bool = True, most: float | None = None
    ) -> Node:
        if column is None:
            return 1.0
        cell, gap = self._source(replace(column, gaps=column.gaps + ("0",) * (not zero)))
        held = cell if most is None else at_most(cell, most)
        return Named(
            call("if", gap, None, call("if", call("<", cell, 0.0), None, held)), column.name
        )

    def _outputs(self) -> dict[str, Node]:
        book, family = self._book, self._book.family.name
        exposure = self._volume(book.exposure, most=book.max_exposure)
        volume = product(exposure, self._volume(book.offset, zero=False))
        terms, shares = [self._terms(peril) for peril in book.perils], {}
        for peril, own in zip(book.perils, terms, strict=True):
            price: Node
            price = link = Named(
                total(own + self._unreadable), "link", costly=bool(book.score_scale)
            )
            if family == "bernoulli":
                chance = call("/", volume, call("+", volume, call("exp", call("*", -1.0, link))))
                price = product(chance, self._volume(book.trials))
            elif family != "gaussian":
                price = product(call("exp", link), volume)
            shares[peril.output] = Named(
                price, peril.output, costly=bool(peril.name or book.premium)
            )
        outputs: dict[str, Node] = {"prediction": total(list(shares.values())), **shares}
        if book.premium is not None:
            today: Node = 0.0
            if book.current is not None:
                cell, gap = self._source(book.current)
                today = call("if", gap, 0.0, at_least(cell, 0.0))
            outputs["premium"] = _premium(book.premium, outputs["prediction"], exposure, today)
        if book.score_scale is not None:
            start, factor = book.score_scale
            outputs["score"] = call("-", start, call("*", factor, link))
        return outputs


def _premium(formula: PremiumFormula, prediction: Node, exposure: Node, today: Node) -> Node:
    """`PremiumFormula.charge`, step for step. Today's price is 0 where there is none."""

    def in_steps(amount: Node, whole: Function, nudge: float, title: str) -> Named:
        if (step := formula.rounding) is not None:
            steps = call(whole, call("+", call("/", amount, step), nudge))
            # 7 / 100 is the 0.07 that people expect, where 7 x 0.01 is not.
            exact = 1 / step == round(1 / step)
            amount = call("/", steps, 1 / step) if exact else product(steps, step)
        return Named(amount, title, costly=True)

    losses = product(prediction, formula.claim_cost, 1 + formula.claims_expense)
    costs = call("+", losses, product(formula.fixed_expense, exposure))
    indicated = call("/", costs, 1 - formula.variable_expense - formula.profit)
    premium: Node = in_steps(product(indicated, formula.factor), "floor", 0.5 + SLACK, "uncapped")
    if formula.has_caps:
        per_row = exposure if formula.current_per_exposure else 1.0
        today = Named(product(today, per_row), "price today", costly=True)
        low: Node = 0.0
        high: Node = _NO_LIMIT
        if formula.cap_down is not None:
            low = in_steps(product(today, 1 - formula.cap_down), "ceil", -SLACK, "lowest")
        if formula.cap_up is not None:
            most = in_steps(product(today, 1 + formula.cap_up), "floor", SLACK, "highest")
            high = Named(call("if", call(">", today, 0.0), most, _NO_LIMIT), "highest")
        held = call("if", call("<", premium, low), low, at_most(premium, high))
        kept = call("if", call("missing", premium), None, today)
        premium = Named(call("if", call(">", low, high), kept, held), "capped")
    least = product(formula.minimum, exposure if formula.minimum_per_exposure else 1.0)
    return (
        at_least(premium, in_steps(least, "ceil", -SLACK, "minimum"))
        if formula.minimum
        else premium
    )
