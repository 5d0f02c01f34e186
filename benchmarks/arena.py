"""Our losses and places on tasks of InsurArena (github.com/PricingFrontier/insur-arena).

The folder holds `tasks.csv` (task, target, family, exposure, id, categorical), `published.csv`
(task, fold, competitor, loss), and for each task a Parquet file with a column `fold`. A fold's rows
are its test, and the other rows are for learning. Models have the defaults of `init`, with every
feature kept and with `refit`. A place is one more than the number of competitors with a lower loss.
"""

from ratecraft import Model
from ratecraft.core.parallel import claim_cores, side_by_side
from ratecraft.engine.chain import Chain
from ratecraft.reading.sources import Sources

claim_cores()

import argparse
import io
import os
import sys
import time
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss, mean_tweedie_deviance

from common import show
from ratecraft.parameters.schema import Params
from ratecraft.starting.request import Request
from ratecraft.starting.survey import survey

POWERS = {"poisson": 1, "tweedie": 1.7, "gamma": 2}


@dataclass(frozen=True)
class Task:
    folder: Path
    name: str
    target: str
    family: str
    exposure: str
    id: str
    categorical: list[str]

    def split(self, fold):
        """The learning rows and the test rows."""
        table = pd.read_parquet(self.folder / f"{self.name}.parquet")
        held = table.pop("fold") == fold
        return table[~held].reset_index(drop=True), table[held].reset_index(drop=True)

    def chain(self, learning, settings=()):
        """A new project on these rows, in memory. `settings` are like those of `init --set`."""
        request = Request(
            self.target,
            family=self.family,
            exposure=self.exposure or None,
            id=self.id or None,
            categorical=self.categorical,
            keep=[name for name in learning if name not in (self.target, self.exposure, self.id)],
            set=["refit=true", *settings],
        )
        file = f"{self.name}.parquet"
        sources = Sources(given={file: learning, f"data/raw/{file}": learning})
        return Chain(Params.model_validate(survey(Path(file), request, sources)[0]), sources)

    def loss(self, held, prediction):
        """The log loss, or the mean deviance of the rate, weighted by exposure."""
        target = held[self.target].to_numpy(float)
        if self.family == "bernoulli":
            return log_loss(target, prediction)
        exposure = held[self.exposure].to_numpy(float) if self.exposure else np.ones(len(held))
        rates = target / exposure, np.asarray(prediction) / exposure
        return mean_tweedie_deviance(*rates, sample_weight=exposure, power=POWERS[self.family])

    def published(self, fold):
        """Each competitor's loss. Large tasks have them for fold 0 only."""
        table = pd.read_csv(self.folder / "published.csv")
        own = table[(table["task"] == self.name) & (table["fold"] == fold)]
        return own.set_index("competitor")["loss"]

    def place(self, fold, loss):
        others = self.published(fold)
        return 1 + (others < loss).sum() if len(others) else np.nan


def read_tasks(folder=None):
    """By name. The folder is `arena`, beside RATECRAFT_DATA, unless one is given."""
    folder = folder or Path(os.environ.get("RATECRAFT_DATA", "")).resolve().parent / "arena"
    if not (folder / "tasks.csv").is_file():
        sys.exit(f"{folder} has no tasks.csv. Name the arena's folder with --folder.")
    return {
        row.task: Task(
            folder, row.task, row.target, row.family, row.exposure, row.id, row.categorical.split()
        )
        for row in pd.read_csv(folder / "tasks.csv", keep_default_na=False).itertuples()
    }


def play(task, fold, models, settings=()):
    """A row for each model. `default` stands for the champion, which takes a fit of every model."""
    learning, held = task.split(fold)
    rows = []
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        chain = task.chain(learning, settings)
        for name in models:
            started = time.process_time()
            model = Model(chain.calibrate(chain.champion() if name == "default" else name).thing)
            loss = task.loss(held, model.predict(held)["prediction"].to_numpy())
            rows.append(
                {"task": task.name, "fold": fold, "model": name, "loss": loss}
                | {"above": 100 * (loss / task.published(fold).min() - 1)}
                | {"place": task.place(fold, loss), "seconds": time.process_time() - started}
            )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", help="default: all")
    parser.add_argument("--folder", type=Path, help="default: arena, beside RATECRAFT_DATA")
    parser.add_argument("--folds", nargs="+", type=int, default=[0], choices=range(3))
    parser.add_argument("--models", nargs="+", default=["tariff", "blend"])
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    asked = parser.parse_args()
    tasks = read_tasks(asked.folder)
    if set(asked.tasks) - set(tasks):
        sys.exit(f"Choose from: {', '.join(tasks)}")
    games = [(tasks[name], fold) for name in asked.tasks or tasks for fold in asked.folds]
    results = side_by_side(*(partial(play, *game, asked.models, asked.set) for game in games))
    results = pd.concat(results).set_index(["task", "fold", "model"]).unstack(sort=False)
    show("Loss", results["loss"].map("{:.6g}".format))
    show("Above the best competitor's loss, %", results["above"], 2)
    show("Seconds, without those of the models to the left", results["seconds"], 1)
    show("Place", results["place"].astype("Int64"))
    show("Mean place", results["place"].mean().to_frame("place").T, 2)
