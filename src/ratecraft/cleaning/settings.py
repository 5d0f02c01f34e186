"""The `clean` section of params.yaml."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ratecraft.core.settings import Settings


class RowFilter(Settings):
    column: str
    """Column to test; any column of the file."""
    keep: list[str] | None = None
    """Keep only rows with one of these levels."""
    drop: list[str] = []
    """Drop rows with one of these levels."""
    min: float | None = None
    """Drop rows with a number below this."""
    max: float | None = None
    """Drop rows with a number above this."""
    above: float | None = None
    """Drop rows with a number at or below this."""


class Transform(Settings):
    source: str | None = None
    """Make a new column from this one. Only models that name the new column use it."""
    values: dict[str, float] | None = None
    """Turn a category into numbers, level by level."""
    min: float | None = None
    """Raise smaller numbers to this floor."""
    max: float | None = None
    """Lower larger numbers to this cap."""
    log: bool = False
    """Models see the logarithm (of 1 + x where training rows hold a zero)."""
    bins: int | list[float] | None = None
    """Turn numbers into a category: so many quantile bins, or bins that end at these values."""
    prefix: int | None = Field(None, ge=1)
    """Keep so many leading characters of a code. Numbers first get back lost leading zeros."""
    groups: int | Literal["elbow"] | None = None
    """Merge a category's levels into so many groups, by k-means on their odds or frequency."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min lies above max. Swap them.")
        if any(isinstance(count, int) and count < 2 for count in (self.bins, self.groups)):
            raise ValueError("bins and groups need a count of at least 2.")
        if isinstance(self.bins, list) and (not self.bins or sorted(set(self.bins)) != self.bins):
            raise ValueError("bins must be a list of rising numbers.")
        return self


class CleanSettings(Settings):
    filters: list[RowFilter] = []
    """Rows to leave out of fitting and testing. Scoring never filters."""
    transforms: dict[str, Transform] = {}
    """Caps, logarithms, bins and groups, by column."""
    max_exposure: float | None = Field(None, gt=0)
    """Cap on exposure, also when scoring."""
    max_target: float | None = None
    """Cap on the target."""
    impute: Literal["median", "bootstrap", "regression"] = "median"
    """How a missing number is filled, from training rows."""
    flag_missing: bool = True
    """Add a feature `NAME_missing` for numbers that 20 or more training rows lack."""
    cyclic_months: bool = False
    """Give a date's month as a sine and a cosine rather than as a category."""
    drop_constant: bool = True
    """Drop features with one value in the training rows."""
    drop_missing_above: float | None = Field(None, gt=0, lt=1)
    """Drop features missing in more than this share of the training rows."""
    drop_correlated_above: float | None = Field(None, gt=0, le=1)
    """Of two numbers whose absolute correlation passes this, drop the later one."""
    outliers: Literal["none", "iqr", "isolation_forest"] = "none"
    """How training rows are flagged as outliers."""
    remove_outliers: bool = False
    """Leave the flagged training rows out. Validation and test rows always stay."""
