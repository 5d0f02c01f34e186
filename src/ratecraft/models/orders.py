"""What a rule needs of any model: that its factor is there, alone, and has an order."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ratecraft.core.errors import RatecraftError, listing, suggestion
from ratecraft.models.rules import DirectionRule
from ratecraft.portfolio.table import Schema
from ratecraft.reading.levels import MISSING, match_labels, rising_order


def check_factors(rules: Mapping[str, DirectionRule], used: Sequence[str], schema: Schema) -> None:
    for name, rule in rules.items():
        if name in schema.text:
            raise RatecraftError(
                f"factors.{name}: the model does not read this text. Set its `text_scores: true` "
                "and do not exclude the column, or remove the rule."
            )
        require_factor(name, used, f"factors.{name}")
        if rule.order and name in schema.numeric:
            raise RatecraftError(f"factors.{name}: a number has an order already. Remove `order`.")
        kin = [n for n in used if n != name and schema.root(n) == schema.root(name)]
        terms = rule.terms
        binding = terms.keys() - {"base", "control"} or {"base", "control"} <= terms.keys()
        if schema.flags_gaps(name) or (name not in schema.sources and schema.root(name) != name):
            kin = [n for n in kin if schema.sources.get(n) == name]
        if binding and (kin := [n for n in kin if not schema.flags_gaps(n)]):
            raise RatecraftError(
                f"factors.{name}: the model also reads {listing(kin)}, made from the same column, "
                "so its price could still break the rule. Exclude one of them."
            )


def require_factor(name: str, used: Sequence[str], where: str) -> None:
    if name not in used:
        raise RatecraftError(f"{where}: the model has no factor '{name}'. {suggestion(name, used)}")
    if used.count(name) > 1:
        raise RatecraftError(
            f"{where}: '{name}' enters the model twice, as levels or through a graph. Keep one."
        )


def find_levels(named: Collection[str], levels: Sequence[str], where: str) -> np.ndarray:
    """The position of each named level."""
    found = match_labels(list(named), levels)
    for name, position in zip(named, found, strict=True):
        if position < 0:
            raise RatecraftError(
                f"{where}: the training rows have no level '{name}'. {suggestion(name, levels)}"
            )
    return found


def levels_in_order(name: str, rule: DirectionRule, levels: Sequence[str]) -> np.ndarray:
    """Positions of the levels, lowest first. A missing level has a place only if it is named."""
    present = [position for position, level in enumerate(levels) if level != MISSING]
    if rule.order is None:
        return np.array(present, dtype=int)[rising_order([levels[i] for i in present])]
    found = find_levels(rule.order, levels, f"factors.{name}.order")
    if len(set(found)) < len(found):
        raise RatecraftError(f"factors.{name}.order names a level twice. Remove one.")
    if lacking := [levels[position] for position in present if position not in found]:
        raise RatecraftError(f"factors.{name}.order lacks {listing(lacking)}. Add them.")
    return found
