"""What the page lists for a factor: a line for each band, or for each level."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from ratecraft.models.editing.state import entry_labels
from ratecraft.models.glm.terms import BandTerm, LevelTerm, LinearTerm, Term

Content = dict[str, Any]


def band_labels(starts: np.ndarray) -> list[str]:
    edges = [f"{edge:.12g}" for edge in starts[1:]]
    if not edges:
        return ["all"]
    return [f"< {edges[0]}", *(f"{a} to < {b}" for a, b in pairwise(edges)), f"≥ {edges[-1]}"]


def line_labels(term: Term) -> list[str]:
    if isinstance(term, BandTerm | LinearTerm):
        return band_labels(term.starts)
    return term.index.levels if isinstance(term, LevelTerm) else entry_labels(term)


def entries_of_lines(term: Term) -> np.ndarray:
    """Levels that are pooled as rare have a line each, and one entry between them."""
    return term.index.slots if isinstance(term, LevelTerm) else np.arange(len(term.effects))


def by_line(term: Term) -> Term:
    """A term whose codes are lines."""
    if not isinstance(term, LevelTerm):
        return term
    index = term.index.model_copy(update={"slots": np.arange(len(term.index.levels))})
    return term.model_copy(update={"index": index})


def listed(values: Any, decimals: int | None = None) -> list[float | None]:
    """For JSON, which has no NaN."""
    flat = np.asarray(values, dtype=float).ravel()
    flat = flat if decimals is None else flat.round(decimals)
    if np.isfinite(flat).all():
        return flat.tolist()
    return [value if math.isfinite(value) else None for value in flat.tolist()]
