"""What the names of files in the parameters stand for."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ratecraft.core.checksums import checksum
from ratecraft.reading.formats import from_frame, read_table
from ratecraft.reading.parts.book import Book
from ratecraft.reading.raw import RawTable
from ratecraft.reading.settings import ReadSettings


def kept_as_before(keys: Mapping[str, object]) -> str:
    settings = " and ".join(f"`{key}: {value}`" for key, value in keys.items())
    return (
        f"It is read with {settings}, as the release that made this project read it, though that "
        "looks wrong. To keep it so, put that under the file's `read` in params.yaml. Or set "
        "`format: 3` there, and correct the names of its columns and levels."
    )


@dataclass(frozen=True)
class Sources:
    folder: Path = Path()
    """Where a name is looked for, unless it is among those `given`."""
    given: Mapping[str, Any] = field(default_factory=dict)
    """For a name, the path of its file, or a table in memory."""
    as_before: bool = False
    """For a project before format 3, whose parameters name columns and levels as it read them."""
    memo: Path | None = None
    """A file in which the checksums of a large book are kept between runs."""

    def in_memory(self, name: str) -> bool:
        return not isinstance(self.given.get(name, Path()), Path)

    def path(self, name: str) -> Path:
        return Path(self.given[name]) if name in self.given else self.folder / name

    def table(self, name: str, read: ReadSettings, columns: list[str] | None = None) -> RawTable:
        """Of a folder, only these `columns` are read."""
        if self.in_memory(name):
            return replace(from_frame(self.given[name], Path(name).stem), settings=read)
        if self.path(name).is_dir():
            return Book.open(self.path(name)).whole(read, columns)
        raw = read_table(self.path(name), read)
        if self.as_before and (keys := raw.findings.plainer):
            raw = read_table(self.path(name), read.model_copy(update=keys))
            raw.findings.add("warning", "", kept_as_before(keys))
        return raw

    def checksum(self, name: str) -> str:
        if self.in_memory(name):
            return "none: it was a table in memory"
        return checksum(self.path(name), self.memo)
