"""The groups of an attribute, and the one that the others are set against."""

from dataclasses import dataclass, replace

import numpy as np

from ratecraft.core.errors import RatecraftError, suggestion
from ratecraft.evaluation.segments import segment
from ratecraft.portfolio.attributes import known_rows
from ratecraft.portfolio.table import Portfolio
from ratecraft.reading.levels import match_labels

UNKNOWN = "(not known)"
_BANDS = 5


@dataclass(frozen=True)
class Groups:
    codes: np.ndarray
    """Each row's group, or -1 where the attribute is not known."""
    labels: list[str]
    reference: int

    def rows(self, chosen: np.ndarray) -> "Groups":
        return replace(self, codes=self.codes[chosen])


def find_groups(rows: Portfolio, name: str, reference: str | None = None) -> Groups:
    """A category's largest levels, or a number's fifths. No outcome is read.

    `reference` is a level, or any number within a band. Unset: the group with most exposure.
    """
    known, codes = known_rows(rows, name), np.full(len(rows), -1)
    cells, volume = rows.table[name][known], rows.volume[known]
    cut = segment(cells, volume, _BANDS)
    codes[known] = cut.codes
    if reference is None:
        return Groups(codes, cut.labels, int(np.argmax(np.bincount(cut.codes, volume))))
    place = int(match_labels([reference], cut.labels)[0])
    if cells.dtype == float and reference.replace(".", "", 1).lstrip("-").isdigit():
        place = int(cut.codes[np.argmin(np.abs(cells.to_numpy() - float(reference)))])
    if place < 0:
        raise RatecraftError(
            f"report.reference: {name} has no group '{reference}'. "
            f"{suggestion(reference, cut.labels)}"
        )
    return Groups(codes, cut.labels, place)
