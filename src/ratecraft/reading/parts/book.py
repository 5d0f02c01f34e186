"""A table in parquet files, known by their footers alone and cut into pieces."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ratecraft.core.errors import RatecraftError, listing
from ratecraft.core.folders import Listing, is_parquet, keys_of, list_folder
from ratecraft.core.progress import progress
from ratecraft.reading.files import layout
from ratecraft.reading.files.frames import counted_indexes
from ratecraft.reading.findings import Finding, Findings
from ratecraft.reading.origins import Origin
from ratecraft.reading.parts.kinds import common, in_words, kind_of_keys, plain
from ratecraft.reading.parts.pieces import Part, Piece, Span, opened, raw_table
from ratecraft.reading.raw import RawTable
from ratecraft.reading.settings import ReadSettings

PIECE_ROWS, PIECE_BYTES = 2**19, 2**26

# A column's type in one part, and whether all its cells there are empty.
_Kinds = dict[str, tuple[pa.DataType, bool]]


def is_book(path: Path) -> bool:
    """Whether it can be read in pieces."""
    return path.is_dir() or (path.is_file() and is_parquet(path))


@dataclass(frozen=True)
class Book:
    root: Path
    name: str
    parts: list[Part]
    schema: pa.Schema
    conflicts: dict[str, str]
    """For a column that has no one type, why. It is an error only if the column is read."""
    findings: Findings
    widths: dict[str, float]
    """The mean bytes of each column's cells, as they are stored."""

    @classmethod
    def open(cls, path: Path) -> "Book":
        root, findings = path.resolve(), Findings()
        found = list_folder(path) if path.is_dir() else Listing([""])
        parts, kinds, sizes = _read_footers(root, found.parts, findings)
        if not parts:
            only = f", only {listing(found.others, 3)}" if found.others else ""
            raise RatecraftError(
                f"{path} holds no rows in parquet{only}. Give one data file, or a folder of "
                "parquet files."
            )
        if found.others:
            message = f"These files are not parquet, and are not read: {listing(found.others)}."
            findings.add("warning", "", message)
        for folder in found.unfinished:
            message = f"The export may be unfinished: the parts in {folder} are not read."
            findings.add("warning", "", message)
        types, conflicts = _unify(path, parts, kinds, findings)
        layout.require_few_columns(len(types), path)
        names = dict(zip(types, layout.name_columns(list(types), findings), strict=True))
        parts = [
            replace(part, columns={names[name]: own for name, own in part.columns.items()})
            for part in parts
        ]
        schema = pa.schema((names[name], kind) for name, kind in types.items())
        conflicts = {names[name]: reason for name, reason in conflicts.items()}
        rows = sum(part.groups[0] for part in parts) or 1
        widths = {names[name]: sizes[name] / rows for name in types}
        return cls(root, str(path), parts, schema, conflicts, findings, widths)

    @property
    def rows(self) -> int:
        return self.parts[-1].first + sum(self.parts[-1].groups)

    @property
    def empty(self) -> RawTable:
        """Its columns with no rows, to look names up in."""
        return RawTable(pd.DataFrame(columns=self.schema.names), self.name)

    def headers(self, columns: Iterable[str | None]) -> list[str]:
        """Those of these columns that the book has, as it spells and orders them."""
        found = set(map(self.empty.find, filter(None, columns)))
        return [name for name in self.schema.names if name in found]

    def header(self, column: str) -> str:
        return self.empty.header(column)

    def origin(self, rows: np.ndarray) -> Origin:
        firsts = np.array([part.first for part in self.parts])
        return Origin(rows, [part.name for part in self.parts], firsts, self.rows)

    @property
    def readable(self) -> list[str]:
        return [name for name in self.schema.names if name not in self.conflicts]

    def require_readable(self, columns: Iterable[str | None]) -> None:
        for name in self.headers(columns):
            if name in self.conflicts:
                raise RatecraftError(self.conflicts[name])

    def findings_on(self, columns: list[str]) -> list[Finding]:
        """What was found of these columns, and of the book as a whole."""
        return [own for own in self.findings.items if own.column in ("", *columns)]

    def table_of(self, table: pa.Table, places: np.ndarray, read: ReadSettings) -> RawTable:
        """Rows that were read from these places, with what was found on opening the book."""
        raw = raw_table(table, self.name, read, self.origin(places))
        raw.unread = [name for name in self.schema.names if name not in table.column_names]
        raw.findings.items += self.findings_on(table.column_names)
        return raw

    def whole(self, read: ReadSettings, columns: Iterable[str | None] | None = None) -> RawTable:
        pieces = progress(self.pieces(columns), "pieces")
        table = pa.concat_tables(piece.arrow() for piece in pieces)
        return self.table_of(table, np.arange(self.rows), read)

    def pieces(self, columns: Iterable[str | None] | None = None) -> list[Piece]:
        """All rows in order, with those of the columns that the book has."""
        names = self.schema.names if columns is None else self.headers(columns)
        names = names or self.schema.names[:1]
        self.require_readable(names)
        schema = pa.schema(self.schema.field(name) for name in names)
        return [
            Piece(self.root, self.name, schema, tuple(spans))
            for spans in _cut(self.parts, self.piece_rows(names))
        ]

    def piece_rows(self, columns: Iterable[str] = ()) -> int:
        """Fewer where the columns are many, or hold long texts."""
        width = sum(max(self.widths[name], 8) for name in columns)
        return max(min(PIECE_ROWS, int(PIECE_BYTES / max(width, 1))), 1)


