"""A GLM's mean price over a mix, as tables that no longer hold the attributes.

An attribute's own table averages to a constant. With a two-way table, the mean of the prices
varies with the other factor, and goes into that factor's table. With two such factors it also
makes a two-way table of them. All this is exact for the log link and the identity. For the logit
link it is exact where the remaining factors are at their average.
"""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from ratecraft.features.bands import band_codes
from ratecraft.models.averaging.mix import Mix
from ratecraft.models.glm.terms import Axis, BandTerm, Glm, PairTerm, Term
from ratecraft.portfolio.table import Portfolio

_MOST_PARTNERS, _MOST_PROFILES = 2, 2000


def _names(pair: PairTerm) -> set[str]:
    return {axis.name for axis in pair.axes}


def partners_of(model: Glm, columns: Collection[str]) -> list[str]:
    """The other factors of the tables that hold an attribute."""
    tied = [pair for pair in model.pairs if _names(pair) & {*columns}]
    return list(dict.fromkeys(a.name for pair in tied for a in pair.axes if a.name not in columns))


def own_links(model: Glm, mix: Mix) -> np.ndarray:
    """For each profile, its effect in the tables that hold nothing but attributes."""
    effects = [term.effect(mix.profiles) for term in model.terms if term.name in mix.columns]
    effects += [
        pair.effect(mix.profiles, model.terms)
        for pair in model.pairs
        if _names(pair) <= {*mix.columns}
    ]
    return sum(effects, np.zeros(len(mix.shares)))


def _all_starts(each: Sequence[np.ndarray | None]) -> np.ndarray:
    starts = [np.asarray(own) for own in each]
    return np.r_[starts[0][0], np.unique(np.concatenate([own[1:] for own in starts]))]


def _finest(axes: Sequence[Axis]) -> Axis:
    """One factor's side of several tables, cut wherever any of them is."""
    first = axes[0]
    if first.starts is not None:
        return Axis(name=first.name, starts=_all_starts([axis.starts for axis in axes]))
    cells, classes = np.unique([np.asarray(a.classes) for a in axes], axis=1, return_inverse=True)
    if cells.shape[1] == len(first):
        return first
    labels = [f"class {number + 1}" for number in range(cells.shape[1])]
    return Axis(name=first.name, classes=classes.ravel(), labels=labels)


def _as_side(term: Term) -> Axis:
    if isinstance(term, BandTerm):
        return Axis(name=term.name, starts=term.starts)
    return Axis(name=term.name, classes=np.unique(term.effects, return_inverse=True)[1])


def _places(fine: Axis, axis: Axis) -> np.ndarray:
    """Where each band or class of the finer side lies on this one, and last the unseen levels."""
    if axis.starts is not None:
        return np.append(band_codes(axis.starts, np.asarray(fine.starts)), -1)
    places = np.full(len(fine) + 1, -1)
    places[np.asarray(fine.classes)] = axis.classes
    return places


def _with_margin(term: Term, side: Axis, margin: np.ndarray, rows: Portfolio) -> Term:
    """Its intervals no longer describe it."""
    term = term.model_copy(update={"errors": np.zeros(0), "below": None, "above": None})
    if not isinstance(term, BandTerm):
        term.effects = term.effects + margin[np.asarray(side.classes)]
        # Levels that were merged into one group may now be priced apart.
        if term.groups and pd.Series(term.effects).groupby(term.groups).nunique().max() > 1:
            term.groups = []
        return term
    starts = _all_starts([term.starts, side.starts])
    before = band_codes(term.starts, starts)
    term.effects = term.effects[before] + margin[band_codes(np.asarray(side.starts), starts)]
    term.starts = starts
    term.volume = np.bincount(term.codes(rows.table) + 1, rows.volume, len(starts) + 1)[1:]
    if term.base is not None:
        term.base = int(np.argmax(np.where(before == term.base, term.volume, -1)))
    return term


def _links_of_cells(
    model: Glm, pairs: Sequence[PairTerm], sides: Sequence[Axis], mix: Mix
) -> np.ndarray:
    """(each side + 1, profiles): what the attributes' tables and these `pairs` add to the link."""
    order = [side.name for side in sides]
    links = np.zeros([*(len(side) + 1 for side in sides), 1]) + own_links(model, mix)

    def index(axis: Axis) -> np.ndarray:
        if axis.name in mix.columns:
            return axis.codes(mix.profiles, model.terms)
        place = order.index(axis.name)
        return _places(sides[place], axis).reshape(-1, *[1] * (len(sides) - place))

    return sum((pair.effects[tuple(map(index, pair.axes))] for pair in pairs), links)


def as_tables(model: Glm, mix: Mix, rows: Portfolio) -> Glm | None:
    """None where tables cannot hold the mean: it would vary with more than two factors at once."""
    partners, mix = partners_of(model, mix.columns), mix.thinned(_MOST_PROFILES)
    if len(partners) > _MOST_PARTNERS:
        return None
    gone = [pair for pair in model.pairs if _names(pair) <= {*partners, *mix.columns}]
    mixed = [pair for pair in gone if _names(pair) & {*partners}]
    attributes = [term for term in model.terms if term.name in mix.columns]
    result = model.model_copy(update={"base_error": None, "base_reach": None})
    result.terms = [term for term in model.terms if term.name not in mix.columns]
    result.pairs = [pair for pair in model.pairs if pair.name not in {own.name for own in gone}]
    result.controls = model.controls + attributes
    result.averaged = model.averaged + [term.name for term in attributes]
    if {*result.columns} & {*mix.columns}:
        return None
    axes = [axis for pair in mixed for axis in pair.axes]
    if rows.family.name == "bernoulli" and len(partners) == 1:
        # What the mean adds to the log odds then depends on the factor's own effect too.
        axes += [_as_side(term) for term in model.terms if term.name in partners]
    sides = [_finest([axis for axis in axes if axis.name == name]) for name in partners]
    links = _links_of_cells(model, mixed, sides, mix)
    shape, cells = links.shape[:-1], np.zeros_like(rows.target, dtype=int)
    for side in sides:
        cells = cells * (len(side) + 1) + side.codes(rows.table, model.terms) % (len(side) + 1)
    # The rest of the link cancels, except for the logit, which takes each cell's mean.
    rest = result.link(rows.table)
    volume, sums = (
        np.bincount(cells, weights, int(np.prod(shape))).reshape(shape)
        for weights in (rows.volume, rows.volume * rest)
    )
    usual = np.where(volume > 0, sums / np.maximum(volume, 1e-300), sums.sum() / volume.sum())
    added = rows.family.link(rows.family.mean(usual[..., None] + links) @ mix.shares) - usual
    corner = float(added[(-1,) * len(sides)])
    result.intercept += corner
    added = added - corner
    for place, side in enumerate(sides):
        margin = added[tuple(slice(None) if n == place else -1 for n in range(len(sides)))]
        added = added - margin.reshape(-1, *[1] * (len(sides) - place - 1))
        result.terms = [
            _with_margin(term, side, margin, rows) if term.name == side.name else term
            for term in result.terms
        ]
    if len(sides) > 1:
        result.pairs.append(PairTerm.over(sides, added, volume))
    return result
