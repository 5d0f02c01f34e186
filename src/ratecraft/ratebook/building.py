"""From a saved model and its GLMs to the rate book."""

from dataclasses import astuple, replace
from typing import Any

import numpy as np

from ratecraft.core.families import Z95, Family
from ratecraft.models.glm.terms import (
    Axis,
    Glm,
    GraphTerm,
    LevelTerm,
    LinearTerm,
    PairTerm,
    Term,
)
from ratecraft.models.reasons import rules_table
from ratecraft.models.saved import SavedModel
from ratecraft.ratebook.anchoring import anchor_of
from ratecraft.ratebook.book import Grades, Line, Part, RateBook, Table, Text
from ratecraft.ratebook.distillation import Tabulated
from ratecraft.ratebook.features import Features, relabelled
from ratecraft.ratebook.lookups import Lookup, columns_of


def _lookup(term: Term, features: Features) -> Lookup:
    if isinstance(term, GraphTerm):
        return features.nodes(term.embedding.nodes)
    if isinstance(term, LevelTerm):
        return relabelled(features.levels(term.name, term.index.levels), term.index.slots)
    return features.bands(term.name, term.starts)


def table_of(term: Term, features: Features, family: Family) -> Table:
    """Its entries are the term's codes, and its effects are against the factor's base."""
    effects, bounds = np.append(term.effects, 0) - term.anchor, None
    if len(term.errors):
        # An unpenalised level without claims has a boundless interval.
        most = np.inf if family.name == "gaussian" else 100
        below, above = (
            np.append(np.minimum(Z95 * term.errors if side is None else side, most), np.nan)
            for side in (term.below, term.above)
        )
        bounds = effects - below, effects + above
    sides, exposure = (_lookup(term, features),), np.append(term.volume, 0)
    return Table(term.name, sides, effects, exposure, bounds, tuple(term.groups))


def _abridged(table: Table, unlisted: np.ndarray) -> Table:
    """These entries are looked up as the average, whose effect they have."""
    entries, exposure = np.arange(len(table.effects) - 1), table.exposure.copy()
    entries[unlisted], exposure[unlisted], exposure[-1] = -1, 0, exposure[unlisted].sum()
    return replace(table, sides=(relabelled(table.sides[0], entries),), exposure=exposure)


def _line(term: LinearTerm, steps: Table, features: Features) -> Line:
    number, scale = features.number(term.name), term.scale
    if number.fill is None:
        # Only a coordinate can lack a stand-in, and the model puts it at the centre.
        shift = scale.log_shift
        fill = scale.centre if shift is None else float(np.exp(scale.centre)) - shift
        number = replace(number, fill=fill)
    slope = term.slope / scale.spread
    constant = term.constant - slope * scale.centre - term.anchor
    return Line(steps.name, number, slope, constant, scale.log_shift, steps)


def _crossed(pair: PairTerm, categories: dict[str, Lookup], features: Features) -> Table:
    def side(axis: Axis) -> Lookup:
        if axis.starts is not None:
            return features.bands(axis.name, axis.starts)
        classes = relabelled(categories[axis.name], np.asarray(axis.classes))
        return replace(classes, names=tuple(axis.labels))

    return Table(pair.name, tuple(map(side, pair.axes)), pair.effects, pair.volume)


def part_of(name: str, glm: Glm, features: Features, family: Family) -> Part:
    """Each factor's most exposed entry is its base, unless the model names another."""
    factors: list[Table | Line] = []
    categories, features = {}, features.scoring(glm.texts)
    for term in glm.terms:
        table = table_of(term, features, family)
        if len(unlisted := glm.unlisted(term)):
            table = _abridged(table, unlisted)
        if sum(other.name == term.name for other in glm.terms) > 1:
            table = replace(table, name=f"{term.name} ({term.kind})")
        if isinstance(term, LevelTerm | GraphTerm):
            categories[term.name] = table.sides[0]
        factors.append(_line(term, table, features) if isinstance(term, LinearTerm) else table)
    factors += [_crossed(pair, categories, features) for pair in glm.pairs]
    margin = np.nan if glm.base_error is None else Z95 * glm.base_error
    down, up = glm.base_reach or (margin, margin)
    base = glm.intercept + sum(term.anchor for term in glm.terms)
    controls = tuple(term.name for term in glm.controls)
    return Part(name, base, tuple(factors), (base - down, base + up), controls)


def _widened(part: Part, error: float) -> Part:
    """With the error of the loading for large losses in the interval of its base."""
    down, up = np.hypot(np.subtract(part.bounds, part.base), Z95 * error)
    return replace(part, bounds=(part.base - down, part.base + up)) if error else part