def _cut(parts: list[Part], most: int) -> Iterator[list[Span]]:
    """Small row groups and parts are gathered, and a large row group is cut evenly."""
    spans: list[Span] = []
    rows = 0
    for part in parts:
        for first, last in pairwise(np.cumsum([0, *part.groups]).tolist()):
            cuts = np.linspace(first, last, -((first - last) // most) + 1).astype(int).tolist()
            for start, stop in pairwise(cuts):
                if rows + stop - start > most:
                    yield spans
                    spans, rows = [], 0
                rows += stop - start
                goes_on = spans and spans[-1].part is part
                spans.append(Span(part, spans.pop().start if goes_on else start, stop))
    yield spans


def _empty_columns(metadata: Any) -> set[str]:
    """A writer gives such a column any type, so that type says nothing."""
    names = set()
    for position in range(metadata.num_columns):
        chunks = (metadata.row_group(n).column(position) for n in range(metadata.num_row_groups))
        if all(own.statistics and own.statistics.null_count == own.num_values for own in chunks):
            names.add(metadata.schema.column(position).path)
    return names


def _read_footers(
    root: Path, names: list[str], findings: Findings
) -> tuple[list[Part], list[_Kinds], Counter[str]]:
    """The parts that have rows, their types, and each column's bytes in their first row groups.

    A column keeps its first spelling, whatever the letter case of later ones.
    """
    parts, kinds, blank, first = [], [], [], 0
    spellings: dict[str, str] = {}
    sizes: Counter[str] = Counter()
    for name in progress(names, "parts"):
        status = (root / name).stat()
        if not status.st_size:
            blank.append(name or root.name)
            continue
        with opened(root, name) as file:
            metadata, schema = file.metadata, file.schema_arrow
            groups = tuple(metadata.row_group(n).num_rows for n in range(metadata.num_row_groups))
            empty = _empty_columns(metadata)
        if not sum(groups):
            continue
        if twice := [column for column, count in Counter(schema.names).items() if count > 1]:
            raise RatecraftError(f"{root / name} has two columns '{twice[0]}'. Rename one.")
        own = {field.name: plain(field.type) for field in schema}
        own |= dict.fromkeys(counted_indexes(schema, sum(groups)), pa.int64())
        folded = Counter(column.casefold() for column in own)
        columns = {
            spellings.setdefault(key, column) if folded[key] == 1 else column: column
            for column, key in zip(own, map(str.casefold, own), strict=True)
        }
        parts.append(Part(name, first, groups, columns, status.st_mtime_ns // 10**9))
        kinds.append({ours: (own[its], its in empty) for ours, its in columns.items()})
        for chunk in map(metadata.row_group(0).column, range(metadata.num_columns)):
            ours = spellings.get(chunk.path_in_schema.casefold(), chunk.path_in_schema)
            sizes[ours] += chunk.total_uncompressed_size
        first += sum(groups)
    if blank:
        message = f"These parts have no bytes, and so no rows: {listing(blank)}."
        findings.add("warning", "", message)
    return parts, kinds, sizes


def _unify(
    path: Path, parts: list[Part], kinds: list[_Kinds], findings: Findings
) -> tuple[dict[str, pa.DataType], dict[str, str]]:
    types, conflicts = {}, {}
    for column in dict.fromkeys(column for own in kinds for column in own):
        held = [
            (p.name, *own[column]) for p, own in zip(parts, kinds, strict=True) if column in own
        ]
        held = [item for item in held if not item[2]] or held[:1]
        first, first_kind, _ = held[0]
        types[column] = first_kind
        for name, kind, _ in held:
            if (both := common(types[column], kind)) is None:
                conflicts[column] = (
                    f"{path}, column '{column}' holds {in_words(first_kind)} in {first} but "
                    f"{in_words(kind)} in {name}. Export all parts with one type."
                )
                break
            types[column] = both
    keys = [keys_of(part.name) for part in parts]
    for key in dict.fromkeys(key for own in keys for key in own):
        if key.casefold() not in map(str.casefold, types):
            types[key] = kind_of_keys(own.get(key) for own in keys)
    lacking: dict[str, list[str]] = {}
    for part, given in zip(parts, keys, strict=True):
        if 2 * len(part.columns.keys() & parts[0].columns) < len(parts[0].columns):
            raise RatecraftError(
                f"{path}: {part.name} and {parts[0].name} share few columns, so they are not "
                "parts of one table. Give each table a folder of its own."
            )
        for column in types.keys() - part.columns:
            if column.casefold() not in map(str.casefold, given):
                lacking.setdefault(column, []).append(part.name)
    for column in sorted(lacking):
        message = f"These parts lack the column, so it is empty there: {listing(lacking[column])}."
        findings.add("warning", column, message)
    return types, conflicts
