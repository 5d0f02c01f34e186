"""The edits of a factor's own table."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ratecraft.core.errors import RatecraftError
from ratecraft.models.editing.places import chosen_in, cut, edges_of, entry_at, number_in
from ratecraft.models.editing.state import Factor, Rows, Tariff, entry_labels, parts_in
from ratecraft.models.edits import Edit
from ratecraft.models.glm.terms import BandTerm, GraphTerm, Term

# The weight of a bend against a change to a band of average exposure.
_STIFFNESS = 2.0
# How far the pieces of a split are expected to lie apart, before their claims are seen.
_SPREAD = 0.1
_LONGEST_NAME = 40


def _changed(factor: Factor, chosen: np.ndarray, values: np.ndarray, ties: np.ndarray) -> Factor:
    """The chosen entries have these effects, and are tied only among themselves, as numbered."""
    effects, tied, pinned = factor.term.effects.copy(), factor.ties.copy(), factor.pinned.copy()
    effects[chosen], tied[chosen], pinned[chosen] = values, tied.max() + 1 + ties, np.nan
    tied = np.unique(tied, return_inverse=True)[1]
    return replace(factor, ties=tied, pinned=pinned).with_term(effects=effects)


def _mean(factor: Factor, chosen: np.ndarray) -> float:
    return float(np.average(factor.term.effects[chosen], weights=factor.weights[chosen]))


def _rebased(factor: Factor, base: int) -> Factor:
    """What was set against the old base keeps its distance from it."""
    if base < 0 or base == factor.term.base_entry:
        return factor
    effects = factor.term.effects
    pinned = np.where(factor.held, effects - effects[base], np.nan)
    return replace(factor, pinned=pinned).with_term(base=base, base_effect=0.0)


def _set(factor: Factor, chosen: np.ndarray, edit: Edit, rows: Rows) -> Factor:
    if edit.against is not None:
        factor = _rebased(factor, entry_at(factor.term, edit.against))
    link = rows.link_of(edit)
    if link and factor.term.base_entry in chosen:
        raise RatecraftError(
            f"this takes in the base, whose relativity is {rows.family.neutral}. Name a level or "
            "number outside it in `against`."
        )
    factor = _changed(factor, chosen, np.array(factor.term.anchor + link), 0 * chosen)
    factor.pinned[chosen] = link
    return factor


def _scale(factor: Factor, chosen: np.ndarray, edit: Edit, rows: Rows) -> Factor:
    return _changed(factor, chosen, factor.term.effects[chosen] + rows.link_of(edit), 0 * chosen)


def _flatten(factor: Factor, chosen: np.ndarray, edit: Edit, rows: Rows) -> Factor:
    return _changed(factor, chosen, np.array(_mean(factor, chosen)), 0 * chosen)


def _group_name(term: Term, members: np.ndarray, taken: set[str]) -> str:
    labels = entry_labels(term)
    joined = " | ".join(sorted(labels[entry] for entry in members[:_LONGEST_NAME]))
    if (len(members) == 1 or len(joined) <= _LONGEST_NAME) and joined not in taken:
        return joined
    word = "zone" if isinstance(term, GraphTerm) else "group"
    return next(name for n in range(1, len(taken) + 2) if (name := f"{word} {n}") not in taken)


def _merge(factor: Factor, chosen: np.ndarray, edit: Edit, rows: Rows) -> Factor:
    factor = _flatten(factor, chosen, edit, rows)
    term = factor.term
    if isinstance(term, BandTerm):
        kept = np.setdiff1d(np.arange(len(term.starts)), chosen[1:])
        factor = factor.with_term(base=int(chosen[0])) if term.base_entry in chosen else factor
        return factor.taken(kept, np.add.reduceat(term.volume, kept), starts=term.starts[kept])
    groups = np.array(term.groups or [""] * len(term.effects), dtype=object)
    taken = set(np.delete(groups, chosen))
    if edit.name in taken:
        raise RatecraftError(f"other levels are called '{edit.name}'. Choose another `name`.")
    groups[chosen] = edit.name or _group_name(term, chosen, taken)
    return factor.with_term(groups=groups.tolist())


def _smooth(factor: Factor, chosen: np.ndarray, edit: Edit, rows: Rows) -> Factor:
    """Whittaker's graduation for bands. Levels have no order, and are drawn to their mean."""
    values, weights = factor.term.effects[chosen], factor.weights[chosen]
    if isinstance(factor.term, BandTerm):
        bends, weights = np.diff(np.eye(len(chosen)), 2, axis=0), weights / weights.mean()
        values = np.linalg.solve(np.diag(weights) + _STIFFNESS * bends.T @ bends, weights * values)
    else:
        parts = np.unique(parts_in(factor.term)[chosen], return_inverse=True)[1]
        sizes, mean = np.bincount(parts, weights), _mean(factor, chosen)
        values = mean + (values - mean) * (sizes / (sizes + sizes.mean()))[parts]
    return _changed(factor, chosen, values, 0 * chosen)