def _renamed(part: Part, names: dict[str, str]) -> Part:
    def table(own: Table) -> Table:
        if not any(side.name in names for side in own.sides):
            return own
        sides: Any = tuple(
            replace(side, name=names.get(side.name, side.name)) for side in own.sides
        )
        return replace(own, name=" × ".join(side.name for side in sides), sides=sides)

    factors = (
        replace(own, name=names.get(own.name, own.name), steps=table(own.steps))
        if isinstance(own, Line)
        else table(own)
        for own in part.factors
    )
    return replace(part, factors=tuple(factors))


def _placed(model: SavedModel, tabulated: Tabulated) -> list[str]:
    """The columns whose new levels `predict` prices by their coordinates."""
    terms = [term for glm in tabulated.parts.values() for term in glm.terms]
    graphs = [term.embedding.nodes for term in terms if isinstance(term, GraphTerm)]
    placed = [nodes.column for nodes in graphs if nodes.coordinates]
    pairs = model.cleaner.columns.coordinates
    placed += [level for level in pairs if any(term.name in pairs[level] for term in terms)]
    return list(dict.fromkeys(placed))


def _limits(model: SavedModel, placed: list[str]) -> list[str]:
    imputer, limits = model.cleaner.imputer, []
    if imputer is not None and imputer.method != "median":
        limits.append(
            f"A missing number takes the median, where predict imputes by {imputer.method}."
        )
    return limits + [
        f"A new level of '{name}' takes the average, where predict uses its coordinates."
        for name in placed
    ]


def _grades(model: SavedModel) -> Grades | None:
    if (scale := model.grades) is None:
        return None
    points = model.points()
    return Grades(tuple(scale.names), tuple(scale.cutoffs(points)), scale.table(points))


def build_book(model: SavedModel, tabulated: Tabulated) -> RateBook:
    cleaner, formula = model.cleaner, model.pricing
    current = formula.current if formula is not None and formula.has_caps else None
    features, family = Features(cleaner, [current]), cleaner.family
    named = {
        name: part_of(name.rpartition(": ")[2], glm, features, family)
        for name, glm in tabulated.parts.items()
    }
    for key, glm in tabulated.parts.items():
        if glm.texts and tabulated.anchored is None and len(named) > 1:
            # Each part scores a text in its own way, and one name must mean one look-up.
            named[key] = _renamed(named[key], {own.name: own.column for own in glm.texts})
    if (losses := cleaner.losses) is not None:
        errors = {f"{peril.name}: severity": peril.error for peril in losses.named}
        for key in (key for key, part in named.items() if part.name != "frequency"):
            named[key] = _widened(named[key], errors.get(key, losses.error))
    parts = list(named.values())
    own = {peril: [named[key] for key in keys] for peril, keys in tabulated.perils.items()}
    read = {
        column.name
        for part in parts
        for table in part.tables
        for side in table.sides
        for column in columns_of(side.key)
    }
    # A code for all columns does not hold for these: a 0 may stand for no credit score.
    exposure, offset, trials, today = (
        features.column(name, shared=False) if name else None
        for name in (cleaner.exposure, cleaner.offset, cleaner.trials, current)
    )
    scored, placed = family.name == "bernoulli", _placed(model, tabulated)
    places = [place for place in features.places() if place.level in read]
    anchor, texts = None, tabulated.texts
    limits = _limits(model, placed) + [score.described for score in texts]
    if tabulated.anchored is not None:
        anchor = anchor_of(tabulated.anchored, cleaner, features, named["today"])
        limits += [
            "Today's price is taken to be for the row's exposure. Where cover was cut short, "
            "predict works out from the dates what term it is for."
        ] * bool(anchor.restated_by)
    rules = rules_table(model.rules)
    return RateBook(
        model=model.name,
        family=family,
        perils=features.perils(parts, own),
        id=cleaner.id,
        id_output=model.id_column,
        exposure=exposure,
        max_exposure=cleaner.max_exposure,
        cover=features.cover(),
        offset=offset,
        trials=trials,
        anchor=anchor,
        premium=formula,
        current=today,
        score_scale=astuple(model.points()) if scored else None,
        whole_points=scored and model.whole_points,
        grades=_grades(model),
        rules=rules.loc[:, rules.ne("").any() | (rules.columns == "reason")]
        if len(rules)
        else None,
        places=tuple(replace(place, rated=place.level in placed) for place in places),
        texts=tuple(Text(own.name, own.column, own.of, own.to_table()) for own in texts),
        shortest_floats=cleaner.shortest_floats,
        distilled=tabulated.distilled,
        limits=limits,
    )
