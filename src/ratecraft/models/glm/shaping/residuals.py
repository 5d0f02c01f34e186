"""What a fit leaves unexplained, summed by entry: all that the searches need of the rows."""

from copy import copy
from dataclasses import replace

import numpy as np

from ratecraft.core.piecewise.values import in_pieces, summed, total
from ratecraft.models.glm.likelihood import Scatter
from ratecraft.models.glm.solver import Solution, Solver

# An entry must save this share of all the deviance that the model explains, and at least this
# much scaled deviance, which is far less than chance alone would move.
_SHARE, _LEAST = 2.5e-5, 0.02
_FLOOR = 0.05
# Where little is left to explain, a small loss is a large share of it. So the deviance explained is
# capped at this share of what is left, though at no less than this share of itself.
_MOST_OF_LEFT, _LEAST_OF_OWN = 0.1, 0.1
# The fit's information is one step old. Counting less of an overlap keeps what is left positive.
_SHARED = 0.97
# An entry's squared residuals may be so many times the usual before it counts for less.
_CHANCE = 2


@summed
def _by_entry(codes: np.ndarray, size: int, *values: np.ndarray) -> np.ndarray:
    codes = (codes + 1).astype(np.intp, copy=False)
    return np.array([np.bincount(codes, own, size + 1)[1:] for own in values])


class Residuals:
    def __init__(self, solver: Solver, solution: Solution) -> None:
        likelihood, link, null = solver.likelihood, solution.link, solver.null_link
        self.working, self.score = working, score = solver.working(link)
        self.unit, self._solution = solver.unit, solution
        self._floor, self._squares = _FLOOR * solver.working(null)[0], None
        if not likelihood.counted or likelihood.draws.sampled is not None:
            self._squares = replace(likelihood.draws, clusters=None).squares(score)
        # Over a book in pieces, one pass also takes the sums for every term.
        terms = [(d.codes, len(d.volume)) for d in solution.drafts if in_pieces(d.codes)]
        values, usual = self._values() if terms else [], likelihood.usual(working)

        def sums(weight: np.ndarray) -> tuple[Scatter, float, list[np.ndarray]]:
            fall = likelihood.half_deviance(null, weight) - likelihood.half_deviance(link, weight)
            by_entry = [_by_entry(*term, *values) for term in terms]
            return likelihood.scatter(working, score, usual), 2 * fall, by_entry

        scatter, explained, found = total(sums, likelihood.trusted_weight(link))
        self._known = [(codes, own) for (codes, _), own in zip(terms, found, strict=True)]
        self._own = likelihood.dispersion_of(scatter, solution.parameters).total
        self.dispersion = self._own * likelihood.draws.clustering(score)
        if solver.noisy:
            left = self._own * likelihood.rows
            explained = min(explained, max(_MOST_OF_LEFT * left, _LEAST_OF_OWN * explained))
        self.price = max(_SHARE * explained, _LEAST * self._own)
        """Of one entry of the tariff, in deviance."""

    def after_adding(self, effects: np.ndarray, *, jointly: bool) -> "Residuals":
        """`effects` are on each row's link. `jointly`, the fitted terms are estimated again."""
        if jointly:
            design, factored = self._solution.design, self._solution.factored
            change = factored.solve(design.transposed_times(self.working * effects))
            effects = effects - design.times(change)
        left = copy(self)
        left.score, left._known = self.score - self.working * effects, []
        return left

    def _values(self) -> list[np.ndarray]:
        squares = [] if self._squares is None else [self._squares]
        return [self._floor, self.working, self.score, *squares]

    def _summed(self, codes: np.ndarray, size: int, wanted: slice) -> np.ndarray:
        found = next((own for known, own in self._known if known is codes), None)
        return _by_entry(codes, size, *self._values()[wanted]) if found is None else found[wanted]

    def information(self, codes: np.ndarray, size: int) -> np.ndarray:
        """What moving an entry's effect costs.

        An entry with no events has next to no information at its own effect, and would seem free
        to merge with any other. So it keeps a share of what it would have at the average.
        """
        return self._summed(codes, size, slice(2)).max(axis=0)

    def _trusted(self, codes: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Trust, information and score. An entry that one large loss dominates has less trust."""
        information, score, *shown = self._summed(codes, size, slice(1, None))
        if not shown:
            return np.ones(size), information, score
        trust = _CHANCE * self._own * information / np.maximum(shown[0], 1e-300)
        return np.minimum(trust, 1), information, score

    def sums(self, codes: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Information and score."""
        trust, information, score = self._trusted(codes, size)
        return trust * information, trust * score

    def overlap(self, codes: np.ndarray, size: int) -> np.ndarray:
        """R X'WZ for the entries' indicators Z. Its square is the part of Z'WZ that X explains."""
        crossed = self._solution.design.by_entry(codes, size, self.working)
        crossed *= _SHARED**0.5 * self._trusted(codes, size)[0]
        return np.asarray(self._solution.factored.root @ crossed)
