"""Rows of a book that one worker reads by itself."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ratecraft.core.errors import RatecraftError
from ratecraft.core.folders import keys_of
from ratecraft.reading.files.frames import counted_indexes, from_arrow, plain_cells
from ratecraft.reading.files.layout import name_columns
from ratecraft.reading.findings import Findings
from ratecraft.reading.origins import Origin
from ratecraft.reading.parts.kinds import TEXT, as_kind
from ratecraft.reading.raw import RawTable
from ratecraft.reading.settings import ReadSettings

_BATCH_ROWS = 2**16
_CODED = pa.dictionary(pa.int32(), TEXT)


@contextmanager
def opened(root: Path, part: str, **options: Any) -> Iterator[Any]:
    """The parquet file. Whatever goes wrong while it is open is put down to this part."""
    import pyarrow.parquet

    path = root / part
    try:
        with pyarrow.parquet.ParquetFile(
            path,
            pre_buffer=False,
            buffer_size=2**20,
            # In nanoseconds, Spark's 9999-12-31 would overflow into 1816.
            coerce_int96_timestamp_unit="ms",
            page_checksum_verification=True,
            **options,
        ) as file:
            yield file
    except (MemoryError, PermissionError):
        raise
    except FileNotFoundError as error:
        raise RatecraftError(
            f"{path} is not there. Leave the book as it is while ratecraft runs, and on a cluster "
            "let every worker see it under this path."
        ) from error
    except (pa.ArrowException, OSError, ValueError) as error:
        raise RatecraftError(
            f"{path} cannot be read ({' '.join(str(error).split())[:150]}). It is damaged or cut "
            "short: copy or export it again."
        ) from error


@dataclass(frozen=True)
class Part:
    name: str
    """Its path within the folder; empty for a book of one file."""
    first: int
    """The place of its first row in the book."""
    groups: tuple[int, ...]
    """The rows in each row group."""
    columns: dict[str, str]
    """The book's names, and the file's own."""
    written: int
    """When it was last changed."""


@dataclass(frozen=True)
class Span:
    part: Part
    start: int
    stop: int

    def _stored(self, file: Any, names: list[str]) -> pa.Table:
        """A large row group is streamed, so that only the wanted rows are held."""
        edges = np.cumsum([0, *self.part.groups])
        groups = np.flatnonzero((edges[:-1] < self.stop) & (edges[1:] > self.start)).tolist()
        at, batches = int(edges[groups[0]]), []
        if (at, edges[groups[-1] + 1]) == (self.start, self.stop):
            return file.read_row_groups(groups, names, use_threads=False)
        for group in groups:
            for batch in file.iter_batches(_BATCH_ROWS, [group], names, use_threads=False):
                if at + len(batch) > self.start:
                    batches.append(batch[max(self.start - at, 0) : self.stop - at])
                if (at := at + len(batch)) >= self.stop:
                    break
        return pa.Table.from_batches(batches)

    def read(self, root: Path, schema: pa.Schema) -> pa.Table:
        part, rows = self.part, self.stop - self.start
        own = {name: part.columns[name] for name in schema.names if name in part.columns}
        coded = [own[name] for name in own if schema.field(name).type == _CODED]
        with opened(root, part.name, read_dictionary=coded) as file:
            if (root / part.name).stat().st_mtime_ns // 10**9 != part.written:
                raise RatecraftError(f"{root / part.name} changed while it was read. Run again.")
            counters = counted_indexes(file.schema_arrow, file.metadata.num_rows)
            stored = self._stored(file, [name for name in own.values() if name not in counters])
            if stored.num_columns and len(stored) != rows:
                raise ValueError("it holds fewer rows than it says")
        given = keys_of(part.name)
        names = map(str.casefold, name_columns(list(given), Findings()))
        keys = dict(zip(names, given.values(), strict=True))
        columns = []
        for field in schema:
            try:
                if field.name not in own:
                    key = pa.array([keys.get(field.name.casefold())], TEXT)
                    column = _fitted(key, field.type).take(np.zeros(rows, dtype=np.int8))
                elif counter := counters.get(own[field.name], range(0))[self.start : self.stop]:
                    column = pa.array(np.arange(counter.start, counter.stop, counter.step))
                else:
                    column = stored[own[field.name]]
                columns.append(_fitted(column, field.type))
            except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
                raise RatecraftError(
                    f"{root / part.name}, column '{field.name}' does not fit the type of the other "
                    f"parts ({str(error)[:100]}). Export all parts with one type."
                ) from error
        return pa.table(columns, schema=schema)


def _fitted(column: Any, kind: pa.DataType) -> Any:
    if kind != _CODED:
        return as_kind(column, kind)
    if pa.types.is_dictionary(column.type):
        return column.cast(kind)
    return as_kind(column, TEXT).dictionary_encode()


def raw_table(table: pa.Table, name: str, settings: ReadSettings, origin: Origin) -> RawTable:
    """With the cells that the same rows would have in one file."""
    frame, originals = plain_cells(from_arrow(table))
    frame.index = pd.RangeIndex(len(frame))
    return RawTable(frame, name, settings, originals=originals, origin=origin)


@dataclass(frozen=True)
class Piece:
    root: Path
    """The book's absolute path."""
    name: str
    schema: pa.Schema
    spans: tuple[Span, ...]

    @property
    def first(self) -> int:
        return self.spans[0].part.first + self.spans[0].start

    @property
    def rows(self) -> int:
        return sum(span.stop - span.start for span in self.spans)

    @property
    def places(self) -> np.ndarray:
        return np.arange(self.first, self.first + self.rows)

    def only(self, columns: list[str]) -> "Piece":
        return replace(self, schema=pa.schema(map(self.schema.field, columns)))

    def arrow(self, coded: Collection[str] = ()) -> pa.Table:
        """Columns of text that are `coded` come as categories, which is faster for few levels."""
        schema = pa.schema(
            own.with_type(_CODED) if own.name in coded and own.type == TEXT else own
            for own in self.schema
        )
        return pa.concat_tables(span.read(self.root, schema) for span in self.spans)

    def table(self, settings: ReadSettings, coded: Collection[str] = ()) -> RawTable:
        origin = Origin(
            self.places,
            [span.part.name for span in self.spans],
            np.array([span.part.first for span in self.spans]),
        )
        return raw_table(self.arrow(coded), self.name, settings, origin)
