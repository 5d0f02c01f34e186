"""Every row of a book, in lots that one worker reads and that hold their policies whole."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ratecraft.books.buckets import PLACE, bucket_of, read_bucket, scratch_folder, write_buckets
from ratecraft.books.calendar import read_calendar
from ratecraft.books.hashing import EMPTY, hash_cells
from ratecraft.books.sampling import claims_source, require_book
from ratecraft.core.workers import ClusterSettings, Workers
from ratecraft.extracts.claims import join_claims
from ratecraft.extracts.ledger import Ledger
from ratecraft.portfolio.settings import DataSettings
from ratecraft.reading.findings import Findings
from ratecraft.reading.origins import Origin
from ratecraft.reading.parts.book import Book
from ratecraft.reading.parts.kinds import TEXT
from ratecraft.reading.parts.pieces import Piece, raw_table
from ratecraft.reading.raw import RawTable
from ratecraft.reading.settings import ReadSettings
from ratecraft.reading.sources import Sources


@dataclass(frozen=True)
class Bucket:
    """The rows of a book whose ids share a hash, in the book's order."""

    file: Path
    name: str
    origin: Origin
    rows: int

    def table(self, settings: ReadSettings, coded: Collection[str] = ()) -> RawTable:
        """What is `coded` was settled when the bucket was written."""
        table = read_bucket([self.file], 0)
        origin = replace(self.origin, rows=table[PLACE].to_numpy())
        return raw_table(table.drop_columns(PLACE), self.name, settings, origin)


@dataclass(frozen=True)
class Lot:
    policies: Piece | Bucket
    claims: Bucket | RawTable | None
    data: DataSettings
    calendar: RawTable | None
    coded: list[str]

    def read_policies(self) -> RawTable:
        return replace(self.policies.table(self.data.read, self.coded), calendar=self.calendar)

    def read_claims(self) -> RawTable:
        assert self.claims is not None and self.data.claims_file is not None
        if isinstance(self.claims, RawTable):
            return replace(self.claims, findings=Findings())
        return self.claims.table(self.data.claims_file.read)

    def read(self) -> tuple[RawTable, Ledger | None]:
        """The policies, numbered from 0, with any claims joined."""
        if self.claims is None:
            return self.read_policies(), None
        return join_claims(self.read_policies(), self.read_claims(), self.data)


def _buckets(hashes: np.ndarray, places: np.ndarray, count: int) -> np.ndarray:
    """Rows without an id belong to no other, and are spread evenly."""
    return bucket_of(np.where(hashes == EMPTY, places.astype(np.uint64), hashes), count)


def _scatter(shared: tuple[str, int, Path], piece: Piece) -> Path:
    key, count, folder = shared
    table, file = piece.arrow(), folder / f"piece-{piece.first}"
    buckets = _buckets(hash_cells(table[key]), piece.places, count)
    write_buckets(table.append_column(PLACE, [piece.places]), buckets, count, file)
    return file


def _gather(shared: tuple[list[Path], list[str]], task: tuple[int, Path]) -> int:
    """Into one file, since every pass would otherwise open that of each piece."""
    (files, coded), (bucket, file) = shared, task
    table = read_bucket(files, bucket)
    for position, field in enumerate(table.schema):
        if field.name in coded and field.type == TEXT:
            table = table.set_column(position, field.name, table[position].dictionary_encode())
    write_buckets(table, np.zeros(len(table), dtype=np.uint8), 1, file)
    return len(table)


@dataclass(frozen=True)
class _Shuffle:
    count: int
    workers: Workers
    scratch: Path

    def of_book(
        self, book: Book, pieces: list[Piece], key: str, coded: list[str], label: str
    ) -> list[Bucket]:
        folder = self.scratch / label
        shared = book.header(key), self.count, folder
        folder.mkdir()
        files = list(self.workers.each(_scatter, shared, pieces, f"sorting the {label}"))
        tasks = [(n, folder / f"bucket-{n}") for n in range(self.count)]
        sizes = list(self.workers.each(_gather, (files, coded), tasks, f"gathering the {label}"))
        for file in files:
            file.unlink()
        origin = replace(book.origin(np.zeros(0, dtype=int)), total=None)
        return [Bucket(task[1], book.name, origin, n) for task, n in zip(tasks, sizes, strict=True)]

    def of_table(self, raw: RawTable, key: str) -> list[RawTable]:
        buckets = _buckets(hash_cells(raw.cells(key)), raw.frame.index.to_numpy(), self.count)
        raw = replace(raw, originals={}, findings=Findings())
        return [raw.taken(np.flatnonzero(buckets == n)) for n in range(self.count)]


def make_lots(
    book: Book,
    claims: Book | RawTable | None,
    data: DataSettings,
    workers: Workers,
    scratch: Path,
    *,
    columns: Iterable[str | None],
    together: str | None,
) -> list[Lot]:
    pieces, coded = book.pieces([together, *columns]), book.headers(data.categorical)
    calendar = read_calendar(book, data, workers)
    if together is None:
        return [Lot(piece, None, data, calendar, coded) for piece in pieces]
    count = -(-book.rows // book.piece_rows(pieces[0].schema.names))
    if isinstance(claims, Book):
        count = max(count, -(-claims.rows // claims.piece_rows(claims.readable)))
    shuffle, own = _Shuffle(count, workers, scratch), data.claims_file
    policies = shuffle.of_book(book, pieces, together, coded, "policies")
    lines: list[Bucket] | list[RawTable] | list[None] = [None] * count
    if own and isinstance(claims, Book):
        key = own.id or together
        lines = shuffle.of_book(claims, claims.pieces([key, *claims.readable]), key, [], "claims")
    elif own and isinstance(claims, RawTable):
        lines = shuffle.of_table(claims, own.id or together)
    lots = [Lot(*pair, data, calendar, coded) for pair in zip(policies, lines, strict=True)]
    return [lot for lot in lots if lot.policies.rows or _has_claims(lot)]


def _has_claims(lot: Lot) -> bool:
    claims = lot.claims
    return bool(len(claims.frame) if isinstance(claims, RawTable) else claims and claims.rows)


@contextmanager
def open_lots(
    data: DataSettings,
    sources: Sources,
    workers: Workers,
    cluster: ClusterSettings,
    *,
    more: Iterable[str] = (),
    together: str | None = None,
) -> Iterator[list[Lot]]:
    """With the columns that have a role in `data`, and `more`.

    A policy's rows share a lot if it has claims or dates. Otherwise those share one that agree in
    the column `together`.
    """
    book, own = require_book(data.path, sources), data.claims_file
    if data.id and (own or data.start):
        together = data.id
    claims, columns = claims_source(own, sources) if own else None, [*data.columns, *more]
    with scratch_folder(cluster) as scratch:
        yield make_lots(book, claims, data, workers, scratch, columns=columns, together=together)
