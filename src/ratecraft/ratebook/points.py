"""A Bernoulli rate book in the points of a scorecard."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ratecraft.ratebook.book import Part, RateBook, Table
from ratecraft.ratebook.lookups import Column, Year


@dataclass(frozen=True)
class Evidence:
    """Some rows, as the tables see them. Every array has a value for each row."""

    entries: list[tuple[np.ndarray, ...]]
    """For each table of the book, the entry on each of its sides."""
    gaps: dict[Column | Year, np.ndarray]
    """For each number that often lacks, the position in its `Gaps`: 0 where it is known."""
    events: np.ndarray
    others: np.ndarray


def in_points(book: RateBook, *, whole: bool) -> Part:
    """Its base and effects are points, counted from the average. Lines are cut into bands."""
    assert book.score_scale is not None
    start, factor = book.score_scale
    parts = book.perils[0].parts
    tables = [table for part in parts for table in part.tables]
    averages: Mapping[Table, float] = {t: t.effects[-1] if len(t.sides) == 1 else 0 for t in tables}
    base = sum(part.base for part in parts) + sum(averages.values())

    def rounded(points: Any) -> Any:
        return np.floor(points + 0.5) if whole else points + 0.0

    return Part(
        "",
        float(rounded(start - factor * base)),
        tuple(replace(t, effects=rounded(-factor * (t.effects - averages[t]))) for t in tables),
    )


def scores_of(points: Part, rows: Evidence) -> np.ndarray:
    own = (t.effects[entries] for t, entries in zip(points.tables, rows.entries, strict=True))
    return sum(own, np.full(len(rows.events), points.base))
