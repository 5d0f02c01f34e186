"""One table as the page draws it. Effects are on the scale of the link, against the base."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ratecraft.core.families import Z95
from ratecraft.editor.lines import (
    Content,
    band_labels,
    by_line,
    entries_of_lines,
    line_labels,
    listed,
)
from ratecraft.features.categories import RARE
from ratecraft.features.edges import round_bands
from ratecraft.models.editing.links import Links
from ratecraft.models.editing.places import with_edges
from ratecraft.models.editing.replaying import Replay
from ratecraft.models.editing.state import Factor, Tariff, as_bands, entry_labels, parts_in
from ratecraft.models.glm.terms import BandTerm, GraphTerm, LevelTerm, PairTerm, Term
from ratecraft.portfolio.table import CURRENT, Portfolio
from ratecraft.review import relativities

# A number with fewer bands is drawn in about so many slices, to show where a split would help.
_SLICES = 8
# A cell with fewer events gets no interval.
_FEW = 10


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.full(len(below), np.nan), where=below > 0)


@dataclass(frozen=True)
class Today:
    """Today's prices as an effect of each factor, and what those leave, on a sample of rows."""

    links: Links
    volume: np.ndarray
    left: np.ndarray
    effects: dict[str, np.ndarray]

    @classmethod
    def of(cls, train: Portfolio, terms: list[Term]) -> "Today | None":
        if CURRENT not in train.table or train.table[CURRENT].isna().all():
            return None
        rows = train.rows(train.table[CURRENT].notna().to_numpy()).sample(relativities.MOST_ROWS, 0)
        links, factors = Links(rows.table), relativities.plain_factors(rows)
        for term in terms:
            used, codes = np.unique(links.codes(term), return_inverse=True)
            # A tariff's own bands may be fewer than today's, and would then leave some of it out.
            if term.name not in factors or len(used) > len(factors[term.name].labels):
                flat = np.zeros(len(used))
                factors[term.name] = relativities.Factor(codes, [""] * len(used), 0, False, flat)
        today = rows.table[CURRENT].to_numpy()
        found = relativities.recover_effects(factors, today, rows.volume) if factors else {}
        effects = {name: own[factors[name].codes] for name, own in found.items()}
        left = today - sum(effects.values())
        return cls(links, rows.volume, left - np.average(left, weights=rows.volume), effects)

    def sums(self, codes: np.ndarray, size: int, name: str = "") -> list[np.ndarray]:
        values = self.volume * (self.left + self.effects.get(name, 0))
        return [np.bincount(codes + 1, own, size + 1)[1:] for own in (values, self.volume)]


