"""Stages that DVC has passed over, as `dvc repro --single-item` and a frozen stage make it do."""

import hashlib
from pathlib import Path
from typing import Any

from ratecraft.core.errors import RatecraftError
from ratecraft.engine.needs import Key, needs_of
from ratecraft.parameters.schema import Params, parse_yaml
from ratecraft.project import paths


def _before(params: Params, key: Key) -> set[Key]:
    steps = needs_of(params, *key).steps
    return set(steps).union(*(_before(params, step) for step in steps))


def _hashes(stage: Any, part: str) -> dict[str, str]:
    return {entry["path"]: entry.get("md5") for entry in stage.get(part, [])}


def passed_over(project: Path, params: Params, last: Key) -> list[str]:
    """The stages before the `last` that ran on older settings or inputs than it did."""
    try:
        stages = parse_yaml((project / "dvc.lock").read_text("utf-8"), "")["stages"]
    except (OSError, RatecraftError, ValueError, KeyError, TypeError):
        return []
    now = {path: md5 for stage in stages.values() for path, md5 in _hashes(stage, "outs").items()}
    for file in filter(Path.is_file, (project / paths.STAMPS).rglob("*")):
        md5 = hashlib.md5(file.read_bytes(), usedforsecurity=False).hexdigest()
        now[file.relative_to(project).as_posix()] = md5

    def behind(stage: str) -> bool:
        used = _hashes(stages.get(stage, {}), "deps")
        return any(now.get(path, md5) != md5 for path, md5 in used.items())

    def named(key: Key) -> str:
        return "report" if key[0] == "champion" else "@".join(filter(None, key))

    # Otherwise the stamps are of an edit that has been taken back, or of one that is known.
    if behind(named(last)):
        return []
    return sorted(filter(behind, map(named, _before(params, last))))
