"""Attributes that a model may be fitted on but no price reads, and the rows that have them."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ratecraft.core.piecewise.values import on_sample, rowwise
from ratecraft.portfolio.table import Portfolio, Schema
from ratecraft.reading.levels import MISSING


def _flags(schema: Schema, name: str) -> list[str]:
    return [own for own in schema.sources if schema.flags_gaps(own) and schema.root(own) == name]


@rowwise
def known_rows(rows: Portfolio, name: str) -> np.ndarray:
    """Where the file gave a value. A number's gaps are filled, and only its flag tells of them."""
    known = np.asarray(rows.table[name] != MISSING)
    for flag in _flags(rows.schema, rows.schema.root(name)):
        known = known & np.asarray(rows.table[flag] == "no")
    return known


def with_protected(rows: Portfolio, names: Collection[str]) -> Portfolio:
    """With these protected columns, and the flags of their gaps, as features like any other."""
    schema = rows.schema
    added = [own for name in names for own in (name, *_flags(schema, name))]
    numbers = [name for name in added if on_sample(rows.table[name]).dtype == float]
    changes = {
        "numeric": schema.numeric + numbers,
        "categorical": schema.categorical + [name for name in added if name not in numbers],
        "protected": [name for name in schema.protected if name not in names],
    }
    return replace(rows, schema=schema.model_copy(update=changes))
