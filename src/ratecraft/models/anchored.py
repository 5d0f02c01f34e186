"""A model that starts from today's price, and changes it by tables."""

from typing import Literal

import numpy as np
import pandas as pd

from ratecraft.core.piecewise.values import rowwise
from ratecraft.core.storage import Stored
from ratecraft.models.glm.terms import Glm
from ratecraft.models.interface import Contributions, merged_remarks
from ratecraft.portfolio.table import CURRENT

# What explanations call the reserved column.
TODAY = "(today's price)"
STANDS_IN = "no price of today; a tariff recovered from today's prices stands in"
HELD = "today's price is far from that of similar rows; held nearer to theirs"


class Anchored(Stored):
    """link = power x today's link + the changes.

    Today's link is the row's own where it has one, and the recovered tariff's where it has none.
    """

    kind: Literal["anchored"] = "anchored"
    changes: Glm
    recovered: Glm
    """Today's prices as tables, at their own level."""
    power: float = 1.0
    """Above 1 where the claims show today's prices to be too flat, and below 1 where too steep."""
    centre: float = 0.0
    """The mean of today's link over the training rows."""
    stand_in: float = 0.0
    """Added to the recovered tariff's link, so that the book costs as much without the column."""
    reach: float
    """How far a row's own link may lie from its stand-in's. A slip of the decimal point is held.

    At zero, the stand-in prices every row, since today's price differs by a protected column.
    """

    @property
    def columns(self) -> list[str]:
        return [*self.changes.columns, *self.recovered.columns, CURRENT]

    def _apart(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The stand-in's link, and how far the row's own lies from it."""
        link = self.recovered.link(table) + self.stand_in
        return link, table[CURRENT].to_numpy() - link

    @rowwise
    def today(self, table: pd.DataFrame) -> np.ndarray:
        """Today's link about its mean."""
        link, apart = self._apart(table)
        return link + np.nan_to_num(apart).clip(-self.reach, self.reach) - self.centre

    @rowwise
    def link(self, table: pd.DataFrame) -> np.ndarray:
        return self.power * self.today(table) + self.changes.link(table)

    def to_stand_in(self, table: pd.DataFrame) -> np.ndarray:
        """How far each row's link would move if it had no price of today."""
        return self.power * (self._apart(table)[0] - self.centre - self.today(table))

    def contributions(self, table: pd.DataFrame) -> Contributions:
        start = Contributions.of(0.0, [TODAY], self.power * self.today(table)[None])
        return start + self.changes.contributions(table)

    def remarks(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        apart = self._apart(table)[1]
        absent = np.isnan(apart)
        own = {STANDS_IN: absent, HELD: np.abs(apart) > self.reach}
        if not self.reach:
            own, absent = {}, np.ones(len(table), dtype=bool)
        recovered = {text: rows & absent for text, rows in self.recovered.remarks(table).items()}
        return merged_remarks([own, recovered, self.changes.remarks(table)])
