"""Judge one model on held-out rows, and make its final price."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from ratecraft.engine.grades import backtest, learning_rows
from ratecraft.engine.price import final_price, held_out_price
from ratecraft.engine.values import FOLDS, Fitted, Made
from ratecraft.evaluation import calibration
from ratecraft.evaluation.metrics import compute_lorenz, compute_metrics, compute_rates
from ratecraft.evaluation.recalibration import METHODS, fit_recalibration
from ratecraft.evaluation.scored import Scored
from ratecraft.evaluation.segments import compute_bias, segment_features
from ratecraft.models.anchored import Anchored
from ratecraft.models.blend import anchors_in
from ratecraft.models.glm.terms import Glm
from ratecraft.models.saved import SavedModel
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import Portfolio
from ratecraft.pricing.policies import Policies


def calibrate_model(
    params: Params, fitted: Fitted, portfolio: Portfolio, book: Callable[[], Policies]
) -> Made[SavedModel]:
    model, links, parts = fitted.model.model_copy(), fitted.links, portfolio.parts()
    corrections = {
        m: fit_recalibration(parts["validation"], links["validation"], m) for m in METHODS
    }
    outcomes = {"none": links["test"]} | {m: c.apply(links["test"]) for m, c in corrections.items()}
    if params.calibration.apply != "none":
        model.recalibration = corrections[params.calibration.apply]
    scored = {split: Scored.of(parts[split], model.recalibrated(links[split])) for split in parts}
    # Training rows are many, and show large losses that the test rows may lack.
    test = replace(scored["test"], least_dispersion=scored["train"].dispersion)
    groups, losses = params.calibration.groups, model.cleaner.losses
    error = losses.error if losses else 0.0
    tables = {
        "metrics": pd.DataFrame(
            {"split": split} | compute_metrics(rows, correlations=split == "test")
            for split, rows in scored.items()
        ),
        "recalibration": pd.DataFrame(
            {"method": method} | compute_metrics(Scored.of(parts["test"], link))
            for method, link in outcomes.items()
        ),
        "tests": calibration.compute_tests(test, groups=groups, loading_error=error),
        "decomposition": pd.DataFrame([calibration.compute_decomposition(test)]),
        "reliability": calibration.compute_reliability(test, seed=params.seed),
        "lift": compute_rates(test, test.groups(groups)),
        "lorenz": compute_lorenz(test).dropna(),
        "bias": compute_bias(test, segment_features(parts["test"])),
        "training": pd.DataFrame({"dispersion": [scored["train"].dispersion]}),
        "validation": pd.DataFrame({"prediction": scored["validation"].prediction}),
        "predictions": pd.DataFrame({"prediction": test.prediction}),
    }
    own = params.data.claims_file
    # With a cap on the claims file, the metrics have always been of capped losses.
    if losses and not (own and own.large_loss and own.excess == "spread"):
        tables["actual_metrics"] = pd.DataFrame(
            {"split": split} | compute_metrics(replace(rows, target=parts[split].actual))
            for split, rows in scored.items()
        )
    if FOLDS in links:
        folded = Scored.of(portfolio.part("train", "validation"), model.recalibrated(links[FOLDS]))
        tables[FOLDS] = pd.DataFrame({"prediction": folded.prediction})
        tables["fold_metrics"] = pd.DataFrame({"deviance": [folded.deviance]})
    if anchors := anchors_in(model.predictor):
        moves = (share * anchored.to_stand_in(parts["test"].table) for share, anchored in anchors)
        prediction = parts["test"].mean(model.recalibrated(links["test"] + sum(moves)))
        tables["stand_in"] = pd.DataFrame({"prediction": prediction})
    glm = model.predictor.changes if isinstance(model.predictor, Anchored) else model.predictor
    if isinstance(glm, Glm):
        in_sample = Scored.of(parts["train"], links["train"])
        tables["fitted_test"] = calibration.compute_fitted_tests(
            in_sample, groups=groups, classical=glm.classical
        )
    held_out = held_out_price(params, fitted, portfolio, model.recalibration)
    if held_out.grades is not None:
        tables["grades"] = backtest(held_out, parts["test"], links["test"])
        tables["learning_grades"] = backtest(held_out, *learning_rows(portfolio, links))
    parts.clear()
    price = final_price(params, fitted, portfolio, held_out, book)
    if price.long_run is not None:
        tables["long_run"] = pd.DataFrame([price.long_run.model_dump()])
    if price.no_premium:
        tables["no_premium"] = pd.DataFrame({"reason": [price.no_premium]})
    return Made(price, tables)
