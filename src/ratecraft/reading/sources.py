"""What the names of files in the parameters stand for."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ratecraft.core.files import sha256
from ratecraft.reading.formats import from_frame, read_table
from ratecraft.reading.raw import RawTable
from ratecraft.reading.settings import ReadSettings


@dataclass(frozen=True)
class Sources:
    folder: Path = Path()
    """Where a name is looked for, unless it is among those `given`."""
    given: Mapping[str, Any] = field(default_factory=dict)
    """For a name, the path of its file, or a table in memory."""

    def in_memory(self, name: str) -> bool:
        return not isinstance(self.given.get(name, Path()), Path)

    def path(self, name: str) -> Path:
        return Path(self.given[name]) if name in self.given else self.folder / name

    def table(self, name: str, read: ReadSettings) -> RawTable:
        if self.in_memory(name):
            return replace(from_frame(self.given[name], Path(name).stem), settings=read)
        return read_table(self.path(name), read)

    def checksum(self, name: str) -> str:
        return "none: it was a table in memory" if self.in_memory(name) else sha256(self.path(name))
