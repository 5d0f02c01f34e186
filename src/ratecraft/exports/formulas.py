"""A rate book's outputs as expressions of the raw columns, for SQL, PMML and the workbook."""

from dataclasses import replace

from ratecraft.core.errors import listing
from ratecraft.exports import spellings
from ratecraft.exports.effects import Effects
from ratecraft.exports.expressions import (
    Banded,
    Function,
    Named,
    Node,
    at_least,
    at_most,
    call,
    product,
    total,
)
from ratecraft.pricing.formula import SLACK, PremiumFormula
from ratecraft.ratebook.book import Anchor, Grades, Held, Part, PriceYears, RateBook
from ratecraft.ratebook.lookups import (
    Column,
)
from ratecraft.ratebook.points import in_points
from ratecraft.reading.levels import BLANK_NUMBERS

_NO_LIMIT = 1e300


class Formulas:
    """`outputs` holds the prediction, each peril's share of it, the premium, score and grade.

    A row that `predict` would refuse has missing outputs.
    """

    def __init__(self, book: RateBook, effects: Effects | None = None) -> None:
        self._book, self._effects = book, effects or Effects(shortest_floats=book.shortest_floats)
        self._exposure = self._volume(book.exposure, most=book.max_exposure)
        self._offset, self._trials = (
            self._volume(book.offset, zero=False),
            self._volume(book.trials),
        )
        self._held = {peril: _holding(peril.held) if peril.held else 1.0 for peril in book.perils}
        self.outputs = self._outputs()

    @property
    def limits(self) -> list[str]:
        """What the outputs need of a row, and where they may differ from `predict`."""
        book, limits = self._book, self._effects.limits
        if book.exposure or book.offset or book.trials:
            limits.append(
                "A row gets no price if its exposure, offset or number of trials is missing or "
                "negative, or if its offset is zero."
            )
        if book.cover is not None and book.exposure is not None:
            limits.append(f"Rows need the column '{book.exposure.name}', not dates of cover.")
        if today := book.current or (book.anchor and book.anchor.column):
            limits.append(f"Rows need the column '{today.name}', but it may be empty.")
        if years := book.anchor and book.anchor.years:
            limits.append(
                f"Rows need the column '{years.column.name}', with the year of today's price, such "
                "as 2024. If it is empty, that is the latest year."
            )
        if covers := [peril.held.column.name for peril in book.perils if peril.held]:
            limits.append(f"Rows must say which covers they hold, in {listing(covers, 20)}.")
        return limits + book.limits

    def _volume(
        self, column: Column | None, *, zero: bool = True, most: float | None = None
    ) -> Node:
        if column is None:
            return 1.0
        cell, gap = self._effects.source(replace(column, gaps=column.gaps + ("0",) * (not zero)))
        held = cell if most is None else at_most(cell, most)
        return Named(
            call("if", gap, None, call("if", call("<", cell, 0.0), None, held)), column.name
        )

    def _anchored(self, anchor: Anchor, stand_in: Node) -> Node:
        """The link of the anchor's part, once the row's own price has pulled at it."""
        own, gap = self._effects.source(anchor.column)
        unusable = [gap]
        if self._book.family.name != "gaussian":
            cover = total([product(peril.share, held) for peril, held in self._held.items()])
            size = Named(
                product(self._offset, cover, self._exposure if anchor.per_row else 1.0), "size"
            )
            trials = 1.0 if anchor.per_trial else self._trials
            unusable += [call("<", part, 1e-300) for part in (own, size, trials) if part != 1.0]
            own = call("/", product(own, anchor.scale), trials)
            if anchor.probability:
                unusable.append(call("<", call("-", 1.0, own), 1e-300))
                own = call("/", own, call("-", 1.0, own))
            own = call("ln", call("/", own, size))
        if anchor.years is not None:
            own = call("-", own, _level_of_year(anchor.years))
        stand_in = Named(stand_in, "stand-in", costly=True)
        pull: Node = call("-", product(anchor.power, call("-", own, anchor.centre)), stand_in)
        for condition in reversed(unusable):
            pull = call("if", condition, 0.0, pull)
        pull = Named(pull, "pull of the price today", costly=True)
        held = call(
            "if", call("<", pull, -anchor.reach), -anchor.reach, at_most(pull, anchor.reach)
        )
        return call("+", stand_in, held)

    def _links(self) -> dict[Part, Node]:
        book = self._book
        links = {part: total(self._effects.terms(part)) for part in book.parts}
        if book.anchor is not None:
            links[book.anchor.part] = self._anchored(book.anchor, links[book.anchor.part])
        # A link that several perils share, or the prediction and the score, is worked out once.
        shared = len(book.perils) > 1 or book.score_scale is not None
        return {
            part: Named(link, f"link {part.name}", costly=shared) for part, link in links.items()
        }

    def _outputs(self) -> dict[str, Node]:
        book, family, links, shares = self._book, self._book.family.name, self._links(), {}
        for peril, held in self._held.items():
            volume = product(self._exposure, self._offset, held)
            price = link = total([*(links[part] for part in peril.parts), *self._effects.checks])
            if family == "bernoulli":
                chance = call("/", volume, call("+", volume, call("exp", call("*", -1.0, link))))
                price = product(chance, self._trials)
            elif family != "gaussian":
                price = product(call("exp", link), volume)
            shares[peril.output] = Named(
                price, peril.output, costly=bool(peril.name or book.premium)
            )
        outputs: dict[str, Node] = {"prediction": total(list(shares.values())), **shares}
        if book.premium is not None:
            today: Node = 0.0
            if book.current is not None:
                cell, gap = self._effects.source(book.current)
                today = call("if", gap, 0.0, at_least(cell, 0.0))
            outputs["premium"] = _premium(
                book.premium, outputs["prediction"], self._exposure, today
            )
        if book.score_scale is not None:
            outputs["score"] = self._score(link, *book.score_scale)
            if book.grades is not None:
                outputs["score"] = Named(outputs["score"], "score", costly=True)
                outputs["grade"] = self._grade(book.grades, outputs["score"], book.score_scale[1])
        return outputs

    def _grade(self, grades: Grades, score: Node, factor: float) -> Named:
        if self._book.offset is not None:
            known = product(factor, call("ln", self._offset))
            score = Named(call("-", score, known), "score with the offset", costly=True)
        grade: Node = call("if", call("missing", score), None, grades.names[0])
        for name, cutoff in zip(grades.names[1:], grades.cutoffs, strict=True):
            grade = call("if", call("<", score, cutoff), name, grade)
        return Named(grade, "grade", is_text=True)

    def _score(self, link: Node, start: float, factor: float) -> Node:
        book, score = self._book, call("-", start, call("*", factor, link))
        if not book.whole_points:
            return score
        if book.anchor is not None:
            return call("floor", call("+", score, 0.5))
        return total([*self._effects.terms(in_points(book, whole=True)), *self._effects.checks])


