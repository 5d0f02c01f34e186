"""The report's tables on protected attributes, from the variants that `explain` fitted."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ratecraft.engine.values import Tables
from ratecraft.evaluation.fairness.groups import find_groups
from ratecraft.evaluation.fairness.measures import compute_measures, compute_trade_off
from ratecraft.evaluation.scored import Scored
from ratecraft.evaluation.segments import segment_features
from ratecraft.models.obedience import rules_obeyed
from ratecraft.parameters.protection import attributes_of, fairness_model
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import SPLIT, Portfolio
from ratecraft.studies.fairness import FREE, UNAWARE, WITHOUT

# Without `report.cut_off`, each price passes this share of the validation rows.
_PASSED = 0.8


def _cut_off(params: Params, validation: Scored) -> float:
    """The highest rate that passes."""
    if (given := params.report.cut_off) is None:
        rate, weight = validation.rate, validation.weight
        return float(np.quantile(rate, _PASSED, method="inverted_cdf", weights=weight))
    if params.data.family != "bernoulli":
        return given
    start, factor = params.scorecard.scale
    return float(validation.family.mean((start - given) / factor))


def _by_level(test: Portfolio, prices: Mapping[str, Scored], factor: str) -> pd.DataFrame:
    """The mean prices in each level, band or area of a proxy."""
    segments = segment_features(test)
    if (cut := segments.get(f"{factor} (by area)", segments.get(factor))) is None:
        return pd.DataFrame()
    totals = {name: prices[name].totals(cut.codes) for name in (UNAWARE, FREE) if name in prices}
    means = {name: own.expected / own.volume for name, own in totals.items()}
    return pd.DataFrame({"factor": factor, "level": cut.labels} | means).assign(
        exposure=totals[UNAWARE].volume, banded=factor in test.schema.numeric
    )


def fairness_tables(
    params: Params, portfolio: Portfolio, models: Mapping[str, Tables], champion: str
) -> Tables:
    """The default price stands beside the two variants, unless it is one of them."""
    if (studied := fairness_model(params)) is None or "variants" not in models[studied]:
        return {}
    own, test = models[studied], portfolio.part("test")
    variants, least = own["variants"], float(own["training"]["dispersion"].iloc[0])
    predictions = {
        split: dict(own[f"variants_{split}"].items()) for split in ("validation", "test")
    }
    shown = [name for name in (UNAWARE, FREE) if name in predictions["test"]]
    if champion != studied or not variants["own"].any() or params.calibration.apply != "none":
        shown.append(default := f"default ({champion})")
        predictions["test"][default] = models[champion]["predictions"]["prediction"]
        predictions["validation"][default] = models[champion]["validation"]["prediction"]
    validation, prices = (
        {name: replace(flat, prediction=cells.to_numpy()) for name, cells in each.items()}
        for split, each in predictions.items()
        for flat in [Scored.of(portfolio.part(split), 0.0, least)]
    )
    cut_offs = {name: _cut_off(params, scored) for name, scored in validation.items()}
    proxies, measures, trade_offs = own.get("proxies"), [], []
    for name in (name for name in attributes_of(params) if name in portfolio.table):
        groups = find_groups(portfolio, name, params.report.reference.get(name))
        groups = groups.rows((portfolio.table[SPLIT] == "test").to_numpy())
        measures += [
            compute_measures(prices[price], groups, cut_offs[price]).assign(
                attribute=name, price=price
            )
            for price in shown
        ]
        if proxies is None:
            continue
        named = proxies.loc[proxies["named"] & (proxies["attribute"] == name), "factor"]
        trade_offs += [
            compute_trade_off(prices[UNAWARE], prices[n], groups, (cut_offs[UNAWARE], cut_offs[n]))
            | {"attribute": name, "price": n}
            for n in [FREE, *(WITHOUT + factor for factor in named)]
            if n in prices
        ]
    dropped = [name.removeprefix(WITHOUT) for name in variants["variant"] if WITHOUT in name]
    levels = [_by_level(test, prices, factor) for factor in dropped]
    if proxies is not None:
        averaged = {r.factor for r in rules_obeyed(params.models, champion) if r.key == "control"}
        proxies = proxies.assign(allowed_for=proxies["attribute"].isin(averaged))
    return {
        "variants": variants.assign(model=studied, passed=_PASSED),
        "measures": pd.concat(measures, ignore_index=True),
        "proxies": pd.DataFrame() if proxies is None else proxies,
        "trade_offs": pd.DataFrame(trade_offs),
        "levels": pd.concat([pd.DataFrame(), *levels], ignore_index=True),
    }
