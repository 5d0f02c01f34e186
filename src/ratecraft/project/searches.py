"""The trials of finished searches. They hold no policy, so git keeps them, for colleagues too."""

import json

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.core.files import read_json, write_json
from ratecraft.project import paths
from ratecraft.project.upgrading import first_format
from ratecraft.reading.writing import read_tables, write_parquet

_COLUMNS = ["changes", "deviance", "complete"]


def write_search(model: str, trials: pd.DataFrame) -> None:
    records = trials.replace(np.inf, np.nan).to_json(orient="records", double_precision=15)
    write_json(paths.SEARCHES / f"{model}.json", json.loads(records))
    if first_format.in_use():
        # That pipeline's report watches this folder alone.
        write_parquet(trials, first_format.TUNING / f"{model}.parquet")


def read_searches() -> dict[str, pd.DataFrame]:
    searches = read_tables(first_format.TUNING) if first_format.in_use() else {}
    for file in sorted(paths.SEARCHES.glob("*.json")):
        try:
            trials = pd.DataFrame(read_json(file))
            trials[_COLUMNS] = trials[_COLUMNS].astype({"deviance": float})
        except (ValueError, KeyError) as error:
            raise RatecraftError(
                f"{file} is not the record of a search. Restore it from git, or remove it."
            ) from error
        searches[file.stem] = trials.fillna({"deviance": np.inf})
    return searches
