"""Tables for programs to read, as parquet or CSV."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from ratecraft.core.errors import RatecraftError
from ratecraft.core.files import atomic


def write_parquet(table: pd.DataFrame, path: Path) -> None:
    with atomic(path) as draft:
        table.to_parquet(draft, index=False)


def write_tables(tables: Mapping[str, pd.DataFrame], folder: Path) -> None:
    for name, table in tables.items():
        write_parquet(table, folder / f"{name}.parquet")


def read_parquet(path: Path) -> pd.DataFrame:
    """One of our own. pandas would set up a data set for it, which takes longer than the read."""
    with pyarrow.parquet.ParquetFile(path) as file:
        return file.read(use_threads=False).to_pandas(use_threads=False)


def read_tables(folder: Path) -> dict[str, pd.DataFrame]:
    return {path.stem: read_parquet(path) for path in sorted(folder.glob("*.parquet"))}


def write_chunks(chunks: Iterable[pd.DataFrame], path: Path) -> int:
    """Write CSV or parquet by extension, one chunk at a time; return the number of rows."""
    writers = {".csv": pyarrow.csv.CSVWriter, ".parquet": pyarrow.parquet.ParquetWriter}
    if path.suffix.lower() not in writers:
        raise RatecraftError(f"Cannot write {path}. End its name in .csv or .parquet.")
    rows = 0
    writer = schema = None
    with atomic(path) as draft:
        try:
            for chunk in chunks:
                table = pa.Table.from_pandas(chunk, preserve_index=False)
                if writer is None:
                    schema = table.schema.remove_metadata()
                    writer = writers[path.suffix.lower()](str(draft), schema)
                writer.write_table(table.cast(schema))
                rows += len(chunk)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError) as error:
            raise RatecraftError(
                f"{path} cannot hold the ids as they are ({str(error)[:100]}). Write .parquet."
            ) from error
        finally:
            if writer is not None:
                writer.close()
    return rows
