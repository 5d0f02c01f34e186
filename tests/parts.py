"""Tables written as folders of parquet files, the way that their writers lay them out."""

from urllib.parse import quote

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet as pq


def arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()


def write_part(path, table, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(arrow(table) if isinstance(table, pd.DataFrame) else table, path, **options)
    return path


def in_order(folder, frame, parts=3):
    for number, rows in enumerate(np.array_split(np.arange(len(frame)), parts)):
        write_part(folder / f"data_{number}.parquet", frame.iloc[rows])
    return folder


def by_pyarrow(folder, frame, *keys):
    options = {"partitioning": list(keys), "partitioning_flavor": "hive", "use_threads": False}
    pyarrow.dataset.write_dataset(arrow(frame), folder, format="parquet", **options)
    return folder


def by_duckdb(folder, frame, *keys):
    with duckdb.connect(config={"threads": 1}) as database:
        database.register("book", arrow(frame))
        database.sql(f"copy book to '{folder}' (format parquet, partition_by ({', '.join(keys)}))")
    return folder


def like_spark(folder, frame, key, seed=0):
    """Shuffled, two tasks to a key, with INT96 times, an empty part, checksums and markers."""
    shuffled = frame.sample(frac=1, random_state=seed)
    for value, rows in shuffled.groupby(key, dropna=False, observed=True):
        name = "__HIVE_DEFAULT_PARTITION__" if pd.isna(value) else quote(str(value), safe=" ")
        for task, own in enumerate([rows[::2], rows[1::2], rows[:0]]):
            file = folder / f"{key}={name}" / f"part-{task:05}-8f2c.c000.snappy.parquet"
            write_part(file, own.drop(columns=key), flavor="spark", row_group_size=150)
            file.with_name(f".{file.name}.crc").write_bytes(b"crc\0")
    for marker in ("_SUCCESS", "._SUCCESS.crc", "_committed_81", "_started_81"):
        (folder / marker).touch()
    return folder
