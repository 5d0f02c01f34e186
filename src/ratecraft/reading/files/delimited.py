"""CSV and TSV: a sample settles the dialect, then pyarrow reads every cell as text."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from ratecraft.core.errors import RatecraftError
from ratecraft.reading.files import layout
from ratecraft.reading.files.archives import Opener, blocks
from ratecraft.reading.files.encodings import guess_encoding, named_encoding, telling_cells
from ratecraft.reading.files.headers import read_header
from ratecraft.reading.findings import Findings
from ratecraft.reading.settings import ReadSettings

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BLOCK_BYTES = 2**22


@dataclass(frozen=True)
class Dialect:
    encoding: str
    delimiter: str
    names: list[str]
    lines_above: int


def _utf8_tally(content: Iterator[bytes]) -> tuple[int, int]:
    """How many characters beyond ASCII are valid UTF-8, and how many bytes are not."""
    decoder = codecs.getincrementaldecoder("utf-8")("replace")
    valid = invalid = 0
    for block in content:
        if not block.isascii() or decoder.getstate()[0]:
            text = decoder.decode(block)
            wrong = text.count("\ufffd") - block.count("\ufffd".encode())
            valid += len(text) - len(text.encode("ascii", "ignore")) - wrong
            invalid += wrong
    return valid, invalid + len(decoder.getstate()[0])


def _evident_encoding(head: bytes, settings: ReadSettings) -> str | None:
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    if settings.encoding:
        return named_encoding(settings.encoding)
    start = head[:400]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return None


def _sample(text: str, delimiter: str, count: int) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the line on which each ends."""
    csv.field_size_limit(max(csv.field_size_limit(), 2 * _BLOCK_BYTES))
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    rows = [(row, reader.line_num) for row in islice(reader, count)]
    return [row for row, _ in rows], [line for _, line in rows]


def _evenness(text: str, delimiter: str) -> int:
    widths = Counter(len(row) for row in _sample(text, delimiter, 50)[0] if len(row) > 1)
    return max(widths.values(), default=0)


def find_dialect(
    opener: Opener,
    path: Path,
    settings: ReadSettings,
    findings: Findings,
    *,
    packed: bool,
    usual_encoding: str | None = None,
) -> Dialect:
    with opener() as stream:
        head = stream.read(2**20)
    # This pass also holds the unpacked size to its limit.
    valid, invalid = _utf8_tally(blocks(opener, path, packed=packed))
    # UTF-8 with a stray byte is refused when it is parsed; in a code page it would be garbled.
    encoding = _evident_encoding(head, settings) or (
        "utf-8"
        if valid >= invalid
        else guess_encoding(
            telling_cells(blocks(opener, path, packed=packed)), findings, usual_encoding
        )
    )
    text = head.decode(encoding, "replace").removeprefix("\ufeff")
    if "\0" in text[:2000]:
        raise RatecraftError(
            f"{path} is not a table that ratecraft reads. Save it as CSV, xlsx or parquet."
        )
    declared = re.match(r'"?sep=(.)', text)
    delimiter = settings.delimiter or (
        declared[1] if declared else max("\t;|,", key=lambda mark: _evenness(text[:200_000], mark))
    )
    if not settings.delimiter and not declared and not _evenness(text[:200_000], delimiter):
        delimiter = " " if re.match(r'"[^"]*" "', text) else ","
    rows, lines = _sample(text, delimiter, layout.SAMPLE_ROWS + (settings.header_row or 0))
    layout.require_few_columns(max(map(len, rows), default=0), path)
    header, position = read_header(rows, str(path), settings.header_row, findings)
    header = _aligned(header, [row for row in rows[position + 1 :] if layout.filled(row)])
    return Dialect(encoding, delimiter, layout.name_columns(header, findings), lines[position])


