"""Whole runs beside the first release, and fits beside each other. Needs the git history.

The first release needs `pip install matplotlib shap`.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from common import (
    ENVIRONMENT,
    choose,
    deviances,
    editing,
    project,
    repro,
    run,
    show,
    timed,
    watched,
)

FIRST_RELEASE, REPEATS = "da057bc", int(os.environ.get("REPEATS", 2))
CHECKOUT = Path(__file__).parents[1]


def _two_runs(folder, environment=None):
    whole = watched(folder, "dvc", "repro", environment=environment)["seconds"]
    tested = deviances(folder)["test"]
    with editing(folder) as params:
        params["models"]["glm"]["pieces"] = 10
    changed = watched(folder, "dvc", "repro", environment=environment)["seconds"]
    totals = pd.Series({"whole run": whole.sum(), "changed GLM": changed.sum()})
    return pd.concat([totals, whole, tested.add_prefix("deviance of ")])


def release():
    """A `bemtpl97` project that the first release made: under it, and upgraded. And a new one."""
    runs = {"first": [], "now": [], "new": []}
    with tempfile.TemporaryDirectory() as scratch:
        old = Path(scratch)
        run(CHECKOUT, "git", "archive", FIRST_RELEASE, "--output", old / "first.tar")
        run(old, "tar", "-xf", "first.tar")
        run(old, sys.executable, "-m", "compileall", "-q", "src")
        first = {"PYTHONPATH": str(old / "src")}
        cli = [sys.executable, "-c", "from ratecraft.project.cli import main; main()"]
        watched(old, *cli, "init", "made", "--example", "bemtpl97", environment=first)
        for repeat in range(REPEATS):
            runs["first"].append(
                _two_runs(shutil.copytree(old / "made", old / f"a{repeat}"), first)
            )
            folder = shutil.copytree(old / "made", old / f"b{repeat}")
            run(folder, "ratecraft", "upgrade")
            runs["now"].append(_two_runs(folder))
            run(old, "ratecraft", "init", f"c{repeat}", "--example", "bemtpl97")
            runs["new"].append(_two_runs(old / f"c{repeat}"))
    table = pd.DataFrame(
        {name: pd.concat(each, axis=1).mean(axis=1) for name, each in runs.items()}
    )
    table = table.reindex(runs["new"][0].index)
    ratios = table[["now", "new"]].div(table["first"], axis=0).add_suffix(" / first")
    show("Seconds, and test deviance times 100", table.join(ratios))


def _at_once(folder, stage, copies, cores):
    folders = [shutil.copytree(folder, folder.with_name(f"copy{n}")) for n in range(copies)]

    def run_all():
        running = [
            subprocess.Popen(
                [sys.executable, "stages/fit.py", stage],
                cwd=copy,
                env=ENVIRONMENT,
                preexec_fn=lambda: os.sched_setaffinity(0, cores),
            )
            for copy in folders
        ]
        if any(process.wait() for process in running):
            sys.exit(f"fit@{stage} failed.")

    seconds = timed(run_all)[0]
    for copy in folders:
        shutil.rmtree(copy)
    return seconds


def cores():
    every, records = sorted(os.sched_getaffinity(0)), {}
    with project("bemtpl97", "--example", "bemtpl97") as folder:
        repro(folder, "route@glm", "route@network", "clean")
        for model in ("glm", "gbm", "network"):
            ways = {"one core": (1, every[:1]), "all cores": (1, every), "two at once": (2, every)}
            times = [
                {k: _at_once(folder, model, *way) for k, way in ways.items()}
                for _ in range(REPEATS)
            ]
            records[model] = pd.DataFrame(times).mean()
    table = pd.DataFrame(records).T
    table["all against one"] = table["all cores"] / table["one core"]
    show("Seconds of a fit stage", table.assign(pair=table["two at once"] / table["all cores"]), 2)


if __name__ == "__main__":
    choose({"release": release, "cores": cores})
