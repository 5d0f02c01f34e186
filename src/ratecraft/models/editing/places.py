"""Finding the entries that an edit names, and making them where the tables have none."""

from dataclasses import replace

import numpy as np

from ratecraft.core.errors import RatecraftError, listing, suggestion
from ratecraft.features.bands import band_codes
from ratecraft.models.editing.state import Factor, Rows, Tariff, entry_labels, is_category
from ratecraft.models.edits import Edit, Place
from ratecraft.models.glm.terms import Axis, BandTerm, LevelTerm, PairTerm, Term
from ratecraft.reading.levels import match_labels

# Suggesting the nearest of more levels would take seconds.
_MOST_SUGGESTED = 2000


def number_in(text: str) -> float:
    try:
        if np.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise RatecraftError(f"'{text}' is no number. Name one within the band.")


def with_edges(starts: np.ndarray, edges: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """The new starts, and the old band of each new one. The first start only names its band."""
    inner = np.union1d(starts[1:], edges)
    first = starts[0] if not len(inner) or starts[0] < inner[0] else inner[0] - 1
    new = np.r_[first, inner]
    return new, band_codes(starts, new)


def edges_of(place: Place) -> list[float]:
    return [end for end in place.range or () if end is not None]


def in_range(starts: np.ndarray, place: Place) -> np.ndarray:
    """The bands that reach into it."""
    low, high = place.range or (None, None)
    lows, highs = np.r_[-np.inf, starts[1:]], np.r_[starts[1:], np.inf]
    return (highs > (-np.inf if low is None else low)) & (lows < (np.inf if high is None else high))


def cut(factor: Factor, edges: list[float], rows: Rows) -> Factor:
    term = factor.term
    assert isinstance(term, BandTerm)
    starts, entries = with_edges(term.starts, edges)
    if len(starts) == len(term.starts):
        return factor
    volume = rows.sums(rows.links.codes(term.model_copy(update={"starts": starts})), len(starts))
    return factor.taken(entries, volume, starts=starts)


def find_entries(term: Term, names: list[str]) -> np.ndarray:
    """The entry of each level, or -1."""
    found = match_labels(names, entry_labels(term))
    if isinstance(term, LevelTerm) and (found < 0).any():
        return np.where(found < 0, term.index.find(names), found)
    return found


def entry_at(term: Term, text: str) -> int:
    """The entry of a level or a number, or -1."""
    if isinstance(term, BandTerm):
        return int(band_codes(term.starts, np.array([number_in(text)]))[0])
    return int(find_entries(term, [text])[0])


def chosen_in(term: Term, place: Place) -> np.ndarray:
    """Its entries: bands from the lowest, and levels as it lists them."""
    if isinstance(term, BandTerm):
        return np.flatnonzero(in_range(term.starts, place))
    if place.levels is None:
        return np.arange(len(term.effects))
    found = find_entries(term, place.levels)
    return np.array(list(dict.fromkeys(found[found >= 0].tolist())), dtype=int)


def with_axis(pair: PairTerm, position: int, axis: Axis, **changes: np.ndarray) -> PairTerm:
    return pair.model_copy(update={("first", "second", "third")[position]: axis} | changes)


def _unpooled(tariff: Tariff, name: str, levels: list[str], rows: Rows) -> Tariff:
    """Each of these levels with an entry of its own, where it was pooled as rare."""
    factor = tariff[name]
    if not isinstance(term := factor.term, LevelTerm) or len(term.index) == len(term.index.levels):
        return tariff
    slots, pool = term.index.slots.copy(), len(term.index) - 1
    found = match_labels(levels, term.index.levels)
    leaving = np.unique(found[(found >= 0) & (slots[found] == pool)])
    leaving = leaving[: np.sum(slots == pool) - 1]
    if not len(leaving):
        return tariff
    slots[slots == pool] += len(leaving)
    slots[leaving] = pool + np.arange(len(leaving))
    entries = np.minimum(np.arange(len(term.index) + len(leaving)), pool)
    index = term.index.model_copy(update={"slots": slots})
    volume = rows.sums(rows.links.codes(term.model_copy(update={"index": index})), len(entries))
    index.shares = volume / volume.sum()
    pairs = list(tariff.pairs)
    for number, pair in enumerate(pairs):
        for position, axis in enumerate(pair.axes):
            if axis.name == name and axis.classes is not None:
                longer = axis.model_copy(update={"classes": axis.classes[entries]})
                pairs[number] = with_axis(pair, position, longer)
    tariff = tariff.with_factor(factor.taken(entries, volume, index=index))
    return replace(tariff, pairs=tuple(pairs))


def make_place(tariff: Tariff, edit: Edit, place: Place, rows: Rows) -> Tariff:
    """Check that the place suits its factor, and give each level that it names an entry.

    A level that the rows lack is noted and passed over, so that new data stops no run.
    """
    term = tariff[place.factor].term
    if not is_category(term):
        if place.levels:
            raise RatecraftError(f"'{term.name}' is a number. Give a `range`, and not `levels`.")
        return tariff
    if place.range:
        raise RatecraftError(f"'{term.name}' is a category. Give `levels`, and not a `range`.")
    named = list(place.levels or [])
    named += [text for text in (edit.at, edit.against) if text is not None and place is edit]
    if not named:
        return tariff
    if absent := [n for n, at in zip(named, find_entries(term, named), strict=True) if at < 0]:
        hint = suggestion(absent[0], entry_labels(term)[:_MOST_SUGGESTED])
        note = f"The training rows have no level {listing(absent)} of {term.name}. {hint}"
        tariff = tariff.noting(edit, note)
    return _unpooled(tariff, term.name, named, rows)
