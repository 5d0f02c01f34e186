"""The `edits` of a GLM in params.yaml: changes by hand to the tables that the fit has found."""

from collections.abc import Iterable
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ratecraft.core.errors import listing
from ratecraft.core.settings import Settings

Action = Literal[
    "set",
    "scale",
    "merge",
    "split",
    "flatten",
    "smooth",
    "increasing",
    "decreasing",
    "base",
    "drop",
    "add",
]
_CHOICE = {"range", "levels"}
# The keys that each action may have, beside `do`, `factor`, `peril` and `reason`.
_KEYS: dict[str, set[str]] = {
    "set": _CHOICE | {"by", "value", "against"},
    "scale": _CHOICE | {"by", "value"},
    "merge": _CHOICE | {"name"},
    "split": {"levels", "at"},
    "flatten": _CHOICE | {"by"},
    "smooth": _CHOICE,
    "increasing": _CHOICE,
    "decreasing": _CHOICE,
    "base": {"at"},
    "drop": {"by"},
    "add": {"by"},
}
_REQUIRED = {"set": "value", "scale": "value", "base": "at", "add": "by"}


class Place(Settings):
    factor: str
    """The factor, by its column."""
    range: tuple[float | None, float | None] | None = None
    """Of a number: from the first value up to but not including the second. `null` is an open end.
    """
    levels: list[str] | None = Field(None, min_length=1)
    """Of a category. With neither `range` nor `levels`, the whole factor is meant."""

    @model_validator(mode="after")
    def _is_one_place(self) -> Self:
        if self.range and self.levels:
            raise ValueError("`range` is for a number and `levels` for a category. Keep one.")
        low, high = self.range or (None, None)
        if low is not None and high is not None and low >= high:
            raise ValueError("`range` must go from a lower number to a higher one.")
        return self

    @property
    def is_whole(self) -> bool:
        return self.levels is None and self.range in (None, (None, None))

    def in_words(self, most: int = 8) -> str:
        low, high = self.range or (None, None)
        ends = [f"from {low:.12g}"] if low is not None else []
        ends += [f"under {high:.12g}"] if high is not None else []
        return listing(self.levels, most) if self.levels else ", ".join(ends)


class Edit(Place):
    do: Action
    """What to do there."""
    by: list[Place] = Field([], max_length=2)
    """For a two-way table, its other factor: a name, or a name with its own `range` or `levels`."""
    value: float | None = None
    """The relativity to `set`, or the number to `scale` by. For Gaussian, an amount."""
    against: str | None = None
    """The level or number that a `set` relativity is against. It becomes the base."""
    at: str | None = None
    """The number to `split` a band at, or the level or number that is to be the `base`."""
    name: str | None = None
    """What to call the levels that you `merge`."""
    peril: str | None = None
    """In a model by peril, the one that this is for. Unset: every peril."""
    reason: str = ""
    """Why. The report and the workbook print it."""

    @field_validator("by", mode="before")
    @classmethod
    def _from_short_forms(cls, given: Any) -> Any:
        places = given if isinstance(given, list) else [given]
        return [{"factor": own} if isinstance(own, str | int) else own for own in places]

    @model_validator(mode="after")
    def _has_its_keys(self) -> Self:
        given = self.model_dump(exclude_defaults=True).keys() - {"do", "factor", "peril", "reason"}
        for key in sorted(given - _KEYS[self.do]):
            raise ValueError(f"`do: {self.do}` takes no `{key}`. Remove it.")
        if (key := _REQUIRED.get(self.do, "")) and key not in given:
            raise ValueError(f"`do: {self.do}` needs `{key}`. Add it.")
        if self.do == "split" and len(given) != 1:
            raise ValueError("`do: split` needs `at` for a number, or `levels` for a category.")
        if len(set(self.factors)) < len(self.factors):
            raise ValueError("`by` must name another factor.")
        if self.by and self.against is not None:
            raise ValueError("a two-way table has no base. Remove `against`.")
        if self.do in ("add", "drop") and not all(place.is_whole for place in self.by):
            raise ValueError(f"`do: {self.do}` is for a whole table. Give `by` only a name.")
        if self.do == "add" and len(self.by) > 1:
            raise ValueError("`do: add` adds a pair. Name a three-way table in `interactions`.")
        return self

    @property
    def factors(self) -> list[str]:
        return [self.factor, *(place.factor for place in self.by)]

    @property
    def table(self) -> str:
        return " × ".join(self.factors)

    @property
    def effect(self) -> str:
        """The same for two edits that differ only in their reasons."""
        return self.model_dump_json(exclude={"reason"})

    def written(self) -> dict[str, Any]:
        """As params.yaml has it, in its shortest form."""
        content = {"do": self.do} | _short(self.model_dump(exclude_defaults=True))
        if self.by:
            places = [own if len(own) > 1 else own["factor"] for own in content["by"]]
            content["by"] = places if len(places) > 1 else places[0]
        return content

    def described(self, most: int = 8) -> str:
        """What it does, in words, naming at most so many levels."""
        places = [place for place in (self, *self.by) if not place.is_whole]
        named = (f"{own.factor} " * bool(self.by) + own.in_words(most) for own in places)
        where, value = "; ".join(named) or "all", f"{self.value or 0:.12g}"
        return {
            "set": f"{where}: {value}" + f" against {self.against}" * (self.against is not None),
            "scale": f"{where}: by {value}",
            "merge": where + f", as {self.name}" * bool(self.name),
            "split": where if self.at is None else f"at {self.at}",
            "base": str(self.at),
            "drop": "",
            "add": "",
        }.get(self.do, where)


def _short(value: Any) -> Any:
    """Whole numbers without their `.0`."""
    if isinstance(value, dict):
        return {key: _short(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_short(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def edited_tables(edits: Iterable[Edit]) -> set[frozenset[str]]:
    """The factors of each table that an edit has shaped."""
    return {frozenset(edit.factors) for edit in edits if edit.do != "drop"}


def for_peril(edits: Iterable[Edit], peril: str) -> list[Edit]:
    return [edit for edit in edits if edit.peril in (None, peril)]
