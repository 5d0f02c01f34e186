"""A fitted correction of a model's predictions."""

from typing import Literal

import numpy as np

from ratecraft.core.piecewise.values import rowwise
from ratecraft.core.storage import Array, Stored

Method = Literal["scale", "isotonic", "local"]


class Recalibration(Stored):
    """A shift of the link that is linear between the knots and constant beyond them."""

    method: Method
    knots: Array
    shifts: Array

    @rowwise
    def apply(self, link: np.ndarray) -> np.ndarray:
        return link + np.interp(link, self.knots, self.shifts)
