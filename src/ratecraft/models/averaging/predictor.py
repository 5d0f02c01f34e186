"""A model that prices each row as every kind of person, and charges the mean.

This is the discrimination-free price of Lindholm, Richman, Tsanakas and Wüthrich (2022):
h(x) = sum over d of P(d) x price(x, d), where P is the portfolio's mix and not the row's own.
"""

from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from ratecraft.core.families import Family
from ratecraft.core.piecewise.values import rowwise
from ratecraft.core.storage import Array, Stored
from ratecraft.models.boosting.trees import Gbm
from ratecraft.models.glm.terms import Glm
from ratecraft.models.interface import Contributions
from ratecraft.models.neural.ensemble import Network

Aware = Annotated[Glm | Gbm | Network, Field(discriminator="kind")]


class Averaged(Stored):
    kind: Literal["averaged"] = "averaged"
    model: Aware
    """As it was fitted, with the attributes among its features."""
    family: Family
    profiles: dict[str, list[float] | list[str]]
    """For each attribute, its value in each profile."""
    shares: Array
    frequency: Aware | None = None
    """For a severity: the model of the claims by which each profile counts."""
    base: float = 0.0
    """Where explanations start from, before the shift."""
    shift: float = 0.0

    @property
    def columns(self) -> list[str]:
        read = self.model.columns + (self.frequency.columns if self.frequency else [])
        return [name for name in read if name not in self.profiles]

    def _as_each(self, table: pd.DataFrame) -> Iterator[tuple[float, pd.DataFrame]]:
        """Each profile's share, and the table as if every row had that profile."""
        codes = np.zeros(len(table), dtype=np.int8)
        for place, share in enumerate(self.shares):
            values = {name: own[place] for name, own in self.profiles.items()}
            cells = {
                name: pd.Categorical.from_codes(codes, [own]) if isinstance(own, str) else own
                for name, own in values.items()
            }
            yield share, table.assign(**cells)

    @rowwise
    def link(self, table: pd.DataFrame) -> np.ndarray:
        total, weights = np.zeros((2, len(table)))
        for share, own in self._as_each(table):
            weight = share * np.exp(self.frequency.link(own)) if self.frequency else share
            total += weight * self.family.mean(self.model.link(own))
            weights += weight
        return self.family.link(total / weights) + self.shift

    def mean_contributions(self, table: pd.DataFrame) -> pd.DataFrame:
        """The model's own, averaged over the profiles, and without those of the attributes."""
        total = Contributions(0.0, pd.DataFrame(index=pd.RangeIndex(len(table))))
        for share, own in self._as_each(table):
            total += Contributions(0.0, share * self.model.contributions(own).by_feature)
        parts = total.by_feature
        theirs = [name for name in parts if {name, *str(name).split(" × ")} & {*self.profiles}]
        return parts.drop(columns=theirs)

    def contributions(self, table: pd.DataFrame) -> Contributions:
        """What the mean contributions leave of a row's link is shared among them by their size."""
        parts, base = self.mean_contributions(table), self.base + self.shift
        left = self.link(table) - base - parts.sum(axis=1).to_numpy()
        sizes = parts.abs() + 1e-12
        return Contributions(base, parts + sizes.mul(left / sizes.sum(axis=1), axis=0))

    def remarks(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        return self.model.remarks(next(self._as_each(table))[1])
