"""A GLM as a base rate and tables of relativities."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.core.families import Z95, Family
from ratecraft.features.bands import band_codes
from ratecraft.models.glm.terms import (
    Axis,
    BandTerm,
    Glm,
    GraphTerm,
    LevelTerm,
    LinearTerm,
    PairTerm,
    Term,
)
from ratecraft.reading.levels import natural_order

OTHER = "(other)"
# Its place where a portfolio has a level of that very name.
NOT_LISTED = "(not listed)"
COLUMNS = ["factor", "parent", "level", "from", "to", "relativity", "lower", "upper", "exposure"]
# These follow where a tariff has groups or two-way tables.
MORE_COLUMNS = ["group", "class", "first", "second", "level_2", "from_2", "to_2"]


@dataclass(frozen=True)
class Tariff:
    """Multiply `base` by one relativity of each factor; for the Gaussian family, add them."""

    base: float
    lower: float
    upper: float
    relativities: pd.DataFrame
    cells: pd.DataFrame
    """Those of the two-way tables."""


def as_table(glm: Glm) -> Glm:
    """The GLM that a tariff is: straight lines become steps. Other terms are tables already."""
    terms = [
        BandTerm(**{name: getattr(term, name) for name in BandTerm.model_fields.keys() - {"kind"}})
        if isinstance(term, LinearTerm)
        else term
        for term in glm.terms
    ]
    return glm.model_copy(update={"terms": terms})


def _entries(term: Term, cleaner: Cleaner) -> tuple[pd.DataFrame, np.ndarray]:
    """The keys of a factor's rows in the user's own terms, and each one's code in the term."""
    step = next((step for step in cleaner.steps if step.name == term.name), None)
    if isinstance(term, GraphTerm):
        keys = term.embedding.keys()
        table = pd.DataFrame({"level": keys.iloc[:, -1]})
        if keys.shape[1] > 1:
            table["parent"] = keys.iloc[:, 0]
        parents = pd.DataFrame({"parent": term.embedding.nodes.parents, "level": OTHER})
        table = pd.concat([table, parents], ignore_index=True) if len(parents) else table
        return table, np.arange(len(table))
    if isinstance(term, LevelTerm):
        levels, codes = term.index.levels, term.index.slots
        if step is not None and step.groups is not None:
            levels = list(step.groups)
            codes = term.index.find([f"group {group + 1}" for group in step.groups.values()])
        order = sorted(range(len(levels)), key=lambda position: natural_order(levels[position]))
        return pd.DataFrame({"level": [levels[position] for position in order]}), codes[order]
    if step is not None and step.values is not None:
        numbers = pd.Series([*step.values.values(), step.usual_value]).clip(step.low, step.high)
        return pd.DataFrame({"level": [*step.values, OTHER]}), band_codes(term.starts, numbers)
    cuts = term.starts[1:]
    bands = pd.DataFrame({"from": np.r_[np.nan, cuts], "to": np.r_[cuts, np.nan]})
    return bands, np.arange(len(bands))


def _own_levels(term: LevelTerm | GraphTerm) -> int:
    return len(term.embedding.nodes.levels if isinstance(term, GraphTerm) else term.index.levels)


def _reach(term: Term, side: np.ndarray | None, codes: np.ndarray, family: Family) -> np.ndarray:
    if not len(term.errors):
        return np.full(len(codes), np.nan)
    reach = np.append(Z95 * term.errors if side is None else side, np.nan)[codes]
    # An unpenalised level without claims has a boundless interval.
    return reach if family.name == "gaussian" else np.minimum(reach, 100)


def _natural(values: Any, family: Family) -> Any:
    return np.exp(values) if family.neutral else values


def compute_relativities(term: Term, cleaner: Cleaner, family: Family) -> pd.DataFrame:
    """A factor's rows. Bounds are 95% intervals against its base; `entry` is the row's code."""
    table, codes = _entries(term, cleaner)
    if isinstance(term, LevelTerm | GraphTerm):
        taken = OTHER in table["level"][codes < _own_levels(term)].tolist()
        fallback = pd.DataFrame({"level": [NOT_LISTED if taken else OTHER]})
        table = pd.concat([table, fallback], ignore_index=True)
        codes = np.append(codes, -1)
    effect = np.append(term.effects, 0)[codes] - term.anchor
    below, above = (_reach(term, side, codes, family) for side in (term.below, term.above))
    if term.groups:
        table["group"] = [term.groups[code] or None if code >= 0 else None for code in codes]
    return table.assign(
        factor=term.name,
        relativity=_natural(effect, family),
        lower=_natural(effect - below, family),
        upper=_natural(effect + above, family),
        # Levels that share a coefficient show their joint exposure once.
        exposure=np.where(pd.Index(codes).duplicated(), np.nan, np.append(term.volume, 0)[codes]),
        entry=codes,
    )


def _side(axis: Axis, cleaner: Cleaner) -> tuple[pd.DataFrame, np.ndarray]:
    """The keys along one side of a two-way table, and each one's place in it."""
    if axis.starts is not None:
        return _entries(BandTerm(name=axis.name, starts=axis.starts), cleaner)
    return pd.DataFrame({"level": [*axis.labels, OTHER]}), np.arange(len(axis) + 1)


def _cells(pair: PairTerm, cleaner: Cleaner, family: Family) -> pd.DataFrame:
    (first, rows), (second, columns) = (_side(axis, cleaner) for axis in (pair.first, pair.second))
    cells, places = first.merge(second.add_suffix("_2"), how="cross"), np.ix_(rows, columns)
    return cells.assign(
        factor=pair.name,
        first=pair.first.name,
        second=pair.second.name,
        relativity=_natural(pair.effects[places].ravel(), family),
        exposure=pair.volume[places].ravel(),
    )


def compute_tariff(glm: Glm, cleaner: Cleaner, family: Family) -> Tariff:
    """Each factor's most exposed entry is its base, unless the model names another."""
    axes = {axis.name: axis for pair in glm.pairs for axis in (pair.first, pair.second)}
    last, tables = {term.name: term for term in glm.terms}, []
    for term in glm.terms:
        table, axis = compute_relativities(term, cleaner, family), axes.get(term.name)
        if axis is not None and axis.classes is not None and term is last[term.name]:
            labels = np.array([*axis.labels, OTHER], dtype=object)
            table["class"] = labels[np.append(axis.classes, -1)[table["entry"]]]
        if sum(other.name == term.name for other in glm.terms) > 1:
            table["factor"] = f"{term.name} ({term.kind})"
        tables.append(table)
    margin = np.nan if glm.base_error is None else Z95 * glm.base_error
    down, up = glm.base_reach or (margin, margin)
    base = glm.intercept + sum(term.anchor for term in glm.terms)
    bounds = _natural(base + np.array([0, -down, up]), family).tolist()
    cells = [_cells(pair, cleaner, family) for pair in glm.pairs]
    return Tariff(bounds[0], bounds[1], bounds[2], _stacked(tables), _stacked(cells))


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
    return table.reindex(columns=COLUMNS + MORE_COLUMNS)
