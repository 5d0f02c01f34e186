"""Each block's ridge, by marginal likelihood on the quadratic expansion of the deviance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ratecraft.core.parallel import threaded

_THREADS_FROM = 1500
_NONE = slice(0, 0)


class Factored:
    """The inverse of a positive definite matrix, as R'R.

    Among the `indicators` of one category the matrix is diagonal. Taking them out first leaves
    only their Schur complement to factorise, which is much smaller.
    """

    def __init__(
        self, matrix: np.ndarray, ridge: np.ndarray | float = 0.0, indicators: slice = _NONE
    ) -> None:
        diagonal = np.diag(matrix) + ridge
        rest = np.r_[: indicators.start, indicators.stop : len(matrix)]
        scale = 1 / np.sqrt(diagonal)
        self._indicators, self._own = indicators, scale[indicators]
        scaled = matrix[rest]
        scaled *= scale
        scaled *= scale[rest, None]
        shared = scaled[:, indicators]
        if len(self._own):
            scaled = scaled[:, rest]
        np.fill_diagonal(scaled, 1)
        with threaded(len(rest) > _THREADS_FROM):
            if len(self._own):
                scaled -= shared @ shared.T
            left = np.diag(scaled).copy()
            # Rounding can leave a nearly singular matrix a little short of definite.
            for jitter in 10.0 ** np.arange(-13, 1, 2):
                np.fill_diagonal(scaled, left + jitter)
                lower, failed = linalg.lapack.dpotrf(scaled.T, lower=True)
                if not failed:
                    break
            self.log_determinant = float(np.log(diagonal).sum() + 2 * np.log(np.diag(lower)).sum())
            rows = linalg.lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]
            if len(self._own):
                middle = linalg.blas.dtrmm(-1.0, rows, shared, lower=True)
                rows = np.hstack([rows[:, : indicators.start], middle, rows[:, indicators.start :]])
        rows *= scale
        self._rows = rows
        """R without the indicators' own rows, which are diagonal."""

    @cached_property
    def root(self) -> np.ndarray:
        if not len(self._own):
            return self._rows
        single = np.zeros((len(self._own), self._rows.shape[1]))
        np.fill_diagonal(single[:, self._indicators], self._own)
        return np.vstack([single, self._rows])

    def solve(self, values: np.ndarray) -> np.ndarray:
        """For one vector."""
        result = self._rows.T @ (self._rows @ values)
        result[self._indicators] += self._own**2 * values[self._indicators]
        return result

    def diagonal(self) -> np.ndarray:
        result = np.einsum("ij,ij->j", self._rows, self._rows)
        result[self._indicators] += self._own**2
        return result

    def inverse(self) -> np.ndarray:
        with threaded(self._rows.shape[1] > _THREADS_FROM):
            result = self._rows.T @ self._rows
        places = np.arange(self._indicators.start, self._indicators.stop)
        result[places, places] += self._own**2
        return result


def reach(information: np.ndarray, span: slice) -> float:
    """The variance of a block's effect over the rows, were its coefficients standard normal."""
    total = information[0, 0]
    spread = np.diag(information)[span] / total - (information[0, span] / total) ** 2
    return max(float(spread.sum()), 1e-300)


@dataclass(frozen=True)
class Quadratic:
    """Half the deviance is about b'Hb / 2 - b'pull, for coefficients b."""

    information: np.ndarray
    pull: np.ndarray
    dispersion: float

    def first_guess(self, span: slice) -> float:
        return float(np.diag(self.information)[span].mean() / 10)

    def settle(
        self,
        penalties: np.ndarray,
        shrunk: list[slice],
        *,
        floor: float,
        steps: int,
        usual: list[float] | None = None,
        indicators: slice = _NONE,
    ) -> tuple[np.ndarray, Factored]:
        """MacKay's fixed point: penalty = dispersion * effective parameters / sum of squares.

        A penalty that keeps moving one way takes ever longer strides, as it may have far to go.
        A block's `usual` variance of a coefficient counts as one more coefficient of that size.
        Without it, few rows can shrink a real effect to nothing by chance.
        """
        strides, last = np.ones(len(shrunk)), np.zeros(len(shrunk))
        factored = Factored(self.information, penalties, indicators)
        for _ in range(steps):
            estimate, moved = factored.solve(self.pull), penalties.copy()
            freedom = np.maximum(1 - penalties * factored.diagonal(), 1e-9)
            change = 0.0
            for block, span in enumerate(shrunk):
                squares = max((estimate[span] ** 2).sum(), 1e-300)
                now, free = penalties[span.start], freedom[span].sum()
                loose = (freedom[span] * (1 - freedom[span])).sum()
                if usual and usual[block]:
                    free, squares, loose = free + 1, squares + usual[block], loose + 0.2
                move = np.log(self.dispersion * free) - np.log(squares) - np.log(now)
                strides[block] = min(2 * strides[block], 8) if move * last[block] > 0 else 1
                last[block] = move
                move = np.sign(move) * min(strides[block] * abs(move), max(abs(move), 1.5), 30)
                ceiling = 1e3 * np.diag(self.information)[span].max() + floor
                moved[span] = np.clip(now * np.exp(move), floor, ceiling)
                change += loose * abs(np.log(moved[span.start] / now))
            if change < 0.3:
                break
            penalties, factored = moved, Factored(self.information, moved, indicators)
        return penalties, factored

    def evidence(self, penalties: np.ndarray, factored: Factored) -> float:
        """Twice the log marginal likelihood, up to a constant."""
        fit = self.pull @ factored.solve(self.pull) / self.dispersion
        return float(fit - factored.log_determinant + np.log(penalties[penalties > 0]).sum())
