"""Whole runs beside release 0.2.0, and fits beside each other. Needs the git history."""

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

RELEASE, REPEATS = "aec0bd4", int(os.environ.get("REPEATS", 2))
CHECKOUT = Path(__file__).parents[1]


def _two_runs(folder, environment=None):
    whole = watched(folder, "dvc", "repro", environment=environment)["seconds"]
    tested = deviances(folder)["test"]
    with editing(folder) as params:
        params["models"]["tariff"]["factors"] = {"bm": {"monotone": "increasing"}}
    changed = watched(folder, "dvc", "repro", environment=environment)["seconds"]
    totals = pd.Series({"whole run": whole.sum(), "new rule": changed.sum()})
    return pd.concat(
        [totals, whole, changed.add_prefix("new rule: "), tested.add_prefix("deviance of ")]
    )


def release():
    """A new `bemtpl97` project, and then a new rule on its tariff, under 0.2.0 and now in turn."""
    runs = {"0.2.0": [], "now": []}
    with tempfile.TemporaryDirectory() as scratch:
        old = Path(scratch)
        run(CHECKOUT, "git", "archive", RELEASE, "--output", old / "release.tar")
        run(old, "tar", "-xf", "release.tar")
        run(old, sys.executable, "-m", "compileall", "-q", "src", CHECKOUT / "src")
        for repeat in range(REPEATS):
            for name, code in (("0.2.0", old), ("now", CHECKOUT)):
                environment, folder = {"PYTHONPATH": str(code / "src")}, old / f"{name}-{repeat}"
                watched(
                    old,
                    "ratecraft",
                    "init",
                    folder,
                    "--example",
                    "bemtpl97",
                    environment=environment,
                )
                runs[name].append(_two_runs(folder, environment))
    table = pd.DataFrame(
        {name: pd.concat(each, axis=1).mean(axis=1) for name, each in runs.items()}
    ).reindex(runs["now"][0].index)
    show("Seconds, and test deviance times 100", table.assign(ratio=table["now"] / table["0.2.0"]))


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
