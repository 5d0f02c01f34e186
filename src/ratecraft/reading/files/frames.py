"""Tables that carry their own types: those of pandas, Polars and Arrow, and parquet files.

All pass through Arrow, so that a table in memory has the same cells as its parquet file.
"""

import datetime
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ratecraft.core.errors import RatecraftError
from ratecraft.reading.files import binary, layout
from ratecraft.reading.files.binary import is_nested, number_text
from ratecraft.reading.levels import tidy

_MIXED = ("mixed", "mixed-integer", "unknown-array")


def to_pandas(table: Any, name: str) -> pd.DataFrame:
    """A new frame with rows numbered from 0. A named index becomes the last columns."""
    if isinstance(table, pd.DataFrame):
        frame = table.reset_index(drop=True)
        for level, label in enumerate(table.index.names):
            if label is not None and label not in list(frame.columns):
                frame.columns = frame.columns.to_flat_index()
                frame.insert(frame.shape[1], label, table.index.get_level_values(level))
        return frame
    kind = f"{type(table).__module__.partition('.')[0]}.{type(table).__name__}"
    if kind == "polars.LazyFrame":
        table = table.collect()
    remedy = "Give a pandas or Polars DataFrame, or an Arrow table."
    if not hasattr(table, "__arrow_c_stream__"):
        raise RatecraftError(f"Cannot read {name}, which is a {type(table).__name__}. {remedy}")
    try:
        return from_arrow(pa.RecordBatchReader.from_stream(table).read_all())
    except pa.ArrowException as error:
        raise RatecraftError(
            f"Cannot read {name}, a {kind}, as a table ({str(error)[:150]}). {remedy}"
        ) from error


def read_parquet(path: Path, *, whole: bool) -> Iterator[pd.DataFrame]:
    import pyarrow.parquet

    # In nanoseconds, Spark's 9999-12-31 would overflow into 1816.
    options = {"pre_buffer": False, "coerce_int96_timestamp_unit": "ms"}
    with pyarrow.parquet.ParquetFile(path, **options) as file:
        layout.require_few_columns(len(file.schema_arrow), path)
        counters, done = counted_indexes(file.schema_arrow, file.metadata.num_rows), 0
        for part in [file.read()] if whole else file.iter_batches(binary.CHUNK_ROWS):
            for name, counter in counters.items():
                own = counter[done : done + len(part)]
                part = part.append_column(name, pa.array(np.arange(own.start, own.stop, own.step)))
            done += len(part)
            yield from_arrow(part)


def counted_indexes(schema: pa.Schema, rows: int) -> dict[str, range]:
    """pandas stores an index of evenly spaced numbers, such as policies 1 to n, as a note only."""
    counters = {
        str(index["name"]): range(index["start"], index["stop"], index["step"])
        for index in (schema.pandas_metadata or {}).get("index_columns", [])
        if isinstance(index, dict) and index["name"] not in (None, *schema.names)
    }
    return {name: counter for name, counter in counters.items() if len(counter) == rows}


def from_arrow(table: pa.Table | pa.RecordBatch) -> pd.DataFrame:
    """Without pandas' own notes on the table, a stored index is a column like any other."""
    columns = [_simple(column) for column in table.columns]
    numbered = pa.table(columns, names=[str(n) for n in range(len(columns))])
    return numbered.to_pandas(types_mapper=_as_it_is).set_axis(table.schema.names, axis=1)


def _simple(column: Any) -> Any:
    """One layout for each kind of value. Polars, for one, hands over its text as views."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        values = pa.large_string() if _is_text(kind.value_type) else kind.value_type
        column = column.cast(pa.dictionary(pa.int32(), values, kind.ordered))
        return column if _is_text(values) else column.cast(values)
    if pa.types.is_string_view(kind):
        return column.cast(pa.large_string())
    return column.cast(pa.large_binary()) if pa.types.is_binary_view(kind) else column


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def _as_it_is(kind: pa.DataType) -> pd.ArrowDtype | None:
    """Types that pandas would change, depending on which cells a chunk happens to hold."""
    usual = (
        pa.types.is_floating,
        pa.types.is_timestamp,
        pa.types.is_duration,
        pa.types.is_dictionary,
        _is_text,
    )
    return None if any(test(kind) for test in usual) else pd.ArrowDtype(kind)


def plain_cells(frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    """Few types for the parsers to meet, and the columns that had another one, as they were."""
    originals = {}
    for column, cells in frame.items():
        native = isinstance(cells.dtype, np.dtype) and cells.dtype != object
        if not (native or cells.dtype == "str" or is_nested(cells)):
            originals[column], frame[column] = cells, _plain(cells)
    return frame, originals


def _plain(cells: pd.Series) -> pd.Series:
    if isinstance(cells.dtype, pd.SparseDtype):
        cells = cells.sparse.to_dense()
    # Arrow has no type of its own for the bands of `pd.cut`, nor for a category of periods.
    if isinstance(cells.dtype, pd.IntervalDtype):
        cells = cells.astype("category")
    if isinstance(cells.dtype, pd.CategoricalDtype) and isinstance(
        cells.cat.categories, pd.IntervalIndex | pd.PeriodIndex
    ):
        cells = cells.cat.rename_categories(str)
    # Arrow would refuse a mixture of types, or turn a number among dates into a date.
    if cells.dtype != object or pd.api.types.infer_dtype(cells) not in _MIXED:
        with suppress(pa.ArrowException, OverflowError, TypeError):
            values = _simple(pa.chunked_array(pa.array(cells, from_pandas=True)))
            whole = pa.types.is_integer(values.type) and values.null_count
            if whole or pa.types.is_date(values.type):
                values = values.cast(pa.string())
            elif pa.types.is_decimal(values.type):
                values = _decimal_text(values.combine_chunks())
            elif pa.types.is_boolean(values.type) and values.null_count:
                values = pc.if_else(values, "True", "False")
            cells = values.to_pandas().set_axis(cells.index)
    if cells.dtype == object:
        return cells.map(_object_text, na_action="ignore").astype("str")
    return cells


def _decimal_text(values: pa.Array) -> pa.Array:
    """As `_object_text` spells them. Only a very long or very small one is left to that."""
    text = values.cast(pa.string())
    if values.type.scale > 0:
        text = pc.utf8_rtrim(pc.utf8_rtrim(text, "0"), ".")
    usual = pc.match_substring_regex(text, r"^-?(\d+|[1-9][\d.]{2,15}|0\.0{0,3}[1-9]\d{0,11})$")
    odd = pc.invert(usual).fill_null(False)
    text = pc.replace_substring_regex(text, r"\.\d{3}$", r"\00")
    spelt = pa.array(map(_object_text, values.filter(odd).to_pylist()), pa.string())
    return pc.replace_with_mask(text, odd, spelt)


def _object_text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, bytes | datetime.date | bool | int):
        return tidy(cell)
    if isinstance(cell, Decimal) and cell.is_finite() and cell == cell.to_integral_value():
        return str(int(cell))
    try:
        return number_text(float(cell))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return tidy(cell)
