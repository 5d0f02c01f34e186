"""A factor cut into the few bands or classes that make one side of its two-way tables."""

from dataclasses import replace

import numpy as np

from ratecraft.core.clustering import find_clusters
from ratecraft.core.errors import RatecraftError
from ratecraft.features.edges import awkwardness
from ratecraft.models.glm.design import Draft, Side
from ratecraft.models.glm.shaping.partitions import cut_by_value, cut_in_order
from ratecraft.models.glm.terms import Axis, BandTerm, GraphTerm, LevelTerm
from ratecraft.reading.levels import natural_order

_BANDS, _REGIONS, _SMOOTH_DIMENSIONS = 16, 8, 6
# Classes in a table that is searched for, and in one that the user names.
_CLASSES, _NAMED_CLASSES = 24, 40
_LONGEST_LABEL = 40
_ROUNDING = 1e-6


def class_labels(places: np.ndarray, names: list[str], prefix: str = "class") -> list[str]:
    """A class is called by its members where that is short."""
    labels = []
    for place in range(places.max() + 1):
        members = sorted(
            {names[entry] for entry in np.flatnonzero(places == place)}, key=natural_order
        )
        joined = " | ".join(members)
        short = all(members) and (len(members) == 1 or len(joined) <= _LONGEST_LABEL)
        labels.append(joined if short else f"{prefix} {place + 1}")
    distinct = len(set(labels)) == len(labels) and "(other)" not in labels
    return labels if distinct else [f"{prefix} {number + 1}" for number in range(len(labels))]


def entry_names(draft: Draft) -> list[str]:
    """Each entry's group, or else its level."""
    term = draft.term
    names = term.index.labels if isinstance(term, LevelTerm) else []
    if isinstance(term, GraphTerm):
        names = term.embedding.nodes.levels
    names = names + [""] * (len(draft.volume) - len(names))
    return [
        group or name for group, name in zip(draft.steering.groups or names, names, strict=True)
    ]


def _number(draft: Draft, term: BandTerm, effects: np.ndarray, information: np.ndarray) -> Side:
    places = np.arange(len(effects))
    if draft.steering.fixed is not None:
        # Fixed bands share a row of the table, and so do any between them.
        first, last = np.flatnonzero(draft.steering.fixed)[[0, -1]]
        places = np.unique(
            np.where((places > first) & (places <= last), first, places), return_inverse=True
        )[1]
    elif len(places) > _BANDS and draft.is_free_number:
        # Bands of like size, drawn to where the factor's own effect changes most.
        shares = information / information.sum()
        ranks = np.cumsum(np.sqrt(shares))
        values = np.column_stack([ranks, effects])
        values = values - shares @ values
        values /= np.maximum(np.sqrt(shares @ values**2), 1e-300) * [1, 2]
        prices = awkwardness(term.starts[1:]) / _BANDS**3
        weights = np.column_stack([shares, shares])
        places = cut_in_order(values, weights, prices, least=_BANDS, most=_BANDS)
    starts = term.starts[np.unique(places, return_index=True)[1]]
    return Side(Axis(name=term.name, starts=starts), places, ordered=True)


def _regions(draft: Draft, term: GraphTerm, seed: int) -> np.ndarray:
    vectors = term.embedding.vectors[:, :_SMOOTH_DIMENSIONS]
    volume = draft.volume[: len(vectors)] + 1e-9 * draft.volume.mean()
    places = find_clusters(vectors, _REGIONS, seed=seed, weight=volume / volume.sum()).labels
    if term.by_class:
        places = term.embedding.classes(term.embedding.vectors)
    return np.append(places, np.full(len(draft.volume) - len(vectors), -1))


def with_effects(side: Side, effects: np.ndarray, information: np.ndarray) -> Side:
    """`effects` are those of the factor's entries, in units of the link."""
    spread = float(np.sqrt(np.cov(effects, aweights=information, ddof=0)))
    placed, size = side.places >= 0, len(side.axis)
    places, weights = side.places[placed], information[placed]
    mass = np.bincount(places, weights, size) + 1e-12 * weights.sum()
    own = effects[placed] - np.average(effects[placed], weights=weights)
    profile = np.bincount(places, weights * own, size) / mass
    width = np.sqrt(np.average(profile**2, weights=mass))
    return replace(side, profile=profile / width if width > _ROUNDING else None, spread=spread)


def find_side(
    draft: Draft, effects: np.ndarray, information: np.ndarray, *, named: bool, seed: int
) -> Side:
    term, steering = draft.term, draft.steering
    if isinstance(term, BandTerm):
        return _number(draft, term, effects, information)
    if not isinstance(term, LevelTerm | GraphTerm):
        raise RatecraftError(
            f"interactions: '{term.name}' is a straight line, and a two-way table needs bands. "
            f"Give it factors.{term.name}.bands, or use `numbers: spline` or `bins`."
        )
    ties = np.arange(len(effects)) if steering.ties is None else steering.ties
    most, names = _NAMED_CLASSES if named else _CLASSES, entry_names(draft)
    zones, prefix = steering.rule.zones or steering.rule.max_bands, "class"
    if zones:
        places = cut_by_value(effects, information, 0.0, most=zones)
    elif isinstance(term, GraphTerm):
        places, prefix = _regions(draft, term, seed)[ties], "region"
    elif steering.chain is not None and len(steering.chain) > most:
        places = np.full(len(effects), most)
        places[steering.chain] = np.arange(len(steering.chain)) * most // len(steering.chain)
        places = places[ties]
    else:
        ranks = np.argsort(np.argsort(-np.bincount(ties, draft.volume, len(ties)), kind="stable"))
        order = sorted(range(len(names)), key=lambda entry: natural_order(names[entry]))
        places = np.where(ranks < most - 1, np.argsort(order), len(names))[ties]
    size = len(term.embedding.nodes) if isinstance(term, GraphTerm) else len(places)
    used = np.unique(places[:size])
    places = np.where(np.isin(places, used), np.searchsorted(used, places), -1)
    labels = class_labels(places[:size], names, prefix)
    return Side(Axis(name=term.name, classes=places[:size], labels=labels), places, bool(zones))
