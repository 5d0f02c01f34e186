"""Putting a model's edits into the text of params.yaml, and touching no other line.

Loading and dumping the file would keep most comments, but not its spacing and quoting.
"""

from collections.abc import Sequence
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.nodes import MappingNode, SequenceNode

from ratecraft.core.errors import RatecraftError
from ratecraft.models.editing.parts import Edits
from ratecraft.models.edits import Edit
from ratecraft.models.settings import edits_of, glms_of, with_edits
from ratecraft.parameters.reference import flow
from ratecraft.parameters.schema import parse_params


def _item(node: Any, key: str) -> tuple[Any, Any] | None:
    pairs = node.value if isinstance(node, MappingNode) else []
    return next(((name, value) for name, value in pairs if name.value == key), None)


def _end(node: Any) -> int:
    """Where its last value ends. A block's own mark lies past the comments that follow it."""
    if isinstance(node, MappingNode) and not node.flow_style:
        name, value = node.value[-1]
        return max(_end(value) if value.value != "" else 0, int(name.end_mark.index))
    if isinstance(node, SequenceNode) and not node.flow_style:
        return _end(node.value[-1])
    return int(node.end_mark.index)


def _next_line(text: str, position: int) -> int:
    return position if text[position - 1] == "\n" else text.index("\n", position) + 1


def _one_line(edit: Edit) -> str:
    content = edit.written()
    # A number in `at` or `against` is text to the schema, but reads better without its quotes.
    for key in ("at", "against"):
        if (text := content.get(key, "")).isascii() and text.isdigit() and text == str(int(text)):
            content[key] = int(text)
    return flow(content)


def _comments(lines: str) -> str:
    """Those that have a line of their own."""
    return "".join(line for line in lines.splitlines(True) if line.lstrip().startswith("#"))


def _texts(node: Any) -> list[Any]:
    if isinstance(node, MappingNode):
        return [text for pair in node.value for own in pair for text in _texts(own)]
    if isinstance(node, SequenceNode):
        return [text for own in node.value for text in _texts(own)]
    return [node]


def _comments_within(text: str, start: int, stop: int, node: Any, indent: str) -> str:
    """All between these places, each on a line of its own. A # within a value starts none."""
    values = [range(own.start_mark.index, own.end_mark.index) for own in _texts(node)]
    comments, position = [], start
    while (mark := text.find("#", position, stop)) >= 0:
        position = mark + 1
        if not any(mark in own for own in values):
            position = _next_line(text, position)
            comments.append(indent + text[mark:position])
    return "".join(comments)


def _block(text: str, name: Any, items: Any, old: Sequence[Edit], new: Sequence[Edit]) -> str:
    """Each rule that stays keeps its lines, and the comments above a rule stay in any case."""
    start = position = _next_line(text, name.end_mark.index)
    dash = items.start_mark.index
    indent, waiting, lines = " " * (dash - text.rfind("\n", 0, dash) - 1), list(new), []
    for edit, node in zip(old, items.value, strict=True):
        end = _next_line(text, _end(node))
        own, position = text[position:end], end
        if edit.effect not in [other.effect for other in waiting]:
            lines.append(_comments(own))
            continue
        while (kept := waiting.pop(0)).effect != edit.effect:
            lines.append(f"{indent}- {_one_line(kept)}\n")
        after = text[_end(node) : end] or "\n"
        notes = _comments_within(text, end - len(own), _end(node), node, indent)
        lines.append(own if kept == edit else f"{notes}{indent}- {_one_line(kept)}{after}")
    lines += [f"{indent}- {_one_line(edit)}\n" for edit in waiting]
    colon = text.index(":", name.end_mark.index) + 1
    return text[:colon] + " []" * (not new) + text[colon:start] + "".join(lines) + text[position:]


def _with_value(text: str, owner: Any, key: str, one_line: str, lines: list[str]) -> str:
    """Set a key that is absent or on one line. `lines` are its value as a block."""
    item = _item(owner, key)
    if owner.flow_style:
        if item is not None:
            return text[: item[1].start_mark.index] + one_line + text[item[1].end_mark.index :]
        end = _end(owner.value[-1][1]) if owner.value else owner.start_mark.index + 1
        return f"{text[:end]}{', ' * bool(owner.value)}{key}: {one_line}{text[end:]}"
    indent = " " * owner.value[0][0].start_mark.column
    block = "".join(f"{indent}  {line}\n" for line in lines)
    if item is None:
        end = _next_line(text, _end(owner))
        return f"{text[:end]}{indent}{key}:\n{block}{text[end:]}"
    colon = text.index(":", item[0].end_mark.index) + 1
    last = _end(item[1]) if item[1].value != "" else colon
    end, kept = _next_line(text, last), _comments_within(text, colon, last, item[1], f"{indent}  ")
    return text[:colon] + " []" * (not lines) + text[last:end] + kept + block + text[end:]


def _with_part(text: str, model: str, part: str, old: Sequence[Edit], new: Sequence[Edit]) -> str:
    node = YAML(typ="safe", pure=True).compose(text)
    for key in ("models", model):
        if (item := _item(node, key)) is None:
            return text
        node = item[1]
    lines = [f"- {_one_line(edit)}" for edit in new]
    one_line = f"[{', '.join(map(_one_line, new))}]"
    if part:
        if (item := _item(node, part)) is None:
            block = ["kind: glm", "edits:", *(f"  {line}" for line in lines)]
            return _with_value(text, node, part, f"{{kind: glm, edits: {one_line}}}", block)
        node = item[1]
    item = _item(node, "edits")
    if item is not None and isinstance(item[1], SequenceNode) and not item[1].flow_style:
        return _block(text, *item, old, new)
    return _with_value(text, node, "edits", one_line, lines)


def with_edits_written(text: str, model: str, edits: Edits) -> str:
    """The result is read back, and must differ from the text in these edits alone."""
    params, windows = parse_params(text, "params.yaml"), "\r\n" in text
    settings = params.models[model]
    result = text.replace("\r\n", "\n")
    result += "\n" * (not result.endswith("\n"))
    for part in glms_of(settings):
        if (old := edits_of(settings).get(part, [])) != (new := list(edits.get(part, []))):
            result = _with_part(result, model, part, old, new)
    models = params.models | {model: with_edits(settings, edits)}
    wanted = params.model_copy(update={"models": models}).model_dump()
    try:
        found = parse_params(result, "params.yaml").model_dump()
    except RatecraftError as error:
        raise RatecraftError(f"The edits cannot be saved. {error}") from error
    if found != wanted:
        raise RatecraftError(
            f"The edits cannot be saved, since models.{model} shares its settings with another "
            "part of params.yaml through an anchor. Write its settings out, and save again."
        )
    return result.replace("\n", "\r\n") if windows else result
