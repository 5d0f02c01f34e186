"""Fewer entries: a fitted GLM's tables, merged where that costs next to no deviance.

Merged entries take the mean of their smoothed effects. Fitted afresh, bands and zones that the
claims had chosen would overfit those same claims.
"""

import numpy as np

from ratecraft.features.bands import band_codes
from ratecraft.features.edges import awkwardness
from ratecraft.models.glm.design import Draft, PairDraft
from ratecraft.models.glm.shaping.layouts import Layout
from ratecraft.models.glm.shaping.pairs import with_averages
from ratecraft.models.glm.shaping.partitions import (
    averaging,
    cut_by_value,
    cut_in_order,
    join_alike,
)
from ratecraft.models.glm.shaping.residuals import Residuals
from ratecraft.models.glm.shaping.sides import class_labels, entry_names
from ratecraft.models.glm.terms import (
    Axis,
    BandTerm,
    Glm,
    GraphTerm,
    LinearTerm,
    PairTerm,
    Term,
    along,
)

# What a cell of a two-way table costs, against a band of a factor's own.
_CELL = 0.2


class _Grid:
    """A two-way or three-way table while it is merged, without its averages."""

    def __init__(self, pair: PairTerm, draft: PairDraft, residuals: Residuals) -> None:
        self.name, self.axes = pair.name, pair.axes
        seen = (slice(-1),) * len(self.axes)
        self.effects, self.mass, self.volume = pair.effects[seen], draft.mass, pair.volume[seen]
        information = residuals.information(draft.codes, len(draft.volume))
        self.information = draft.grid(information)[seen]

    def along(self, position: int) -> tuple[np.ndarray, np.ndarray]:
        return along(self.effects, position), along(self.information, position)

    def merge(self, position: int, parts: np.ndarray, axis: Axis) -> None:
        joining = 1.0 * (np.arange(parts.max() + 1)[:, None] == parts)
        weighted, self.mass, self.volume, self.information = (
            np.moveaxis(np.tensordot(joining, values, (1, position)), 0, position)
            for values in (self.effects * self.mass, self.mass, self.volume, self.information)
        )
        self.effects, self.axes[position] = weighted / self.mass, axis

    def finished(self) -> PairTerm:
        effects, volume = with_averages(self.effects, self.mass), np.pad(self.volume, (0, 1))
        return PairTerm.over(self.axes, effects, volume)


def merge_pairs(
    model: Glm,
    pairs: list[PairDraft],
    mains: list[Draft],
    residuals: Residuals,
    layout: Layout | None,
) -> None:
    """A category has one set of classes for all its tables, and a number its own bands in each."""
    grids = [_Grid(*both, residuals) for both in zip(model.pairs, pairs, strict=True)]
    price = _CELL * residuals.price
    for draft in {draft.name: draft for draft in mains}.values():
        own = [(g, n) for g in grids for n, axis in enumerate(g.axes) if axis.name == draft.name]
        if not own or (draft.steering.rule.bands and not draft.steering.rule.max_bands):
            continue
        if (classes := own[0][0].axes[own[0][1]].classes) is None:
            for grid, position in own:
                starts, (values, weights) = (
                    np.asarray(grid.axes[position].starts),
                    grid.along(position),
                )
                prices = np.full(len(starts) - 1, price * values.shape[1])
                parts = cut_in_order(values, weights, prices, least=2)
                if layout is not None and grid.name in layout.pairs:
                    parts = band_codes(np.asarray(layout.pairs[grid.name][position].starts), starts)
                starts = starts[np.unique(parts, return_index=True)[1]]
                grid.merge(position, parts, Axis(name=draft.name, starts=starts))
        elif draft.steering.chain is None and layout is None:
            values, weights = map(np.hstack, zip(*(grid.along(n) for grid, n in own), strict=True))
            parts = join_alike(values, weights, price * values.shape[1])
            prefix = "region" if isinstance(draft.term, GraphTerm) else "class"
            labels = class_labels(parts[classes], entry_names(draft), prefix)
            for grid, position in own:
                grid.merge(
                    position, parts, Axis(name=draft.name, classes=parts[classes], labels=labels)
                )
    model.pairs = [grid.finished() for grid in grids]


