"""From a solution to the tables that price: merged, in order, balanced, and without controls."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratecraft.models.glm.design import Draft, PairDraft
from ratecraft.models.glm.shaping import merging
from ratecraft.models.glm.shaping.layouts import Layout
from ratecraft.models.glm.shaping.newcomers import with_newcomers
from ratecraft.models.glm.shaping.residuals import Residuals
from ratecraft.models.glm.solver import Solution, Solver
from ratecraft.models.glm.terms import (
    BandTerm,
    Glm,
    GraphTerm,
    LevelTerm,
    LinearTerm,
    PairTerm,
    Term,
)
from ratecraft.portfolio.table import TARGET, Portfolio


def _slice_at_base(model: Glm, pair: PairTerm, controls: dict[str, bool]) -> None:
    """A table with a control prices as one of its rows, which makes one more main effect.

    That is the row of the control's base if `controls` says that it has one, or else the average.
    """
    terms = {term.name: term for term in model.terms}
    held, free, effects = pair.first, pair.second, pair.effects
    if held.name not in controls:
        held, free, effects = free, held, effects.T
    control, other = terms[held.name], terms[free.name]
    place = merging.places_on(held, control)[control.base_entry] if controls[held.name] else -1
    row = effects[place]
    # A level with nothing to go on has an effect of zero, so the row's average goes apart.
    other.effects = other.effects + row[merging.places_on(free, other)] - row[-1]
    model.intercept += float(row[-1])


def finish(
    model: Glm, solver: Solver, solution: Solution, layout: Layout | None, *, merged: bool
) -> set[str]:
    """Change the model in place. Returns the factors whose intervals no longer describe them."""
    settings, train = solver.settings, solver.train
    mains = [draft for draft in solution.drafts if isinstance(draft, Draft)]
    drafts = [draft for draft in solution.drafts if isinstance(draft, PairDraft)]
    rules = {draft.name: draft.steering.rule for draft in mains}
    controls = {name: rule.base is not None for name, rule in rules.items() if rule.control is True}
    sliced = [pair for pair in model.pairs if any(axis.name in controls for axis in pair.axes)]
    unpriced: np.ndarray | float = 0.0
    if sliced:
        whole = model.link(train.table)
        for pair in sliced:
            _slice_at_base(model, pair, controls)
        names = {pair.name for pair in sliced}
        model.pairs = [pair for pair in model.pairs if pair.name not in names]
        unpriced = whole - model.link(train.table)
    sides = {side.axis.name: side for draft in drafts for side in draft.sides}
    drafts = [draft for draft in drafts if draft.name in {pair.name for pair in model.pairs}]
    merges = any(rule.zones or rule.max_bands for rule in settings.factors.values())
    if merged and (settings.compacts or merges):
        residuals = Residuals(solver, solution)
        if settings.compacts:
            merging.merge_pairs(model, drafts, mains, residuals, layout)
        for term, draft in zip(model.terms, mains, strict=True):
            rule = draft.steering.rule
            free = settings.compacts and not (rule.fixed or rule.control or rule.bands)
            if isinstance(term, BandTerm) and free:
                merging.merge_bands(model, term, draft, residuals, layout)
            elif isinstance(term, LevelTerm | GraphTerm):
                parts = layout.parts(term) if layout and layout.has(term) else None
                # A monotone category's own steps make up for those of its two-way tables.
                free = free and not (rule.monotone and term.name in sides)
                zoned = bool(rule.zones or rule.max_bands)
                if zoned and term.name in sides and parts is None:
                    # The zones were cut before the two-way tables were fitted on them.
                    parts = sides[term.name].places[: len(term.effects)]
                if free and not zoned and layout and parts is not None:
                    information = residuals.information(draft.codes, len(draft.volume))[
                        : len(parts)
                    ]
                    new = layout.new_levels(term)
                    parts = with_newcomers(
                        parts, new, term.effects, information, residuals.dispersion
                    )
                if free or zoned:
                    merging.merge_levels(term, draft, parts, residuals, compact=settings.compacts)
    for term, draft in zip(model.terms, mains, strict=True):
        if draft.steering.chain is not None:
            merging.restore_order(model, term, draft)
    if (settings.penalty != "none" or merges) if settings.balance is None else settings.balance:
        model.intercept += train.balancing_shift(model.link(train.table) + unpriced)
    return {axis.name for pair in sliced for axis in pair.axes}


def drop_unpriced(model: Glm, solution: Solution, train: Portfolio, *, compact: bool) -> None:
    """Take out the controls, and the factors that are left with one effect for every row."""
    mains = [draft for draft in solution.drafts if isinstance(draft, Draft)]
    paired = {axis.name for pair in model.pairs for axis in pair.axes}
    priced = []
    for term, draft in zip(model.terms, mains, strict=True):
        flat = len(term.effects) == 1 or (compact and np.ptp(term.effects) == 0)
        wanted = (
            term.name in paired
            or draft.steering.rule.model_fields_set
            or isinstance(term, LinearTerm)
        )
        # One with `control: average` stays for now: the mean is taken of the whole price.
        if draft.steering.rule.control is True:
            model.controls.append(term)
            if draft.steering.rule.base is None:
                model.averaged.append(term.name)
            else:
                model.intercept += _at_base(term, draft)
        elif flat and not wanted:
            model.intercept += float(term.effects[0])
        else:
            priced.append(term)
    model.terms = priced
    if model.averaged:
        model.intercept += _to_average(model, train)


def _to_average(model: Glm, train: Portfolio) -> float:
    """What keeps the total of the prices as it was with the averaged controls in them."""
    link = model.link(train.table)
    if model.at_base:
        effects = (t.effect(train.table) for t in model.controls if t.name in model.averaged)
        train = replace(
            train, table=train.table.assign(**{TARGET: train.mean(link + sum(effects))})
        )
    return train.balancing_shift(link)


def _at_base(term: Term, draft: Draft) -> float:
    """A straight line is priced at the very number, and not at the middle of its band."""
    if isinstance(term, LinearTerm) and (base := draft.steering.rule.base) is not None:
        return float(term.effect(pd.DataFrame({term.name: [float(base)]}))[0])
    return term.anchor
