"""pydantic's findings as messages that name the parameter and the remedy."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from ratecraft.core.errors import RatecraftError, suggestion
from ratecraft.core.settings import Settings

Section = TypeVar("Section", bound=Settings)


def _place(location: tuple[int | str, ...], content: Any, missing: bool) -> str:
    """The dotted name, without the labels that pydantic adds for the branches of a union."""
    parts: list[str] = []
    for position, part in enumerate(location):
        last = position == len(location) - 1
        if isinstance(content, list) and isinstance(part, int) and part < len(content):
            content = content[part]
        elif isinstance(content, dict) and part in content:
            # A model named `glm` of kind `glm` is followed by its kind, and may have a key `glm`.
            if content.get("kind") == part and parts and location[position - 1] != part:
                continue
            content = content[part]
        elif not (last and missing):
            continue
        parts.append(str(part))
    return ".".join(parts)


def _problem(error: Mapping[str, Any]) -> str:
    kind, given, context = error["type"], error.get("input"), error.get("ctx", {})
    if kind == "value_error":
        return str(context["error"])
    if kind == "missing":
        return "is required. Add it."
    if kind == "union_tag_not_found":
        return "needs `kind`. Add it, or correct its spelling."
    if kind == "union_tag_invalid":
        choices = [choice.strip("' ") for choice in context["expected_tags"].split(",")]
        return f"there is no kind '{context['tag']}'. {suggestion(context['tag'], choices)}"
    if kind == "string_pattern_mismatch" and error["loc"][-1] == "[key]":
        return "a name may hold only letters, digits, _ and -. Rename it."
    if kind == "string_pattern_mismatch":
        return f"{given!r} is not a device. Use auto, cpu, mps, cuda or cuda:N."
    return f"{error['msg'].replace('Input should', 'should')}, not {str(given)[:60]!r}."


def validated(section: type[Section], content: Any, source: str) -> Section:
    try:
        return section.model_validate(content)
    except ValidationError as failure:
        problems: dict[str, str] = {}
        for error in failure.errors():
            place = _place(error["loc"], content, error["type"] == "missing")
            problems.setdefault(place, _problem(error))
        lines = [f"{place}: {problem}" if place else problem for place, problem in problems.items()]
        raise RatecraftError(f"{source}: " + "\n  ".join(lines)) from failure
