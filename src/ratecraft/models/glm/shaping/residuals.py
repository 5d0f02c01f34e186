"""What a fit leaves unexplained, summed by entry: all that the searches need of the rows."""

from dataclasses import replace

import numpy as np

from ratecraft.models.glm.solver import Solution, Solver

# An entry must save this share of all the deviance that the model explains, and at least this
# much scaled deviance, which is far less than chance alone would move.
_SHARE, _LEAST = 2.5e-5, 0.02
_FLOOR, _FINER = 0.05, 3
# An entry's squared residuals may be so many times the usual before it counts for less.
_CHANCE = 2


def _by_entry(codes: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(codes + 1, values, size + 1)[1:]


class Residuals:
    def __init__(self, solver: Solver, solution: Solution) -> None:
        likelihood = solver.likelihood
        self.working, self.score = solver.working(solution.link)
        self.unit = solver.unit
        self._own = likelihood.dispersion(self.working, self.score, solution.parameters).total
        self.dispersion = self._own * likelihood.draws.clustering(self.score)
        self._floor, self._squares = _FLOOR * solver.working(solver.null_link)[0], None
        if not likelihood.counted or likelihood.draws.sampled is not None:
            self._squares = replace(likelihood.draws, clusters=None).squares(self.score)
        weight = likelihood.trusted_weight(solution.link)
        null, left = (
            likelihood.half_deviance(link, weight) for link in (solver.null_link, solution.link)
        )
        explained = 2 * (null - left)
        if solver.noisy:
            # Where little is left to explain, a small loss is a large share of it.
            explained = min(explained, max(self._own * likelihood.rows, explained / _FINER))
        self.price = max(_SHARE * explained, _LEAST * self._own)
        """Of one entry of the tariff, in deviance."""

    def information(self, codes: np.ndarray, size: int) -> np.ndarray:
        """What moving an entry's effect costs.

        An entry with no events has next to no information at its own effect, and would seem free
        to merge with any other. So it keeps a share of what it would have at the average.
        """
        return np.maximum(_by_entry(codes, self.working, size), _by_entry(codes, self._floor, size))

    def sums(self, codes: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Information and score. An entry that one large loss dominates counts for less."""
        information, score = (_by_entry(codes, own, size) for own in (self.working, self.score))
        if self._squares is None:
            return information, score
        shown = _by_entry(codes, self._squares, size)
        trust = np.minimum(_CHANCE * self._own * information / np.maximum(shown, 1e-300), 1)
        return trust * information, trust * score
