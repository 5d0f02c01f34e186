"""A category's levels, numbered from training rows."""

from functools import cached_property

import numpy as np
import pandas as pd

from ratecraft.core.piecewise.values import on_sample, rowwise
from ratecraft.core.storage import Array, Stored
from ratecraft.reading.levels import LevelMatcher, number_levels

RARE = "(rare)"


class LevelIndex(Stored):
    name: str
    levels: list[str]
    slots: Array
    """The code of each level; pooled levels share the last."""
    shares: Array
    """Each code's share of the training volume."""

    @classmethod
    def fit(
        cls, cells: pd.Series, volume: np.ndarray, *, min_rows: int = 1, most: int | None = None
    ) -> "LevelIndex":
        codes, levels = number_levels(cells)
        rows = np.bincount(codes)
        kept = rows >= min_rows
        if most is not None and kept.sum() > most:
            kept[np.argsort(-rows, kind="stable")[most - 1 :]] = False
        slots = np.where(kept, np.cumsum(kept) - 1, kept.sum()).astype(np.int32)
        shares = np.bincount(slots, np.bincount(codes, volume))
        name = str(on_sample(cells).name)
        return cls(name=name, levels=levels, slots=slots, shares=shares / shares.sum())

    def __len__(self) -> int:
        return len(self.shares)

    @property
    def labels(self) -> list[str]:
        sizes = np.bincount(self.slots)
        named = dict(zip(self.slots.tolist(), self.levels, strict=True))
        return [named[slot] if sizes[slot] == 1 else RARE for slot in range(len(self))]

    @cached_property
    def _matcher(self) -> LevelMatcher:
        return LevelMatcher(self.levels)

    def find(self, labels: list[str]) -> np.ndarray:
        """The code of each label, or -1 for a level that training never saw."""
        found = np.fromiter(map(self._matcher.find, labels), np.int32, len(labels))
        return np.append(self.slots, np.int32(-1))[found]

    @rowwise
    def codes(self, table: pd.DataFrame) -> np.ndarray:
        cells = table[self.name]
        labels, codes = cells.cat.categories, cells.cat.codes.to_numpy()
        # A batch of rows keeps every category of the table that it was taken from.
        if len(labels) > len(codes):
            present, codes = np.unique(codes, return_inverse=True)
            labels = labels[present]
        return self.find(labels.tolist())[codes]

    def remarks(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        return {f"unseen level of {self.name}: average effect": self.codes(table) < 0}
