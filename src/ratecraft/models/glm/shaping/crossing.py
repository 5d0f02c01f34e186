"""Adding two-way and three-way tables to a GLM's main effects: those named, then those found."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.models.glm.design import Draft, PairDraft, Side
from ratecraft.models.glm.shaping.jumps import step_block
from ratecraft.models.glm.shaping.layouts import Layout
from ratecraft.models.glm.shaping.pairs import draft_pair
from ratecraft.models.glm.shaping.residuals import Residuals
from ratecraft.models.glm.shaping.searching import Pair, Search
from ratecraft.models.glm.shaping.sides import find_side, with_effects
from ratecraft.models.glm.shaping.triples import named_triple, search_for_triples
from ratecraft.models.glm.solver import Solution, Solver
from ratecraft.models.glm.terms import BandTerm, LinearTerm
from ratecraft.models.orders import require_factor

# Pairs are sought among so many factors, those with the largest main effects.
_MOST_FACTORS = 30
# A second search finds the weak pairs that noise and the strong ones hid.
_ROUNDS = 2


def _able_to_follow(draft: Draft, side: Side | None) -> Draft:
    """A monotone spline must be able to step where its two-way tables do, to make up for them."""
    if side is None or draft.steering.chain is None or not draft.is_free_number:
        return draft
    places = (np.flatnonzero(np.diff(side.places)) + 1).tolist()
    return replace(draft, blocks=[*draft.blocks, step_block(draft, places, shrunk=True)])


def _kept_side(draft: Draft, layout: Layout | None) -> Side | None:
    if layout is None or (kept := layout.side(draft.term)) is None:
        return None
    axis, places = kept
    places = np.append(places, np.full(len(draft.volume) - len(places), -1))
    return Side(axis, places, ordered=axis.starts is not None)


def _is_open(draft: Draft) -> bool:
    """Whether a search may put the factor in a table."""
    rule = draft.steering.rule
    return not (rule.control or rule.fixed or isinstance(draft.term, LinearTerm))


class _Crossing:
    """A fit while tables join it. `drafts` include the factors that it has left out."""

    def __init__(
        self,
        solver: Solver,
        solution: Solution,
        drafts: list[Draft],
        seed: int,
        layout: Layout | None,
    ) -> None:
        self._solver, self.solution, self._drafts = solver, solution, drafts
        self.fitted = {draft.name: draft for draft in solution.drafts if isinstance(draft, Draft)}
        self.by_name = {draft.name: draft for draft in drafts} | self.fitted
        self._tables: list[PairDraft] = []
        self.sides: dict[Draft, Side] = {}
        for draft in self.by_name.values():
            named = draft.name in solver.settings.named_factors
            if named or (solver.settings.searches_pairs and _is_open(draft)):
                self._add_side(draft, seed, layout, named=named)

    def _add_side(self, draft: Draft, seed: int, layout: Layout | None, *, named: bool) -> None:
        effects = np.zeros(len(draft.volume))
        if draft.name in self.fitted:
            effects = draft.effects(self.solution.of(draft))
        information = self.residuals.information(draft.codes, len(effects))
        side = _kept_side(draft, layout) or find_side(
            draft, effects, information, named=named, seed=seed
        )
        if len(side.axis) > 1:
            self.sides[draft] = with_effects(side, effects / self._solver.unit, information)
        elif named:
            raise RatecraftError(
                f"interactions: '{draft.name}' has one level, or all are fixed or in "
                "one group, so a two-way table could not vary with it. Remove the pair."
            )

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals(self._solver, self.solution)

    def sides_of(self, factors: Iterable[Draft]) -> dict[Draft, Side]:
        return {draft: self.sides[draft] for draft in factors}

    def add(self, tables: list[Mapping[Draft, Side]], *, named: bool = False) -> None:
        """Fit again with these tables too, and with any factor that they bring back."""
        if not tables:
            return
        solver = self._solver
        residuals = self.residuals if solver.settings.penalty == "auto" else None
        self._tables += [draft_pair(t, solver.train.volume, residuals, named=named) for t in tables]
        paired = {side.axis.name for table in self._tables for side in table.sides}
        # Only numbers have been drafted anew. A category's name may also be that of its graph.
        latest = (self.by_name[d.name] if isinstance(d.term, BandTerm) else d for d in self._drafts)
        mains = [
            _able_to_follow(draft, self.sides.get(draft)) if draft.name in paired else draft
            for draft in latest
            if draft.name in self.fitted or draft.name in paired
        ]
        solution = solver.solve([*mains, *self._tables], self.solution)
        self.solution = solver.allow_for_quirks(solution)
        del self.residuals


def add_pairs(
    solver: Solver, solution: Solution, drafts: list[Draft], seed: int, layout: Layout | None
) -> tuple[Solution, dict[str, pd.DataFrame]]:
    """The fit with the named and the found tables, and the candidates of each search."""
    settings = solver.settings
    if not settings.named_pairs and not settings.searches_pairs:
        return solution, {}
    fit = _Crossing(solver, solution, drafts, seed, layout)
    named = [fit.sides_of(fit.by_name[name] for name in own) for own in settings.named_pairs]
    fit.add([named_triple(own, layout) if len(own) == 3 else own for own in named], named=True)
    if not settings.searches_pairs:
        return fit.solution, {}
    largest = sorted(filter(_is_open, fit.sides), key=lambda draft: -fit.sides[draft].spread)
    largest = largest[:_MOST_FACTORS]
    known = set(map(frozenset, settings.named_pairs + settings.forbidden))

    def unknown(factors: Iterable[Draft]) -> list[Pair]:
        return [own for own in combinations(factors, 2) if {d.name for d in own} not in known]

    weak = set(fit.by_name) - set(fit.fitted)
    search = Search(fit.sides, unknown(d for d in fit.sides if d in largest), weak)
    for _ in range(_ROUNDS if solver.noisy else 1):
        if not (found := search.run(fit.residuals)):
            break
        fit.add([*map(fit.sides_of, found)])
    tables = {"candidates": search.candidates()}
    if settings.three_way:
        paired = [draft for pair in search.kept for draft in pair]
        further = search_for_triples(fit.sides, list(dict.fromkeys(paired + largest)), settings)
        found = further.run(fit.residuals)
        # A triple only adjusts the tables of its pairs, so it brings those that are lacking.
        lacking = (own for triple in found for own in unknown(triple) if own not in search.kept)
        triples = [{draft: further.sides[draft] for draft in triple} for triple in found]
        fit.add([*map(fit.sides_of, dict.fromkeys(lacking)), *triples])
        tables["triples"] = further.candidates()
    return fit.solution, tables


def check_pairs(solver: Solver, drafts: list[Draft]) -> None:
    used, settings = [draft.name for draft in drafts], solver.settings
    for key, pairs in (("interactions", settings.named_pairs), ("forbidden", settings.forbidden)):
        for name in (name for pair in pairs for name in pair):
            require_factor(name, used, key)
