"""Judge one model on held-out rows, and save it with the chosen recalibration."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from ratecraft.core.files import atomic_folder
from ratecraft.evaluation import calibration
from ratecraft.evaluation.drift import compute_baseline
from ratecraft.evaluation.metrics import compute_lorenz, compute_metrics, compute_rates
from ratecraft.evaluation.recalibration import METHODS, fit_recalibration
from ratecraft.evaluation.scored import Scored
from ratecraft.evaluation.segments import compute_bias, segment_features
from ratecraft.models.glm.terms import Glm
from ratecraft.models.saved import SavedModel
from ratecraft.project import paths
from ratecraft.project.artifacts import EVERY_ROW, REFIT, load_portfolio, load_splits, read_links
from ratecraft.project.params import load_params
from ratecraft.reading.writing import write_tables


def _refitted(evaluated: SavedModel, fit: Path) -> SavedModel:
    """The refit keeps the shape of the recalibration, and balances on every row."""
    model = SavedModel.load(fit / REFIT)
    if (correction := evaluated.recalibration) is not None:
        link = correction.apply(read_links(fit, EVERY_ROW))
        shifts = correction.shifts + load_portfolio(model.cleaner).balancing_shift(link)
        model.recalibration = correction.model_copy(update={"shifts": shifts})
    return model


def run(name: str) -> None:
    params = load_params()
    fit = paths.fit_of(name, params.models[name].kind)
    model = SavedModel.load(fit / "model")
    parts = load_splits(model.cleaner)
    links = {split: read_links(fit, split) for split in parts}
    corrections = {
        m: fit_recalibration(parts["validation"], links["validation"], m) for m in METHODS
    }
    outcomes = {"none": links["test"]} | {m: c.apply(links["test"]) for m, c in corrections.items()}
    if params.calibration.apply != "none":
        model.recalibration = corrections[params.calibration.apply]
    scored = {split: Scored.of(parts[split], model.recalibrated(links[split])) for split in parts}
    # Training rows are many, and show large losses that the test rows may lack.
    test = replace(scored["test"], least_dispersion=scored["train"].dispersion)
    groups = params.calibration.groups
    tables = {
        "metrics": pd.DataFrame(
            {"split": split} | compute_metrics(rows, correlations=split == "test")
            for split, rows in scored.items()
        ),
        "recalibration": pd.DataFrame(
            {"method": method} | compute_metrics(Scored.of(parts["test"], link))
            for method, link in outcomes.items()
        ),
        "tests": calibration.compute_tests(test, groups=groups),
        "decomposition": pd.DataFrame([calibration.compute_decomposition(test)]),
        "reliability": calibration.compute_reliability(test, seed=params.seed),
        "lift": compute_rates(test, test.groups(groups)),
        "lorenz": compute_lorenz(test).dropna(),
        "bias": compute_bias(test, segment_features(parts["test"])),
        "training": pd.DataFrame({"dispersion": [scored["train"].dispersion]}),
        "validation": pd.DataFrame({"prediction": scored["validation"].prediction}),
        "predictions": pd.DataFrame({"prediction": test.prediction}),
    }
    if isinstance(model.predictor, Glm):
        fitted = Scored.of(parts["train"], links["train"])
        tables["fitted_test"] = calibration.compute_fitted_tests(
            fitted, groups=groups, classical=model.predictor.classical
        )
    with atomic_folder(paths.CALIBRATION / name) as folder:
        write_tables(tables, folder)
    baseline = compute_baseline(
        model.predictor,
        scored["train"],
        model.recalibrated(links["train"]),
        parts["validation"],
        model.recalibrated(links["validation"]),
    )
    model = _refitted(model, fit) if params.refit else model
    model.baseline = baseline
    if params.refit:
        # A refit spreads the same rows a little differently.
        link = pd.Series(model.recalibrated(read_links(fit, EVERY_ROW)))
        baseline.score.rows = baseline.score.count(link) * baseline.score.rows.sum() / len(link)
    model.score_scale = params.scorecard.scale if params.data.family == "bernoulli" else None
    with atomic_folder(paths.MODELS / name) as folder:
        model.save(folder)
