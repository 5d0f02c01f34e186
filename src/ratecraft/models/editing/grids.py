"""The edits of two-way tables."""

from dataclasses import replace
from functools import reduce

import numpy as np

from ratecraft.core.errors import RatecraftError
from ratecraft.core.piecewise.sums import spread_of
from ratecraft.features.edges import round_bands
from ratecraft.models.editing.places import chosen_in, edges_of, in_range, with_axis, with_edges
from ratecraft.models.editing.state import Rows, Tariff, entry_labels, parts_in
from ratecraft.models.edits import Edit, Place
from ratecraft.models.glm.shaping.partitions import cut_by_value
from ratecraft.models.glm.shaping.sides import class_labels
from ratecraft.models.glm.terms import Axis, BandTerm, PairTerm, Term

_MOST_PLACES = 7


def _weighed(pair: PairTerm, tariff: Tariff, rows: Rows) -> PairTerm:
    cells = rows.links.cells(pair.axes, tariff.glm.terms)
    volume = np.bincount(cells, rows.volume, pair.effects.size).reshape(pair.effects.shape)
    return pair.model_copy(update={"volume": volume})


def _classes(term: Term, classes: np.ndarray) -> Axis:
    classes = np.unique(classes, return_inverse=True)[1]
    return Axis(name=term.name, classes=classes, labels=class_labels(classes, entry_labels(term)))


def _new_axis(tariff: Tariff, name: str, rows: Rows) -> Axis:
    """A category has one set of classes in all its tables. A number's edges are its own table's."""
    factor = tariff[name]
    if isinstance(term := factor.term, BandTerm):
        starts, volume = term.starts, term.volume
        if len(starts) == 1:
            bands = round_bands(spread_of(term.values(rows.portfolio.table)), np.zeros(0))
            starts, volume = bands.starts, bands.rows
        shares = np.sqrt(volume) / np.sqrt(volume).sum()
        slices = ((np.cumsum(shares) - shares / 2) * _MOST_PLACES).astype(int)
        slices = slices if len(starts) > _MOST_PLACES else np.arange(len(starts))
        return Axis(name=name, starts=starts[np.unique(slices, return_index=True)[1]])
    for axis in (axis for pair in tariff.pairs for axis in pair.axes if axis.name == name):
        return axis
    parts = parts_in(term) if np.ptp(term.effects) else np.arange(len(term.effects))
    if parts.max() >= _MOST_PLACES and np.ptp(term.effects):
        parts = cut_by_value(term.effects, factor.weights, 0.0, most=_MOST_PLACES)
    elif parts.max() >= _MOST_PLACES:
        parts = np.minimum(np.argsort(np.argsort(-term.volume, kind="stable")), _MOST_PLACES - 1)
    return _classes(term, parts)


def _flat_table(axes: list[Axis], tariff: Tariff, rows: Rows) -> PairTerm:
    effects = np.zeros([len(axis) + 1 for axis in axes])
    return _weighed(PairTerm.over(axes, effects, effects), tariff, rows)


def _credible_cells(information: np.ndarray, score: np.ndarray, axes: list[Axis]) -> np.ndarray:
    """What is left in the residuals beside both margins, shrunk by marginal likelihood.

    Along a number the effects are taken to wander, and a category's classes to be all alike.
    """
    down, across = information.shape
    walks = [np.eye(len(a)) if a.starts is None else np.tri(len(a)) for a in axes]
    margins = np.hstack([np.eye(down).repeat(across, 0), np.tile(np.eye(across), (down, 1))])
    root = np.sqrt(information.ravel() + 1e-9 * information.mean())[:, None]
    basis = np.kron(*walks)
    basis -= margins @ np.linalg.lstsq(root * margins, root * basis)[0]
    _, sizes, turn = np.linalg.svd(root * basis, full_matrices=False)
    basis, sizes = basis @ turn.T, sizes**2
    pulls = score.ravel() @ basis
    # The table was asked for, so it is never shrunk to nothing.
    ridges = sizes.max() * np.logspace(-6, 0.5, 40)[:, None]
    evidence = (pulls**2 / (sizes + ridges) - np.log1p(sizes / ridges)).sum(axis=1)
    return (basis @ (pulls / (sizes + ridges[evidence.argmax()]))).reshape(down, across)


