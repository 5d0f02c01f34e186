"""Rows sorted into buckets on disk, so that those with one hash meet.

Each piece writes one file, with a batch for every bucket. A bucket is then that batch of each.
"""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa

from ratecraft.books.hashing import mixed
from ratecraft.core.errors import RatecraftError
from ratecraft.core.files import private_folder
from ratecraft.core.workers import ClusterSettings

# The column that holds each row's place in the book.
PLACE = "__place__"


@contextmanager
def scratch_folder(cluster: ClusterSettings) -> Iterator[Path]:
    """A folder of our own, which is removed at the end, or by the next run after a kill."""
    parent = Path(cluster.scratch or tempfile.gettempdir()).resolve()
    if not parent.is_dir():
        raise RatecraftError(f"cluster.scratch: there is no folder {parent}. Make it.")
    with private_folder(parent, mode=0o777 if cluster.scratch else 0o700) as folder:
        yield folder


@contextmanager
def _in_scratch(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RatecraftError(
            f"A worker cannot use {path.parent} ({str(error)[-100:]}). Set cluster.scratch to a "
            "folder that all workers share, with room for twice the columns that are used."
        ) from error


def bucket_of(hashes: np.ndarray, count: int) -> np.ndarray:
    return (mixed(hashes) % np.uint64(count)).astype(np.min_scalar_type(count))


def write_buckets(table: pa.Table, buckets: np.ndarray, count: int, path: Path) -> None:
    """Whole or not at all, since a task may be killed and run again."""
    order = np.argsort(buckets, kind="stable")
    table = table.unify_dictionaries().combine_chunks()
    rows = pa.record_batch([own.combine_chunks() for own in table.columns], table.schema).take(
        order
    )
    edges = np.searchsorted(buckets[order], np.arange(count + 1))
    draft = path.with_name(f"{path.name}.{os.urandom(6).hex()}")
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with _in_scratch(path):
        with (
            pa.OSFile(str(draft), "wb") as file,
            pa.ipc.new_file(file, rows.schema, options=options) as out,
        ):
            for bucket in range(count):
                out.write_batch(rows[edges[bucket] : edges[bucket + 1]])
        draft.replace(path)


def read_bucket(files: Sequence[Path], bucket: int) -> pa.Table:
    """Its rows in the order of the files, and so of the book."""
    batches, options = [], pa.ipc.IpcReadOptions(use_threads=False)
    for path in files:
        with _in_scratch(path), pa.OSFile(str(path)) as file:
            batches.append(pa.ipc.open_file(file, options=options).get_batch(bucket))
    return pa.Table.from_batches(batches)
