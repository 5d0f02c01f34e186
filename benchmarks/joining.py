"""Claims joined to policies by id and date, beside a pandas merge on the id alone."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from common import show, watched

JOIN = """
from pathlib import Path
from ratecraft.extracts.claims import join_claims
from ratecraft.reading.formats import read_table
from ratecraft.portfolio.settings import DataSettings
claims = {"path": "claims.parquet", "amount": "paid", "date": "day"}
data = DataSettings(path="policies.parquet", target="claim_amount", id="id", start="start",
    end="end", claims_file=claims)
join_claims(read_table(Path(data.path)), read_table(Path(claims["path"])), data)
"""
MERGE = """
import pandas as pd
both = pd.read_parquet("claims.parquet").merge(pd.read_parquet("policies.parquet"), on="id")
both.query("start <= day < end").groupby(["id", "start"])["paid"].agg(["size", "sum"])
"""


def write(folder, rows):
    """Two years for each policy, with text for ids, and ten claims to seven rows."""
    random, first = np.random.default_rng(0), np.datetime64("2020-01-01", "ms")
    day = np.timedelta64(1, "D")
    numbers = random.permutation(rows)
    start = first + (numbers // 2 % 365 + 365 * (numbers % 2)) * day
    ids = "P" + pd.Series(numbers // 2).astype("str")
    columns = {f"x{n}": random.random(rows) for n in range(4)}
    pd.DataFrame({"id": ids, "start": start, "end": start + 365 * day} | columns).to_parquet(
        folder / "policies.parquet"
    )
    own = random.integers(rows, size=rows * 10 // 7)
    days, paid = (
        start[own] + random.integers(380, size=len(own)) * day,
        random.gamma(1, 900, len(own)),
    )
    pd.DataFrame({"id": ids.array.take(own), "day": days, "paid": paid.round(2)}).to_parquet(
        folder / "claims.parquet"
    )


if __name__ == "__main__":
    records = {}
    for rows in (700_000, 7_000_000):
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder), rows)
            for name, script in (("ours", JOIN), ("pandas", MERGE)):
                records[rows, name] = watched(folder, sys.executable, "-c", script).iloc[0]
    show("Reading and joining, by rows of policies", pd.DataFrame(records).T, 1)
