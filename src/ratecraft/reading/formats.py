"""The one reader, for training data, files to score, tables of levels and edge lists."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.reading import archives, binary, layout
from ratecraft.reading.delimited import find_dialect, read_delimited
from ratecraft.reading.findings import Findings
from ratecraft.reading.raw import RawTable
from ratecraft.reading.settings import ReadSettings


def read_table(path: Path, settings: ReadSettings | None = None) -> RawTable:
    (table,) = _read(path, settings or ReadSettings(), whole=True)
    return table


def read_chunks(path: Path, settings: ReadSettings) -> Iterator[RawTable]:
    """The table in pieces that share one record of findings. Workbooks and R files load whole."""
    yield from _read(path, settings, whole=False)


def from_frame(frame: pd.DataFrame, name: str = "the table") -> RawTable:
    findings = Findings()
    frame = frame.reset_index(drop=True)
    frame.columns = layout.name_columns(list(frame.columns), findings)
    frame, originals = binary.plain_cells(frame)
    return RawTable(frame, name, findings=findings, originals=originals)


def _read(path: Path, settings: ReadSettings, *, whole: bool) -> Iterator[RawTable]:
    if not path.is_file():
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise RatecraftError(f"{path} {problem}. Give the path of a data file.")
    findings = Findings()
    try:
        frames, delimiter, typed = _open(path, settings, findings, whole)
        if whole:
            parts = list(frames)
            frames = iter([pd.concat(parts, ignore_index=True)] if len(parts) > 1 else parts)
        empty, decimal = True, None
        for frame in _trimmed(frames, path, findings, typed):
            frame, originals = binary.plain_cells(frame) if typed else (frame, {})
            table = RawTable(frame, str(path), settings, findings, delimiter, decimal, originals)
            empty, decimal = False, table.decimal
            yield table
    except (RatecraftError, MemoryError, PermissionError):
        raise
    except Exception as error:
        # Each library has its own errors for a broken file, down to IndexError and EOFError.
        raise RatecraftError(
            f"{path} cannot be read ({str(error)[:150] or type(error).__name__}). It is damaged "
            "or cut short: copy or export it again."
        ) from error
    if empty:
        raise RatecraftError(f"{path} has no rows below its header. Export the table again.")


def _open(
    path: Path, settings: ReadSettings, findings: Findings, whole: bool
) -> tuple[Iterator[pd.DataFrame], str | None, bool]:
    """Frames, the delimiter, and whether the format rules out titles, empty rows and totals."""
    with path.open("rb") as stream:
        magic = stream.read(8)
    suffix = path.suffix.lower()
    if magic.startswith(b"PAR1") or suffix == ".parquet":
        return binary.read_parquet(path, whole=whole), None, True
    if suffix == ".sas7bdat":
        return binary.read_sas(path, settings), None, True
    zipped = magic.startswith(b"PK\x03\x04")
    if magic.startswith(b"\xd0\xcf\x11\xe0") or (
        zipped and {"[Content_Types].xml", "mimetype"} & set(archives.zip_members(path))
    ):
        return iter([binary.read_workbook(path, settings, findings)]), None, False
    opener, packed = archives.open_content(path, settings.table)
    if suffix in (".rda", ".rdata", ".rds"):
        for _ in archives.blocks(opener, path, packed=packed):
            pass
        return iter([binary.read_r(path, settings)]), None, True
    dialect = find_dialect(opener, path, settings, findings, packed=packed)
    return read_delimited(opener, path, dialect, findings, whole=whole), dialect.delimiter, False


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
