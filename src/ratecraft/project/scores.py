"""Each run's test predictions and champion, kept so that runs can be compared row by row."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from ratecraft.core.files import write_json
from ratecraft.core.storage import FORMAT_VERSION
from ratecraft.evaluation.scored import Scored
from ratecraft.portfolio.table import (
    ACTUAL,
    COPIES,
    EXPOSURE,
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

_KEPT = (ROW, ID, GROUP, TARGET, ACTUAL, EXPOSURE, COPIES, SAMPLED)


def write_scores(
    test: Portfolio, models: Mapping[str, Scored], champion: str, folder: Path
) -> None:
    table = test.table[[name for name in _KEPT if name in test.table]]
    columns = {WEIGHT: test.weight} | {name: scored.prediction for name, scored in models.items()}
    summary = {
        "format_version": FORMAT_VERSION,
        "champion": champion,
        "models": list(models),
        "family": test.family.name,
        "tweedie_power": test.family.tweedie_power,
        "least_dispersion": models[champion].least_dispersion,
    }
    joined = pd.concat([table.reset_index(drop=True), pd.DataFrame(columns)], axis=1)
    write_parquet(joined, folder / paths.TEST_PREDICTIONS.name)
    write_json(folder / paths.SUMMARY.name, summary)
