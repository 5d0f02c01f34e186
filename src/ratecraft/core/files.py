"""Writes that either happen whole or not at all."""

import errno
import hashlib
import json
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import IO, Any

# Projects keep names of the form .*.partial out of git and DVC.
_DRAFTS = ".draft-{}.partial"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Give a draft path, file or folder, which takes the place of `path` if the block ends well.

    Each writer has a draft of its own, and the last to finish wins. What a killed writer left
    behind is cleared by the next write to the same folder.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    # Earlier releases gave the draft this one name.
    _remove(path.with_name(f".{path.name}.partial"))
    with private_folder(path.parent) as private:
        draft = private / "draft"
        yield draft
        if draft.is_dir():
            _replace_folder(draft, path)
        else:
            draft.replace(path)


def _replace_folder(draft: Path, path: Path) -> None:
    """A folder cannot be renamed onto a full one, and another writer may get there in between."""
    for attempt in count():
        with suppress(FileNotFoundError):
            path.rename(draft.with_name(f"replaced-{attempt}"))
        try:
            draft.rename(path)
            return
        except OSError as error:
            if error.errno not in (errno.ENOTEMPTY, errno.EEXIST):
                raise


@contextmanager
def private_folder(parent: Path, mode: int = 0o777) -> Iterator[Path]:
    """A new folder with a lock in it, which the system releases however the process ends."""
    _clear_abandoned(parent)
    while True:
        folder = parent / _DRAFTS.format(os.urandom(6).hex())
        folder.mkdir(mode)
        # Until it is locked, another writer may take it for abandoned. Then we start again.
        try:
            lock = (folder / "lock").open("ab")
        except FileNotFoundError:
            continue
        try:
            with lock:
                if sys.platform != "win32":
                    import fcntl

                    # Where a file system has no locks, no draft is ever taken for abandoned.
                    with suppress(OSError):
                        fcntl.flock(lock, fcntl.LOCK_EX)
                if _is_in_place(lock, folder):
                    yield folder
                    return
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def _is_in_place(lock: IO[bytes], folder: Path) -> bool:
    """A lock guards nothing once its file is removed, even if another writer has made a new one."""
    try:
        return os.path.samestat(os.fstat(lock.fileno()), (folder / "lock").stat())
    except FileNotFoundError:
        return False


def _clear_abandoned(parent: Path) -> None:
    for folder in parent.glob(_DRAFTS.format("*")):
        with suppress(OSError):
            if sys.platform == "win32":
                # Windows refuses to delete a file that is open.
                (folder / "lock").unlink()
                shutil.rmtree(folder)
            else:
                import fcntl

                with (folder / "lock").open("ab") as lock:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    if _is_in_place(lock, folder):
                        shutil.rmtree(folder)


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    with atomic(path) as draft:
        draft.mkdir()
        yield draft


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))


def sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
