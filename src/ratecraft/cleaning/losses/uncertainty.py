"""How little the training rows know of their large losses, and a measure that needs none."""

import numpy as np
import pandas as pd

from ratecraft.core.piecewise.sums import Largest
from ratecraft.core.piecewise.values import rowwise, total
from ratecraft.core.storage import Stored
from ratecraft.portfolio.table import SIZE_LEVEL, Portfolio

# At a shape of 1 the mean would be infinite.
_HEAVIEST, _FEWEST = 0.8, 10
_USUAL_TOTALS = 3


def excess_variance(claims: pd.DataFrame, excess: np.ndarray, threshold: float) -> float:
    """The mean squared error of one peril's total excess, as an estimate of its expectation.

    The claims' own squares are too few: most samples of a heavy tail lack its largest claims. So
    a Pareto tail is fitted by Hill's estimate, raised by one standard error. It adds the squares
    that such a sample would have, and the square of what lies beyond the largest claim to expect.
    """
    own = float(np.sum((claims["weight"] * excess) ** 2 / claims["repeats"]))
    top = total(Largest.of, claims, "size", max(int(np.sqrt(len(claims))), _FEWEST) + 1).lines
    sizes, count = top["size"].to_numpy(), len(top) - 1
    if len(claims) < 2 * _FEWEST:
        return own
    shape = min(np.log(sizes[:-1] / sizes[-1]).mean() * (1 + count**-0.5), _HEAVIEST)
    usual = sizes[-1] * (count / np.arange(1, count + 1)) ** shape
    beyond = max(usual[0] / (1 - shape) - max(usual[0], threshold), 0)
    # What a unit of size adds to the weighted total.
    unit = float((top["weight"] * top["amount"] / top["size"] / top["repeats"]).median())
    return own + unit**2 * float(np.sum(np.maximum(usual - threshold, 0) ** 2) + beyond**2)


class RowCap(Stored):
    """Caps and loads whole rows, for a file whose single claims are not known."""

    threshold: float
    rate: float
    """A row's cap grows with its usual total, so that a fleet is not taken for a large loss."""
    loading: float = 1.0

    @classmethod
    def fit(cls, rows: Portfolio, threshold: float) -> "RowCap":
        whole = rows.weight @ rows.actual
        cap = cls(threshold=threshold, rate=whole / rows.volume.sum())
        return cap.model_copy(update={"loading": float(whole / (rows.weight @ cap.apply(rows)))})

    @rowwise
    def apply(self, rows: Portfolio) -> np.ndarray:
        caps = self.threshold * rows.draws.repeats / rows.weight
        level = np.exp(np.asarray(rows.table.get(SIZE_LEVEL, 0.0)))
        usual = _USUAL_TOTALS * self.rate * rows.exposure
        return self.loading * np.minimum(rows.actual, (caps + usual) * level)