def _tables_of(model: Glm, name: str) -> list[tuple[Axis, np.ndarray]]:
    """The tables that the factor shares with others, each with a row for its bands or classes."""
    return [
        (axis, along(pair.effects, position))
        for pair in model.pairs
        for position, axis in enumerate(pair.axes)
        if axis.name == name
    ]


def places_on(axis: Axis, term: Term) -> np.ndarray:
    """The band or class of each of the term's entries."""
    if axis.starts is not None and isinstance(term, BandTerm):
        return band_codes(axis.starts, term.starts)
    return np.asarray(axis.classes)


def merge_bands(
    model: Glm, term: BandTerm, draft: Draft, residuals: Residuals, layout: Layout | None
) -> None:
    """A refit keeps the edges of its `layout`, and adds some only where the number is new."""
    information = residuals.information(draft.codes, len(draft.volume))
    prices = residuals.price * (1 + awkwardness(term.starts[1:])) / 2
    kept = np.zeros(len(prices), dtype=bool)
    for axis, _ in _tables_of(model, term.name) if draft.steering.chain is not None else []:
        kept |= np.diff(places_on(axis, term)) > 0
    if layout is not None and layout.keeps(term.name):
        kept = np.diff(layout.parts(term)) > 0
        free = layout.is_new(term) & (draft.steering.rule.max_bands is None)
        prices = np.where(kept, 0, np.where(free, prices, np.inf))
    parts = cut_in_order(term.effects[:, None], information[:, None], prices, kept=kept)
    term.starts = term.starts[np.unique(parts, return_index=True)[1]]
    term.effects = averaging(parts, information) @ term.effects
    term.volume = np.bincount(parts, term.volume)
    term.base = None if term.base is None else int(parts[term.base])


def merge_levels(
    term: Term, draft: Draft, parts: np.ndarray | None, residuals: Residuals, *, compact: bool
) -> None:
    """Into `zones`, into at most `max_bands` groups, or into as few as accuracy allows."""
    rule, size = draft.steering.rule, len(term.effects)
    information = residuals.information(draft.codes, len(draft.volume))[:size]
    most = rule.zones or rule.max_bands
    price = residuals.price if compact and not rule.zones else 0.0
    if parts is None:
        parts = cut_by_value(term.effects, information, price, most=most)
    means = averaging(parts, information) @ term.effects
    parts = np.argsort(np.argsort(means, kind="stable"))[parts]
    term.effects = np.sort(means)[parts]
    zoned = bool(rule.zones) or isinstance(term, GraphTerm)
    labels = [f"{'zone' if zoned else 'group'} {number + 1}" for number in range(len(means))]
    if not zoned:
        labels = class_labels(parts, entry_names(draft), "group")
    named = draft.steering.groups or [""] * size
    term.groups = [
        labels[part] if rule.zones else named[n] or labels[part] for n, part in enumerate(parts)
    ]
    if isinstance(term, GraphTerm):
        term.zoned = True


def restore_order(model: Glm, term: Term, draft: Draft) -> None:
    """Mend what merging and rounding took from a monotone factor, by the least change."""
    from scipy.optimize import isotonic_regression

    chain, falling = np.asarray(draft.steering.chain), draft.steering.rule.monotone == "decreasing"
    if isinstance(term, LinearTerm) and term.slope * (1 - 2 * falling) < 0:
        term.slope = 0.0
    if isinstance(term, BandTerm):
        chain = np.arange(len(term.effects))[:: -1 if falling else 1]
    worst = np.zeros(len(chain))
    for axis, effects in _tables_of(model, term.name):
        worst[1:] += np.diff(effects[places_on(axis, term)[chain]], axis=0).min(axis=1).cumsum()
    weights = term.volume[chain] / term.volume.sum() + 1e-9
    if draft.steering.fixed is not None:
        weights[draft.steering.fixed[chain]] = 1e9
    term.effects[chain] = (
        isotonic_regression(term.effects[chain] + worst, weights=weights).x - worst
    )
