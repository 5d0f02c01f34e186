"""A clean 678,000-row CSV: detection, reading and typing every column, against pyarrow alone."""

import tempfile
from pathlib import Path

import pandas as pd
import pyarrow.csv

from common import show, timed
from ratecraft.reading.formats import read_table
from ratecraft.simulation.motor import simulate
from ratecraft.simulation.settings import SimulationSettings


def ours(path, numeric):
    raw = read_table(path)
    return [raw.numbers(name) if name in numeric else raw.levels(name) for name in raw.frame]


if __name__ == "__main__":
    frame = simulate(SimulationSettings(rows=678_000))
    numeric = set(frame.select_dtypes("number"))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "policies.csv"
        frame.to_csv(path, index=False)
        runs = [
            {
                "pyarrow": timed(pyarrow.csv.read_csv, path)[0],
                "ratecraft, read": timed(read_table, path)[0],
                "ratecraft, read and typed": timed(ours, path, numeric)[0],
            }
            for _ in range(7)
        ]
    seconds = pd.DataFrame(runs).median()
    show("Median of seven", {"seconds": seconds, "ratio": seconds / seconds["pyarrow"]})
