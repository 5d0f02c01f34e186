"""What a model saw, for `ratecraft monitor` to set later rows against."""

from ratecraft.cleaning.shares import Shares
from ratecraft.core.storage import Stored


class Baseline(Stored):
    score: Shares
    """Of the link, over the training rows."""
    draws: float
    """The independent rows among those."""
    level: float
    """Observed over expected in those rows, which a control or a recalibration moves from 1."""
    level_error: float
    """The relative standard error of the level of its prices."""
    dispersion: float
    gini: tuple[float, float] | None
    """On the validation rows, with its standard error."""
    unseen: dict[str, float]
    """The share of the validation rows that each remark is true of."""
    validation_rows: int
