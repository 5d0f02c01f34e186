"""How the training rows spread over a feature, kept so that later rows can be set beside them."""

from itertools import pairwise

import numpy as np
import pandas as pd

from ratecraft.core.storage import Array, Stored
from ratecraft.reading.levels import match_levels, number_levels

_BANDS, _LEVELS = 10, 30


class Shares(Stored):
    """Rows in each band of a number, or in each large level of a category and in all the others."""

    name: str
    edges: Array | None = None
    levels: list[str] = []
    rows: Array

    @classmethod
    def of(cls, cells: pd.Series, copies: np.ndarray | None = None) -> "Shares":
        shares = cls(name=str(cells.name), rows=np.zeros(0))
        if cells.dtype == float:
            sample = cells.to_numpy()[:: 1 + len(cells) // 100_000]
            shares.edges = np.unique(
                np.quantile(sample, np.arange(1, _BANDS) / _BANDS, method="lower")
            )
        else:
            codes, levels = number_levels(cells)
            shares.levels = [
                levels[n] for n in np.argsort(-np.bincount(codes), kind="stable")[:_LEVELS]
            ]
        shares.rows = shares.count(cells, copies)
        return shares

    def codes(self, cells: pd.Series) -> np.ndarray:
        if self.edges is None:
            return match_levels(cells, self.levels) % (len(self.levels) + 1)
        return np.searchsorted(self.edges, cells.to_numpy())

    def count(self, cells: pd.Series, copies: np.ndarray | None = None) -> np.ndarray:
        size = 1 + len(self.levels if self.edges is None else self.edges)
        return np.bincount(self.codes(cells), copies, size).astype(float)

    @property
    def labels(self) -> list[str]:
        if self.edges is None:
            return [*self.levels, "(others)"]
        inner = (f"above {low:.6g}, up to {high:.6g}" for low, high in pairwise(self.edges))
        return [f"up to {self.edges[0]:.6g}", *inner, f"above {self.edges[-1]:.6g}"]
