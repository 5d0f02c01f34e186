"""The stored format: JSON for structure, safetensors for arrays, and nothing that runs.

The field names of every `Stored` class are part of the format. Renaming or reinterpreting one
takes a migration in `load`. A new field needs only a default, by which older models load. Either
takes a new `FORMAT_VERSION`, so that an older ratecraft says what is wrong.
"""

import hashlib
import json
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
import safetensors.numpy
from pydantic import (
    BaseModel,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    ValidationInfo,
)

from ratecraft.core.errors import RatecraftError
from ratecraft.core.files import read_json, write_json
from ratecraft.version import __version__

FORMAT_VERSION = 3
STRUCTURE, ARRAYS = "model.json", "arrays.safetensors"


def _stash(array: np.ndarray, info: SerializationInfo) -> str:
    """By identity, since pydantic may go over a member of a union more than once."""
    arrays: Any = info.context
    key = next((key for key, own in arrays.items() if own is array), f"array{len(arrays)}")
    arrays[key] = array
    return key


def _fetch(value: Any, info: ValidationInfo) -> np.ndarray:
    arrays: Any = info.context
    return arrays[value] if isinstance(value, str) else np.asarray(value)


Array = Annotated[np.ndarray, PlainValidator(_fetch), PlainSerializer(_stash, when_used="json")]


def _checksum(content: Any, arrays: bytes) -> str:
    return hashlib.sha256(json.dumps(content).encode() + arrays).hexdigest()


class Stored(BaseModel):
    """A fitted thing that can be saved to a folder."""

    model_config = ConfigDict(extra="forbid", defer_build=True)

    def save(self, folder: Path) -> None:
        arrays: dict[str, np.ndarray] = {}
        content = self.model_dump(mode="json", context=arrays)
        packed = safetensors.numpy.save({k: np.ascontiguousarray(a) for k, a in arrays.items()})
        header = {
            "format_version": FORMAT_VERSION,
            "written_by": f"ratecraft {__version__}",
            "sha256": _checksum(content, packed),
        }
        write_json(folder / STRUCTURE, header | {"content": content})
        (folder / ARRAYS).write_bytes(packed)

    @classmethod
    def load(cls, folder: Path) -> Self:
        remedy = "Restore it with `dvc checkout --force`, or rebuild it with `dvc repro`."
        for name in (STRUCTURE, ARRAYS):
            if not (folder / name).is_file():
                raise RatecraftError(f"{folder / name} is missing. {remedy}")
        try:
            saved = read_json(folder / STRUCTURE)
            if saved["format_version"] > FORMAT_VERSION:
                raise RatecraftError(
                    f"{folder / STRUCTURE} has format version {saved['format_version']}, newer "
                    f"than the {FORMAT_VERSION} that ratecraft {__version__} reads. "
                    "Upgrade ratecraft."
                )
            packed = (folder / ARRAYS).read_bytes()
            if _checksum(saved["content"], packed) != saved["sha256"]:
                raise RatecraftError(
                    f"{folder / ARRAYS} or {folder / STRUCTURE} is damaged: the checksum does "
                    f"not match. {remedy}"
                )
            return cls.model_validate(saved["content"], context=safetensors.numpy.load(packed))
        except (ValueError, KeyError, TypeError, safetensors.SafetensorError) as error:
            raise RatecraftError(f"{folder / STRUCTURE} is damaged. {remedy}") from error
