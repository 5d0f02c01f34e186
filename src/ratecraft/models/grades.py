"""A master scale: the rating grade that each score has."""

import math

import numpy as np
import pandas as pd

from ratecraft.core.storage import Stored
from ratecraft.models.scores import Points


class MasterScale(Stored):
    """Grades from the best to the worst. PD is the probability of default."""

    names: list[str]
    bounds: list[float]
    """The highest PD of each grade but the last."""
    assigned: list[float] | None = None
    """The PD that each grade stands for, where the user gave one."""
    shares: list[float] = []
    """Of the learning rows."""

    def cutoffs(self, points: Points) -> list[float]:
        """The lowest score of each grade but the last.

        Rounded, so that a bound at a whole score is that score in a spreadsheet too.
        """
        links = (math.log(bound / (1 - bound)) for bound in self.bounds)
        return [round(points.start - points.factor * link, 9) for link in links]

    def codes(self, scores: np.ndarray, points: Points) -> np.ndarray:
        """The position of each score's grade."""
        return np.searchsorted(np.negative(self.cutoffs(points)), -scores)

    def table(self, points: Points) -> pd.DataFrame:
        table = pd.DataFrame(
            {
                "grade": self.names,
                "pd_above": [0.0, *self.bounds],
                "pd_up_to": [*self.bounds, 1.0],
                "lowest_score": [*self.cutoffs(points), np.nan],
            }
        )
        return table if self.assigned is None else table.assign(assigned_pd=self.assigned)


class LongRun(Stored):
    """A calibration to a long-run default rate. The model's recalibration holds its shift."""

    rate: float
    before: float
    """The mean PD of the same rows without it."""
    shift: float
