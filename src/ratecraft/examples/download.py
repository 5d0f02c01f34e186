"""Published files, from $RATECRAFT_DATA or the network, checked against a SHA-256."""

import http.client
import os
import urllib.request
from dataclasses import dataclass
from pathlib import Path

from ratecraft.core.errors import RatecraftError
from ratecraft.core.files import atomic, sha256
from ratecraft.core.progress import progress


@dataclass(frozen=True)
class Published:
    name: str
    url: str
    sha256: str


def local_copy(name: str) -> Path | None:
    folder = os.environ.get("RATECRAFT_DATA")
    return Path(folder) / name if folder and (Path(folder) / name).is_file() else None


def fetch(file: Published, folder: Path, timeout: float = 30) -> Path:
    """The path of a verified copy; a download lands in `folder`."""
    remedy = f"Put {file.name} from {file.url} in a folder, and point RATECRAFT_DATA to it."
    local = local_copy(file.name)
    if local is not None:
        if sha256(local) != file.sha256:
            raise RatecraftError(f"{local} does not have the expected SHA-256. {remedy}")
        return local
    with atomic(folder / file.name) as draft:
        with draft.open("wb") as stream:
            try:
                with urllib.request.urlopen(file.url, timeout=timeout) as response:
                    for block in progress(iter(lambda: response.read(2**18), b""), file.name):
                        stream.write(block)
                    if response.length:
                        raise ConnectionError("the transfer broke off")
            except (OSError, http.client.HTTPException) as error:
                if isinstance(error, urllib.error.HTTPError):
                    error.close()
                raise RatecraftError(
                    f"Could not download {file.name} ({error}). Try again, or: {remedy}"
                ) from error
        if sha256(draft) != file.sha256:
            raise RatecraftError(
                f"The download of {file.name} does not have the expected SHA-256. {remedy}"
            )
    return folder / file.name
