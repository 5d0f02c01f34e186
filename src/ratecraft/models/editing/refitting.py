"""Refitting the other factors around an edit.

They are fitted to the prices from before the edit, and not to the outcomes. So they keep their
shrinkage, move only to make up for what the edit changed, and stay put if it changed nothing. For
a classical Poisson or logistic GLM the result is that of a fit with the edited table as an offset.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ratecraft.models.editing.state import Factor, Rows, Tariff
from ratecraft.models.glm.design import Block, Columns, term_spans
from ratecraft.models.glm.matrix import LookupMatrix
from ratecraft.models.glm.penalties import Factored
from ratecraft.models.glm.terms import GraphTerm, LinearTerm

# Against the information of all rows. It settles what two factors cannot tell apart.
_RIDGE = 1e-6
_MOST_STEPS, _SETTLED, _FAR = 60, 1e-4, 0.1


def _ties(factor: Factor) -> np.ndarray:
    """What was set moves with its base, and so does all that is tied to it."""
    ties = np.where(
        np.isin(factor.ties, factor.ties[factor.held]),
        factor.ties[factor.term.base_entry],
        factor.ties,
    )
    return np.unique(ties, return_inverse=True)[1]


def _solve(design: LookupMatrix, link: np.ndarray, target: np.ndarray, rows: Rows) -> np.ndarray:
    """Fisher scoring, which keeps its matrix once the steps are short."""
    moves, size, start = np.zeros(design.size), np.inf, link
    for _ in range(_MOST_STEPS):
        working, score = rows.family.working(target, link, rows.deviance_weight)
        if size > _FAR:
            ridge = np.r_[0, np.full(design.size - 1, _RIDGE * working.sum())]
            factored = Factored(design.sandwich(working), ridge)
        step = factored.solve(design.transposed_times(score) - ridge * moves)
        size = float(np.abs(step).max()) / rows.unit
        step /= max(size, 1) if rows.family.neutral else 1
        moves += step
        if size < _SETTLED:
            break
        link = start + design.times(moves)
    return moves


def refit_others(tariff: Tariff, target: np.ndarray, rows: Rows, held: Collection[str]) -> Tariff:
    """Two-way tables and straight lines stay as they are, and so do the factors that are `held`."""
    free = {
        factor: ties
        for factor in tariff.factors
        if factor.name not in held and not isinstance(factor.term, LinearTerm)
        if (ties := _ties(factor)).any()
    }
    columns = []
    for factor, ties in free.items():
        slots = np.arange(ties.max() + 1)
        block = Block([""] * len(slots), shrunk=False, slots=slots)
        columns.append(Columns(rows.links.codes(factor.term, ties), slots, [block]))
    link = rows.links.of(tariff.glm) + rows.known
    shift = rows.family.shift(target, link, np.ones(1), rows.weight)
    moves = _solve(LookupMatrix(columns, link), link + shift, target, rows)
    moved = {
        factor: factor.with_term(effects=factor.term.effects + moves[span][ties])
        for (factor, ties), span in zip(free.items(), term_spans(columns), strict=True)
    }
    factors = tuple(moved.get(factor, factor) for factor in tariff.factors)
    return replace(tariff, factors=factors, intercept=tariff.intercept + shift + moves[0])


def carried_to_new_levels(term: GraphTerm, change: np.ndarray) -> GraphTerm:
    """A level that training never saw follows as much of the change as its vector explains."""
    vectors, weights = term.embedding.vectors.astype(float), term.volume + 1e-9 * term.volume.mean()
    change = change - np.average(change, weights=weights)
    if term.by_class:
        classes, count = term.embedding.classes(term.embedding.vectors), len(term.slopes)
        sizes = np.maximum(np.bincount(classes, weights, count), 1e-300)
        means = np.bincount(classes, weights * change, count) / sizes
        return term.model_copy(update={"slopes": term.slopes + means})
    centre = np.average(vectors, axis=0, weights=weights)
    weighted = (vectors - centre).T * weights
    slopes = np.linalg.lstsq(weighted @ (vectors - centre), weighted @ change, rcond=1e-8)[0]
    own = {"slopes": term.slopes + slopes, "constant": term.constant - float(centre @ slopes)}
    return term.model_copy(update=own)


def balanced(tariff: Tariff, target: np.ndarray, rows: Rows) -> Tariff:
    """Each table centred, so that an unseen level takes its average, and the total as it was."""
    factors, intercept = [], tariff.intercept
    for factor in tariff.factors:
        if not isinstance(factor.term, LinearTerm):
            mean = float(np.average(factor.term.effects, weights=factor.weights))
            if (unlisted := factor.term.unlisted) is not None and unlisted.any():
                # An unseen level keeps its row with the levels that are not listed.
                mean = float(factor.term.effects[unlisted][0])
            factor = factor.with_term(effects=factor.term.effects - mean)
            intercept += mean
        factors.append(factor)
    tariff = replace(tariff, factors=tuple(factors), intercept=intercept)
    link = rows.links.of(tariff.glm) + rows.known
    shift = rows.family.shift(target, link, np.ones(1), rows.weight)
    return replace(tariff, intercept=intercept + shift)
