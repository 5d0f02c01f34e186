"""From a GLM's coefficients to its tables of effects, with their intervals."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy import sparse

from ratecraft.features.bands import band_codes
from ratecraft.models.glm.design import Columns, Draft, PairDraft, term_spans
from ratecraft.models.glm.intervals import Freed, Uncertainty
from ratecraft.models.glm.shaping.partitions import averaging
from ratecraft.models.glm.solver import Solution
from ratecraft.models.glm.terms import BandTerm, Glm, GraphTerm, LinearTerm, PairTerm, Term


def solved_glm(solution: Solution) -> Glm:
    """One term for each draft, centred on the training rows."""
    model = Glm(intercept=float(solution.coefficients[0]), terms=[], base_error=None)
    for draft in solution.drafts:
        coefficients = solution.of(draft)
        if isinstance(draft, PairDraft):
            cells, volume = draft.grid(draft.table @ coefficients), draft.grid(draft.volume)
            model.pairs.append(PairTerm.over([side.axis for side in draft.sides], cells, volume))
        if not isinstance(draft, Draft):
            continue
        effects, steering = draft.effects(coefficients), draft.steering
        average = float(np.average(effects, weights=draft.volume))
        model.intercept += average
        term = draft.term.model_copy()
        size = len(term.embedding.nodes) if isinstance(term, GraphTerm) else len(effects)
        term.effects, term.volume = effects[:size] - average, draft.volume[:size]
        term.base, term.groups = steering.base, steering.groups[:size]
        if steering.known is not None:
            term.base_effect = float(steering.known[term.base_entry])
        if isinstance(term, LinearTerm):
            term.slope, term.constant = float(coefficients[0]), -average
        elif isinstance(term, GraphTerm):
            _extend_to_new_levels(term, draft, coefficients)
        model.terms.append(term)
    return model


def _extend_to_new_levels(term: GraphTerm, draft: Draft, coefficients: np.ndarray) -> None:
    """A new level gets the part of the effect that its vector explains."""
    vectors = term.embedding.vectors
    if term.by_class:
        classes = term.embedding.classes(vectors)
        term.slopes = np.zeros(len(np.asarray(term.embedding.class_centres)))
        term.slopes[classes] = term.effects
        return
    term.slopes = coefficients[: vectors.shape[1]].copy()
    unexplained = term.effects - vectors @ term.slopes
    term.constant = float(np.average(unexplained, weights=draft.volume[: len(vectors)] + 1e-12))


def _variance(freed: Freed, row: np.ndarray) -> float:
    return float(freed.errors(sparse.csr_array(row[None]), 0 * row)[0] ** 2)


def _entries(term: Term, draft: Draft) -> sparse.csr_array:
    """(the term's entries, the draft's): a merged band is the mean of its fine ones."""
    if isinstance(term, BandTerm) and isinstance(draft.term, BandTerm):
        return averaging(band_codes(term.starts, draft.term.starts), draft.volume)
    return sparse.eye_array(len(term.effects), len(draft.volume), format="csr")


def add_intervals(
    model: Glm, solution: Solution, uncertainty: Uncertainty, untested: Collection[str]
) -> pd.DataFrame:
    """Give the model its intervals, and return the coefficients with their tests.

    Terms that the outcomes have shaped are `untested`: no interval would hold for them.
    """
    whole, terms = uncertainty.fitted(slice(None)), iter(model.terms)
    base_row, origin = np.eye(2, len(solution.coefficients))[[0, 0]]
    added, shift, tables = 0.0, solution.coefficients[0] - model.intercept, []
    for draft, span in zip(solution.drafts, term_spans(solution.drafts), strict=True):
        estimates, average = (
            solution.coefficients[span],
            draft.volume @ draft.table / draft.volume.sum(),
        )
        if isinstance(draft, PairDraft) and not draft.blocks[0].selected:
            found = _coefficients(draft, estimates, uncertainty.freed(span), average, uncertainty)
            tables.append(found.assign(feature=draft.name))
        if not isinstance(draft, Draft):
            continue
        term = next(terms)
        means, anchor = _entries(term, draft), term.base_entry
        # How far merging has moved each entry from its fitted effect.
        merged = means @ draft.effects(estimates) - term.effects
        shift += merged[anchor]
        if span.start == span.stop:
            continue
        freed, fitted, entries = (
            uncertainty.freed(span),
            uncertainty.fitted(span),
            means @ draft.table,
        )
        base_row[span] = base = entries[[anchor]].toarray()[0]
        added += max(_variance(freed, base - average) - _variance(fitted, base - average), 0)
        shift += (base - average) @ (freed.shift - fitted.shift)
        found = _coefficients(draft, estimates, freed, average, uncertainty)
        if isinstance(term, LinearTerm):
            origin[span] = -term.scale.centre / term.scale.spread
            found[["estimate", "standard_error"]] /= term.scale.spread
        if term.name in untested:
            found[["standard_error", "p_value"]] = np.nan
        else:
            term.errors = freed.errors(entries, base)
            if isinstance(term, GraphTerm) and (own := draft.blocks[-1].slots) is not None:
                # A thin level has no effect of its own, so nothing measures how far off it is.
                term.errors[(own[: len(term.errors)] < 0) & (not term.by_class)] = np.nan
            moved = entries @ freed.shift + merged
            term.below, term.above = uncertainty.reach(moved - moved[anchor], term.errors)
        tables.append(found.assign(feature=term.name))
    first = pd.DataFrame({"feature": ["(intercept)"], "term": ""})
    first["estimate"] = origin @ solution.coefficients
    if not any(term.name in untested for term in model.terms):
        error = np.sqrt(_variance(whole, base_row) + added)
        model.base_error = float(error)
        model.base_reach = uncertainty.reach_of_base(shift + base_row @ whole.shift, error)
        # With shrunken terms, the intercept depends on how they are centred, and tests nothing.
        if model.classical or all(isinstance(term, LinearTerm) for term in model.terms):
            first["standard_error"] = np.sqrt(_variance(whole, origin))
            first["p_value"] = uncertainty.p_values(first["estimate"], first["standard_error"])
    columns = ["feature", "term", "estimate", "standard_error", "p_value"]
    return pd.concat([first, *tables], ignore_index=True).reindex(columns=columns)


def _coefficients(
    draft: Columns,
    estimates: np.ndarray,
    freed: Freed,
    average: np.ndarray,
    uncertainty: Uncertainty,
) -> pd.DataFrame:
    """Errors and tests are of the freed term. Levels with no base are tested against their mean."""
    tables, start = [], 0
    for block in draft.blocks:
        own = slice(start, start + len(block.labels))
        start = own.stop
        if not block.labels:
            continue
        picks = sparse.eye_array(len(block.labels), len(estimates), k=own.start, format="csr")
        base = np.zeros(len(estimates))
        if np.isclose(average[own].sum(), 1) and block.slots is not None:
            base[own] = average[own]
        errors, moved = freed.errors(picks, base), estimates + freed.shift
        p_values = uncertainty.p_values(moved[own] - base @ moved, errors)
        found = {"estimate": estimates[own], "standard_error": errors, "p_value": p_values}
        if block.selected:
            found = {"estimate": estimates[own]}
        tables.append(pd.DataFrame({"term": block.labels} | found))
    return pd.concat(tables, ignore_index=True)
