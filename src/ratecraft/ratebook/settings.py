"""The `scorecard` section of params.yaml."""

import math

from pydantic import Field

from ratecraft.core.settings import Settings


class ScorecardSettings(Settings):
    base_score: float = 600
    """The score at the base odds."""
    base_odds: float = Field(50, gt=0)
    """The odds at that score: 50 means 50 rows without the event for each one with it."""
    points_to_double: float = Field(20, gt=0)
    """Points that double those odds."""
    whole_points: bool = False
    """Round the points of each bin, so that every score is a whole number."""

    @property
    def scale(self) -> tuple[float, float]:
        """A score is the first, less the second times the log odds of the event."""
        factor = self.points_to_double / math.log(2)
        return self.base_score - factor * math.log(self.base_odds), factor
