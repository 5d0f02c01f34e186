"""Time and memory of the pipeline as rows grow, and the share of imports in the default run."""

import re

from common import choose, editing, project, repro, show, watched


def growth():
    """The default project, with 20,000 towns, at 678,000 rows and at ten times that.

    Trees and epochs are capped, so that both sizes do the same work for each row.
    """
    runs = {}
    for rows in (678_000, 6_780_000):
        with project(f"scale-{rows}", "--example", "simulated") as folder:
            with editing(folder) as params:
                params["simulations"]["simulated"] |= {"rows": rows, "towns": 20_000}
                params["embeddings"]["town"] |= {"walks": 10, "dimensions": 32}
                params["models"]["gbm"]["rounds"] = 100
                for name in ("network", "localglmnet"):
                    params["models"][name] |= {"epochs": 2, "members": 4}
            stages = repro(folder)
            predict = (
                "ratecraft predict data/raw/simulated.parquet --model network --out prices.parquet"
            )
            stages.loc["all stages"] = [stages["seconds"].sum(), stages["gigabytes"].max()]
            stages.loc["predict"] = watched(folder, *predict.split()).iloc[0]
            runs[rows] = stages
            show(f"{rows:,} rows", stages, 1)
    small, large = (stages["seconds"] for stages in runs.values())
    print(f"\nTime grows {large['all stages'] / small['all stages']:.1f}-fold.")


def startup():
    with project("default", "--example", "simulated") as folder:
        stages = watched(folder, "dvc", "repro", environment={"PYTHONPROFILEIMPORTTIME": "1"})
    found = (re.match(r"import time: +(\d+)", line) for line in stages.attrs["output"])
    imports, total = sum(int(match[1]) for match in found if match) / 1e6, stages["seconds"].sum()
    show("The default run", stages, 1)
    print(
        f"\n{total:.0f} s in all, of which imports take {imports:.0f} s, or {imports / total:.0%}."
    )


if __name__ == "__main__":
    choose({"startup": startup, "growth": growth})
