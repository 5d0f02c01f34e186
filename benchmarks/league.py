"""Our models with the defaults of `init` and `refit`, against three peers on the same rows.

A figure is the share of the best peer's fall in deviance, on rows that no model has seen.
PEERS_PYTHON names a Python with `pip install lightgbm catboost interpret-core pyarrow`. Everything
runs on one thread, and times are of the processor. Arguments choose tasks.
"""

from ratecraft import Model
from ratecraft.core.parallel import claim_cores, side_by_side
from ratecraft.engine.chain import Chain
from ratecraft.reading.sources import Sources

claim_cores()

import io
import os
import shutil
import sys
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from common import editing, run, show
from league_tasks import CHOOSING, TASKS
from ratecraft.commands.init import create_project
from ratecraft.core.families import Family
from ratecraft.core.names import safe_name
from ratecraft.evaluation.scored import Scored
from ratecraft.project.params import load_params
from ratecraft.starting.request import Request

PEERS = ["LightGBM", "CatBoost", "EBM"]


def _fit_seconds(chain, name):
    chain.resources(name)
    started = time.process_time()
    chain.fit(name)
    return time.process_time() - started


def _ours(task, folder, held):

    roles = {role: name for role, name in (("exposure", "t"), ("weight", "w")) if name in held}
    request = Request("y", family=task.family, categorical=task.categorical, geo=task.geo, **roles)
    shutil.rmtree(folder / "project", ignore_errors=True)
    create_project(folder / "project", folder / "learning.parquet", request)
    with editing(folder / "project") as params:
        params["refit"] = True
    params = load_params(folder / "project/params.yaml")
    chain = Chain(params, Sources(folder / "project"))
    chain.clean()
    seconds = {name: _fit_seconds(chain, name) for name in params.models}
    prices = {
        name: Model(chain.calibrate(name).thing).predict(held)["prediction"].to_numpy()
        for name in params.models
    }
    champion = chain.champion()
    return pd.DataFrame(prices).assign(default=prices[champion]), seconds


def play(name, split, parent):
    task, folder = TASKS[name](), parent / f"{safe_name(name)}_{split}"
    learning, held = task.split(split)
    folder.mkdir(parents=True, exist_ok=True)
    learning.to_parquet(folder / "learning.parquet", index=False)
    held.to_parquet(folder / "held.parquet", index=False)
    if not (folder / "peers.parquet").exists():
        script = Path(__file__).resolve().with_name("league_peers.py")
        run(".", os.environ["PEERS_PYTHON"], script, folder, task.family)
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        prices, seconds = _ours(task, folder, held)
    prices = prices.join(pd.read_parquet(folder / "peers.parquet"))
    seconds |= pd.read_json(folder / "peer_seconds.json", typ="series").to_dict()
    time_at_risk = np.broadcast_to(held.get("t", 1.0), len(held))
    flat = learning["y"].sum() / np.broadcast_to(learning.get("t", 1.0), len(learning)).sum()

    def deviance(price):
        outcomes = held["y"].to_numpy(), np.asarray(price), time_at_risk, np.ones(len(held))
        return Scored(*outcomes, Family(task.family)).deviance

    falls = deviance(flat * time_at_risk) - prices.apply(deviance)
    return falls, pd.Series(seconds)


if __name__ == "__main__":
    # One split of a small portfolio is mostly luck.
    splits = {n: 3 if len(TASKS[n]().table) < 35_000 else 1 for n in sys.argv[1:] or TASKS}
    with tempfile.TemporaryDirectory() as scratch:
        parent = Path(os.environ.get("BENCHMARK_PROJECTS", scratch)).resolve()
        games = [(name, split) for name in splits for split in range(1, splits[name] + 1)]
        results = side_by_side(*(partial(play, *game, parent) for game in games))
    falls, seconds = (
        pd.DataFrame(each, [name for name, _ in games]).groupby(level=0, sort=False).mean()
        for each in zip(*results, strict=True)
    )
    shares = 100 * falls.div(falls[PEERS].max(axis=1), axis=0)
    shares = shares.drop(columns="glm_no_graph", errors="ignore")
    chosen = shares.index.isin(CHOOSING)
    means = {"mean, choosing": shares[chosen], "mean, apart": shares[~chosen], "mean": shares}
    summary = pd.DataFrame(
        {label: part.mean() for label, part in means.items()} | {"worst": shares.min()}
    )
    show("Share of the best peer's fall in deviance, %", pd.concat([shares, summary.T]), 1)
    show("Seconds, ours with the refit", seconds, 1)
