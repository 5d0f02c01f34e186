"""A GLM as a base rate and tables of relativities."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratecraft.core.families import Z95, Family
from ratecraft.features.bands import band_codes
from ratecraft.models.glm.terms import BandTerm, Glm, GraphTerm, LevelTerm, LinearTerm, Term
from ratecraft.reading.levels import natural_order
from ratecraft.tables.replay import Cleaner

OTHER = "(other)"
COLUMNS = ["factor", "parent", "level", "from", "to", "relativity", "lower", "upper", "exposure"]


@dataclass(frozen=True)
class Tariff:
    """Multiply `base` by one relativity of each factor; for the Gaussian family, add them."""

    base: float
    lower: float
    upper: float
    relativities: pd.DataFrame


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


def _reach(term: Term, side: np.ndarray | None, codes: np.ndarray, family: Family) -> np.ndarray:
    if not len(term.errors):
        return np.full(len(codes), np.nan)
    reach = np.append(Z95 * term.errors if side is None else side, np.nan)[codes]
    # An unpenalised level without claims has a boundless interval.
    return reach if family.name == "gaussian" else np.minimum(reach, 100)


def compute_tariff(glm: Glm, cleaner: Cleaner, family: Family) -> Tariff:
    """Each factor's most exposed entry is its base. Bounds are 95% intervals against that base."""
    natural = (lambda values: values) if family.name == "gaussian" else np.exp
    base, tables = glm.intercept, []
    for term in glm.terms:
        table, codes = _entries(term, cleaner)
        if isinstance(term, LevelTerm | GraphTerm):
            table = pd.concat([table, pd.DataFrame({"level": [OTHER]})], ignore_index=True)
            codes = np.append(codes, -1)
        anchor = term.effects[np.argmax(term.volume)]
        base += anchor
        effect = np.append(term.effects, 0)[codes] - anchor
        below, above = (_reach(term, side, codes, family) for side in (term.below, term.above))
        # Levels that share a coefficient show their joint exposure once.
        exposure = np.where(pd.Index(codes).duplicated(), np.nan, np.append(term.volume, 0)[codes])
        repeats = sum(other.name == term.name for other in glm.terms) > 1
        tables.append(
            table.assign(
                factor=f"{term.name} ({term.kind})" if repeats else term.name,
                relativity=natural(effect),
                lower=natural(effect - below),
                upper=natural(effect + above),
                exposure=exposure,
            )
        )
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
    margin = np.nan if glm.base_error is None else Z95 * glm.base_error
    down, up = glm.base_reach or (margin, margin)
    bounds = natural(base + np.array([0, -down, up])).tolist()
    return Tariff(bounds[0], bounds[1], bounds[2], table.reindex(columns=COLUMNS))
