"""Time and memory of the pipeline as rows and levels grow, and start-up in the default run."""

import re
import sys

import pandas as pd
import pyarrow.csv
import pyarrow.parquet

from common import choose, editing, project, repro, run, show, timed, watched
from ratecraft.starting.defaults import starting_params

SMALL, LARGE, TOWNS = 678_000, 6_780_000, 20_000


def resize(params, rows):
    """That many rows, with the two settings that `init` chooses by the size of a table."""
    params["simulations"]["simulated"] |= {"rows": rows, "towns": TOWNS}
    sized = starting_params(params["data"], rows)
    params["split"] = sized["split"]
    params["models"]["gbm"] = sized["models"]["gbm"]


def _predict(folder, file, model):
    return watched(folder, "ratecraft", "predict", file, "--model", model, "--out", "out.parquet")


def growth():
    """The default project with 20,000 towns. Every model trains until it stops by itself."""
    runs = {}
    for rows in (SMALL, LARGE):
        with project(f"scale-{rows}", "--example", "simulated") as folder:
            with editing(folder) as params:
                resize(params, rows)
            stages = repro(folder)
            stages.loc["all stages"] = [stages["seconds"].sum(), stages["gigabytes"].max()]
            raw = "data/raw/simulated.parquet"
            pyarrow.csv.write_csv(pyarrow.parquet.read_table(folder / raw), folder / "rows.csv")
            pyarrow.default_memory_pool().release_unused()
            stages.loc["predict parquet, network"] = _predict(folder, raw, "network").iloc[0]
            stages.loc["predict CSV, glm"] = _predict(folder, "rows.csv", "glm").iloc[0]
            show(f"{rows:,} rows", stages, 1)
            runs[rows] = stages["seconds"]
    show("Growth of the time", {"fold": runs[LARGE] / runs[SMALL]}, 1)


def levels():
    """The 20,000 towns as a plain category, with no graph."""
    with project("levels", "--example", "simulated") as folder:
        with editing(folder) as params:
            resize(params, SMALL)
            params |= {"graphs": {}, "embeddings": {}, "autoencoders": {}}
            params["models"] = {k: {"kind": k} for k in ("glm", "gbm", "network", "localglmnet")}
        stages = repro(folder, "fit")
    show(f"{SMALL:,} rows", stages.filter(like="fit@", axis=0), 1)
    print(f"\nOne-hot in single precision would take {SMALL * TOWNS * 4 / 2**30:.0f} GB.")


def startup():
    """Imports, DVC's too, and for each process the time that a bare Python takes to come and go."""
    with project("default", "--example", "simulated") as folder:
        stages = watched(folder, "dvc", "repro", environment={"PYTHONPROFILEIMPORTTIME": "1"})
    pattern = r"import time: +(\d+) \| +\d+ \| +(\w+)"
    found = pd.DataFrame(re.findall(pattern, "".join(stages.attrs["output"])))
    imports = (found[0].astype(int) / 1e6).groupby(found[1]).sum()
    bare = pd.Series([timed(run, ".", sys.executable, "-c", "")[0] for _ in range(9)]).median()
    starting, total = imports.sum() + bare * len(stages), stages["seconds"].sum()
    show("The default run", stages, 1)
    show("The slowest imports", {"seconds": imports.nlargest(8)}, 1)
    print(
        f"\nStart-up and imports take {starting:.0f} s of {total:.0f}, or {starting / total:.0%}."
    )


if __name__ == "__main__":
    choose({"startup": startup, "levels": levels, "growth": growth})
