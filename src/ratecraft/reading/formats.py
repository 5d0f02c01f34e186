"""The one reader, for training data, files to score, tables of levels and edge lists."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.reading.files import archives, binary, layout
from ratecraft.reading.files.delimited import find_dialect, read_delimited
from ratecraft.reading.files.frames import plain_cells, read_parquet, to_pandas
from ratecraft.reading.files.labelled import is_labelled, read_labelled
from ratecraft.reading.findings import Findings
from ratecraft.reading.parts.book import Book
from ratecraft.reading.raw import RawTable
from ratecraft.reading.settings import ReadSettings


def read_table(
    path: Path, settings: ReadSettings | None = None, usual_encoding: str | None = None
) -> RawTable:
    if path.is_dir():
        return Book.open(path).whole(settings or ReadSettings())
    (table,) = _read(path, settings or ReadSettings(), whole=True, usual_encoding=usual_encoding)
    return table


def read_chunks(
    path: Path, settings: ReadSettings, usual_encoding: str | None = None
) -> Iterator[RawTable]:
    """The table in pieces that share one record of findings. Workbooks and R files load whole.

    `usual_encoding` is the one to try first if the file is not UTF-8.
    """
    if path.is_dir():
        book = Book.open(path)
        yield from (replace(own.table(settings), findings=book.findings) for own in book.pieces())
    else:
        yield from _read(path, settings, whole=False, usual_encoding=usual_encoding)


def from_frame(table: Any, name: str = "the table") -> RawTable:
    """From pandas, Polars or anything that gives an Arrow stream. The table is left as it is."""
    findings, frame = Findings(), to_pandas(table, name)
    layout.require_few_columns(frame.shape[1], name)
    frame.columns = layout.name_columns(list(frame.columns), findings)
    frame, originals = plain_cells(frame)
    return RawTable(frame, name, findings=findings, originals=originals)


@dataclass(frozen=True)
class _Source:
    frames: Iterator[pd.DataFrame]
    typed: bool = True
    """Whether the format rules out titles, empty rows and totals."""
    delimiter: str | None = None
    encoding: str | None = None
    labels: dict[str, dict[Any, str]] = field(default_factory=dict)


def _read(
    path: Path, settings: ReadSettings, *, whole: bool, usual_encoding: str | None = None
) -> Iterator[RawTable]:
    if not path.is_file():
        raise RatecraftError(f"{path} does not exist. Give the path of a data file.")
    findings = Findings()
    try:
        source = _open(path, settings, findings, whole, usual_encoding)
        frames, typed = source.frames, source.typed
        code_page = None if (source.encoding or "utf").startswith("utf") else source.encoding
        if whole:
            parts = [frame for frame in frames if len(frame)]
            frames = iter([pd.concat(parts, ignore_index=True)] if len(parts) > 1 else parts)
        empty, decimal = True, None
        for frame in _trimmed(frames, path, findings, typed):
            frame, originals = plain_cells(frame) if typed else (frame, {})
            table = RawTable(
                frame,
                str(path),
                settings,
                findings,
                source.delimiter,
                decimal,
                originals,
                code_page=code_page,
                labels=source.labels,
            )
            empty, decimal = False, table.decimal
            yield table
    except (RatecraftError, MemoryError, PermissionError):
        raise
    except UnicodeError as error:
        raise RatecraftError(
            f"{path} holds characters that are not valid in its encoding. Name the right one in "
            "data.read.encoding (on the command line: --read encoding=NAME)."
        ) from error
    except Exception as error:
        # Each library has its own errors for a broken file, down to IndexError and EOFError.
        raise RatecraftError(
            f"{path} cannot be read ({str(error)[:150] or type(error).__name__}). It is damaged "
            "or cut short: copy or export it again."
        ) from error
    if empty:
        raise RatecraftError(f"{path} has no rows below its header. Export the table again.")


def _open(
    path: Path, settings: ReadSettings, findings: Findings, whole: bool, usual_encoding: str | None
) -> _Source:
    with path.open("rb") as stream:
        magic = stream.read(8)
    suffix = path.suffix.lower()
    if magic.startswith(b"PAR1") or suffix == ".parquet":
        return _Source(read_parquet(path, whole=whole))
    if suffix == ".sas7bdat":
        return _Source(binary.read_sas(path, settings))
    if is_labelled(path, magic):
        file = read_labelled(path, magic, settings, findings, usual_encoding)
        return _Source(file.frames, encoding=file.encoding, labels=file.labels)
    zipped = magic.startswith(b"PK\x03\x04")
    if magic.startswith(b"\xd0\xcf\x11\xe0") or (
        zipped and {"[Content_Types].xml", "mimetype"} & set(archives.zip_members(path))
    ):
        return _Source(iter([binary.read_workbook(path, settings, findings)]), typed=False)
    opener, packed = archives.open_content(path, settings.table)
    if suffix in (".rda", ".rdata", ".rds"):
        for _ in archives.blocks(opener, path, packed=packed):
            pass
        return _Source(iter([binary.read_r(path, settings)]))
    dialect = find_dialect(
        opener, path, settings, findings, packed=packed, usual_encoding=usual_encoding
    )
    frames = read_delimited(opener, path, dialect, findings, whole=whole)
    return _Source(frames, False, dialect.delimiter, dialect.encoding)


def _trimmed(
    frames: Iterator[pd.DataFrame], path: Path, findings: Findings, typed: bool
) -> Iterator[pd.DataFrame]:
    """Number the rows and drop those that are not data, holding back what may be the foot."""
    start = 0
    held = None
    for frame in frames:
        frame.index = pd.RangeIndex(start, start + len(frame))
        start += len(frame)
        if frame.empty:
            continue
        if typed:
            layout.require_few_columns(frame.shape[1], path)
            frame.columns = layout.name_columns(
                list(frame.columns), findings if held is None else Findings()
            )
        else:
            frame = layout.drop_empty_rows(frame, findings)
        if held is not None and len(frame) <= layout.FOOT_ROWS:
            frame = pd.concat([held, frame])
        elif held is not None and len(held):
            yield held
        held = frame
    if held is not None and len(held):
        yield held if typed else layout.drop_foot(held, findings)
