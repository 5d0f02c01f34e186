"""The report's tables on protected attributes, from the variants that `explain` fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ratecraft.core.families import Family
from ratecraft.engine.values import Tables
from ratecraft.evaluation.fairness.groups import Groups, find_groups
from ratecraft.evaluation.fairness.measures import (
    Price,
    compute_gaps,
    compute_measures,
    compute_trade_off,
)
from ratecraft.evaluation.scored import Scored
from ratecraft.evaluation.segments import segment_features
from ratecraft.models.obedience import rules_obeyed
from ratecraft.models.scores import Points
from ratecraft.parameters.protection import attributes_of, fairness_model
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import LEVEL, SPLIT, Portfolio
from ratecraft.review.totals import Premiums
from ratecraft.studies.fairness import FREE, UNAWARE, WITHOUT

# Without `report.cut_off`, each price passes this share of the validation rows.
_PASSED = 0.8


def _rate(rows: Portfolio, scored: Scored) -> np.ndarray:
    """At the level of the period priced, as `predict` gives it."""
    if LEVEL not in rows.table:
        return scored.rate
    return rows.family.mean(rows.family.link(scored.rate) - rows.table[LEVEL].to_numpy())


@dataclass(frozen=True)
class _CutOff:
    """One price's line between the rows that pass and the others."""

    params: Params
    validation: Portfolio
    prediction: pd.Series
    """For the validation rows."""
    model: Tables
    """Those of the model whose shift to the long run this price takes."""

    def _standing(self, rows: Portfolio, scored: Scored) -> np.ndarray:
        """The lower the better: a rate, or minus the score that `predict` would give."""
        if rows.family.name != "bernoulli":
            return _rate(rows, scored).astype(np.float32)
        link = rows.family.link(scored.prediction) - rows.known_link
        link += self.model["long_run"]["shift"].iloc[0] if "long_run" in self.model else 0.0
        points = Points(*self.params.scorecard.scale)
        if self.params.scorecard.whole_points:
            return -points.whole(link, points.start)
        return (points.factor * link - points.start).astype(np.float32)

    def price(self, rows: Portfolio, scored: Scored) -> Price:
        if (given := self.params.report.cut_off) is None:
            held = _predicted(self.validation, self.prediction)
            standing = self._standing(self.validation, held)
            line = np.quantile(standing, _PASSED, method="inverted_cdf", weights=held.weight)
        else:
            line = -given if rows.family.name == "bernoulli" else given
        return Price(scored, _rate(rows, scored), self._standing(rows, scored) <= line)


def _predicted(rows: Portfolio, prediction: pd.Series, least_dispersion: float = 0.0) -> Scored:
    return replace(Scored.of(rows, 0.0, least_dispersion), prediction=prediction.to_numpy())


def _groups(params: Params, rows: Portfolio) -> dict[str, Groups]:
    names = (name for name in attributes_of(params) if name in rows.table)
    return {name: find_groups(rows, name, params.report.reference.get(name)) for name in names}


def _by_level(test: Portfolio, prices: Mapping[str, Price], factor: str) -> pd.DataFrame:
    """The mean prices in each level, band or area of a proxy."""
    segments = segment_features(test)
    if (cut := segments.get(f"{factor} (by area)", segments.get(factor))) is None:
        return pd.DataFrame()
    weight = prices[UNAWARE].scored.volume
    volume = np.bincount(cut.codes, weight)
    means = {
        name: np.bincount(cut.codes, weight * prices[name].rate) / volume
        for name in (UNAWARE, FREE)
        if name in prices
    }
    return pd.DataFrame({"factor": factor, "level": cut.labels} | means).assign(
        exposure=volume, banded=factor in test.schema.numeric
    )


def fairness_tables(
    params: Params,
    portfolio: Portfolio,
    models: Mapping[str, Tables],
    champion: str,
    every_row: tuple[Portfolio, Scored] | None = None,
) -> Tables:
    """The default price stands beside the two variants, unless it is one of them.

    With `split.folds`, `every_row` has the default price of all rows, which is measured too.
    """
    if (studied := fairness_model(params)) is None or "variants" not in models[studied]:
        return {}
    own, best = models[studied], models[champion]
    validation, test = portfolio.part("validation"), portfolio.part("test")
    variants, least = own["variants"], float(own["training"]["dispersion"].iloc[0])
    prices = {
        str(name): _CutOff(params, validation, own["variants_validation"][name], own).price(
            test, _predicted(test, prediction, least)
        )
        for name, prediction in own["variants_test"].items()
    }
    shown = {name: prices[name] for name in (UNAWARE, FREE) if name in prices}
    default = _CutOff(params, validation, best["validation"]["prediction"], best)
    if champion != studied or not variants["own"].any() or params.calibration.apply != "none":
        scored = _predicted(test, best["predictions"]["prediction"], least)
        shown[f"model {champion}"] = default.price(test, scored)
    tested = (portfolio.table[SPLIT] == "test").to_numpy()
    groups = {name: whole.rows(tested) for name, whole in _groups(params, portfolio).items()}
    measures = [
        compute_measures(price, groups[attribute]).assign(attribute=attribute, price=name)
        for attribute in groups
        for name, price in shown.items()
    ]
    if every_row is not None:
        measures += [
            compute_measures(default.price(*every_row), whole).assign(
                attribute=attribute, price="all rows, out of fold"
            )
            for attribute, whole in _groups(params, every_row[0]).items()
        ]
    tables = {
        "variants": variants.assign(model=studied, passed=_PASSED),
        "measures": pd.concat(measures, ignore_index=True),
    }
    if (proxies := own.get("proxies")) is None or proxies.empty:
        return tables
    allowed = {
        rule.factor for rule in rules_obeyed(params.models, champion) if rule.key == "control"
    }
    leading = proxies[proxies["leading"]]
    trade_offs = [
        compute_trade_off(prices[UNAWARE], prices[name], groups[attribute])
        | {"attribute": attribute, "price": name}
        for attribute in groups
        for name in [FREE, *WITHOUT + leading.loc[leading["attribute"] == attribute, "factor"]]
        if name in prices
    ]
    named = leading.loc[leading["named"], "factor"].unique()
    levels = [pd.DataFrame(), *(_by_level(test, prices, factor) for factor in named)]
    return tables | {
        "proxies": proxies.assign(allowed_for=proxies["attribute"].isin(allowed)),
        "trade_offs": pd.DataFrame(trade_offs),
        "levels": pd.concat(levels, ignore_index=True),
    }


def premiums_by_group(params: Params, portfolio: Portfolio, premiums: Premiums) -> pd.DataFrame:
    """Today's premiums and the new ones, since caps and a minimum are in no prediction.

    The rows are those of the book that cleaning kept, as only they have the attribute.
    """
    policies, tables = premiums.policies, [pd.DataFrame()]
    places = policies.raw.frame.index.get_indexer(portfolio.table.index)
    kept = (places >= 0) & policies.counted[places] & (policies.exposure[places] > 0)
    rows, places = portfolio.rows(kept), places[kept]
    each = {"today's": policies.today[places], "new": premiums.charged[places]}
    for attribute, groups in _groups(params, portfolio).items():
        for name, paid in (item for item in each.items() if np.isfinite(item[1]).any()):
            sizes = policies.exposure[places], rows.weight
            scored = Scored(paid, paid, *sizes, Family("gamma"), rows.draws)
            gaps = compute_gaps(scored, scored.rate, groups.rows(kept))
            tables.append(gaps.assign(attribute=attribute, price=name))
    return pd.concat(tables, ignore_index=True)
