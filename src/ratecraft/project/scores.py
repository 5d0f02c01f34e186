"""Each run's held-out predictions and champion, kept so that runs can be compared row by row."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ratecraft.core.files import write_json
from ratecraft.core.storage import FORMAT_VERSION
from ratecraft.engine.steps.report import Report
from ratecraft.evaluation.scored import Scored
from ratecraft.portfolio.table import (
    ACTUAL,
    COPIES,
    EXPOSURE,
    FOLD,
    GROUP,
    ID,
    ROW,
    SAMPLED,
    TARGET,
    WEIGHT,
    Portfolio,
)
from ratecraft.project import paths
from ratecraft.reading.writing import write_parquet

_KEPT = (ROW, FOLD, ID, GROUP, TARGET, ACTUAL, EXPOSURE, COPIES, SAMPLED)


def _write_rows(rows: Portfolio, models: Mapping[str, Scored], file: Path) -> None:
    table = rows.table[[name for name in _KEPT if name in rows.table]]
    columns = {WEIGHT: rows.weight} | {name: scored.prediction for name, scored in models.items()}
    write_parquet(pd.concat([table.reset_index(drop=True), pd.DataFrame(columns)], axis=1), file)


def write_scores(report: Report, parameters: object, folder: Path) -> None:
    """`parameters` are those that the report was made with."""
    test, models, results = report.test, report.scored, report.results
    summary = {
        "format_version": FORMAT_VERSION,
        "champion": results.champion,
        "models": list(models),
        "family": test.family.name,
        "tweedie_power": test.family.tweedie_power,
        "least_dispersion": models[results.champion].least_dispersion,
        "parameters": parameters,
    }
    _write_rows(test, models, folder / paths.TEST_PREDICTIONS.name)
    if report.out_of_fold is not None:
        _write_rows(*report.out_of_fold, folder / paths.FOLD_PREDICTIONS.name)
        summary |= {"fold_champions": results.fold_champions, "judged": results.judged}
    write_json(folder / paths.SUMMARY.name, summary)
