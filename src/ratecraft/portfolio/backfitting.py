"""The sums that backfitting needs, as it moves the effects of one feature after another."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ratecraft.core.piecewise.values import in_pieces, rowwise, total

_DENSE_CELLS = 2**22


def crossed(first: np.ndarray, second: np.ndarray, weights: np.ndarray, shape: Any) -> Any:
    """The weights summed by each pair of codes. A large table is sparse."""
    cells = sparse.coo_array((weights, (first, second)), shape)
    return cells.tocsr() if shape[0] * shape[1] > _DENSE_CELLS else cells.toarray()


@rowwise
def plus_effects(
    start: np.ndarray, features: Sequence[np.ndarray], effects: Sequence[np.ndarray]
) -> np.ndarray:
    for codes, effect in zip(features, effects, strict=True):
        start = start + effect[..., codes]
    return start


class Sweep:
    """Each of some `values` falls by a row's `information` times the change in the row's effect.

    In memory that is done to the rows. For a book in pieces it is done to their sums, so that a
    whole sweep takes one pass.
    """

    def __init__(
        self,
        features: Sequence[np.ndarray],
        sizes: Sequence[int],
        information: np.ndarray,
        values: np.ndarray,
    ) -> None:
        """`values` are (any number, rows)."""
        self._features, self._sizes = features, sizes
        self._information, self._values = information, values
        self._moves: dict[int, np.ndarray] = {}
        self._sums = None
        if in_pieces(information):
            self._sums, self._crosses = total(Sweep._all_sums, self, information)

    def _of_rows(self, number: int) -> np.ndarray:
        codes, size = self._features[number], self._sizes[number]
        return np.array(
            [np.bincount(codes, own, size) for own in (self._information, *self._values)]
        )

    def _all_sums(self, information: np.ndarray) -> tuple[list[np.ndarray], dict[Any, Any]]:
        codes, sizes = self._features, self._sizes
        crosses = {
            (a, b): crossed(codes[a], codes[b], information, (sizes[a], sizes[b]))
            for a in range(len(codes))
            for b in range(a)
        }
        return [self._of_rows(number) for number in range(len(codes))], crosses

    def sums(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """The information and each value, by the codes of a feature after those that were moved."""
        if self._sums is None:
            found = self._of_rows(number)
            return found[0], found[1:]
        moved = sum((self._crosses[number, n] @ own.T).T for n, own in self._moves.items())
        return self._sums[number][0], self._sums[number][1:] - moved

    def move(self, number: int, change: np.ndarray) -> None:
        """`change` is (values, codes)."""
        if self._sums is None:
            self._values = self._values - self._information * change[:, self._features[number]]
        else:
            self._moves[number] = change

    def values(self) -> np.ndarray:
        """Of each row, after the moves."""
        if self._sums is None:
            return self._values
        features = [self._features[number] for number in self._moves]
        moved = plus_effects(0 * self._information, features, list(self._moves.values()))
        return self._values - self._information * moved
