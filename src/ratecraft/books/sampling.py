"""The rows of a book that are held in memory, and their claims."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from ratecraft.books.buckets import PLACE, scratch_folder
from ratecraft.books.calendar import read_calendar
from ratecraft.books.drawing import HIGHEST, Drawn, draw_rows
from ratecraft.books.hashing import hash_cells, hash_rows
from ratecraft.core.errors import RatecraftError
from ratecraft.core.workers import ClusterSettings, Workers, connect
from ratecraft.portfolio.settings import ClaimsFileSettings, DataSettings
from ratecraft.reading.parts.book import Book, is_book
from ratecraft.reading.parts.pieces import Piece
from ratecraft.reading.raw import RawTable
from ratecraft.reading.settings import ReadSettings
from ratecraft.reading.sources import Sources


def open_book(name: str, sources: Sources) -> Book | None:
    """None for what cannot be read in pieces, such as a workbook or a table in memory."""
    if sources.in_memory(name) or not is_book(sources.path(name)):
        return None
    return Book.open(sources.path(name))


def require_book(name: str, sources: Sources) -> Book:
    if (book := open_book(name, sources)) is not None:
        return book
    if not sources.in_memory(name) and not sources.path(name).exists():
        raise RatecraftError(f"{sources.path(name)} does not exist. Give the path of the book.")
    raise RatecraftError(
        f"data.sample is drawn from a parquet file or a folder of them, and {Path(name).name} is "
        "neither. Save it as parquet and give that path, or remove data.sample."
    )


def _take(_: None, task: tuple[Piece, np.ndarray]) -> pa.Table:
    piece, places = task
    return piece.arrow().take(places - piece.first)


def _take_claims(shared: tuple[str, int], piece: Piece) -> pa.Table:
    key, last = shared
    table = piece.arrow().append_column(PLACE, [piece.places])
    return table.filter(hash_cells(table[key]) <= np.uint64(last))


@dataclass(frozen=True)
class Sampler:
    book: Book
    drawn: Drawn
    workers: Workers

    @classmethod
    def draw(
        cls,
        book: Book,
        size: int,
        key: str | None,
        hashed: list[str],
        workers: Workers,
        scratch: Path,
    ) -> "Sampler":
        drawn = draw_rows(book, size, key and book.header(key), hashed, workers, scratch)
        return cls(book, drawn, workers)

    def policies(self, columns: list[str], read: ReadSettings, by: list[str]) -> RawTable:
        """In the order of their draws, and within a policy of a hash of the columns `by`.

        Rows that are alike in those keep the book's order.
        """
        places, pieces = self.drawn.places, self.book.pieces(columns)
        cuts = np.searchsorted(places, [piece.first for piece in pieces[1:]])
        tasks = [task for task in zip(pieces, np.split(places, cuts), strict=True) if len(task[1])]
        table = pa.concat_tables(self.workers.each(_take, None, tasks, "reading the sample"))
        order = np.lexsort((hash_rows(table, self.book.headers(by)), self.drawn.draws))
        return self.book.table_of(table.take(order), places[order], read)

    def claims(
        self, source: Book | RawTable, key: str, read: ReadSettings, by: list[str] | None
    ) -> RawTable:
        """Those of the policies that were drawn, and a like share of those that have no policy."""
        if isinstance(source, Book):
            pieces = source.pieces([key, *(by or []), *source.readable])
            shared = source.header(key), self.drawn.last
            table = pa.concat_tables(self.workers.each(_take_claims, shared, pieces, "claims"))
            raw = source.table_of(table.drop_columns(PLACE), table[PLACE].to_numpy(), read)
        else:
            raw = source.rows(hash_cells(source.cells(key)) <= np.uint64(self.drawn.last))
        if raw.frame.empty and self.drawn.last < HIGHEST:
            raise RatecraftError(f"{raw.name} has no claim of a sampled policy. Raise data.sample.")
        if by is None:
            return raw
        cells = pa.table({name: pa.array(raw.cells(name)) for name in by})
        order = np.lexsort((hash_rows(cells, by), hash_cells(raw.cells(key))))
        return raw.taken(order)


def order_of_claims(own: ClaimsFileSettings) -> list[str]:
    """Lines that agree in these stay in the book's order, which says which is the later."""
    return [name for name in (own.claim, own.date, own.valued, own.paid) if name] or [own.amount]


def claims_source(own: ClaimsFileSettings, sources: Sources) -> Book | RawTable:
    """A file that is not parquet is read whole."""
    if (book := open_book(own.path, sources)) is None:
        return sources.table(own.path, own.read)
    book.require_readable([own.amount, own.cover, own.reported, *order_of_claims(own)])
    return book


def read_sample(
    data: DataSettings,
    sources: Sources,
    cluster: ClusterSettings,
    more: list[str],
    group: str | None = None,
) -> tuple[RawTable, RawTable | None]:
    """The policies and their claims. `more` are the columns that other sections name.

    Without an id, the rows of a `group` stay together.
    """
    assert data.sample is not None
    book, own = require_book(data.path, sources), data.claims_file
    with connect(cluster) as workers, scratch_folder(cluster) as scratch:
        key = data.id or group
        sampler = Sampler.draw(book, data.sample, key, data.columns, workers, scratch)
        # Of two rows that start on one day, the later in the book ends the earlier.
        dated = [name for name in (data.start or (own and data.year), data.item) if name]
        by = dated if data.id and dated else [*data.columns, *more]
        raw = sampler.policies([*data.columns, *more], data.read, by)
        if len(raw.frame) < book.rows:
            raw.calendar = read_calendar(book, data, workers)
        if own is None:
            return raw, None
        source = claims_source(own, sources)
        return raw, sampler.claims(source, own.id or str(data.id), own.read, order_of_claims(own))