def _level_of_year(years: PriceYears) -> Named:
    """Read as text, since the column may hold numbers or dates."""
    text = spellings.plain_text(years.column.name)
    dated = call(
        "like", text, *(century + end for century in ("19__", "20__") for end in ("", "-%", "/%"))
    )
    digits = call("if", dated, call("substring", text, 1, 4), None)
    year = Named(call("to number", digits), "year", costly=True)
    edges = [float(years.first + n) for n in range(1, len(years.levels))]
    blank = call("in", text, *sorted({*BLANK_NUMBERS, *map(str.lower, years.column.gaps)}))
    level = call("if", call("missing", year), None, Banded(year, edges, False, years.levels))
    return Named(call("if", blank, 0.0, level), "level of the year")


def _holding(held: Held) -> Named:
    """Read as text, since the column may hold numbers, words or true and false."""
    text = spellings.plain_text(held.column.name)
    nothing = sorted({*held.no, *BLANK_NUMBERS, *map(str.lower, held.column.gaps)})
    answer: Node = call(
        "if",
        call("like", text, *(f"%{digit}%" for digit in range(1, 10))),
        1.0,
        call("if", call("like", text, "0%"), 0.0, None),
    )
    answer = call("if", call("like", text, "-%"), 0.0, answer)
    answer = call(
        "if", call("in", text, *held.yes), 1.0, call("if", call("in", text, *nothing), 0.0, answer)
    )
    return Named(answer, f"holds {held.column.name}", costly=True)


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
