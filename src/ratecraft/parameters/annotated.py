"""A new params.yaml, with each key's meaning beside it."""

import textwrap
from typing import Any

from ratecraft.core.settings import Settings
from ratecraft.core.validation import validated
from ratecraft.parameters.reference import choices, descriptions, flow
from ratecraft.parameters.schema import Params

_WIDTH = 100
_HEADER = """\
# Change a value and run `dvc repro`: only the stages that it affects run again.
# Keys that are left out take their defaults; docs/parameters.md in ratecraft lists them all.
"""


def _is_section(value: Any) -> bool:
    return isinstance(value, Settings) or (
        isinstance(value, dict) and any(isinstance(item, Settings) for item in value.values())
    )


def _lines(given: dict[str, Any], parsed: Any, depth: int, told: set[str]) -> list[str]:
    lines, indent = [], "  " * depth
    for key, value in given.items():
        item, comment = (
            (getattr(parsed, key), "") if isinstance(parsed, Settings) else (parsed[key], "")
        )
        if isinstance(parsed, Settings):
            options = choices(type(parsed), key)
            comment = descriptions(type(parsed)).get(key, "").replace("`", "")
            comment += f" ({', '.join(options)})" * (len(options) > 2)
        # Say each thing once, however many models have the key.
        comment = "" if comment in told else comment
        told.add(comment)
        # A section may have a short form, such as `auto`, or factors by year.
        keyed = isinstance(value, dict) and not any(str(key).isdigit() for key in value)
        if _is_section(item) and value and (keyed or isinstance(item, dict)):
            own, inner = f"{indent}{flow(key)}:", _lines(value, item, depth + 1, told)
        elif isinstance(value, list) and (
            len(flow(value)) > 80 or any(isinstance(v, dict) for v in value)
        ):
            own, inner = f"{indent}{flow(key)}:", [f"{indent}  - {flow(entry)}" for entry in value]
        else:
            own, inner = f"{indent}{flow(key)}: {flow(value)}", []
        if depth == 0:
            lines.append("")
        if comment and depth and len(own) + len(comment) + 4 <= _WIDTH:
            lines.append(f"{own}  # {comment}")
        else:
            lines += textwrap.wrap(
                comment, _WIDTH, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}# "
            )
            lines.append(own)
        lines += inner
    return lines


def params_text(content: dict[str, Any]) -> str:
    params = validated(Params, content, "The options")
    return _HEADER + "\n".join(_lines(content, params, 0, set())) + "\n"
