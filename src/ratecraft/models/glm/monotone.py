"""Keeping the whole price monotone in a factor, whatever the other sides of its tables."""

from collections.abc import Iterator, Sequence

import numpy as np

from ratecraft.models.glm.design import Columns, Draft, PairDraft, term_spans
from ratecraft.models.glm.penalties import Factored

_MOST_ROUNDS = 40


class Constraints:
    """Each step along a chain, plus the worst step of each of the factor's tables, is 0 or more."""

    def __init__(self, drafts: Sequence[Columns]) -> None:
        self._spans = dict(zip(drafts, term_spans(drafts), strict=True))
        self._chained = [d for d in drafts if isinstance(d, Draft) and d.steering.chain is not None]
        self._pairs = [draft for draft in drafts if isinstance(draft, PairDraft)]

    def _steps(self, coefficients: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each factor, rows C and constants d such that its worst steps are C b + d."""
        for draft in self._chained:
            chain, known = np.asarray(draft.steering.chain), draft.steering.known
            rows = np.zeros((len(chain) - 1, len(coefficients)))
            rows[:, self._spans[draft]] = np.diff(draft.table[chain].toarray(), axis=0)
            for pair in self._pairs:
                for position, side in enumerate(pair.sides):
                    if side.axis.name == draft.name:
                        span, places = self._spans[pair], side.places[chain]
                        basis = np.moveaxis(pair.grid(pair.table.toarray()), position, 0)
                        basis = basis.reshape(len(basis), -1, basis.shape[-1])
                        worst = np.diff((basis @ coefficients[span])[places], axis=0).argmin(axis=1)
                        rows[:, span] = basis[places[1:], worst] - basis[places[:-1], worst]
            yield rows, np.zeros(len(rows)) if known is None else np.diff(known[chain])

    def _broken(self, coefficients: np.ndarray) -> np.ndarray:
        """The steps that fall, each as C and then d."""
        steps = [np.column_stack(step) for step in self._steps(coefficients)]
        rows = np.vstack([np.zeros((0, len(coefficients) + 1)), *steps])
        point = np.append(coefficients, 1)
        return rows[rows @ point < -1e-9 * np.abs(coefficients[1:]).max(initial=0)]

    def hold(self, coefficients: np.ndarray) -> bool:
        return not len(self._broken(coefficients))

    def nearest(self, wanted: np.ndarray, factored: Factored) -> np.ndarray:
        """The coefficients that keep the constraints at the least cost in penalised deviance.

        This is least-distance programming (Lawson and Hanson, chapter 23). There is a constraint
        for every combination of the tables' columns, so they are added as they are broken.
        """
        point, rows = wanted, np.zeros((0, len(wanted) + 1))
        for _ in range(_MOST_ROUNDS):
            if not len(broken := self._broken(point)):
                break
            from scipy.optimize import nnls

            rows = np.vstack([rows, broken])
            normals = factored.root @ rows[:, :-1].T
            lengths = np.maximum(np.linalg.norm(normals, axis=0), 1e-300)
            gaps = -(rows @ np.append(wanted, 1)) / lengths
            system = np.vstack([normals / lengths, gaps / gaps.max()])
            goal = np.eye(1, len(system), len(system) - 1)[0]
            left = system @ nnls(system, goal, maxiter=100 * len(rows))[0] - goal
            point = wanted - factored.root.T @ left[:-1] * gaps.max() / left[-1]
        return point
