"""The `factors` of a model in params.yaml: how the actuary steers it."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ratecraft.core.settings import Settings


class DirectionRule(Settings):
    monotone: Literal["increasing", "decreasing"] | None = None
    """The whole price of every row moves this way, or not at all, as the factor rises."""
    order: list[str] | None = Field(None, min_length=2)
    """A monotone category's levels, lowest first. Unset: by their numbers, or else by name."""

    @model_validator(mode="after")
    def _order_has_a_use(self) -> Self:
        if self.order and not self.monotone:
            raise ValueError("`order` serves `monotone`. Add that, or remove `order`.")
        return self


class FactorRule(DirectionRule):
    bands: list[float] | None = Field(None, min_length=1)
    """A number's own edges. Each one starts a band: `[25, 30]` is under 25, from 25, from 30."""
    max_bands: int | None = Field(None, ge=2, le=200)
    """Most bands of a number, or groups of a category."""
    groups: dict[str, list[str]] = {}
    """Named groups of levels, each with one relativity."""
    zones: int | None = Field(None, ge=2, le=200)
    """Band a category's levels into so many zones by their smoothed risk."""
    base: str | None = None
    """The level, group or number whose relativity is 1. Unset: the most exposed."""
    fixed: dict[str, float] = {}
    """Relativities against the base, by level, by group, or by a number in one of `bands`."""
    control: bool = False
    """Fit the factor, but price all rows at its `base`, or else its average. Quotes need none."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.bands and sorted(set(self.bands)) != self.bands:
            raise ValueError("bands must be a list of rising numbers.")
        if self.bands and self.max_bands and len(self.bands) >= self.max_bands:
            raise ValueError(
                f"`bands` makes {len(self.bands) + 1} bands, past max_bands. Remove one of the two."
            )
        if self.zones and self.max_bands:
            raise ValueError("`zones` and `max_bands` both set the number of groups. Keep one.")
        if self.fixed and (self.zones or (self.max_bands and not self.bands)):
            raise ValueError(
                "merging into zones or bands would move the `fixed` relativities. Name your own "
                "`groups` or `bands` instead."
            )
        if self.control and (self.monotone or self.zones):
            raise ValueError("a control moves no price, so it takes no `monotone` or `zones`.")
        return self

    @property
    def moves_prices(self) -> bool:
        return bool(self.model_dump(exclude_defaults=True).keys() - {"base"})
