"""Run by tariff.py, in an environment with t-boost: its defaults, on the rows in a folder."""

import json
import sys
import time
from pathlib import Path

import polars as pl
from t_boost import TBoostRegressor

folder = Path(sys.argv[1])
learning, test = (pl.read_parquet(folder / f"{name}.parquet") for name in ("learning", "test"))
started = time.perf_counter(), time.process_time()
model = TBoostRegressor(objective="poisson").fit(
    learning.drop("y", "t"), learning["y"].to_numpy(), exposure=learning["t"].to_numpy()
)
record = {
    "seconds": time.perf_counter() - started[0],
    "processor": time.process_time() - started[1],
}
record["rate"] = model.predict(test.drop("y", "t")).tolist()
(folder / "peer.json").write_text(json.dumps(record))
