"""Three-way tables: their sides, and which of them a search tries."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from ratecraft.core import limits
from ratecraft.core.errors import RatecraftError
from ratecraft.features.bands import band_codes
from ratecraft.models.glm.design import Draft, Side
from ratecraft.models.glm.shaping.layouts import Layout
from ratecraft.models.glm.shaping.searching import Search
from ratecraft.models.glm.terms import Axis
from ratecraft.models.settings import GlmSettings

# A number's bands, and the cells, in a table that is searched for and in one that the user names.
_BANDS, _NAMED_BANDS = 6, 10
_CELLS, _NAMED_CELLS = 900, 4000
_MOST_FACTORS, _MOST_TRIPLES = 10, 8


def _joined(side: Side, parts: np.ndarray) -> Side:
    """A number's side, with each of its bands in one of these parts."""
    _, firsts, parts = np.unique(parts, return_index=True, return_inverse=True)
    axis = Axis(name=side.axis.name, starts=np.asarray(side.axis.starts)[firsts])
    profile = (
        None if side.profile is None else np.bincount(parts, side.profile) / np.bincount(parts)
    )
    return replace(side, axis=axis, places=np.append(parts, -1)[side.places], profile=profile)


def _coarse(draft: Draft, side: Side, most: int) -> Side:
    """A category keeps its classes, which all its tables share."""
    size = len(side.axis)
    if side.axis.starts is None or size <= most or draft.steering.rule.bands:
        return side
    return _joined(side, np.arange(size) * most // size)


def _cells(sides: Iterable[Side]) -> int:
    return math.prod(len(side.axis) for side in sides)


def named_triple(sides: Mapping[Draft, Side], layout: Layout | None) -> dict[Draft, Side]:
    """Its sides, from those of the two-way tables. A refit keeps the bands of its `layout`."""
    names = [draft.name for draft in sides]
    for control in (draft.name for draft in sides if draft.steering.rule.control):
        raise RatecraftError(
            f"interactions: '{control}' is a control, which cannot be in the three-way table "
            f"[{', '.join(names)}]. Name its pairs instead."
        )
    kept = {axis.name: axis for axis in layout.pairs.get(" × ".join(names), [])} if layout else {}
    own = {}
    for draft, side in sides.items():
        if draft.name in kept and (starts := kept[draft.name].starts) is not None:
            own[draft] = _joined(side, band_codes(starts, np.asarray(side.axis.starts)))
        else:
            own[draft] = _coarse(draft, side, _NAMED_BANDS)
    limits.require_within(
        _cells(own.values()),
        _NAMED_CELLS,
        what=f"Cells of the three-way table [{', '.join(names)}]",
        remedy="Give one of these factors `groups`, `zones` or `max_bands`.",
    )
    return own


def search_for_triples(
    sides: Mapping[Draft, Side], strongest: Sequence[Draft], settings: GlmSettings
) -> Search:
    """Among the first of the `strongest` factors. Each triple must pass the bar by itself."""
    own = {d: _coarse(d, sides[d], _BANDS) for d in sides if d in strongest[:_MOST_FACTORS]}
    named, tried = set(map(frozenset, settings.named_pairs)), []
    for triple in combinations(own, 3):
        names = {draft.name for draft in triple}
        barred = names in named or any(names >= {*each} for each in settings.forbidden)
        if not barred and _cells(own[draft] for draft in triple) <= _CELLS:
            tried.append(triple)
    return Search(own, tried, weak=[draft.name for draft in own], most=_MOST_TRIPLES)