def _order(factor: Factor, chosen: np.ndarray, edit: Edit, rows: Rows) -> Factor:
    """`keep_promises` does the rest. An earlier order that runs the other way there is lifted."""
    kept = [
        earlier
        for earlier in factor.orders
        if (earlier.do == edit.do and edit.levels is None)
        or len(np.intersect1d(chosen_in(factor.term, earlier), chosen)) < 2
    ]
    pinned = factor.pinned.copy()
    pinned[chosen] = np.nan
    return replace(factor, orders=(*kept, edit), pinned=pinned)


def _split(tariff: Tariff, edit: Edit, rows: Rows) -> Factor:
    """Each piece moves by its credible residual, and the band or group keeps its mean."""
    factor = tariff[edit.factor]
    if isinstance(old := factor.term, BandTerm):
        factor = cut(factor, [number_in(str(edit.at))], rows)
        if len(factor.term.effects) == len(old.effects):
            return factor
        moving = entry_at(factor.term, str(edit.at)) - np.array([1, 0])
        parts, pieces = np.zeros(2, dtype=int), np.arange(2)
    elif edit.levels is None:
        raise RatecraftError(f"'{old.name}' is a category. Give `levels`, and not `at`.")
    else:
        chosen = chosen_in(old, edit)
        # In a factor that the fit found no use for, all levels are one group.
        groups = parts_in(old) if np.ptp(old.effects) else np.zeros(len(old.effects), dtype=int)
        moving = np.flatnonzero(np.isin(groups, groups[chosen]))
        parts = np.unique(groups[moving], return_inverse=True)[1]
        own = np.where(np.isin(moving, chosen), len(groups) + moving, parts)
        pieces = np.unique(own, return_inverse=True)[1]
    codes, size = rows.links.codes(factor.term), len(factor.term.effects)
    information, score = (rows.sums(codes, size, v)[moving] for v in rows.residuals(tariff.glm))
    information = information + 1e-300

    def of(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(groups, values)[groups]

    score = score - information * of(parts, score) / of(parts, information)
    moves = of(pieces, score) / (of(pieces, information) + (_SPREAD * rows.unit) ** -2)
    weights = factor.weights[moving]
    moves -= of(parts, moves * weights) / of(parts, weights)
    return _changed(factor, moving, factor.term.effects[moving] + moves, pieces)


_CHANGES: dict[str, Callable[[Factor, np.ndarray, Edit, Rows], Factor]] = {
    "set": _set,
    "scale": _scale,
    "merge": _merge,
    "flatten": _flatten,
    "smooth": _smooth,
    "increasing": _order,
    "decreasing": _order,
}


def edit_curve(tariff: Tariff, edit: Edit, rows: Rows) -> Factor:
    factor = tariff[edit.factor]
    if edit.do == "base":
        return _rebased(factor, entry_at(factor.term, str(edit.at)))
    if edit.do == "split":
        factor = _split(tariff, edit, rows)
    else:
        if isinstance(factor.term, BandTerm):
            factor = cut(factor, edges_of(edit), rows)
        if len(chosen := chosen_in(factor.term, edit)):
            factor = _CHANGES[edit.do](factor.listing(chosen), chosen, edit, rows)
    # What was set is against the base, wherever that has gone.
    term = factor.term
    effects = np.where(np.isnan(factor.pinned), term.effects, term.anchor + factor.pinned)
    return factor.with_term(effects=effects)


def with_true_groups(term: Term, before: Term) -> Term:
    """A group whose levels no longer share an effect becomes several, and no name lists a level
    that has left."""
    if not term.groups:
        return term
    groups, labels = np.array(term.groups, dtype=object), entry_labels(term)
    parts, taken = parts_in(term), set(term.groups)
    order = np.argsort(parts, kind="stable")
    for members in np.split(order, np.cumsum(np.bincount(parts))[:-1]):
        name, values = groups[members[0]], term.effects[members]
        if not name or (not np.ptp(values) and len(members) == before.groups.count(name)):
            continue
        pieces = np.unique(values, return_inverse=True)[1]
        listed = name in before.groups and labels[members[0]] in name.split(" | ")
        largest = -1 if listed else np.bincount(pieces, term.volume[members]).argmax()
        for piece in range(pieces.max() + 1):
            if piece != largest:
                own = members[pieces == piece]
                groups[own] = _group_name(term, own, taken) if len(own) > 1 else ""
                taken.add(groups[own[0]])
    return term.model_copy(update={"groups": groups.tolist()})
