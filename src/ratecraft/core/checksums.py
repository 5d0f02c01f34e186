"""The checksum of a data file or a folder of parts, without reading a large one twice."""

import hashlib
import json
from contextlib import suppress
from functools import cache
from pathlib import Path

from ratecraft.core.files import read_json, sha256, write_json
from ratecraft.core.folders import list_folder
from ratecraft.core.progress import progress

_LARGE = 2**27


def _state(file: Path) -> str:
    """A write changes one of these, even if it restores the time of the last change."""
    own = file.stat()
    return f"{own.st_size} {own.st_mtime_ns} {own.st_ctime_ns}"


@cache
def _of_file(file: Path, state: str) -> str:
    return sha256(file)


def checksum(path: Path, memo: Path | None = None) -> str:
    """A folder's covers the names and bytes of its parts, and no marker or other file.

    The `memo` keeps the checksums of parts and large files for other processes.
    """
    path = path.resolve()
    if not path.is_dir() and (memo is None or path.stat().st_size < _LARGE):
        return _of_file(path, _state(path))
    kept: dict[str, dict[str, list[str]]] = {}
    with suppress(OSError, ValueError):
        kept = read_json(memo) if memo else {}
    before, now = kept.get(str(path), {}), {}
    for name in progress(list_folder(path).parts if path.is_dir() else [""], "checksums"):
        state = _state(path / name)
        known = name in before and before[name][0] == state
        now[name] = before[name] if known else [state, _of_file(path / name, state)]
    if memo and now != before:
        with suppress(OSError):
            write_json(memo, kept | {str(path): now})
    if not path.is_dir():
        return now[""][1]
    parts = [(name, own) for name, (_, own) in now.items()]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()
