"""A few rows that hold every date of cover in a book, so that all its lots share one window."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ratecraft.books.buckets import PLACE
from ratecraft.core.workers import Workers
from ratecraft.portfolio.settings import DataSettings
from ratecraft.reading.parts.book import Book
from ratecraft.reading.parts.kinds import TEXT
from ratecraft.reading.parts.pieces import Piece, raw_table
from ratecraft.reading.raw import RawTable


def _days(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_timestamp(cells.type):
        return cells.cast(pa.date32())
    if pa.types.is_floating(cells.type):
        return pc.floor(cells)
    if cells.type == TEXT:
        return pc.replace_substring_regex(cells, r"[ T]\d\d?:\d\d.*", "")
    return cells


def _first_of_each(table: pa.Table, end: str) -> pa.Table:
    """Once among the rows with an end and once among the others, which a cancellation ends."""
    rows = []
    for name in table.column_names[:-1]:
        keys = {"day": _days(table[name]), "open": table[end].is_null(nan_is_null=True)}
        groups = pa.table(keys | {"row": np.arange(len(table))}).group_by(
            [*keys], use_threads=False
        )
        rows.append(groups.aggregate([("row", "min")])["row_min"].to_numpy())
    return table.take(np.unique(np.concatenate(rows)))


def _of_piece(end: str, piece: Piece) -> pa.Table:
    return _first_of_each(piece.arrow().append_column(PLACE, [piece.places]), end)


def read_calendar(book: Book, data: DataSettings, workers: Workers) -> RawTable | None:
    if not data.start or len(book.headers([data.start, data.end])) < 2:
        return None
    pieces, end = book.pieces([data.start, data.end, data.cancelled]), book.header(str(data.end))

    def combine(one: pa.Table, other: pa.Table) -> pa.Table:
        return _first_of_each(pa.concat_tables([one, other]), end)

    table = workers.fold(_of_piece, end, pieces, "dates of cover", combine)
    origin = book.origin(table[PLACE].to_numpy())
    return raw_table(table.drop_columns(PLACE), book.name, data.read, origin)
