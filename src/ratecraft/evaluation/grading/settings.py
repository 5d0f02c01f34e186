"""The `grades` section of params.yaml."""

import re
from typing import Self

from pydantic import Field, model_validator

from ratecraft.core.errors import listing
from ratecraft.core.settings import Settings

# A spreadsheet nests one IF for each grade, and allows 64.
_MOST_GRADES = 50
_NAME = re.compile(r"\w([\w +./()-]{0,28}[\w+.)-])?")


class GradeSettings(Settings):
    scale: dict[str, float] | None = None
    """Your own master scale: each grade's highest probability of default, as in
    `{A: 0.02, B: 0.1, C: 1}`. Unset: one is found on the learning rows.
    """
    assigned: dict[str, float] | None = None
    """The probability that each grade of `scale` stands for, and is tested against. Unset: the
    mean prediction of its rows.
    """
    count: int = Field(7, ge=2, le=30)
    """The grades of a scale that is found. It has fewer if so many cannot have rising rates."""
    max_share: float = Field(0.3, gt=0, le=1)
    """A grade with a larger share of the rows is crowded."""

    @model_validator(mode="after")
    def _is_a_scale(self) -> Self:
        if self.scale is None:
            if self.assigned is not None:
                raise ValueError("`assigned` is for the grades of `scale`. Give that too.")
            if self.count * self.max_share <= 1:
                raise ValueError(
                    f"{self.count} grades cannot each hold under {self.max_share:.0%} of the rows. "
                    "Raise `count` or `max_share`."
                )
            return self
        if "count" in self.model_fields_set and self.count != len(self.scale):
            raise ValueError("`count` is for a scale that is found. Remove it, or `scale`.")
        if not 2 <= len(self.scale) <= _MOST_GRADES:
            raise ValueError(
                f"`scale` needs 2 to {_MOST_GRADES} grades, and has {len(self.scale)}."
            )
        for name, bound in self.scale.items():
            if not _NAME.fullmatch(name):
                raise ValueError(
                    f"'{name}' cannot name a grade. Use up to 30 letters, digits, spaces and "
                    "+ - . / ( ), and start with a letter or a digit."
                )
            if not 0 < bound <= 1:
                raise ValueError(
                    f"the grade {name} ends at {bound:g}. Give a probability above 0 and up to 1, "
                    "such as 0.02 for 2%."
                )
            if len(alike := [own for own in self.scale if self.scale[own] == bound]) > 1:
                raise ValueError(f"the grades {listing(alike)} end at the same probability.")
        if max(self.scale.values()) < 1:
            raise ValueError("the worst grade of `scale` must end at 1, so that every row has one.")
        return self

    @model_validator(mode="after")
    def _assigns_within_grades(self) -> Self:
        if self.scale is None or self.assigned is None:
            return self
        if odd := sorted(self.scale.keys() ^ self.assigned.keys()):
            raise ValueError(
                f"`assigned` and `scale` must name the same grades, and differ in {listing(odd)}."
            )
        low = 0.0
        for name in self.names:
            own, high = self.assigned[name], self.scale[name]
            if not (low <= own <= high and 0 < own < 1):
                raise ValueError(
                    f"`assigned` gives {name} the probability {own:g}. It must lie between that "
                    f"grade's bounds, {low:g} and {high:g}."
                )
            low = high
        return self

    @property
    def names(self) -> list[str]:
        """Of the user's own grades, the best first."""
        scale = self.scale or {}
        return sorted(scale, key=scale.__getitem__)
