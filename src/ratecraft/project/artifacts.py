"""Reading what earlier stages wrote."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.core.errors import RatecraftError
from ratecraft.portfolio.splits import SPLITS
from ratecraft.portfolio.table import ROW, Portfolio
from ratecraft.project import paths
from ratecraft.reading.writing import write_parquet

TABLE = "table.parquet"
# In a fit's folder: the refitted model, and the split that its links are filed under.
REFIT, EVERY_ROW = "refit", "all"


def load_cleaner() -> Cleaner:
    return Cleaner.load(paths.CLEAN / "cleaner")


def read_artifact(path: Path) -> pd.DataFrame:
    try:
        table = pd.read_parquet(path)
    except (FileNotFoundError, pa.ArrowInvalid) as error:
        raise RatecraftError(f"{path} is missing or damaged. Run `dvc repro`.") from error
    # Arrow would otherwise keep its copy of the table for later use.
    pa.default_memory_pool().release_unused()
    return table


def load_portfolio(cleaner: Cleaner | None = None) -> Portfolio:
    """The cleaned table. Its index counts the file's data rows from 0."""
    cleaner = cleaner or load_cleaner()
    table = read_artifact(paths.CLEAN / TABLE)
    table.index = pd.Index(table[ROW].to_numpy() - 1)
    return Portfolio(table, cleaner.columns, cleaner.family)


def load_splits(cleaner: Cleaner | None = None) -> dict[str, Portfolio]:
    """Training, validation and test rows, without the whole table in memory beside them."""
    portfolio = load_portfolio(cleaner)
    parts = {split: portfolio.part(split) for split in SPLITS}
    del portfolio
    pa.default_memory_pool().release_unused()
    return parts


def write_links(link: np.ndarray, fit: Path, split: str) -> None:
    write_parquet(pd.DataFrame({"link": link}), fit / f"{split}.parquet")


def read_links(fit: Path, split: str) -> np.ndarray:
    """A fitted model's link for the rows of one split."""
    return read_artifact(fit / f"{split}.parquet")["link"].to_numpy()