def _aligned(header: list[str], rows: list[list[str]]) -> list[str]:
    """The header at the width of the rows, where the difference has a known cause."""
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else len(header)
    usual = [row for row in rows if len(row) == width]
    if width < len(header) and not layout.filled(header[width:]):
        return header[:width]
    if width > len(header) and not any(layout.filled(row[len(header) :]) for row in usual):
        return header + [""] * (width - len(header))
    # R's write.table numbers the rows and gives that column no header at all.
    if width == len(header) + 1 and [row[0] for row in usual[:2]] == ["1", "2"]:
        return ["", *header]
    return header


def read_delimited(
    opener: Opener, path: Path, dialect: Dialect, findings: Findings, *, whole: bool
) -> Iterator[pd.DataFrame]:
    """The table in one piece, or in blocks of a few megabytes."""
    uneven: list[Any] = []

    def judge(row: Any) -> str:
        cells = next(csv.reader(io.StringIO(row.text, newline=""), delimiter=dialect.delimiter), [])
        if not layout.is_remark(cells):
            uneven.append(row)
            return "error"
        if layout.filled(cells):
            findings.add("note", "", f"Skipped a total or remark: {row.text[:100]}")
        return "skip"

    options = {
        "read_options": pyarrow.csv.ReadOptions(
            encoding=dialect.encoding,
            skip_rows=dialect.lines_above,
            column_names=dialect.names,
            block_size=_BLOCK_BYTES,
        ),
        "parse_options": pyarrow.csv.ParseOptions(
            delimiter=dialect.delimiter, newlines_in_values=True, invalid_row_handler=judge
        ),
        "convert_options": pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(dialect.names, pa.large_string()),
            null_values=[""],
            strings_can_be_null=True,
        ),
    }
    try:
        with opener() as stream:
            if whole:
                parts = [pyarrow.csv.read_csv(stream, **options)]
            else:
                parts = pyarrow.csv.open_csv(stream, **options)
            for part in parts:
                frame = part.to_pandas()
                _refuse_open_quote(frame, path, dialect)
                yield frame
    except UnicodeError as error:
        raise RatecraftError(_wrong_encoding(path, dialect)) from error
    except pa.ArrowInvalid as error:
        if uneven:
            raise RatecraftError(_uneven(opener, path, dialect, uneven[0])) from error
        if "UTF8" in str(error):
            raise RatecraftError(_wrong_encoding(path, dialect)) from error
        if "straddl" in str(error):
            raise RatecraftError(
                f"{path} has a row of over {_BLOCK_BYTES:,} bytes, which is past the limit. "
                "Look for a quotation mark that is never closed."
            ) from error
        if not re.search("Empty CSV|Could not skip", str(error)):
            raise


def _refuse_open_quote(frame: pd.DataFrame, path: Path, dialect: Dialect) -> None:
    """An unclosed quote in the last column swallows the rest of the file without a parse error."""
    last = frame.iloc[-1, -1] if len(frame) else None
    if isinstance(last, str) and len(dialect.names) > 1:
        lines = last.splitlines()[1:]
        if lines and all(line.count(dialect.delimiter) >= len(dialect.names) - 1 for line in lines):
            raise RatecraftError(
                f"{path}: a quotation mark before '{last.splitlines()[0][:40]}' is never closed, "
                "so the rows below it read as one cell. Close or remove it."
            )


def _wrong_encoding(path: Path, dialect: Dialect) -> str:
    return (
        f"{path} holds characters that are not valid in the encoding {dialect.encoding}. Save the "
        "file as UTF-8, or name its encoding in data.read.encoding (on the command line: "
        "--read encoding=NAME)."
    )


def _uneven(opener: Opener, path: Path, dialect: Dialect, row: Any) -> str:
    first = row.text.splitlines()[0]
    with io.TextIOWrapper(opener(), dialect.encoding, "replace") as lines:
        found = (number for number, line in enumerate(lines, 1) if line.rstrip("\n") == first)
        number = next(found, "unknown")
    return (
        f"{path}, line {number}: {row.actual_columns} cells where the table has "
        f"{row.expected_columns}: '{first[:80]}'. Complete the row, or put quotation marks around "
        f"cells that hold '{dialect.delimiter}'. If the row is right, set data.read.delimiter or "
        "data.read.header_row."
    )
