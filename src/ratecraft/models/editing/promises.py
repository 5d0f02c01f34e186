"""What must still hold after an edit: monotone ranges, and the rules under `factors`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ratecraft.core.errors import RatecraftError
from ratecraft.features.bands import band_codes
from ratecraft.models.editing.places import chosen_in, entry_at, find_entries, with_edges
from ratecraft.models.editing.state import Factor, Tariff, entry_labels, is_category, parts_in
from ratecraft.models.edits import Edit
from ratecraft.models.glm.terms import BandTerm, LinearTerm, PairTerm, Term
from ratecraft.models.orders import levels_in_order
from ratecraft.models.rules import DirectionRule, FactorRule

_SLACK, _ROUNDS = 1e-10, 4


def _fixed(term: Term, rule: FactorRule) -> np.ndarray:
    """The entries that `fixed` names."""
    names = [level for key in rule.fixed for level in rule.groups.get(key, [key])]
    entries = np.array([entry_at(term, name) for name in names], dtype=int)
    parts = parts_in(term)
    return np.isin(parts, parts[entries[entries >= 0]])


def under_rule(factor: Factor, rule: FactorRule) -> Factor:
    """With what its `fixed` holds as if it had been set."""
    if not rule.fixed:
        return factor
    term = factor.term
    return replace(factor, pinned=np.where(_fixed(term, rule), term.effects - term.anchor, np.nan))


def _orders(factor: Factor, rule: FactorRule | None) -> Iterator[tuple[Edit, np.ndarray]]:
    """Each order, with its entries from the cheapest up."""
    term, orders = factor.term, list(factor.orders)
    if rule is not None and rule.monotone and not isinstance(term, LinearTerm):
        orders.append(Edit(do=rule.monotone, factor=term.name, levels=rule.order))
    for order in orders:
        chain = chosen_in(term, order)
        if is_category(term) and order.levels is None:
            chain = levels_in_order(term.name, DirectionRule(), entry_labels(term))
        if len(chain) > 1:
            yield order, chain[:: 1 if order.do == "increasing" else -1]


def _in_order(factor: Factor, chain: np.ndarray) -> Factor:
    """The nearest monotone effects that leave in place what was set."""
    effects, held = factor.term.effects.copy(), factor.held[chain]
    values = effects[chain]
    if np.diff(values).min() >= -_SLACK:
        return factor
    from scipy.optimize import isotonic_regression

    floor = np.maximum.accumulate(np.where(held, values, -np.inf))
    ceiling = np.minimum.accumulate(np.where(held, values, np.inf)[::-1])[::-1]
    if (floor > ceiling + _SLACK).any():
        raise RatecraftError(
            f"'{factor.name}' is to be monotone there, and the relativities that are set, with "
            "their base, are not. Change the value, or take one of the rules out."
        )
    weights = np.where(held, 1e6, factor.weights[chain])
    nearest = np.clip(isotonic_regression(values, weights=weights).x, floor, ceiling)
    effects[chain] = np.where(np.abs(nearest - values) > 1e-13, nearest, values)
    return factor.with_term(effects=effects)


def _damped(tariff: Tariff, name: str, order: Edit, chain: np.ndarray, *, whole: bool) -> Tariff:
    """Shrink the steps of the factor's two-way tables until none outweighs its own step.

    For a number only the offending steps shrink, unless the `whole` tables are to.
    """
    term = tariff[name].term
    tables = [(p, n) for p in tariff.pairs for n, axis in enumerate(p.axes) if axis.name == name]
    if not tables:
        return tariff
    sign, sides = 1, [pair.axes[position] for pair, position in tables]
    if isinstance(term, BandTerm):
        sign = 1 if order.do == "increasing" else -1
        edges = [edge for side in sides for edge in np.asarray(side.starts)[1:]]
        starts, chain = with_edges(term.starts, edges)
        inside = chosen_in(BandTerm(name=name, starts=starts), order)
        places = [band_codes(np.asarray(side.starts), starts[inside]) for side in sides]
        chain = chain[inside]
    else:
        places = [np.asarray(side.classes)[chain] for side in sides]
    grids = [np.moveaxis(pair.effects, position, 0) for pair, position in tables]
    steps = [np.diff(grid[own], axis=0) for grid, own in zip(grids, places, strict=True)]
    against = sum((-sign * own).max(axis=tuple(range(1, own.ndim))).clip(min=0) for own in steps)
    room = (sign * np.diff(term.effects[chain])).clip(min=0)
    kept = np.where(against > room + _SLACK, room / np.maximum(against, _SLACK), 1.0)
    if kept.min(initial=1) == 1:
        return tariff
    for (pair, position), grid, own, step in zip(tables, grids, places, steps, strict=True):
        mass = np.moveaxis(pair.volume, position, 0).reshape(len(grid), -1).sum(axis=1) + 1e-12
        new, touched = grid.copy(), np.unique(own)
        if whole:
            new *= kept.min()
        elif isinstance(term, BandTerm):
            new[own[1:]] = grid[own[0]] + np.cumsum((step.T * kept).T, axis=0)
        else:
            new[touched] *= kept.min()
        if not whole:
            new[touched] += np.average((grid - new)[touched], axis=0, weights=mass[touched])
        damped: PairTerm = pair.model_copy(update={"effects": np.moveaxis(new, 0, position)})
        tariff = tariff.with_table(pair, damped)
    return tariff


def keep_orders(tariff: Tariff, rules: Mapping[str, FactorRule]) -> Tariff:
    """Make every monotone range hold for every row, two-way tables included."""
    orders = [
        (factor.name, order, chain)
        for factor in tariff.factors
        for order, chain in _orders(factor, rules.get(factor.name))
    ]
    for name in dict.fromkeys(name for name, *_ in orders):
        chains = [chain for own, _, chain in orders if own == name]
        # Orders that overlap unsettle each other, by less each time.
        for _ in range(200):
            before = tariff[name]
            for chain in chains:
                tariff = tariff.with_factor(_in_order(tariff[name], chain))
            if tariff[name] is before:
                break
        else:
            raise RatecraftError(f"the monotone rules of '{name}' disagree. Take one out.")
    # Mending one side of a table can break the other. Shrinking all of it breaks neither.
    for attempt in range(_ROUNDS + 1):
        unmended = tariff
        for name, order, chain in orders:
            tariff = _damped(tariff, name, order, chain, whole=attempt == _ROUNDS)
        if tariff is unmended:
            break
    return tariff


def check_rule(before: Term, after: Term | None, rule: FactorRule) -> None:
    """An edit may not undo what the factor's own rule asks for."""
    broken = "fixed" if rule.fixed and after is None else ""
    if after is not None:
        most = rule.zones or rule.max_bands
        if most and len(np.unique(after.effects)) > most:
            broken = "zones" if rule.zones else "max_bands"
        if rule.bands and isinstance(after, BandTerm) and after.starts[1:].tolist() != rule.bands:
            broken = "bands"
        for members in rule.groups.values():
            if np.ptp(after.effects[find_entries(after, members)]) > _SLACK:
                broken = "groups"
        if rule.fixed and not broken:
            old, new = (t.effects[_fixed(t, rule)] - t.anchor for t in (before, after))
            broken = "fixed" * (old.shape != new.shape or not np.allclose(old, new, atol=1e-9))
    if broken:
        raise RatecraftError(
            f"this would undo factors.{before.name}.{broken}. Change or remove that rule first."
        )
