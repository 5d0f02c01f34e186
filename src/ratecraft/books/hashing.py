"""Hashes of cells that depend on their meaning, and not on the type that a part gave them."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ratecraft.reading.parts.kinds import TEXT, as_kind

EMPTY = np.uint64(0)
_LONG = 10**18
_WHOLE = r"^-?0*\d{1,18}$"
_NUMBER = r"^-?(\d{1,18}\.\d*|\d(\.\d+)?e[-+]?\d{1,2})$"
# What changes no id: zeros after the point, a time of midnight, and zeros before a long number.
_NEEDLESS = (
    (r"^(-?\d+)\.0*$", r"\1"),
    (r" 00:00:00(\.0+)?z?$", ""),
    (r"^0+(\d{19,})$", r"\1"),
)


def mixed(values: np.ndarray) -> np.ndarray:
    """SplitMix64, which spreads consecutive numbers evenly."""
    values = values + np.uint64(0x9E3779B97F4A7C15)
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))


def _of_numbers(numbers: np.ndarray) -> np.ndarray:
    if numbers.dtype.kind != "f":
        return mixed(numbers.astype(np.int64).view(np.uint64))
    whole = (np.abs(numbers) < _LONG) & (np.floor(numbers) == numbers)
    bits = np.where(whole, np.where(whole, numbers, 0).astype(np.int64), numbers.view(np.int64))
    return np.where(np.isnan(numbers), EMPTY, _of_numbers(bits))


def _of_text(text: pa.Array) -> np.ndarray:
    text = pc.utf8_lower(pc.utf8_trim_whitespace(text)).fill_null("")
    hashes, words = np.full(len(text), EMPTY), np.array(pc.not_equal(text, ""))
    numeric = np.flatnonzero(np.array(pc.match_substring_regex(text, r"^-?\d")))
    numbers = text.take(numeric)
    for pattern, plain in _NEEDLESS:
        numbers = pc.replace_substring_regex(numbers, pattern, plain)
    hashes[numeric], words[numeric] = _of_words(numbers), False
    for pattern, kind in ((_WHOLE, pa.int64()), (_NUMBER, pa.float64())):
        own = np.array(pc.match_substring_regex(numbers, pattern))
        hashes[numeric[own]] = _of_numbers(numbers.filter(own).cast(kind).to_numpy())
    hashes[words] = _of_words(text.filter(words))
    return hashes


def _of_words(text: pa.Array) -> np.ndarray:
    return pd.util.hash_array(text.to_numpy(zero_copy_only=False), categorize=False)


def hash_cells(column: Any) -> np.ndarray:
    """7, 7.0 and "007" hash alike, as the join takes them for one id. A gap is `EMPTY`."""
    cells = pa.array(column) if isinstance(column, pd.Series) else column
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    if isinstance(cells, pa.ExtensionArray):
        cells = cells.storage
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if cells.null_count == len(cells) or pa.types.is_nested(cells.type):
        return np.full(len(cells), EMPTY)
    if cells.type == pa.float64():
        return _of_numbers(cells.to_numpy(zero_copy_only=False))
    if pa.types.is_integer(cells.type):
        ends = pc.min_max(cells).as_py()
        if max(-ends["min"], ends["max"]) < _LONG:
            hashes = _of_numbers(cells.fill_null(0).to_numpy())
            return np.where(np.array(cells.is_null()), EMPTY, hashes)
    if pa.types.is_timestamp(cells.type):
        cells = as_kind(cells, pa.timestamp("us"))
    coded = cells.dictionary_encode(null_encoding="encode")
    values = coded.dictionary
    try:
        text = values.cast(TEXT)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        text = pa.array([None if v is None else str(v) for v in values.to_pylist()], TEXT)
    return _of_text(text)[coded.indices.to_numpy()]


def hash_rows(table: pa.Table, columns: list[str]) -> np.ndarray:
    """Of the cells in these columns, whatever the order of the columns."""
    hashes = np.zeros(len(table), dtype=np.uint64)
    for name in columns:
        hashes += mixed(hash_cells(table[name]) ^ _of_text(pa.array([name], TEXT))[0])
    return mixed(hashes)
