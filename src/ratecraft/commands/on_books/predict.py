"""Pricing a book's pieces, into one file or into a folder that is laid out like the book."""

import os
import re
import shutil
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from ratecraft.commands.on_books.opening import columns_to_price
from ratecraft.commands.scoring import tell_findings
from ratecraft.core.errors import RatecraftError, listing
from ratecraft.core.files import atomic_folder
from ratecraft.core.workers import Workers
from ratecraft.models.saved import SavedModel
from ratecraft.reading.files.binary import CHUNK_ROWS
from ratecraft.reading.findings import Finding
from ratecraft.reading.parts.book import Book
from ratecraft.reading.parts.pieces import Piece, Span
from ratecraft.reading.settings import ReadSettings
from ratecraft.reading.writing import write_chunks

# Readers of parquet folders pass over names that start with an underscore.
MARKER = "_RATECRAFT_PREDICTIONS"
_OURS = re.compile(MARKER + r"|prices-\d{12}\.parquet")


@dataclass(frozen=True)
class Pricing:
    model: SavedModel
    read: ReadSettings
    explain: bool
    reasons: int | None


@dataclass(frozen=True)
class _Priced:
    table: pd.DataFrame | None
    """None where the worker has written it."""
    tally: Counter[str]
    findings: list[Finding]


def is_folder(out: Path) -> bool:
    return out.is_dir() or not out.suffix


def require_replaceable(out: Path) -> None:
    """A folder is replaced whole, so it must hold nothing but earlier predictions."""
    if out.exists() and not out.is_dir():
        raise RatecraftError(f"{out} is a file. End --out in .csv or .parquet, or name a folder.")
    files = [file for file in out.rglob("*") if file.is_symlink() or not file.is_dir()]
    marked = (out / MARKER).is_file()
    if others := sorted(
        file.relative_to(out).as_posix()
        for file in files
        if file.name != ".DS_Store" and not (marked and _OURS.fullmatch(file.name))
    ):
        raise RatecraftError(
            f"{out} holds files that `predict` did not write, which would be lost: "
            f"{listing(others, 3)}. Name a new or empty folder."
        )


@contextmanager
def _replacing(out: Path) -> Iterator[Path]:
    """Pricing a book takes long enough for someone to put a file into the folder meanwhile."""
    with atomic_folder(out.resolve()) as draft:
        if out.is_dir():
            shutil.copymode(out, draft)
        yield draft
        (draft / MARKER).touch()
        require_replaceable(out)


def _write(table: pd.DataFrame, file: Path) -> None:
    """A task may run twice, even at once, so each writes a draft of its own."""
    draft = file.with_name(f".{os.urandom(6).hex()}.partial")
    rows = pa.Table.from_pandas(table, preserve_index=False).replace_schema_metadata()
    pyarrow.parquet.write_table(rows, draft)
    draft.replace(file)


def _file_of(span: Span, folder: Path) -> Path:
    """Its number is that of its first row in the book."""
    return folder / PurePosixPath(span.part.name).parent / _name(span.part.first + span.start)


def _name(first: int) -> str:
    return f"prices-{first:012}.parquet"


def _price(shared: tuple[Pricing, Path | None], piece: Piece) -> _Priced:
    (own, folder), tally = shared, Counter[str]()
    model = own.model
    coded = [name for name in model.cleaner.categorical if name != model.cleaner.id]
    raw = piece.table(own.read, coded)
    chunks = np.array_split(np.arange(piece.rows), -(-piece.rows // CHUNK_ROWS))
    table = pd.concat(
        model.score(raw.taken(rows), explain=own.explain, reasons=own.reasons, tally=tally)
        for rows in chunks
    )
    if raw.origin and piece.spans[0].part.name and model.id_column not in table:
        places = raw.origin.table(table.index.to_numpy()).astype({"part": "str"})
        table = pd.concat([places.drop(columns=table.columns, errors="ignore"), table], axis=1)
    if folder is None:
        return _Priced(table, tally, raw.findings.items)
    if not folder.is_dir():
        raise RatecraftError(f"A worker cannot see {folder.parents[1]}. Write to a shared disk.")
    for span in piece.spans:
        first = span.part.first + span.start - piece.first
        _write(table[first : first + span.stop - span.start], _file_of(span, folder))
    return _Priced(None, tally, raw.findings.items)


def _tables(results: Iterable[_Priced], book: Book, tally: Counter[str]) -> Iterator[pd.DataFrame]:
    told = set()
    for result in results:
        tally.update(result.tally)
        new = [own for own in result.findings if (own.column, own.message) not in told]
        told |= {(own.column, own.message) for own in new}
        tell_findings(new, Path(book.name))
        if result.table is not None:
            yield result.table


def predict_book(
    book: Book, out: Path, pricing: Pricing, workers: Workers, tally: Counter[str]
) -> int:
    pieces = book.pieces(columns_to_price(pricing.model, pricing.read))
    tell_findings(book.findings_on(pieces[0].schema.names), Path(book.name))
    if not is_folder(out):
        results = workers.each(_price, (pricing, None), pieces, "pricing")
        return write_chunks(_tables(results, book, tally), out)
    with _replacing(out) as draft:
        for folder in {_file_of(span, draft).parent for piece in pieces for span in piece.spans}:
            folder.mkdir(parents=True, exist_ok=True)
        list(_tables(workers.each(_price, (pricing, draft), pieces, "pricing"), book, tally))
        for left in draft.rglob(".*.partial"):
            left.unlink()
    return book.rows


def write_folder(chunks: Iterable[pd.DataFrame], out: Path) -> int:
    """For a file that this process reads in chunks."""
    with _replacing(out) as draft:
        return write_chunks(chunks, draft / _name(0))
