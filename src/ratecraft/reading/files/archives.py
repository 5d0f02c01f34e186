"""The bytes inside a plain, gzip, bzip2, xz or zip file."""

import bz2
import gzip
import lzma
import os
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ratecraft.core import limits
from ratecraft.core.errors import RatecraftError, listing, suggestion

Opener = Callable[[], Any]

_CODECS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zXZ": lzma}
# Tables shrink 5- to 50-fold. A file that unpacks to far more is refused before it is unpacked.
_MOST_GROWTH = 500
_ALWAYS_ALLOWED = 2**28


def choose_table(names: Sequence[str], wanted: str | None, file: str) -> str:
    """The one worksheet, member or object to read."""
    if wanted is not None and wanted not in names:
        raise RatecraftError(f"{file} holds no table '{wanted}'. {suggestion(wanted, names)}")
    if not names:
        raise RatecraftError(f"{file} holds no table. Export the table again.")
    if wanted is None and len(names) > 1:
        raise RatecraftError(
            f"{file} holds several tables ({listing(names, 10)}). Name one in data.read.table "
            "(on the command line: --read table=NAME)."
        )
    return wanted or names[0]


def _require_unpackable(size: int, packed: int, path: Path) -> None:
    limit = min(limits.UNPACKED_BYTES, max(_ALWAYS_ALLOWED, _MOST_GROWTH * packed))
    remedy = "Unpack it yourself, or convert it to parquet."
    limits.require_within(size, limit, what=f"{path}, bytes when unpacked", remedy=remedy)


def zip_members(path: Path) -> list[str]:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    _require_unpackable(sum(member.file_size for member in members), path.stat().st_size, path)
    if any(member.flag_bits & 1 for member in members):
        raise RatecraftError(f"{path} is protected by a password. Unpack it first.")
    return [member.filename for member in members if not member.is_dir()]


def open_content(path: Path, table: str | None) -> tuple[Opener, bool]:
    """A function that opens the unpacked bytes, and whether their size is still unchecked."""
    with path.open("rb") as stream:
        magic = stream.read(6)
    if magic.startswith(b"PK\x03\x04"):
        names = [name for name in zip_members(path) if not Path(name).name.startswith(".")]
        tables = [name for name in names if name.lower().endswith((".csv", ".tsv"))]
        member = choose_table(names if table else tables or names, table, str(path))

        def open_member() -> Any:
            with zipfile.ZipFile(path) as archive:
                return archive.open(member)

        return open_member, False
    for start, codec in _CODECS.items():
        if magic.startswith(start):
            return partial(codec.open, path), True
    return partial(path.open, "rb"), False


def blocks(opener: Opener, path: Path, *, packed: bool) -> Iterator[bytes]:
    size = 0
    with opener() as stream:
        while block := stream.read(2**20):
            size += len(block)
            if packed:
                _require_unpackable(size, os.lseek(stream.fileno(), 0, os.SEEK_CUR), path)
            yield block
