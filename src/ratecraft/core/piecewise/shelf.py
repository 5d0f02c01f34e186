"""A piece's values on disk, from one pass to the next.

Arrays are mapped and not read, so a pass pays only for the columns that it touches. Nothing depends
on a file being there: a worker that finds none, or cannot see the folder, works the value out.
"""

import hmac
import mmap
import pickle
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ratecraft.core.errors import RatecraftError

_ALIGNMENT = 64


@dataclass(frozen=True)
class _Narrowed:
    """Codes, in as few bytes as hold them."""

    codes: np.ndarray
    kind: np.dtype


def _narrowed(value: Any) -> Any:
    if not isinstance(value, np.ndarray) or value.dtype.kind != "i" or not value.size:
        return value
    kind = np.min_scalar_type(-1 - max(int(value.max()), -int(value.min())))
    return _Narrowed(value.astype(kind), value.dtype)


def write_kept(value: Any, file: Path, secret: bytes) -> None:
    if not file.parent.is_dir():
        return
    buffers: list[pickle.PickleBuffer] = []
    body = pickle.dumps(_narrowed(value), protocol=5, buffer_callback=buffers.append)
    head = pickle.dumps((body, [own.raw().nbytes for own in buffers]))
    partial = file.with_suffix(f".{uuid.uuid4().hex}")
    try:
        with partial.open("wb") as stream:
            stream.write(len(head).to_bytes(8) + hmac.digest(secret, head, "sha256") + head)
            for own in buffers:
                stream.write(bytes(-stream.tell() % _ALIGNMENT))
                stream.write(own.raw())
        partial.replace(file)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise RatecraftError(
            f"The cleaned rows cannot be kept in {file.parents[1]}: {error.strerror}. Make room "
            "there, or name another folder in cluster.scratch."
        ) from error


def read_kept(file: Path, secret: bytes) -> Any:
    """None unless this run wrote the file: others may write to a shared folder too."""
    try:
        with file.open("rb") as stream:
            content = memoryview(mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ))
    except (OSError, ValueError):
        return None
    start = 40 + int.from_bytes(content[:8])
    if not hmac.compare_digest(content[8:40], hmac.digest(secret, content[40:start], "sha256")):
        return None
    (body, sizes), buffers = pickle.loads(content[40:start]), []
    for size in sizes:
        start += -start % _ALIGNMENT
        buffers.append(content[start : (start := start + size)])
    if start > len(content):
        return None
    value = pickle.loads(body, buffers=buffers)
    return value.codes.astype(value.kind) if isinstance(value, _Narrowed) else value
