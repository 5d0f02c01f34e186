"""Reading what earlier stages wrote."""

from pathlib import Path

import pandas as pd
import pyarrow as pa

from ratecraft.core.errors import RatecraftError
from ratecraft.project import paths
from ratecraft.tables.portfolio import ROW, Portfolio
from ratecraft.tables.replay import Cleaner
from ratecraft.tables.splits import SPLITS

TABLE = "table.parquet"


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


def load_portfolio() -> Portfolio:
    """The cleaned table. Its index counts the file's data rows from 0."""
    cleaner = load_cleaner()
    table = read_artifact(paths.CLEAN / TABLE)
    table.index = pd.Index(table[ROW].to_numpy() - 1)
    return Portfolio(table, cleaner.columns, cleaner.family)


def load_splits() -> dict[str, Portfolio]:
    """Training, validation and test rows, without the whole table in memory beside them."""
    portfolio = load_portfolio()
    parts = {split: portfolio.part(split) for split in SPLITS}
    del portfolio
    pa.default_memory_pool().release_unused()
    return parts
