"""Which rows of a book are in its sample.

Every row gets a draw, a 64-bit number, and the sample is the rows with the smallest. A policy's
draw is the hash of its id. A row without an id has the hash of its cells and of how many like rows
came before it. Without that count, a common row would be drawn in all its copies or in none.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ratecraft.books.buckets import PLACE, bucket_of, read_bucket, write_buckets
from ratecraft.books.hashing import EMPTY, hash_cells, hash_rows, mixed
from ratecraft.core.errors import RatecraftError
from ratecraft.core.workers import Workers
from ratecraft.reading.parts.book import Book
from ratecraft.reading.parts.pieces import Piece

HIGHEST = 2**64 - 1


@dataclass(frozen=True)
class Drawn:
    places: np.ndarray
    """In the book, and in its order."""
    draws: np.ndarray
    last: int
    """The largest draw that is in the sample."""


@dataclass(frozen=True)
class _Search:
    key: str | None
    reach: int
    """No row with a larger draw is of interest."""
    buckets: int
    held: int
    """The rows of a usual bucket."""
    folder: Path

    def near(self, places: np.ndarray, draws: np.ndarray) -> np.ndarray:
        return np.array([places.astype(np.uint64), draws])[:, draws <= np.uint64(self.reach)]


def _search_piece(search: _Search, piece: Piece) -> tuple[np.ndarray, Path | None]:
    """The near rows that have an id, and the file in which the others wait to be counted."""
    places, draws = piece.places, np.full(piece.rows, EMPTY)
    if search.key:
        draws = hash_cells(piece.only([search.key]).arrow()[0])
    alone, file = draws == EMPTY, None
    if alone.any():
        table = piece.arrow(piece.schema.names)
        hashes = hash_rows(table if alone.all() else table.filter(alone), table.column_names)
        file = search.folder / f"hashes-{piece.first}"
        waiting = pa.table({"hash": hashes, PLACE: places[alone]})
        write_buckets(waiting, bucket_of(hashes, search.buckets), search.buckets, file)
    return search.near(places[~alone], draws[~alone]), file


def _search_bucket(shared: tuple[_Search, list[Path]], bucket: int) -> np.ndarray:
    search, files = shared
    found, seen = [], pd.Series([], pd.Index([], dtype=np.uint64), dtype=np.int64)
    # One row may have millions of copies, so a bucket may be too large to hold.
    waiting: list[pa.Table] = []
    for file in files:
        waiting.append(read_bucket([file], bucket))
        if file == files[-1] or sum(map(len, waiting)) > 2 * search.held:
            rows, waiting = pa.concat_tables(waiting).to_pandas(), []
            copy = rows.groupby("hash", sort=False).cumcount().to_numpy()
            copy = copy + seen.reindex(rows["hash"], fill_value=0).to_numpy()
            draws = mixed(rows["hash"].to_numpy() + mixed(copy.astype(np.uint64)))
            found.append(search.near(rows[PLACE].to_numpy(), draws))
            if file != files[-1]:
                seen = pd.concat([seen, rows["hash"].value_counts()]).groupby(level=0).sum()
    return np.concatenate(found, axis=1)


def _near_rows(search: _Search, pieces: list[Piece], workers: Workers) -> np.ndarray:
    """(place and draw, rows)."""
    results = list(workers.each(_search_piece, search, pieces, "drawing the sample"))
    found = [near for near, _ in results]
    if files := [file for _, file in results if file]:
        buckets = range(search.buckets)
        found += workers.each(_search_bucket, (search, files), buckets, "counting like rows")
    return np.concatenate(found, axis=1)


def draw_rows(
    book: Book, size: int, key: str | None, columns: list[str], workers: Workers, folder: Path
) -> Drawn:
    """At most `size` rows, with whole policies. Rows without a `key` are hashed by `columns`."""
    pieces, share = book.pieces([key, *columns]), (1.2 * size + 1000) / book.rows
    held = book.piece_rows()
    while True:
        reach = min(int(share * HIGHEST), HIGHEST)
        search = _Search(key, reach, -(-book.rows // held), held, folder)
        places, draws = _near_rows(search, pieces, workers)
        if len(places) > size or reach == HIGHEST:
            break
        share *= 4
    last = HIGHEST if len(draws) <= size else int(np.partition(draws, size)[size]) - 1
    kept = np.flatnonzero(draws <= np.uint64(last))
    if 2 * len(kept) < min(size, book.rows):
        raise RatecraftError(
            f"{book.name}: one value of '{key}' has {np.sum(draws == np.uint64(last + 1)):,} rows, "
            f"which a sample of {size:,} cannot keep together. Raise data.sample, or name a "
            "column of policies in data.id."
        )
    kept = kept[np.argsort(places[kept])]
    return Drawn(places[kept].astype(np.int64), draws[kept], last)
