"""A tariff refitted on every row of a large book: time, memory, and each kind of pass.

    python benchmarks/large_books.py [MILLIONS ...]

The default is 10 and 100 million simulated rows, with a sample of 200,000. The larger needs 15 GB
in the temporary folder. OMP_NUM_THREADS sets the number of Dask workers.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

from ratecraft.core.parallel import claim_cores

ENVIRONMENT = dict(os.environ)
claim_cores()

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from ratecraft.core.piecewise.passes import Passes
from ratecraft.core.progress import listening
from ratecraft.engine.chain import Chain
from ratecraft.parameters.schema import Params
from ratecraft.reading.formats import from_frame
from ratecraft.reading.sources import Sources

PART, SAMPLE = 1_000_000, 200_000
NUMBERS, LEVELS = ["age", "vehicle_age", "power", "density"], {"brand": 12, "fuel": 2, "region": 22}
DATA = {"path": "book", "id": "policy", "target": "claims", "exposure": "years", "sample": SAMPLE}
DATA |= {"numeric": NUMBERS, "categorical": list(LEVELS)}
MODELS = {"tariff": {"kind": "glm", "interactions": "auto"}}
KINDS = {"_sums": "a step of the solver", "Residuals": "residuals by band and level"}


def draw(part, rows=PART):
    """A table, and the true frequency of each row."""
    random, truth = np.random.default_rng([1, part]), np.random.default_rng(0)
    age = np.minimum(18 + random.standard_gamma(3, rows, np.float32) * 9, 90).astype(np.int32)
    power, density = np.exp(random.normal([[4.4], [6]], [[0.3], [1.5]], (2, rows))).round() + 1
    cells = {"policy": part * PART + np.arange(rows), "age": age, "power": power}
    cells |= {"vehicle_age": random.integers(20, size=rows, dtype=np.int32), "density": density}
    youth = np.exp((18 - age) / 10)
    link = -2.6 + 0.9 * youth + 1.6 * youth * np.log(power / 80) - 0.02 * cells["vehicle_age"]
    link += 0.1 * np.log(density / 400)
    for name, count in LEVELS.items():
        codes = random.integers(count, size=rows, dtype=np.int8)
        cells[name] = pa.DictionaryArray.from_arrays(codes, [f"{name} {n}" for n in range(count)])
        link += truth.normal(0, 0.15, count)[codes]
        link += 0.3 * codes * (cells["vehicle_age"] < 4) if name == "fuel" else 0
    cells["years"] = np.minimum(random.integers(5, 200, rows), 100) / 100
    return pa.table(cells | {"claims": random.poisson(cells["years"] * np.exp(link))}), np.exp(link)


def write_book(folder, millions):
    """Without Arrow's own schema, so that levels are read as plain strings."""
    folder.mkdir(parents=True)
    for part in range(millions):
        options = {"store_schema": False, "row_group_size": PART // 2}
        pq.write_table(draw(part)[0], folder / f"part-{part:05}.parquet", **options)


def scan_seconds(folder):
    """CPU seconds to read every column, one file at a time."""
    start = time.process_time()
    for file in sorted(folder.iterdir()):
        pq.ParquetFile(file).read(use_threads=False)
    return time.process_time() - start


def family():
    return [me := psutil.Process(), *me.children(recursive=True)]


def cpu_seconds():
    """Of this process and its workers, those that have ended included."""
    return sum(sum(process.cpu_times()[:4]) for process in family())


def watch_memory(peak):
    while True:
        with suppress(psutil.Error):
            processes = family()
            for _ in range(20):
                peak[0] = max(peak[0], *(process.memory_info().rss for process in processes))
                time.sleep(0.05)


def refit(folder):
    """In a process of its own, which prints its figures."""
    passes, peak, current = [], [0], {"workers": 0}
    threading.Thread(target=watch_memory, args=[peak], daemon=True).start()
    total = Passes.total

    def named_total(self, value):
        own = KINDS.get(value.made_by.split(".")[0], "other sums")
        current["kind"] = own if self.count else "reading and cleaning"
        return total(self, value)

    def listen(event):
        if event.kind == "progress" and not event.done:
            current["start"] = cpu_seconds()
            current["workers"] = max(current["workers"], len(family()) - 1)
        elif event.kind == "finished":
            kind = current["kind"] if event.text.startswith("pass") else "drawing the sample"
            passes.append((kind, cpu_seconds() - current["start"]))

    Passes.total = named_total
    params = Params.model_validate({"data": DATA, "models": MODELS, "refit": True, "device": "cpu"})
    chain, start = Chain(params, Sources(folder)), (time.perf_counter(), cpu_seconds())
    with listening(listen):
        fitted = chain.fit("tariff")
    figures = {
        "wall seconds": time.perf_counter() - start[0],
        "CPU seconds": cpu_seconds() - start[1],
    }
    figures |= {"largest process, GB": peak[0] / 1e9, "passes": len(passes)}
    figures["Dask workers"] = current["workers"]
    figures["two-way tables"] = len(fitted.refit.predictor.pairs)
    table, truth = draw(10**6, 200_000)
    for name, model in (("sample", fitted.model), ("refit", fitted.refit)):
        rates = model.score(from_frame(table.to_pandas().assign(years=1.0)))["prediction"]
        figures[f"error of the {name}'s rates, %"] = 100 * np.sqrt(
            np.mean(np.log(rates / truth) ** 2)
        )
    print(json.dumps([figures, passes]))


def main(sizes):
    results = {}
    for millions in sizes:
        with tempfile.TemporaryDirectory() as scratch:
            write_book(book := Path(scratch, "book"), millions)
            scan = scan_seconds(book)
            gigabytes = sum(file.stat().st_size for file in book.iterdir()) / 1e9
            output = subprocess.check_output(
                [sys.executable, __file__, "--refit", scratch], env=ENVIRONMENT
            )
        figures, passes = json.loads(output)
        results[f"{millions} million"] = figures | {"parquet, GB": gigabytes}
        seconds = pd.DataFrame([*passes, ("bare pyarrow scan", scan)]).groupby(0, sort=False)[1]
        table = pd.DataFrame({"passes": seconds.size(), "CPU seconds": seconds.sum()})
        table["million rows a second for each core"] = millions / seconds.mean()
        table["mean, times the scan"] = seconds.mean() / scan
        table["slowest"] = seconds.max() / scan
        print(table.rename_axis(f"{millions} million rows").round(2).to_string(), "\n", flush=True)
    table = pd.DataFrame(results)
    if len(sizes) > 1:
        table["ratio"] = table.iloc[:, -1] / table.iloc[:, 0]
    print(table.round(2).to_string())


if __name__ == "__main__":
    if sys.argv[1:2] == ["--refit"]:
        refit(Path(sys.argv[2]))
    else:
        main([int(size) for size in sys.argv[1:]] or [10, 100])
