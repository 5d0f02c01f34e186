"""Keeping a fit to `max_entries`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.models.glm.budget.pruning import cut_down
from ratecraft.models.glm.design import Draft
from ratecraft.models.glm.shaping.layouts import Layout
from ratecraft.models.glm.shaping.merging import restore_order
from ratecraft.models.glm.solver import Solution
from ratecraft.models.glm.terms import Glm
from ratecraft.models.settings import GlmSettings
from ratecraft.portfolio.table import TARGET, Portfolio


def at_same_total(model: Glm, rows: Portfolio, prices: np.ndarray) -> np.ndarray:
    """Move its intercept until its prices for the rows add up as these do. Returns its links."""
    link = model.link(rows.table)
    shift = replace(rows, table=rows.table.assign(**{TARGET: prices})).balancing_shift(link)
    model.intercept += shift
    return link + shift


def within_budget(
    model: Glm, solution: Solution, settings: GlmSettings, train: Portfolio, layout: Layout | None
) -> Glm:
    """The model itself if it is small enough. Otherwise a copy, still with a term for each draft.

    The levels that an earlier `layout` left unlisted stay so.
    """
    assert settings.max_entries is not None
    unlisted = [layout.unlisted(term) for term in model.terms] if layout else []
    pruning = cut_down(model, train, settings, unlisted=unlisted)
    if pruning.entries > settings.max_entries:
        raise RatecraftError(
            f"max_entries: {settings.max_entries:,} is too few. With the rules in `factors` and "
            f"the tables in `interactions`, the tariff can be cut to {pruning.entries:,} entries. "
            "Allow that many, or remove a rule or a table."
        )
    if not pruning.changed:
        return model
    pruned = pruning.tariff()
    mains = (draft for draft in solution.drafts if isinstance(draft, Draft))
    for term, draft in zip(pruned.terms, mains, strict=True):
        if draft.steering.chain is not None:
            restore_order(pruned, term, draft)
    at_same_total(pruned, train, train.mean(model.link(train.table)))
    return pruned


def with_dropped(tables: dict[str, pd.DataFrame], model: Glm) -> dict[str, pd.DataFrame]:
    """The searches' tables, in which what the budget has dropped is no longer marked as kept."""
    kept = [{axis.name for axis in pair.axes} for pair in model.pairs]
    kept += [{term.name} for term in [*model.terms, *model.controls]]

    def marked(table: pd.DataFrame) -> pd.DataFrame:
        names = table.filter(["feature", "other", "third"]).to_numpy()
        left = np.array([{*own[pd.notna(own)]} in kept for own in names], dtype=bool)
        return table.assign(kept=table["kept"] & left)

    return {name: marked(own) if "kept" in own else own for name, own in tables.items()}
