"""The report's tables on the premiums of the default model."""

from collections.abc import Mapping

import pandas as pd

from ratecraft.engine.values import Prepared, Tables
from ratecraft.evaluation.scored import Scored
from ratecraft.models.glm.terms import Glm
from ratecraft.models.saved import SavedModel
from ratecraft.portfolio.table import CURRENT, Portfolio
from ratecraft.pricing.policies import Policies
from ratecraft.report.results import Results
from ratecraft.review.relativities import compare_relativities, sampled_rows
from ratecraft.review.tables import RateReview


def _tariff(results: Results, prices: Mapping[str, SavedModel]) -> tuple[str, Glm | None]:
    """Whose bands the relativities are shown on: the champion's own, or else the report's."""
    for name in filter(None, (results.champion, results.tariff)):
        if isinstance(model := prices[name].predictor, Glm):
            return name, model
    return "", None


def relativities_without_premiums(
    results: Results, prices: Mapping[str, SavedModel], prepared: Prepared, seed: int
) -> pd.DataFrame:
    """What a rate review would set side by side, from the cleaned rows."""
    model, (bands, tariff) = prices[results.champion], _tariff(results, prices)
    unsteered = results.models[model.name].get("unsteered")
    rows = prepared.for_refit()[1] if model.refitted else prepared.portfolio
    priced = CURRENT in rows.table and rows.table[CURRENT].notna().any()
    if priced:
        rows = rows.rows(rows.table[CURRENT].notna().to_numpy())
    rows = sampled_rows(rows, unsteered, seed)
    today = {"current": rows.table[CURRENT].to_numpy()} if priced else {}
    return compare_relativities(model, tariff, unsteered, rows, today).assign(bands=bands)


def review_of(model: SavedModel, policies: Policies) -> RateReview:
    assert model.pricing is not None
    return RateReview(model, model.pricing, policies)


def review_tables(
    results: Results,
    prices: Mapping[str, SavedModel],
    review: RateReview,
    test: Portfolio,
    held_out: Scored,
    mapped: list[str],
    seed: int,
) -> Tables:
    """`held_out` has the default price of the `test` rows, which with `split.folds` are all."""
    model, (bands, tariff) = review.model, _tariff(results, prices)
    relativities = review.relativities(tariff, results.models[model.name].get("unsteered"), seed)
    tables = review.totals() | {"relativities": relativities.assign(bands=bands)}
    if results.data.current:
        tables |= review.impact(mapped) | {"loss_ratios": review.loss_ratios(test, held_out)}
    return tables
