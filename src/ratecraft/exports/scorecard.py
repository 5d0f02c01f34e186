"""A scorecard: the points of each bin, and the evidence for them.

Every table has a bin for a gap, so a score needs nothing but the card.
"""

import math
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ratecraft.core.names import band_label
from ratecraft.exports.spreadsheets import new_workbook, typed_level
from ratecraft.exports.tables import BASE
from ratecraft.ratebook.book import RateBook, Table
from ratecraft.ratebook.listing import list_keys
from ratecraft.ratebook.lookups import Bands, Gaps, Hierarchy, Listed, Lookup
from ratecraft.ratebook.points import Evidence, in_points
from ratecraft.reading.levels import MISSING

_EDGES = ["from", "to", "from_2", "to_2", "from_3", "to_3"]
_BINS = ["bin_1", "bin_2", "bin_3"]


@dataclass(frozen=True)
class _Bin:
    """One bin of one side of a table."""

    entries: tuple[int, ...]
    levels: tuple[tuple[str | None, str], ...] = ()
    """Each with its parent, if it has one. A band has none."""
    band: tuple[float, float] = (math.nan, math.nan)
    gap: int = 0
    """For the bin of a gap, its position in the number's `Gaps`. It borrows its entry."""

    @property
    def label(self) -> str:
        if not self.levels:
            return band_label(*self.band)
        return " | ".join(f"{above} / {own}" if above else own for above, own in self.levels)


def _bands(side: Lookup, key: Bands) -> list[_Bin]:
    # A band beyond a cap is out of reach, and its neighbour is open.
    first, last = key.position(-math.inf), key.position(math.inf)
    edges = [math.nan, *key.edges[first:last], math.nan]
    return [
        _Bin((entry,), band=(edges[n], edges[n + 1]))
        for n, entry in enumerate(side.entries[first : last + 1])
    ]


def _levels(side: Lookup, groups: tuple[str, ...]) -> list[_Bin]:
    """Levels that share an entry, or a group, share a bin."""
    rows = list_keys(side).reindex(columns=["parent", "level", "entry"])
    shared: dict[str | int, tuple[dict[int, None], list[tuple[str | None, str]]]] = {}
    for above, level, entry in rows.itertuples(index=False):
        group = groups[entry] if groups and entry >= 0 else ""
        entries, levels = shared.setdefault(group or entry, ({}, []))
        entries[entry] = None
        levels.append((above if isinstance(above, str) else None, level))
    return [_Bin(tuple(entries), tuple(levels)) for entries, levels in shared.values()]


def _unlisted_gaps(side: Lookup, bins: list[_Bin]) -> list[_Bin]:
    """A gap that the training rows never had goes with the levels that they never had."""
    key, listed = side.key, {level for own in bins for level in own.levels}
    if isinstance(key, Gaps) or (None, MISSING) in listed:
        return []
    others: dict[str | None, int] = {None: side.entries[-1]}
    if isinstance(key, Hierarchy):
        others = dict(zip([*key.parent.names, None], side.entries[len(key.nodes) :], strict=True))
    return [
        _Bin((entry,), ((above, MISSING),), gap=1)
        for above, entry in others.items()
        if (above, MISSING) not in listed
    ]


def _bins(side: Lookup, groups: tuple[str, ...], flag: Gaps | None) -> list[_Bin]:
    """With a `flag`, each code for a gap has a bin of its own."""
    key = side.key
    if isinstance(key, Bands) and isinstance(key.number.source, Listed):
        # An applicant has a town or a month, and not the number that is made of it.
        listed = key.number.source
        entries = tuple(side.entries[key.position(value)] for value in listed.values)
        return _bins(Lookup(side.name, listed.key, entries), groups, None)
    if not isinstance(key, Bands):
        bins = _levels(side, groups)
        return bins + _unlisted_gaps(side, bins)
    entry, kinds = side.entries[key.position(None)], [MISSING, *(flag.labels[2:] if flag else ())]
    gaps = [_Bin((entry,), ((None, kind),), gap=n) for n, kind in enumerate(kinds, 1)]
    return (_levels(side, groups) if key.labels else _bands(side, key)) + gaps


def _places(
    bins: list[_Bin], entries: np.ndarray, size: int, gaps: np.ndarray | None
) -> np.ndarray:
    """The bin of each row."""
    of_entry = np.zeros(size, dtype=int)
    for number, own in enumerate(bins):
        if not own.gap:
            of_entry[list(own.entries)] = number
    places = of_entry[entries]
    for number, own in enumerate(bins):
        if own.gap and gaps is not None:
            # The bin of a plain gap comes first, and keeps the codes that have none.
            places[gaps >= own.gap] = number
    return places


