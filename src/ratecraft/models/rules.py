"""The `factors` of a model in params.yaml: how the actuary steers it."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from ratecraft.core.settings import Settings


class Rule(Settings):
    reason: str = ""
    """Why. The report and the workbook print it."""

    @property
    def terms(self) -> dict[str, Any]:
        """What it asks for."""
        return self.model_dump(exclude_defaults=True, exclude={"reason"})


class AverageRule(Rule):
    control: Literal["average"]
    """`average`: fit the factor, and charge every row the mean of its prices over the portfolio's
    mix of it. Quotes do not need the column.
    """


class DirectionRule(Rule):
    monotone: Literal["increasing", "decreasing"] | None = None
    """As the factor rises, every row's price may move only this way, two-way tables included."""
    order: list[str] | None = Field(None, min_length=2)
    """A monotone category's levels, lowest first. Unset: by their numbers, or else by name."""

    @model_validator(mode="after")
    def _order_has_a_use(self) -> Self:
        if self.order and not self.monotone:
            raise ValueError("`order` serves `monotone`. Add that, or remove `order`.")
        return self


class TreeRule(DirectionRule):
    control: Literal["average"] | None = None
    """`average`: fit the factor, and charge every row the mean of its prices over the portfolio's
    mix of it. Quotes do not need the column.
    """


class FactorRule(DirectionRule):
    bands: list[float] | None = Field(None, min_length=1)
    """Your own band edges for a number. `[25, 30]` gives: under 25, 25 to under 30, 30 and over."""
    max_bands: int | None = Field(None, ge=2, le=200)
    """Most bands of a number, or groups of a category."""
    groups: dict[str, list[str]] = {}
    """Named groups of levels, each with one relativity."""
    zones: int | None = Field(None, ge=2, le=200)
    """Band a category's levels into so many zones by their smoothed risk."""
    base: str | None = None
    """The level, group or number whose relativity is 1. Unset: the one with most exposure."""
    fixed: dict[str, float] = {}
    """Relativities that you set, against the base. Name a level, a group, or any number within one
    of `bands`.
    """
    control: bool | Literal["average"] = False
    """Allow for the factor in fitting, but keep it out of prices. With `true`, every row is priced
    at its `base`, or else at its average effect. With `average`, every row pays the mean of its
    prices over the portfolio's mix of the factor. Quotes do not need the column.
    """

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
        if self.control == "average" and self.base is not None:
            raise ValueError("`control: average` prices at no `base`. Remove it, or use `true`.")
        if self.control and (self.monotone or self.zones):
            raise ValueError("a control moves no price, so it takes no `monotone` or `zones`.")
        return self

    @property
    def moves_prices(self) -> bool:
        return bool(self.terms.keys() - {"base"})
