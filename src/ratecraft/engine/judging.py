"""A model's prices for rows that it did not see, and the tests of those prices."""

from dataclasses import replace

import pandas as pd

from ratecraft.engine.values import FOLDS, Fitted, Tables
from ratecraft.evaluation import calibration
from ratecraft.evaluation.metrics import compute_lorenz, compute_metrics, compute_rates
from ratecraft.evaluation.recalibration import METHODS, fit_recalibration
from ratecraft.evaluation.scored import Scored
from ratecraft.evaluation.segments import compute_bias, segment_features
from ratecraft.models.blend import anchors_in
from ratecraft.models.saved import SavedModel
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import ACTUAL, Portfolio


def price_held_out(
    params: Params, fitted: Fitted, portfolio: Portfolio
) -> tuple[SavedModel, Tables]:
    """The model with its recalibration, and its predictions.

    Those of the test rows are in `predictions`, with each method of recalibration in `methods`,
    and without today's price in `stand_in`. The champion is chosen by the other tables.
    """
    model, links, parts = fitted.model.model_copy(), fitted.links, portfolio.parts()
    corrections = {
        m: fit_recalibration(parts["validation"], links["validation"], m) for m in METHODS
    }
    methods = {"none": links["test"]} | {m: c.apply(links["test"]) for m, c in corrections.items()}
    if params.calibration.apply != "none":
        model.recalibration = corrections[params.calibration.apply]
    scored = {split: Scored.of(parts[split], model.recalibrated(links[split])) for split in parts}
    tables = {
        "training": pd.DataFrame({"dispersion": [scored["train"].dispersion]}),
        "validation": pd.DataFrame({"prediction": scored["validation"].prediction}),
        "predictions": pd.DataFrame({"prediction": scored["test"].prediction}),
        "methods": pd.DataFrame({m: parts["test"].mean(link) for m, link in methods.items()}),
    }
    if FOLDS in links:
        folded = Scored.of(portfolio.part("train", "validation"), model.recalibrated(links[FOLDS]))
        tables[FOLDS] = pd.DataFrame({"prediction": folded.prediction})
        tables["fold_metrics"] = pd.DataFrame({"deviance": [folded.deviance]})
    if anchors := [(share, own) for share, own in anchors_in(model.predictor) if own.reach]:
        moves = (share * anchored.to_stand_in(parts["test"].table) for share, anchored in anchors)
        prediction = parts["test"].mean(model.recalibrated(links["test"] + sum(moves)))
        tables["stand_in"] = pd.DataFrame({"prediction": prediction})
    return model, tables


def measure(
    params: Params, split: str, rows: Portfolio, scored: Scored, *, correlations: bool
) -> Tables:
    """One line of `metrics`, and where losses are capped one of `actual_metrics`."""
    metrics = compute_metrics(scored, correlations=correlations)
    tables = {"metrics": pd.DataFrame([{"split": split} | metrics])}
    own = params.data.claims_file
    # With a cap on the claims file, the metrics have always been of capped losses.
    if ACTUAL in rows.table and not (own and own.large_loss and own.excess == "spread"):
        metrics = compute_metrics(replace(scored, target=rows.actual))
        tables["actual_metrics"] = pd.DataFrame([{"split": split} | metrics])
    return tables


def as_scored(rows: Portfolio, prices: Tables) -> Scored:
    # Training rows are many, and show large losses that the test rows may lack.
    flat = Scored.of(rows, 0.0, float(prices["training"]["dispersion"].mean()))
    return replace(flat, prediction=prices["predictions"]["prediction"].to_numpy())


def judge(params: Params, rows: Portfolio, prices: Tables, loading_error: float) -> Tables:
    """The report's tables on calibration and on the power to rank."""
    scored, groups = as_scored(rows, prices), params.calibration.groups
    return {
        "recalibration": pd.DataFrame(
            {"method": method} | compute_metrics(replace(scored, prediction=own.to_numpy()))
            for method, own in prices["methods"].items()
        ),
        "tests": calibration.compute_tests(scored, groups=groups, loading_error=loading_error),
        "decomposition": pd.DataFrame([calibration.compute_decomposition(scored)]),
        "reliability": calibration.compute_reliability(scored, seed=params.seed),
        "lift": compute_rates(scored, scored.groups(groups)),
        "lorenz": compute_lorenz(scored).dropna(),
        "bias": compute_bias(scored, segment_features(rows)),
    }
