"""From a GLM's main effects to all its terms: jumps, bands and two-way tables, fitted in turn."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.features.edges import awkwardness
from ratecraft.models.glm.design import Columns, Draft, Side, draft_number
from ratecraft.models.glm.shaping.jumps import step_block, with_jumps
from ratecraft.models.glm.shaping.layouts import Layout
from ratecraft.models.glm.shaping.pairs import draft_pair
from ratecraft.models.glm.shaping.partitions import cut_in_order
from ratecraft.models.glm.shaping.residuals import Residuals
from ratecraft.models.glm.shaping.screening import screen, strong_evidence
from ratecraft.models.glm.shaping.searching import Search
from ratecraft.models.glm.shaping.sides import find_side
from ratecraft.models.glm.shaping.triples import named_triple, search_for_triples
from ratecraft.models.glm.solver import Solution, Solver
from ratecraft.models.glm.terms import BandTerm, LinearTerm
from ratecraft.models.orders import require_factor

# Pairs are sought among so many factors, those with the largest main effects.
_MOST_FACTORS = 30
# A second search finds the weak pairs that noise and the strong ones hid.
_ROUNDS = 2


def _is_free_number(draft: Draft) -> bool:
    """A spline over fine bands."""
    return (
        isinstance(draft.term, BandTerm) and len(draft.blocks) > 1 and not draft.steering.rule.bands
    )


def _with_few_bands(
    draft: Draft, solver: Solver, solution: Solution, residuals: Residuals
) -> Draft:
    rule, term = draft.steering.rule, draft.term
    if not (rule.max_bands and _is_free_number(draft) and isinstance(term, BandTerm)):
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
    named = {name for pair in solver.settings.named_pairs for name in pair}
    return named | {draft.name for draft in drafts if draft.steering.rule.model_fields_set}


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
            if _is_free_number(draft):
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


def _able_to_follow(draft: Draft, side: Side | None) -> Draft:
    """A monotone spline must be able to step where its two-way tables do, to make up for them."""
    if side is None or draft.steering.chain is None or not _is_free_number(draft):
        return draft
    places = (np.flatnonzero(np.diff(side.places)) + 1).tolist()
    return replace(draft, blocks=[*draft.blocks, step_block(draft, places, shrunk=True)])


def _kept_side(draft: Draft, layout: Layout | None) -> Side | None:
    if layout is None or (kept := layout.side(draft.term)) is None:
        return None
    axis, places = kept
    places = np.append(places, np.full(len(draft.volume) - len(places), -1))
    return Side(axis, places, ordered=axis.starts is not None)


def add_pairs(
    solver: Solver, solution: Solution, drafts: list[Draft], seed: int, layout: Layout | None
) -> tuple[Solution, dict[str, pd.DataFrame]]:
    """The fit with the named and the found tables, and the candidates of each search."""
    settings, volume = solver.settings, solver.train.volume
    fitted = {draft.name: draft for draft in solution.drafts if isinstance(draft, Draft)}
    by_name = {draft.name: draft for draft in drafts} | fitted
    named = {name for pair in settings.named_pairs for name in pair}
    if not named and not settings.searches_pairs:
        return solution, {}
    residuals, sides, sizes = Residuals(solver, solution), {}, {}
    for draft in by_name.values():
        rule, effects = draft.steering.rule, np.zeros(len(draft.volume))
        if draft.name in fitted:
            effects = draft.effects(solution.of(draft))
        barred = rule.control or rule.fixed or isinstance(draft.term, LinearTerm)
        if draft.name in named or (settings.searches_pairs and not barred):
            information = residuals.information(draft.codes, len(effects))
            side = _kept_side(draft, layout) or find_side(
                draft, effects, information, named=draft.name in named, seed=seed
            )
            if len(side.axis) > 1:
                sides[draft] = side
            elif draft.name in named:
                raise RatecraftError(
                    f"interactions: '{draft.name}' has one level, or all are fixed or in "
                    "one group, so a two-way table could not vary with it. Remove the pair."
                )
            if not barred and draft in sides:
                sizes[draft] = float(np.cov(effects, aweights=information, ddof=0))

    def drafted(pair: Iterable[Draft], *, by_user: bool) -> Columns:
        both = {draft: sides[draft] for draft in pair}
        if len(both) == 3:
            both = named_triple(both, layout)
        return draft_pair(
            both, volume, residuals if settings.penalty == "auto" else None, named=by_user
        )

    def solved(pairs: list[Columns], start: Solution, paired: set[str]) -> Solution:
        # Only numbers have been drafted anew. A category's name may also be that of its graph.
        latest = (by_name[d.name] if isinstance(d.term, BandTerm) else d for d in drafts)
        mains = [draft for draft in latest if draft.name in fitted or draft.name in paired]
        own = [_able_to_follow(d, sides.get(d) if d.name in paired else None) for d in mains]
        return solver.allow_for_quirks(solver.solve([*own, *pairs], start)) if pairs else start

    pairs = [drafted(map(by_name.__getitem__, own), by_user=True) for own in settings.named_pairs]
    solution = solved(pairs, solution, named)
    if not settings.searches_pairs:
        return solution, {}
    largest = sorted(sizes, key=sizes.__getitem__, reverse=True)[:_MOST_FACTORS]
    known = set(map(frozenset, settings.named_pairs + settings.forbidden))

    def unknown(factors: Iterable[Draft]) -> list[tuple[Draft, ...]]:
        return [own for own in combinations(factors, 2) if {d.name for d in own} not in known]

    search = Search(sides, unknown(d for d in sides if d in largest), set(by_name) - set(fitted))
    for _ in range(_ROUNDS if solver.noisy else 1):
        if not (found := search.run(Residuals(solver, solution))):
            break
        residuals = Residuals(solver, solution)
        pairs += [drafted(pair, by_user=False) for pair in found]
        solution = solved(pairs, solution, named | {d.name for pair in search.kept for d in pair})
    tables = {"candidates": search.candidates()}
    if settings.three_way:
        paired = [draft for pair in search.kept for draft in pair]
        further = search_for_triples(sides, list(dict.fromkeys(paired + largest)), settings)
        found, residuals = further.run(Residuals(solver, solution)), Residuals(solver, solution)
        # A triple only adjusts the tables of its pairs, so it brings those that are lacking.
        lacking = (own for triple in found for own in unknown(triple) if own not in search.kept)
        pairs += [drafted(pair, by_user=False) for pair in dict.fromkeys(lacking)]
        for triple in found:
            own = {draft: further.sides[draft] for draft in triple}
            pairs.append(draft_pair(own, volume, residuals, named=False))
        if found:
            paired += [draft for triple in found for draft in triple]
            solution = solved(pairs, solution, named | {draft.name for draft in paired})
        tables["triples"] = further.candidates()
    return solution, tables


def check_pairs(solver: Solver, drafts: list[Draft]) -> None:
    used, settings = [draft.name for draft in drafts], solver.settings
    for key, pairs in (("interactions", settings.named_pairs), ("forbidden", settings.forbidden)):
        for name in (name for pair in pairs for name in pair):
            require_factor(name, used, key)