class Viewer:
    """For one GLM of the model, on the rows that it was fitted on."""

    def __init__(self, replay: Replay, train: Portfolio) -> None:
        self.replay, self.rows, self._train = replay, replay.rows, train
        self._observed = self.rows.weight * self.rows.portfolio.target
        self._flat: dict[str, Factor] = {}

    @cached_property
    def today(self) -> Today | None:
        return Today.of(self._train, self.replay.automatic.terms)

    @cached_property
    def _residuals(self) -> tuple[np.ndarray, np.ndarray]:
        return self.rows.residuals(self.replay.automatic)

    def factor(self, tariff: Tariff, name: str) -> Factor:
        """With no effect, if the tariff does not use it."""
        if (factor := tariff.find(name)) is None and name not in self._flat:
            self._flat[name] = Factor.of(self.replay.flat(name))
        return factor or self._flat[name]

    def _sums(self, tariff: Tariff, codes: np.ndarray, size: int) -> Content:
        rows = self.rows
        expected = rows.weight * rows.family.mean(rows.links.of(tariff.glm) + rows.known)
        values = {"volume": rows.volume, "weight": rows.weight}
        values |= {"observed": self._observed, "expected": expected}
        return {key: np.bincount(codes, own, size + 1)[1:] for key, own in values.items()}

    def _columns(self, sums: Content, groups: np.ndarray) -> Content:
        """`sums` are by slice or level, and so are the `groups` that they are added up in."""
        family, total = self.rows.family, {key: np.bincount(groups, v) for key, v in sums.items()}
        volume, size = total["volume"], total["volume"] + 1e-300 * np.bincount(groups)
        weighted = np.bincount(groups, sums["automatic"] * (sums["volume"] + 1e-300))
        firsts = np.unique(groups, return_index=True)[1]
        # The members of a group share it, and a mean would cost a typed value its last digit.
        means = {"automatic": weighted / size, "selected": sums["selected"][firsts]}
        for key in ("lower", "upper"):
            # Members with intervals of their own give their group none.
            alike = np.isclose(sums[key], sums[key][firsts][groups])
            means[key] = np.where(np.bincount(groups, ~alike) == 0, sums[key][firsts], np.nan)
        observed, expected = (_ratio(total[k], total["weight"]) for k in ("observed", "expected"))
        shown = means["selected"] + family.link(observed) - family.link(expected)
        columns = {
            "selected": listed(means.pop("selected")),
            "exposure": listed(volume, 3),
            "observed": listed(np.where(family.has_events & (observed == 0), np.nan, shown), 6),
            "rate": listed(
                _ratio(total["observed"], volume if family.multiplicative else total["weight"]), 6
            ),
        }
        if "today" in sums:
            columns["today"] = listed(_ratio(total["today"], total["priced"]), 6)
        return columns | {key: listed(values, 6) for key, values in means.items()}

    def _slices(self, term: BandTerm, automatic: BandTerm) -> BandTerm:
        """The bands of both, so that a merge leaves the automatic fit in view."""
        edges = np.union1d(term.starts[1:], automatic.starts[1:])
        if len(automatic.starts) < _SLICES and term.text is None:
            fine = round_bands(term.values(self.rows.portfolio.sample(20_000, 0).table), edges[:0])
            slices = (np.cumsum(fine.rows) - fine.rows / 2) * _SLICES // fine.rows.sum()
            edges = np.union1d(edges, fine.starts[np.unique(slices, return_index=True)[1]][1:])
        return term.model_copy(update={"starts": with_edges(term.starts, edges.tolist())[0]})

    def curve(self, tariff: Tariff, name: str) -> Content:
        factor = self.factor(tariff, name)
        term, automatic = as_bands(factor.term), as_bands(self.factor(self.replay.start, name).term)
        if isinstance(term, BandTerm) and isinstance(automatic, BandTerm):
            fine: Term = self._slices(term, automatic)
            starts = np.asarray(getattr(fine, "starts", None))
            own, before = (
                np.searchsorted(t.starts[1:], starts, "right") for t in (term, automatic)
            )
        else:
            fine, own = by_line(term), entries_of_lines(term)
            before = entries_of_lines(automatic)
            if type(term) is not type(automatic):  # A territory that was dropped, and is back.
                automatic, before = term, own
        sums = self._sums(tariff, self.rows.links.codes(fine) + 1, len(own))
        base = own == term.base_entry
        at_base = np.average(automatic.effects[before][base], weights=sums["volume"][base] + 1e-300)
        sums["selected"] = term.effects[own] - term.anchor
        sums["automatic"] = automatic.effects[before] - at_base + term.base_effect
        for key, sign, reach in (("lower", -1, automatic.below), ("upper", 1, automatic.above)):
            sums[key] = sums["automatic"] + sign * (np.nan if reach is None else reach[before])
        if (today := self.today) is not None:
            amount, priced = today.sums(today.links.codes(fine), len(own), name)
            level = amount[base].sum() / priced[base].sum() if priced[base].any() else np.nan
            sums |= {"today": amount - (level - term.base_effect) * priced, "priced": priced}
        view = {"table": [name], "used": tariff.find(name) is not None}
        view["set"] = (~np.isnan(factor.pinned))[entries_of_lines(term)].tolist()
        view["base"] = int(np.argmax(entries_of_lines(term) == term.base_entry))
        columns = self._columns(sums, np.arange(len(own)))
        if isinstance(term, BandTerm):
            slices = columns | {"band": own.tolist(), "start": listed(starts)}
            lines = self._columns(sums, own) | {"label": line_labels(term)}
            lines["start"] = listed(term.starts)
            return view | {
                "kind": "number",
                "lines": lines,
                "slices": slices,
                "text": bool(term.text),
            }
        return view | self._levels(term, own, sums, columns | {"label": line_labels(term)})

    def _levels(self, term: Term, entries: np.ndarray, sums: Content, lines: Content) -> Content:
        parts, labels = parts_in(term), entry_labels(term)
        firsts = np.unique(parts, return_index=True)[1]
        names = [(term.groups and term.groups[entry]) or labels[entry] for entry in firsts]
        view = {"kind": "category", "lines": lines | {"group": parts[entries].tolist()}}
        view["groups"] = self._columns(sums, parts[entries]) | {"label": names}
        if isinstance(term, LevelTerm) and len(term.index) < len(term.index.levels):
            view["pooled"] = f"{np.sum(entries == entries.max()):,} levels are pooled as {RARE}."
        if (degrees := self._degrees(term)) is not None:
            view["map"] = {
                "latitude": listed(degrees[:, 0], 5),
                "longitude": listed(degrees[:, 1], 5),
            }
        return view

    def _degrees(self, term: Term) -> np.ndarray | None:
        """Where each level lies, by its graph or else by its rows."""
        if isinstance(term, GraphTerm) and term.embedding.nodes.degrees is not None:
            return term.embedding.nodes.degrees
        table, size = self.rows.portfolio.table, len(entries_of_lines(term))
        columns = self.rows.portfolio.schema.coordinates.get(term.name)
        if columns is None or not {*columns} <= {*table}:
            return None
        codes, degrees = self.rows.links.codes(by_line(term)), np.full((size + 1, 2), np.nan)
        known = table[list(columns)].notna().all(axis=1).to_numpy()
        degrees[codes[known]] = table[list(columns)].to_numpy()[known]
        return degrees[:-1]

    def grid(self, tariff: Tariff, pair: PairTerm) -> Content:
        """Without the row and column that serve unseen levels."""
        rows, terms, size = self.rows, tariff.glm.terms, pair.effects.size
        cells = rows.links.cells(pair.axes, terms)
        sums = self._sums(tariff, cells + 1, size)
        names = [axis.name for axis in pair.axes]
        sums |= {"selected": pair.effects.ravel(), "automatic": np.zeros(size)}
        if (before := self.replay.start.table(names)) is not None:
            old = rows.links.cells(before.axes, self.replay.automatic.terms)
            amounts = np.bincount(cells, rows.volume * before.effects.ravel()[old], size)
            sums["automatic"] = _ratio(amounts, sums["volume"])
        # The tariff has no interval for a cell. This is that of its own rows, given all else.
        information, score = (np.bincount(cells, own, size) for own in self._residuals)
        centre = sums["automatic"] + _ratio(score, information)
        reach = Z95 * _ratio(np.sqrt(information), information)
        reach[rows.family.has_events & (np.bincount(cells, self._observed > 0, size) < _FEW)] = (
            np.nan
        )
        sums |= {"lower": centre - reach, "upper": centre + reach}
        if (today := self.today) is not None:
            sums["today"], sums["priced"] = today.sums(today.links.cells(pair.axes, terms), size)
        inner = np.arange(size).reshape(pair.effects.shape)[(slice(-1),) * len(names)].ravel()
        inside = {key: values[inner] for key, values in sums.items()}
        axes = [
            {"factor": axis.name, "kind": "category", "label": axis.labels}
            if axis.starts is None
            else {"factor": axis.name, "kind": "number", "label": band_labels(axis.starts)}
            for axis in pair.axes
        ]
        for axis, own in zip(pair.axes, axes, strict=True):
            if axis.classes is not None:
                labels = np.array(entry_labels(tariff[axis.name].term), dtype=object)
                members = (labels[axis.classes == place] for place in range(len(axis)))
                own["members"] = [", ".join(m[:12]) + ", …" * (len(m) > 12) for m in members]
        columns = self._columns(inside, np.arange(len(inner)))
        return {"kind": "grid", "table": names, "used": True, "axes": axes, "cells": columns}
