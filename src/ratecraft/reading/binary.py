"""Workbooks, parquet, R and SAS files, each through its library."""

import datetime
import warnings
from collections.abc import Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ratecraft.reading import layout
from ratecraft.reading.archives import choose_table
from ratecraft.reading.findings import Findings
from ratecraft.reading.levels import tidy
from ratecraft.reading.settings import ReadSettings

CHUNK_ROWS = 100_000


def read_parquet(path: Path, *, whole: bool) -> Iterator[pd.DataFrame]:
    import pyarrow.parquet

    # In nanoseconds, Spark's 9999-12-31 would overflow into 1816.
    options = {"pre_buffer": False, "coerce_int96_timestamp_unit": "ms"}
    with pyarrow.parquet.ParquetFile(path, **options) as file:
        layout.require_few_columns(len(file.schema_arrow), path)
        for part in [file.read()] if whole else file.iter_batches(CHUNK_ROWS):
            # Without its pandas metadata, a stored index is a column like any other.
            yield part.to_pandas(ignore_metadata=True, types_mapper=_as_it_is)


def _as_it_is(kind: pa.DataType) -> pd.ArrowDtype | None:
    """Types that pandas would change, depending on which cells a chunk happens to hold."""
    usual = (
        pa.types.is_floating,
        pa.types.is_timestamp,
        pa.types.is_duration,
        pa.types.is_dictionary,
    )
    text = pa.types.is_string(kind) or pa.types.is_large_string(kind)
    return None if text or any(test(kind) for test in usual) else pd.ArrowDtype(kind)


def read_workbook(path: Path, settings: ReadSettings, findings: Findings) -> pd.DataFrame:
    from python_calamine import CalamineWorkbook

    with path.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as workbook:
        sheets = {name: workbook.get_sheet_by_name(name) for name in workbook.sheet_names}
        sizes = {name: sheet.height * sheet.width for name, sheet in sheets.items()}
        # A cover or a page of notes is no rival to the data.
        tables = [name for name, size in sizes.items() if size > max(sizes.values()) / 4]
        name = choose_table(list(sheets) if settings.table else tables, settings.table, str(path))
        layout.require_few_columns(sheets[name].width, path)
        rows = sheets[name].to_python(skip_empty_area=False)
    if len(sheets) > 1:
        findings.add("note", "", f"Read the worksheet '{name}'; data.read.table picks another.")
    sample = rows[: layout.SAMPLE_ROWS + (settings.header_row or 0)]
    position = layout.find_header(sample, str(path), settings.header_row)
    layout.note_titles(rows[:position], findings)
    names = layout.name_columns(rows[position], findings)
    columns = zip(*rows[position + 1 :], strict=True)
    return pd.DataFrame(dict(zip(names, map(_typed, columns), strict=False)))


def _typed(cells: tuple[Any, ...]) -> pd.Series:
    kinds = {type(cell) for cell in cells if cell != ""}
    if kinds <= {int, float}:
        return pd.Series([np.nan if cell == "" else cell for cell in cells], dtype=float)
    text = [cell if isinstance(cell, str) else _number_text(cell) for cell in cells]
    return pd.Series([cell or None for cell in text], dtype="str")


def _number_text(cell: object) -> str:
    """A typed cell among text. A fourth decimal keeps 1.234 from reading as thousands."""
    text = tidy(cell)
    return text + "0" if isinstance(cell, float) and text[-4:-3] == "." else text


def _r_dates(days: Any, _: Mapping[str, Any]) -> Any:
    return pd.to_datetime(
        pd.array(days, dtype="Float64").to_numpy(float, na_value=np.nan), unit="D"
    )


def _r_times(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    times = pd.to_datetime(np.asarray(seconds, dtype=float), unit="s", utc=True)
    zone = str(np.ravel(attributes.get("tzone", [""]))[0]) or "UTC"
    return times.tz_convert(zone).tz_localize(None)


def read_r(path: Path, settings: ReadSettings) -> pd.DataFrame:
    import rdata

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _r_dates, "POSIXct": _r_times}
    with warnings.catch_warnings():
        # Tibbles and the like warn that they are read as the plain data frames they extend.
        warnings.simplefilter("ignore")
        content = rdata.conversion.convert(
            rdata.parser.parse_file(path), classes, default_encoding=settings.encoding or "utf-8"
        )
    objects = content if isinstance(content, dict) else {"": content}
    tables = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    return tables[choose_table(list(tables), settings.table, str(path))]


def read_sas(path: Path, settings: ReadSettings) -> Iterator[pd.DataFrame]:
    import pyreadstat

    for frame, _ in pyreadstat.read_file_in_chunks(
        pyreadstat.read_sas7bdat, str(path), chunksize=CHUNK_ROWS, encoding=settings.encoding
    ):
        yield frame


def is_nested(cells: pd.Series) -> bool:
    """Whether its cells are lists, maps or records."""
    if isinstance(cells.dtype, pd.ArrowDtype):
        return pa.types.is_nested(cells.dtype.pyarrow_dtype)
    first = next(iter(cells.dropna()), None) if cells.dtype == object else None
    return isinstance(first, list | tuple | set | dict | np.ndarray)


def plain_cells(frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    """Few types for the parsers to meet, and the columns that had another one, as they were."""
    originals = {}
    for column, cells in frame.items():
        backed = isinstance(cells.dtype, pd.ArrowDtype)
        if is_nested(cells) or not (backed or cells.dtype == object):
            continue
        originals[column] = cells
        if backed:
            values = pa.chunked_array(pa.array(cells))
            if pa.types.is_date(values.type):
                values = values.cast(pa.string())
            cells = values.to_pandas(integer_object_nulls=True).set_axis(frame.index)
        if cells.dtype == object:
            cells = cells.map(_object_text, na_action="ignore").astype("str")
        frame[column] = cells
    return frame, originals


def _object_text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, bytes | datetime.date | bool | int):
        return tidy(cell)
    if isinstance(cell, Decimal) and cell.is_finite() and cell == cell.to_integral_value():
        return str(int(cell))
    try:
        return _number_text(float(cell))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return tidy(cell)
