"""A tariff's main effects: the factors that earn a place, with their jumps and bands."""

import numpy as np
import pandas as pd

from ratecraft.features.edges import awkwardness
from ratecraft.models.glm.design import Draft, draft_number
from ratecraft.models.glm.shaping.jumps import with_jumps
from ratecraft.models.glm.shaping.partitions import cut_in_order
from ratecraft.models.glm.shaping.residuals import Residuals
from ratecraft.models.glm.shaping.screening import screen, strong_evidence
from ratecraft.models.glm.solver import Solution, Solver
from ratecraft.models.glm.terms import BandTerm


def _with_few_bands(
    draft: Draft, solver: Solver, solution: Solution, residuals: Residuals
) -> Draft:
    rule, term = draft.steering.rule, draft.term
    if not (rule.max_bands and draft.is_free_number and isinstance(term, BandTerm)):
        return draft
    information = residuals.information(draft.codes, len(draft.volume))
    prices = residuals.price * (1 + awkwardness(term.starts[1:]))
    effects = draft.effects(solution.of(draft))
    parts = cut_in_order(
        effects[:, None], information[:, None], prices, least=2, most=rule.max_bands
    )
    edges = term.starts[1:][np.diff(parts) > 0].tolist()
    rule = rule.model_copy(update={"bands": edges or None})
    return draft_number(term.name, solver.train, solver.settings, rule)


def _spoken_for(solver: Solver, drafts: list[Draft]) -> set[str]:
    """The factors that the user has put a rule on, or named in a table."""
    ruled = {draft.name for draft in drafts if draft.steering.rule.model_fields_set}
    return ruled | solver.settings.named_factors


def fit_main_effects(
    solver: Solver, drafts: list[Draft], *, screened: bool
) -> tuple[Solution, pd.DataFrame | None]:
    """The fit without the factors that miss their bar, if they are `screened`, and the evidence."""
    solution, tried = solver.allow_for_quirks(solver.solve(drafts)), None
    if solver.settings.compacts:
        residuals, weak = Residuals(solver, solution), set()
        if screened:
            tried = screen(solver, solution, residuals.dispersion, _spoken_for(solver, drafts))
            # A column's levels and its graph share a name, and stay or go together.
            weak = set(tried["feature"]) - set(tried["feature"][tried["kept"]])
        grown = []
        for draft in drafts:
            own = draft
            if draft.is_free_number:
                doubt = strong_evidence(len(drafts)) if draft.name in weak else 0.0
                own = with_jumps(draft, draft.effects(solution.of(draft)), residuals, doubt)
            if own is not draft or draft.name not in weak:
                grown.append(own)
        if grown != drafts:
            drafts, solution = grown, solver.solve(grown, solution)
    if any(draft.steering.rule.max_bands for draft in drafts):
        residuals = Residuals(solver, solution)
        solution = solver.solve([_with_few_bands(d, solver, solution, residuals) for d in drafts])
    return solution, tried