def add_table(tariff: Tariff, edit: Edit, rows: Rows) -> Tariff:
    if tariff.table(edit.factors) is not None:
        return tariff
    axes = [_new_axis(tariff, name, rows) for name in edit.factors]
    for axis in (axis for axis in axes if len(axis) < 2):
        raise RatecraftError(f"'{axis.name}' has one value, so no table could vary with it.")
    pair = _flat_table(axes, tariff, rows)
    cells = rows.links.cells(axes, tariff.glm.terms)
    information, score = (
        np.bincount(cells, values, pair.effects.size).reshape(pair.effects.shape)[:-1, :-1]
        for values in rows.residuals(tariff.glm)
    )
    pair.effects = np.pad(_credible_cells(information, score, axes), (0, 1))
    return tariff.with_table(None, pair)


def _finer(pair: PairTerm, position: int, axis: Axis, old: np.ndarray) -> PairTerm:
    """With this axis, each of whose places is a copy of an `old` one."""
    return with_axis(pair, position, axis, effects=pair.effects.take(np.r_[old, -1], position))


def _opened(tariff: Tariff, edit: Edit, place: Place, rows: Rows) -> Tariff:
    """With bands or classes that start and end where the place does."""
    term, own, pairs = tariff[place.factor].term, tariff.table(edit.factors), []
    for pair in tariff.pairs:
        for position, axis in enumerate(pair.axes):
            if axis.name != place.factor or (axis.starts is not None and pair is not own):
                continue
            if axis.starts is not None:
                starts, old = with_edges(axis.starts, edges_of(place))
                finer = Axis(name=axis.name, starts=starts)
            else:
                halves = 2 * np.asarray(axis.classes)
                halves[chosen_in(term, place)] += 1
                finer, old = _classes(term, halves), np.unique(halves) // 2
            if len(finer) > len(axis):
                pair = _weighed(_finer(pair, position, finer, old), tariff, rows)
        pairs.append(pair)
    return replace(tariff, pairs=tuple(pairs))


def cells_of(tariff: Tariff, edit: Edit) -> np.ndarray:
    """Whether each cell of the edit's table lies in its places."""
    pair, places = tariff.table(edit.factors), {own.factor: own for own in (edit, *edit.by)}
    assert pair is not None
    sides = []
    for axis in pair.axes:
        place = places[axis.name]
        if axis.starts is not None:
            inside = in_range(axis.starts, place)
        else:
            classes = np.asarray(axis.classes)[chosen_in(tariff[axis.name].term, place)]
            inside = np.isin(np.arange(len(axis)), classes)
        sides.append(np.append(inside, place.is_whole))
    return reduce(np.logical_and.outer, sides)


def edit_cells(tariff: Tariff, edit: Edit, rows: Rows) -> Tariff:
    """If new data has lost the table, it starts with no effect."""
    if tariff.table(edit.factors) is None:
        if edit.do == "flatten":
            return tariff
        axes = [_new_axis(tariff, name, rows) for name in edit.factors]
        tariff = tariff.with_table(None, _flat_table(axes, tariff, rows))
    for place in (edit, *edit.by):
        tariff = _opened(tariff, edit, place, rows)
    pair, chosen = tariff.table(edit.factors), cells_of(tariff, edit)
    assert pair is not None
    effects = pair.effects.copy()
    if edit.do != "flatten":
        effects[chosen] = rows.link_of(edit) + effects[chosen] * (edit.do == "scale")
    elif chosen.any():
        effects[chosen] = np.average(effects[chosen], weights=pair.volume[chosen] + 1e-12)
    return tariff.with_table(pair, pair.model_copy(update={"effects": effects}))
