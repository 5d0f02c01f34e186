"""A user's dvc.yaml merged with a newer one, against the one that both began as.

The merge is on blocks of text, so that the user's own stages and comments stay as they are.
"""

import io
import textwrap
from typing import Any

from ruamel.yaml import YAML, YAMLError

from ratecraft.core.errors import RatecraftError
from ratecraft.parameters.schema import parse_yaml

_ABSENT = object()


def merge_values(old: Any, own: Any, new: Any) -> Any:
    """`new`, with whatever the user changed between `old` and `own`."""
    if own in (old, new):
        return new
    kinds = {type(value) for value in (old, own, new) if value is not _ABSENT}
    if own is _ABSENT or kinds not in ({dict}, {list}):
        return own
    old, new = (type(own)() if value is _ABSENT else value for value in (old, new))
    if isinstance(own, list):
        kept = [item for item in new if item in own or item not in old]
        return kept + [item for item in own if item not in old + kept] or _ABSENT
    merged = {
        key: merge_values(*(side.get(key, _ABSENT) for side in (old, own, new)))
        for key in new | own
    }
    return {key: value for key, value in merged.items() if value is not _ABSENT}


def _blocks(text: str) -> dict[str, str]:
    """The text of each top-level key, with the comments above it."""
    lines, content = text.splitlines(), YAML().load(text)
    starts = [content.lc.key(key)[0] for key in content]
    for position, start in enumerate(starts):
        while start and lines[start - 1].lstrip()[:1] in ("", "#"):
            start -= 1
        starts[position] = start
    ends = [*starts[1:], len(lines)]
    return {
        key: "\n".join(lines[start:end]).strip("\n") + "\n"
        for key, start, end in zip(content, starts, ends, strict=True)
    }


def _comments(block: str) -> list[str]:
    lines = (f" {line}" for line in block.splitlines())
    return ["#" + line.split(" #", 1)[1] for line in lines if " #" in line]


def _own_comments(own: str, old: str) -> str:
    return "".join(f"{line}\n" for line in _comments(own) if line not in _comments(old))


def _dumped(key: str, value: Any) -> str:
    yaml, stream = YAML(), io.StringIO()
    yaml.width = 4096
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.dump({key: value}, stream)
    return stream.getvalue()


def _split(text: str) -> tuple[dict[str, str], dict[str, str]]:
    """The blocks of the file, of which `stages` keeps only its heading, and those of the stages."""
    top = _blocks(text)
    lines = top["stages"].splitlines(keepends=True)
    body = next(row for row, line in enumerate(lines, 1) if line.startswith("stages"))
    top["stages"] = "".join(lines[:body])
    stages = _blocks("".join(lines[body:]))
    return top, {name: _dedented(block) for name, block in stages.items()}


def _dedented(block: str) -> str:
    """Comments may stand further left than the stage that they describe."""
    lines = block.splitlines(keepends=True)
    first = next(line for line in lines if line.lstrip()[:1] not in ("", "#"))
    margin = first[: len(first) - len(first.lstrip())]
    return "".join(line.removeprefix(margin) for line in lines)


def _merge_blocks(values: list[Any], texts: list[dict[str, str]], wanted: Any) -> dict[str, str]:
    (old, _, new), (old_text, own_text, new_text) = values, texts
    blocks = {}
    for key, value in wanted.items():
        if key not in old and key not in new:
            blocks[key] = own_text[key]
            continue
        block = new_text[key] if value == new.get(key) or key == "stages" else _dumped(key, value)
        blocks[key] = _own_comments(own_text.get(key, ""), old_text.get(key, "")) + block
    return blocks


def merge_pipelines(old_text: str, own_text: str, new_text: str, wanted: dict[str, Any]) -> str:
    """The text of the pipeline `wanted`, from the blocks of the three that it comes from."""
    values = [parse_yaml(text, "dvc.yaml") for text in (old_text, own_text, new_text)]
    try:
        tops, stages = zip(*map(_split, (old_text, own_text, new_text)), strict=True)
        top = _merge_blocks(values, list(tops), wanted)
        blocks = _merge_blocks([v["stages"] for v in values], list(stages), wanted["stages"])
        for name in stages[1].keys() - blocks.keys():
            top["stages"] = _own_comments(stages[1][name], stages[0][name]) + top["stages"]
        top["stages"] += textwrap.indent("\n".join(blocks.values()), "  ")
        text = "\n".join(top.values())
        if parse_yaml(text, "dvc.yaml") == wanted:
            return text
    except (RatecraftError, YAMLError, AttributeError, StopIteration):
        pass
    # Anchors that tie blocks together, say. The values and the comments still carry over.
    parts = [_dumped(key, value) for key, value in wanted.items()]
    return _own_comments(own_text, old_text) + "\n".join(parts)
