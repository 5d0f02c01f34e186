"""`data.development` and `data.trend`, which take the experience to the period that is priced."""

import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ratecraft.core.settings import Settings

Factor = Annotated[float, Field(gt=0, le=1000)]
Year = Annotated[int, Field(ge=1900, le=2200)]
_FORMS = (
    "write `auto`, or say what the factors are: {age_to_age: [1.5, 1.1]}, {to_ultimate: [1.65, "
    "1.1]} or {to_ultimate: {2022: 1.1, 2023: 1.65}}."
)


class Factors(Settings):
    age_to_age: list[Factor] | None = Field(None, min_length=1)
    """Your own factors from each age to the next, the youngest first."""
    to_ultimate: list[Factor] | dict[Year, Factor] | None = None
    """Your own factors to ultimate: a list, the youngest first, or one for each year of loss."""
    counts: list[Factor] | dict[Year, Factor] | None = None
    """The same for the numbers of claims, where the factors above are for amounts."""

    @field_validator("to_ultimate", "counts", mode="wrap")
    @classmethod
    def _in_one_message(cls, given: Any, read: Any) -> Any:
        try:
            return read(given)
        except ValueError:
            raise ValueError(
                "should be factors above zero, such as [1.65, 1.1] or {2022: 1.1, 2023: 1.65}."
            ) from None

    @property
    def given(self) -> list[float] | dict[int, float] | None:
        return self.age_to_age or self.to_ultimate

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.age_to_age and self.to_ultimate is not None:
            raise ValueError("give `age_to_age` or `to_ultimate`, and not both.")
        if any(own is not None and not own for own in (self.to_ultimate, self.counts)):
            raise ValueError("there are no factors in it. Add some, or remove the key.")
        if self.counts and type(self.counts) is not type(self.given):
            raise ValueError("`counts` needs `age_to_age` or `to_ultimate`, in the same form.")
        for own in (self.to_ultimate, self.counts):
            if isinstance(own, dict) and (gaps := set(range(min(own), max(own))) - set(own)):
                raise ValueError(f"there is no factor for {min(gaps)}. Add it.")
        return self


class DevelopmentSettings(Factors):
    months: int | None = None
    """From one age to the next: 3, 6 or 12. Unset: as the file allows, or 12 for your factors."""
    tail: Factor | Literal["auto"] = "auto"
    """The factor after the last age. `auto` carries on a triangle that is clearly still growing."""
    as_at: datetime.date | None = None
    """The day on which the claims were valued. Unset: the latest date that the data show."""
    perils: dict[str, Factors] = {}
    """Your own factors for a peril, where they differ from those above."""

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, given: Any) -> Any:
        if isinstance(given, dict) and given and all(str(key).isdigit() for key in given):
            return {"to_ultimate": given}
        if given == "auto":
            return {}
        if not isinstance(given, dict | cls):
            raise ValueError(_FORMS)
        return given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.months not in (None, 3, 6, 12):
            raise ValueError("`months` should be 3, 6 or 12.")
        if self.to_ultimate and self.tail != "auto":
            raise ValueError("factors to ultimate include the tail. Remove `tail`.")
        if isinstance(self.to_ultimate, dict) and self.months not in (None, 12):
            raise ValueError("the factors are for years. Remove `months`.")
        if any(not own.given or not self.given for own in self.perils.values()):
            raise ValueError(
                "`perils` holds your own factors, so give `age_to_age` or `to_ultimate` for each "
                "of them and for the rest. `auto` finds each peril's pattern by itself."
            )
        return self


class TrendSettings(Settings):
    annual: float | Literal["auto"] = "auto"
    """The yearly change in the target for a like risk, such as 0.05. `auto` estimates it."""
    to: datetime.date
    """The mean date of the losses that the prices are for."""
    perils: dict[str, Annotated[float, Field(gt=-0.5, lt=1)]] = {}
    """Your own yearly change for a peril, in place of `annual`."""

    @model_validator(mode="before")
    @classmethod
    def _has_a_date(cls, given: Any) -> Any:
        if not isinstance(given, dict | cls) or (isinstance(given, dict) and not given.get("to")):
            raise ValueError(
                "write it as {annual: auto, to: 2025-07-01}, where `to` is the mean date of future "
                "losses. For annual policies sold over a year, that is a year after sales begin."
            )
        return given

    @field_validator("annual", mode="wrap")
    @classmethod
    def _is_a_share(cls, given: Any, read: Any) -> Any:
        try:
            if (annual := read(given)) == "auto" or -0.5 < annual < 1:
                return annual
        except ValueError:
            pass
        raise ValueError("should be `auto`, or a share between -0.5 and 1: 0.05 is 5% a year.")