def _weigh(places: np.ndarray, size: int, rows: Evidence) -> dict[str, np.ndarray]:
    """The weight of evidence is the log of a bin's share of non-events over its share of events.

    Half a row is added to both where one is absent.
    """
    bad, good = (np.bincount(places, values, size) for values in (rows.events, rows.others))
    half = np.where(bad + good > 0, 0.5 * (bad * good == 0), np.nan)
    shares = (good + half) / rows.others.sum(), (bad + half) / rows.events.sum()
    evidence = np.log(shares[0] / shares[1])
    return {
        "count": bad + good,
        "events": bad,
        "event_rate": bad / (bad + good + 0 * half),
        "weight_of_evidence": evidence,
        "information_value": (shares[0] - shares[1]) * evidence,
    }


def _source(side: Lookup) -> Any:
    return side.key.number.source if isinstance(side.key, Bands) else None


def _list_table(
    table: Table, flag: Table | None, entries: tuple[np.ndarray, ...], rows: Evidence
) -> pd.DataFrame:
    """The points of the `flag`, which says whether the number is missing, are added to it."""
    key = flag.sides[0].key if flag else None
    sides = [
        _bins(own, table.groups, key if isinstance(key, Gaps) else None) for own in table.sides
    ]
    cells = list(product(*sides))
    points = np.array([table.effects[tuple(own.entries[0] for own in cell)] for cell in cells])
    if flag is not None:
        kinds = [cell[0].gap for cell in cells]
        points += flag.effects[np.array(flag.sides[0].entries)[kinds]]
    places = [
        _places(bins, own, size, rows.gaps.get(_source(side)))
        for bins, own, size, side in zip(
            sides, entries, table.effects.shape, table.sides, strict=True
        )
    ]
    place = np.ravel_multi_index(places, [len(bins) for bins in sides])
    labels = list(product(*([own.label for own in bins] for bins in sides)))
    listed = pd.DataFrame({"bin": map("; ".join, labels), "factor": table.name, "points": points})
    listed = listed.assign(**_weigh(place, len(cells), rows))
    listed[_EDGES[: 2 * len(sides)]] = [
        [edge for own in cell for edge in own.band] for cell in cells
    ]
    if len(sides) > 1:
        listed[_BINS[: len(sides)]] = labels
    return listed.assign(levels=[cell[0].levels if len(cell) == 1 else () for cell in cells])


@dataclass(frozen=True)
class Scorecard:
    bins: pd.DataFrame
    """A score is the base's points, plus those of one bin of each factor."""
    levels: pd.DataFrame
    """The points of the one-way tables again, with a row for each level."""
    grades: pd.DataFrame | None = None
    rules: pd.DataFrame | None = None

    def write_workbook(self, summary: dict[str, object], path: Path) -> None:
        with new_workbook(path) as workbook:
            workbook.summary(summary)
            for name, table in (("Scorecard", self.bins), ("Levels", self.levels)):
                text = [own for own in ("bin", *_BINS, "parent", "level") if own in table]
                workbook.table(name, table.assign(**table[text].astype(object).map(typed_level)))
            if self.grades is not None:
                workbook.table("Grades", self.grades)
            if self.rules is not None:
                workbook.table("Rules", self.rules)


def compute_scorecard(book: RateBook, rows: Evidence) -> Scorecard:
    points = in_points(book, whole=book.whole_points)
    ones = [table for table in points.tables if len(table.sides) == 1]
    numbers = {_source(table.sides[0]): table for table in reversed(ones)}
    flags = {
        numbers[key.source]: table
        for table in ones
        if isinstance(key := table.sides[0].key, Gaps) and key.source in numbers
    }
    tables = [
        _list_table(table, flags.get(table), entries, rows)
        for table, entries in zip(points.tables, rows.entries, strict=True)
        if table not in flags.values()
    ]
    base = pd.DataFrame({"factor": [BASE], "bin": "", "points": points.base, "levels": [()]})
    card = pd.concat([base, *tables], ignore_index=True)
    card["points"] = card["points"].astype(int if book.whole_points else float)
    levels = pd.DataFrame(
        [
            (factor, *level, own)
            for factor, listed, own in card[["factor", "levels", "points"]].itertuples(index=False)
            for level in listed
        ],
        columns=["factor", "parent", "level", "points"],
    )
    unused = ["parent"] * bool(levels["parent"].isna().all())
    grades = None if book.grades is None else book.grades.table
    return Scorecard(card.drop(columns="levels"), levels.drop(columns=unused), grades, book.rules)
