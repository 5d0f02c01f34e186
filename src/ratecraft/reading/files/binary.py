"""Workbooks, R and SAS files, each through its library."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ratecraft.reading.files import layout
from ratecraft.reading.files.archives import choose_table
from ratecraft.reading.files.headers import read_header
from ratecraft.reading.findings import Findings
from ratecraft.reading.levels import tidy
from ratecraft.reading.settings import ReadSettings

CHUNK_ROWS = 100_000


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
        message = f"Read the worksheet '{name}'. To read another, name it in data.read.table."
        findings.add("note", "", message)
    sample = rows[: layout.SAMPLE_ROWS + (settings.header_row or 0)]
    header, position = read_header(sample, str(path), settings.header_row, findings)
    names = layout.name_columns(header + [""] * (len(rows[0]) - len(header)), findings)
    columns = zip(*rows[position + 1 :], strict=True)
    return pd.DataFrame(dict(zip(names, map(_typed, columns), strict=False)))


def _typed(cells: tuple[Any, ...]) -> pd.Series:
    kinds = {type(cell) for cell in cells if cell != ""}
    if kinds <= {int, float}:
        return pd.Series([np.nan if cell == "" else cell for cell in cells], dtype=float)
    text = [cell if isinstance(cell, str) else number_text(cell) for cell in cells]
    return pd.Series([cell or None for cell in text], dtype="str")


def number_text(cell: object) -> str:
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
