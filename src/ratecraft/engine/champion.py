"""The choice of the default price."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.engine.values import FOLDS, Tables
from ratecraft.evaluation.comparison import choose_champion
from ratecraft.evaluation.scored import Scored
from ratecraft.models.obedience import most_obedient
from ratecraft.models.settings import fits_on_validation
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import Portfolio


def scored_from(rows: Portfolio, models: Mapping[str, Tables], table: str) -> dict[str, Scored]:
    """Each model's predictions for these rows, from that table of its calibration."""
    least = min(float(tables["training"]["dispersion"].iloc[0]) for tables in models.values())
    flat = Scored.of(rows, 0.0, least)
    return {
        name: replace(flat, prediction=tables[table]["prediction"].to_numpy())
        for name, tables in models.items()
    }


def headline_metrics(params: Params, tables: Tables) -> pd.DataFrame:
    """By split, from a model's calibration. The plain names are of the amounts as they happened."""
    names = ["deviance", "balance", "gini"] + ["auc", "ks"] * (params.data.family == "bernoulli")
    metrics = tables["metrics"].set_index("split")[names]
    if "actual_metrics" not in tables:
        return metrics
    return tables["actual_metrics"].set_index("split")[names].join(metrics.add_prefix("capped_"))


def rank_models(params: Params, models: Mapping[str, Tables], portfolio: Portfolio) -> list[str]:
    """The champion, then the best first. Those fitted on the validation rows come last.

    Unless `pricing.model` names it, the champion is chosen among the models that obey the user's
    rules: in folds where every model has them, and otherwise on the validation rows.
    """
    if all(FOLDS in tables for tables in models.values()):
        scored = scored_from(portfolio.part("train", "validation"), models, FOLDS)
    else:
        scored = scored_from(portfolio.part("validation"), models, "validation")
    seen = {name: fits_on_validation(params.models[name]) for name in models}
    allowed = most_obedient(params.models)
    fair = [name for name in allowed if not seen[name]] or allowed
    blends = [name for name in fair if params.models[name].kind == "blend"]
    named = params.pricing.model if params.pricing else None
    champion = named or choose_champion({name: scored[name] for name in fair}, blends)
    if (unpriced := models[champion].get("no_premium")) is not None:
        raise RatecraftError(f"{champion}, the default price: {unpriced['reason'].iloc[0]}")
    return sorted(models, key=lambda name: (name != champion, seen[name], scored[name].deviance))
