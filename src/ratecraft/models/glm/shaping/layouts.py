"""An earlier tariff's bands, groups and two-way tables, for a refit on more rows to keep."""

import numpy as np
import pandas as pd

from ratecraft.core.piecewise.values import on_sample
from ratecraft.features.bands import band_codes
from ratecraft.models.glm.terms import Axis, BandTerm, Glm, GraphTerm, LevelTerm, Term
from ratecraft.models.settings import GlmSettings
from ratecraft.portfolio.table import SPLIT, Portfolio


class Layout:
    def __init__(self, earlier: Glm, rows: Portfolio) -> None:
        """`rows` are those of the refit, among which the earlier fit had the training rows."""
        self._table = on_sample(rows.table)
        self._terms = {term.name: term for term in [*earlier.terms, *earlier.controls]}
        # A column may enter both as plain levels and through its graph.
        self._kinds = {(term.name, term.kind): term for term in [*earlier.terms, *earlier.controls]}
        self.pairs = {pair.name: pair.axes for pair in earlier.pairs}

    def settings(self, given: GlmSettings, tables: dict[str, pd.DataFrame]) -> GlmSettings:
        """With every search replaced by what it found."""
        named = {frozenset(pair) for pair in given.named_pairs}
        found = [tuple(axis.name for axis in axes) for axes in self.pairs.values()]
        pairs = given.named_pairs + [pair for pair in found if frozenset(pair) not in named]
        changes = {
            "stepwise": "none",
            "compact": given.compacts,
            "interactions": pairs,
            "three_way": False,
            "forbidden": [],
        }
        if "path" in tables:
            changes["strength"] = float(tables["path"].query("chosen")["strength"].iloc[0])
        return given.model_copy(update=changes)

    def keeps(self, name: str) -> bool:
        return name in self._terms

    def has(self, term: Term) -> bool:
        return (term.name, term.kind) in self._kinds

    def _earlier(self, term: Term) -> Term:
        return self._kinds.get((term.name, term.kind), self._terms[term.name])

    def _axes(self, name: str) -> list[Axis]:
        return [axis for axes in self.pairs.values() for axis in axes if axis.name == name]

    def edges(self, name: str) -> np.ndarray:
        """All of a number's edges, in its own table and in its two-way tables."""
        term = self._terms.get(name)
        starts = [axis.starts for axis in self._axes(name) if axis.starts is not None]
        starts += [term.starts] if isinstance(term, BandTerm) else []
        return np.unique(np.concatenate([np.zeros(0), *(own[1:] for own in starts)]))

    def is_new(self, term: BandTerm) -> np.ndarray:
        """Whether each edge lies outside the earlier fit's range, where it could choose none."""
        seen = self._table[term.name][(self._table[SPLIT] == "train").to_numpy()]
        return np.asarray((term.starts[1:] <= seen.min()) | (term.starts[1:] > seen.max()))

    def _entries(self, term: Term) -> np.ndarray:
        """The earlier entry of each of the term's entries, or -1 for a new level."""
        earlier = self._earlier(term)
        if isinstance(term, BandTerm) and isinstance(earlier, BandTerm):
            return band_codes(earlier.starts, term.starts)
        if isinstance(term, LevelTerm) and isinstance(earlier, LevelTerm):
            entries, found = np.full(len(term.index), -1), earlier.index.find(term.index.levels)
            entries[term.index.slots] = found
            # The pool of rare levels has other members now, and follows most of them.
            if len(pooled := found[(term.index.slots == len(entries) - 1) & (found >= 0)]):
                entries[-1] = np.bincount(pooled).argmax()
            return entries
        if not isinstance(term, GraphTerm) or not isinstance(earlier, GraphTerm):
            return np.arange(0)
        nodes = earlier.embedding.nodes
        added = len(term.embedding.nodes) - len(nodes)
        return np.insert(np.arange(len(nodes)), len(nodes.levels), np.full(added, -1))

    def new_levels(self, term: Term) -> np.ndarray:
        return self._entries(term) < 0

    def parts(self, term: Term) -> np.ndarray:
        """The merged entry that each entry belongs to. A new level joins the nearest in effect."""
        earlier, entries = self._earlier(term), self._entries(term)
        if isinstance(term, BandTerm):
            return entries
        values, parts = np.unique(earlier.effects, return_inverse=True)
        nearest = np.searchsorted((values[1:] + values[:-1]) / 2, term.effects)
        return np.unique(np.where(entries < 0, nearest, parts[entries]), return_inverse=True)[1]

    def unlisted(self, term: Term) -> np.ndarray:
        """The entries that `max_entries` left out of a table, and with them any new levels."""
        earlier = self._terms.get(term.name)
        if earlier is None or earlier.unlisted is None or earlier.kind != term.kind:
            return np.zeros(0, dtype=int)
        return np.flatnonzero(np.append(earlier.unlisted, True)[self._entries(term)])

    def side(self, term: Term) -> tuple[Axis, np.ndarray] | None:
        """The factor's side of its two-way tables, and each entry's place on it."""
        if not (axes := self._axes(term.name)):
            return None
        if isinstance(term, BandTerm):
            edges = np.concatenate([np.asarray(axis.starts)[1:] for axis in axes])
            starts = np.r_[term.starts[0], np.unique(edges)]
            return Axis(name=term.name, starts=starts), band_codes(starts, term.starts)
        known = np.asarray(axes[0].classes)
        largest = np.bincount(known, self._terms[term.name].volume).argmax()
        classes = np.append(known, largest)[self._entries(term)]
        return axes[0].model_copy(update={"classes": classes}), classes
