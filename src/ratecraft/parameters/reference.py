"""What each parameter means, read from the docstrings in the schema."""

import ast
import datetime
import inspect
import json
import re
import textwrap
from decimal import Decimal
from functools import cache
from itertools import pairwise
from typing import Any, Literal, get_args, get_origin

from ratecraft.core.settings import Settings


@cache
def descriptions(section: type[Settings]) -> dict[str, str]:
    found = {}
    for ancestor in reversed(section.__mro__):
        if issubclass(ancestor, Settings):
            definition: Any = ast.parse(textwrap.dedent(inspect.getsource(ancestor))).body[0]
            for field, text in pairwise(definition.body):
                if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr):
                    words = ast.literal_eval(text.value).split()
                    found[ast.unparse(field.target)] = " ".join(words)
    return found


def flow(value: Any) -> str:
    """A value as one line of YAML that versions 1.1 and 1.2 read alike."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{flow(key)}: {flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(flow, value)) + "]"
    if isinstance(value, datetime.date):
        return json.dumps(value.isoformat())
    if isinstance(value, float):
        digits = format(Decimal(repr(value)), "f")
        return digits if "." in digits else f"{digits}.0"
    plain = isinstance(value, str) and re.fullmatch(r"[A-Za-z_]([\w./ -]*\w)?", value)
    if plain and value.lower() not in ("y", "n", "yes", "no", "on", "off", "true", "false", "null"):
        return value
    # YAML refuses these characters, or takes them for the end of a line.
    unsafe = r"[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]"
    return re.sub(
        unsafe, lambda own: f"\\u{ord(own[0]):04x}", json.dumps(value, ensure_ascii=False)
    )


def _leaves(annotation: Any) -> list[Any]:
    """The literal choices and the sections within a type."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    if (
        inspect.isclass(annotation)
        and not get_origin(annotation)
        and issubclass(annotation, Settings)
    ):
        return [annotation]
    return [leaf for part in get_args(annotation) for leaf in _leaves(part)]


def choices(section: type[Settings], key: str) -> list[str]:
    return [leaf for leaf in _leaves(section.model_fields[key].annotation) if isinstance(leaf, str)]


def reference_page(root: type[Settings]) -> str:
    """docs/parameters.md: one table for each section, described where it first occurs."""
    lines = [
        "# Parameters",
        "",
        "Every key of `params.yaml`. The file is validated whole before any work. This page is",
        "made from the schema by `make docs`, and a test keeps it in step.",
    ]
    seen: set[type[Settings]] = {root}
    waiting: list[tuple[str, type[Settings]]] = [("", root)]
    while waiting:
        place, section = waiting.pop(0)
        kind = choices(section, "kind") if "kind" in section.model_fields else []
        title = f"`{place}`" if place else "Top level"
        lines += [
            "",
            f"## {title}" + f" of kind `{kind[0]}`" * (len(kind) == 1) if kind else f"## {title}",
        ]
        lines += ["", "| Key | Default | Meaning |", "|---|---|---|"]
        below = []
        for key in sorted(section.model_fields, key=lambda name: name != "kind"):
            field, options = section.model_fields[key], choices(section, key)
            default = (
                "required"
                if field.is_required()
                else f"`{flow(field.default)}`"
                if not isinstance(field.default, Settings)
                else ""
            )
            meaning = descriptions(section).get(key, "")
            if len(options) > 1:
                meaning += f" One of {', '.join(f'`{option}`' for option in options)}."
            lines.append(f"| `{key}` | {default} | {meaning} |")
            suffix = {dict: ".NAME", list: "[]"}.get(get_origin(field.annotation), "")  # type: ignore[arg-type]
            for leaf in _leaves(field.annotation):
                if not isinstance(leaf, str) and leaf not in seen:
                    seen.add(leaf)
                    below.append((f"{place}.{key}{suffix}".lstrip("."), leaf))
        waiting = below + waiting
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    from ratecraft.parameters.schema import Params

    print(reference_page(Params), end="")
