"""Scales for numbers, from training rows."""

import numpy as np
import pandas as pd

from ratecraft.core.piecewise.sums import spread_of
from ratecraft.core.piecewise.values import rowwise
from ratecraft.core.storage import Stored
from ratecraft.features.settings import Scaling
from ratecraft.portfolio.table import Portfolio

# A standardised value is held to this many deviations, so that one outlier cannot set a slope.
STANDARD_LIMIT = 6.0


def _long_tailed(cells: pd.Series) -> bool:
    """Whether this is an amount like an income, rather than a scale like an age."""
    return bool(cells.min() >= 0 and cells.nunique() > 200 and (cells / cells.max()).skew() > 1)


class NumberScale(Stored):
    """x -> (log(x + log_shift) - centre) / spread, the logarithm only where `log_shift` is set."""

    name: str
    log_shift: float | None = None
    centre: float = 0.0
    spread: float = 1.0

    @classmethod
    def fit(cls, train: Portfolio, name: str, method: Scaling = "standard") -> "NumberScale":
        scale = cls(name=name)
        values = spread_of(train.table[name].to_numpy())
        values = values[~np.isnan(values)]
        if name in train.schema.logged:
            scale.log_shift = 0.0 if values.min() > 0 else 1.0
        elif method == "auto" and _long_tailed(pd.Series(values)):
            # A shift of 1 would mean one thing in euros and another in thousands.
            small = float(np.quantile(values[values > 0], 0.05))
            scale.log_shift = 0.0 if values.min() > 0 else small
        values = scale.apply(values)
        if method == "minmax":
            scale.centre, spread = float(values.max() + values.min()) / 2, np.ptp(values) / 2
        else:
            scale.centre, spread = float(values.mean()), values.std()
        scale.spread = float(spread) if np.ptp(values) > 0 else 1.0
        return scale

    @rowwise
    def apply(self, values: np.ndarray) -> np.ndarray:
        if self.log_shift is not None:
            values = np.log(np.maximum(values + self.log_shift, 1e-300))
        # Only coordinates can still be missing here; they go to the centre.
        return np.nan_to_num((values - self.centre) / self.spread)

    def read(self, table: pd.DataFrame) -> np.ndarray:
        return self.apply(table[self.name].to_numpy())
