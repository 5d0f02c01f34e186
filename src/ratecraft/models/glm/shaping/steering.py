"""A factor's rules, in terms of its entries: which are tied, fixed, in order, and the base."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.core.families import Family
from ratecraft.features.bands import band_codes
from ratecraft.models.orders import find_levels, levels_in_order
from ratecraft.models.rules import FactorRule
from ratecraft.portfolio.table import Schema


@dataclass(frozen=True, eq=False)
class Steering:
    rule: FactorRule = field(default_factory=FactorRule)
    ties: np.ndarray | None = None
    """For each entry, one entry whose coefficient it shares."""
    groups: list[str] = field(default_factory=list)
    known: np.ndarray | None = None
    """The link of each entry's fixed relativity, or 0."""
    fixed: np.ndarray | None = None
    """The entries that keep their distance from the base, the base among them."""
    base: int | None = None
    chain: np.ndarray | None = None
    """Entries along which the price may not fall."""


def with_companions(
    rules: Mapping[str, FactorRule], used: Sequence[str], schema: Schema
) -> dict[str, FactorRule]:
    """What is made from a control, such as the flag of its gaps, is a control too."""
    result = dict(rules)
    for name in used:
        source, own = rules.get(schema.root(name)), rules.get(name, FactorRule())
        if source is not None and source.control:
            # A number at its base is not missing.
            known = source.base is not None and schema.flags_gaps(name)
            base = own.base or ("no" if known else None)
            result[name] = own.model_copy(update={"control": source.control, "base": base})
    return result


def _refuse(name: str, rule: FactorRule, keys: Sequence[str], kind: str) -> None:
    for key in keys:
        if getattr(rule, key):
            raise RatecraftError(f"factors.{name}: '{name}' is a {kind}, which takes no `{key}`.")


def steer_number(
    name: str, rule: FactorRule, starts: np.ndarray, volume: np.ndarray, family: Family
) -> Steering:
    _refuse(name, rule, ("groups", "zones"), "number")
    if rule.fixed and not rule.bands:
        raise RatecraftError(f"factors.{name}: `fixed` needs `bands`, to say what it fixes.")

    def band(text: str) -> np.ndarray:
        try:
            if np.isfinite(value := float(text)):
                return band_codes(starts, np.array([value]))
        except ValueError:
            pass
        raise RatecraftError(f"factors.{name}: '{text}' is no number. Name one within the band.")

    steering = Steering(
        rule,
        base=None if rule.base is None else int(band(rule.base)[0]),
        chain=np.arange(len(starts)) if rule.monotone else None,
    )
    return _settled(name, steering, {key: band(key) for key in rule.fixed}, volume, family)


def steer_levels(
    name: str,
    rule: FactorRule,
    levels: list[str],
    entries: np.ndarray,
    volume: np.ndarray,
    family: Family,
) -> Steering:
    """`entries` holds each level's entry. In a nested hierarchy, a name may be several levels."""
    _refuse(name, rule, ("bands",), "category")
    if rule == FactorRule():
        return Steering()
    codes, distinct = pd.factorize(np.array(levels, dtype=object))
    names, pooled = distinct.tolist(), np.bincount(entries) > 1

    def own(codes_wanted: np.ndarray) -> np.ndarray:
        found = entries[np.isin(codes, codes_wanted)]
        if pooled[found].any():
            raise RatecraftError(
                f"factors.{name}: the rule reaches levels that are pooled as rare. Raise the "
                "model's `max_levels`."
            )
        return found

    ties, groups = np.arange(len(volume)), np.full(len(volume), "", dtype=object)
    for group, members in rule.groups.items():
        found = own(find_levels(members, names, f"factors.{name}.groups.{group}"))
        if not len(found) or (
            group in names and names.index(group) not in codes[np.isin(entries, found)]
        ):
            raise RatecraftError(
                f"factors.{name}.groups.{group} is empty, or has the name of a level outside it. "
                "Fill it, or rename it."
            )
        for other in set(groups[found]) - {""}:
            raise RatecraftError(
                f"factors.{name}.groups: '{other}' and '{group}' share a level. Keep it in one."
            )
        ties[found], groups[found] = found[0], group

    def named(text: str, key: str) -> np.ndarray:
        """A level in a group stands for the group."""
        if text in rule.groups:
            return np.flatnonzero(groups == text)
        found = own(find_levels([text], names, f"factors.{name}.{key}"))
        return np.flatnonzero(np.isin(ties, ties[found]))

    base = None if rule.base is None else named(rule.base, "base")
    chain = levels_in_order(name, rule, names) if rule.monotone else None
    steering = Steering(
        rule,
        ties=ties if rule.groups else None,
        groups=groups.tolist() if rule.groups else [],
        base=None if base is None else int(base[np.argmax(volume[base])]),
        chain=None if chain is None else np.concatenate([own(code) for code in chain]),
    )
    return _settled(
        name, steering, {key: named(key, "fixed") for key in rule.fixed}, volume, family
    )


def _settled(
    name: str, steering: Steering, fixed: dict[str, np.ndarray], volume: np.ndarray, family: Family
) -> Steering:
    """Turn the chain the way that prices rise, and tie the fixed entries to the base."""
    rule, base, chain = steering.rule, steering.base, steering.chain
    if chain is not None and rule.monotone == "decreasing":
        chain = chain[::-1]
    if not fixed:
        return replace(steering, chain=chain)
    where, known = f"factors.{name}.fixed", np.full(len(volume), np.nan)
    for key, entries in fixed.items():
        if family.neutral and rule.fixed[key] <= 0:
            raise RatecraftError(f"{where}.{key}: a relativity must be above zero.")
        link = np.log(rule.fixed[key]) if family.neutral else rule.fixed[key]
        if (np.abs(known[entries] - link) > 0).any():
            raise RatecraftError(f"{where}: '{key}' shares a band or group with another. Keep one.")
        known[entries] = link
    if base is not None and abs(known[base]) > 0:
        raise RatecraftError(
            f"{where} moves the base, '{rule.base}', from {family.neutral}. Choose another base."
        )
    if base is None:
        choices = next(mask for mask in (known == 0, np.isnan(known), volume >= 0) if mask.any())
        base = int(np.argmax(np.where(choices, volume, -1)))
    ties = np.arange(len(volume)) if steering.ties is None else steering.ties.copy()
    if np.isnan(known[base]):
        known[ties == ties[base]] = 0
    held = ~np.isnan(known)
    if chain is not None:
        # A group's levels are level with each other, and so with any that lie between them.
        for tie in np.unique(ties[chain]):
            span = np.flatnonzero(ties[chain] == tie)
            inside = known[chain[span[0] : span[-1] + 1]]
            if len(set(inside[~np.isnan(inside)])) > 1:
                raise RatecraftError(f"{where} differs within the span of a monotone group.")
        if (np.diff(known[chain][held[chain]]) < 0).any():
            raise RatecraftError(
                f"{where}, with its base at {family.neutral}, is not {rule.monotone} as `monotone` "
                "asks. Change a relativity, the base or the order."
            )
    ties[held] = base
    return replace(
        steering, ties=ties, known=np.nan_to_num(known), fixed=held, base=base, chain=chain
    )
