"""Intervals that hold whatever the shrinkage did.

A shrunken estimate is biased, and its posterior has no width where a term was shrunk to nothing.
So each term in turn is freed of its penalty, with the others as fitted. Its interval is what its
own rows then allow, stretched where need be to hold the shrunken estimate.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from ratecraft.core.piecewise.values import summed, total
from ratecraft.models.glm.matrix import LookupMatrix
from ratecraft.models.glm.penalties import Factored
from ratecraft.models.glm.solver import Solution, Solver

# The deviation of the prior that a freed coefficient keeps, so that a level without claims has
# bounds. On the log scale it allows factors from 1/20 to 20.
_WIDE = 1.5
_CELLS_AT_ONCE = 2**22


@dataclass(frozen=True)
class Freed:
    """What some coefficients would be without their penalty."""

    shift: np.ndarray
    covariances: list[np.ndarray]
    """By the model and, where rows are sampled or clustered, by sandwiches. The largest counts."""

    def errors(self, table: sparse.csr_array, base: np.ndarray) -> np.ndarray:
        """Of each row of the table less `base`."""
        step, variances = max(_CELLS_AT_ONCE // max(table.shape[1], 1), 1), []
        for first in range(0, table.shape[0], step):
            part = table[first : first + step]
            contrast = part.toarray() - base
            each = [(contrast * (part @ c - base @ c)).sum(axis=1) for c in self.covariances]
            variances.append(np.max(each, axis=0))
        return np.sqrt(np.maximum(np.concatenate(variances), 0))


@summed
def _clustered(design: LookupMatrix, values: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """The sum over clusters of the outer product of their summed rows."""
    order = np.argsort(clusters, kind="stable")
    step = max(_CELLS_AT_ONCE // design.size, 1)
    ends = np.searchsorted(clusters[order], np.arange(step, clusters.max(initial=0) + 1, step))
    meat = np.zeros((design.size, design.size))
    for chosen in filter(len, np.split(order, ends)):
        sums = design.sums(chosen, values[chosen], clusters[chosen] - clusters[chosen[0]])
        meat += sums.T @ sums
    return meat


class Uncertainty:
    def __init__(self, solver: Solver, solution: Solution) -> None:
        self._solution, self._family = solution, solver.train.family
        self._penalty = solver.settings.penalty
        working, score = solver.working(solution.link)
        self.dispersion = solver.likelihood.reported_dispersion(
            working, score, solution.parameters, classical=self._penalty == "none"
        )
        draws = solver.likelihood.draws
        self._freedom = self.dispersion.freedom
        if draws.clusters is not None:
            self._freedom = min(self._freedom, max(draws.count(len(score)) - 1, 1))
        self.quantile = float(special.stdtrit(min(self._freedom, 1e9), 0.975))
        # A mean's skewness grows with its error, as both go by the root of its rows.
        self._skewness_per_error = 0.0
        if np.isfinite(self.dispersion.freedom) and (largest := np.abs(score).max()):
            each, repeats = score / draws.repeats / largest, draws.repeats
            second, third = total(lambda own: [np.sum(repeats * own**n) for n in (2, 3)], each)
            overall = np.sqrt(self.dispersion.total / working.sum())
            self._skewness_per_error = float(third / second**1.5 / overall)
        size = solver.train.unit if self._family.name == "gaussian" else 1.0
        wide = self.dispersion.total / (_WIDE * size) ** 2
        self._loose = np.minimum(solution.penalties, wide)
        self._pull = solution.design.transposed_times(score) - self._loose * solution.coefficients
        # A lasso's estimate of one term leans on those that it left out, so all are freed at once.
        self._together = self._penalty not in ("auto", "none")
        factored = (
            Factored(solution.information, self._loose) if self._together else solution.factored
        )
        self._inverse = factored.inverse()
        self._meats = []
        if draws.clusters is not None:
            variances, count = self.dispersion.total * working, draws.count(len(score))
            more = count / max(count - 1, 1)
            alike = draws.correlation(score, variances)
            pooled = alike * _clustered(solution.design, np.sqrt(variances), draws.clusters) * more
            pooled += (1 - alike) * self.dispersion.total * solution.information
            self._meats = [_clustered(solution.design, score, draws.clusters) * more, pooled]
        elif draws.sampled is not None:
            self._meats = [solution.design.sandwich(draws.squares(score))]

    def fitted(self, span: slice) -> Freed:
        """With every penalty in place."""
        rows = self._inverse[span]
        shift = rows @ self._pull if self._together else np.zeros(len(rows))
        return self._freed(shift, rows[:, span], rows)

    def freed(self, span: slice) -> Freed:
        lifted = self._solution.penalties[span] - self._loose[span]
        if self._penalty != "auto":
            return self.fitted(span)
        precision = Factored(self._inverse[span, span]).inverse()
        # What is left of the information once the other terms have had their share.
        own = Factored(precision - np.diag(lifted)).inverse()
        rows = own @ precision @ self._inverse[span] if self._meats else own
        return self._freed(own @ self._pull[span], own, rows)

    def _freed(self, shift: np.ndarray, inverse: np.ndarray, rows: np.ndarray) -> Freed:
        sandwiches = [rows @ meat @ rows.T for meat in self._meats]
        return Freed(shift, [self.dispersion.total * inverse, *sandwiches])

    def reach(self, shift: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far a 95% interval goes below and above the fitted value.

        `shift` is one step of scoring, which estimates a ratio less 1 and so overstates its
        logarithm. Wilson's bound for that ratio mends this for thin levels.
        """
        margin = self.quantile * errors

        def lowest(step: np.ndarray) -> np.ndarray:
            if self._family.name == "gaussian" or self._penalty == "none":
                return step - margin
            root = np.sqrt(np.maximum(1 + step, 0.05) + margin**2 / 4)
            return np.minimum(step - margin, 2 * np.log(np.maximum(root - margin / 2, 1e-3)))

        highest = -lowest(-shift) if self._family.name == "bernoulli" else shift + margin
        return np.maximum(-lowest(shift), 0), np.maximum(highest, 0)

    def reach_of_base(self, shift: np.ndarray, error: np.ndarray) -> tuple[float, float]:
        """Longer on the side of the tail, by the Cornish-Fisher term of a studentised mean.

        Rows that lack the largest losses have both a low mean and a small error. In a relativity
        that largely cancels, and in the base it does not.
        """
        below, above = self.reach(shift, error)
        skewness = np.clip(self._skewness_per_error * error, -1, 1)
        more = float(error * skewness * (2 * self.quantile**2 + 1) / 6)
        return float(below) + max(-more, 0), float(above) + max(more, 0)

    def p_values(self, estimates: np.ndarray, errors: np.ndarray) -> np.ndarray:
        scores = np.abs(estimates) / np.maximum(errors, 1e-300)
        return 2 * special.stdtr(min(self._freedom, 1e9), -scores)
