"""One type for a column whose parts were written with several."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import pyarrow as pa
from pyarrow import types

TEXT = pa.large_string()
# Only spellings that come back as they were, so that a postcode 01234 stays text.
_KEYS = {
    r"0|-?[1-9]\d{0,17}": pa.int64(),
    r"-?(0|[1-9]\d{0,14})(\.0|\.\d*[1-9])?": pa.float64(),
    r"\d{4}-\d\d-\d\d": pa.date32(),
    r"true|false": pa.bool_(),
}


def plain(kind: pa.DataType) -> pa.DataType:
    """Whatever the layout in memory."""
    kind = kind.value_type if types.is_dictionary(kind) else kind
    if kind in (pa.string(), pa.string_view()):
        return TEXT
    return pa.large_binary() if kind in (pa.binary(), pa.binary_view()) else kind


def kind_of_keys(values: Iterable[str | None]) -> pa.DataType:
    present = list({value for value in values if value is not None})
    for pattern, kind in _KEYS.items():
        if all(re.fullmatch(pattern, value, re.ASCII) for value in present):
            with suppress(pa.ArrowInvalid):
                return pa.array(present, TEXT).cast(kind).type
    return TEXT


def _is_whole(kind: pa.DataType) -> bool:
    return bool(types.is_integer(kind) or types.is_boolean(kind))


def _zone(kind: pa.DataType) -> str | None:
    zone = getattr(kind, "tz", None)
    return None if zone in ("UTC", "Etc/UTC", "+00:00") else zone


def common(one: pa.DataType, other: pa.DataType) -> pa.DataType | None:
    """The type that holds the values of both, or None if a cell would change its meaning."""
    both = (one, other)
    if one == other or types.is_null(other):
        return one
    if types.is_null(one):
        return other
    if all(map(_is_whole, both)):
        return pa.int64()
    if all(_is_whole(kind) or types.is_decimal(kind) for kind in both):
        return pa.decimal128(38, max(getattr(kind, "scale", 0) for kind in both))
    if all(_is_whole(kind) or types.is_decimal(kind) or types.is_floating(kind) for kind in both):
        return pa.float64()
    if all(types.is_date(kind) or types.is_timestamp(kind) for kind in both):
        # In nanoseconds, 9999-12-31 would overflow.
        return pa.timestamp("us", _zone(one)) if _zone(one) == _zone(other) else None
    return TEXT if {*both} == {TEXT, pa.large_binary()} else None


def as_kind(column: Any, kind: pa.DataType) -> Any:
    """Raises ArrowInvalid if a value does not fit."""
    if column.type == kind:
        return column
    if column.null_count == len(column):
        return pa.nulls(len(column), kind)
    if types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    own = column.type
    if own != kind == pa.float64() and (types.is_floating(own) or types.is_decimal(own)):
        # By its digits, 1.1 in single precision stays 1.1.
        column = column.cast(TEXT)
    elif types.is_boolean(own) and own != kind:
        column = column.cast(pa.int8())
    return column.cast(kind, safe=not types.is_timestamp(kind))


def in_words(kind: pa.DataType) -> str:
    if kind == TEXT:
        return "text"
    numeric = types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind)
    return "numbers" if numeric else "dates" if types.is_date(kind) else str(kind)
