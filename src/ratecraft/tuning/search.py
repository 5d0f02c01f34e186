"""Searching parameters with Optuna.

Trials are drawn and judged in a fixed order, and every finished fit is remembered on disk. So a
search gives the same answer on any number of workers, and after a kill it replays to where it was.
"""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import optuna
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.core.files import read_json, write_json
from ratecraft.core.progress import progress, tell
from ratecraft.core.validation import validated
from ratecraft.core.workers import Workers
from ratecraft.models.settings import GbmSettings, NeuralSettings
from ratecraft.parameters.recipe import Dimension, Recipe, Search, TuningSettings
from ratecraft.parameters.schema import Params
from ratecraft.tuning.trials import Outcome, SharedInputs, Trial, run_trial

Changes = dict[str, Any]

_FACTOR, _RUNGS = 3, 4
_HYPERBAND_BATCH = 8


def with_changes(recipe: Recipe, changes: Mapping[str, Any]) -> Params:
    """Only what defines the fits is kept, so a trial neither refits nor uses the cluster again."""
    content = recipe.model_dump(include=set(Recipe.model_fields))
    for parameter, value in changes.items():
        *path, key = parameter.split(".")
        section = content
        for depth, part in enumerate(path):
            if not isinstance(section, dict) or (depth < 2 and part not in section):
                raise RatecraftError(f"tuning names {parameter}, but params.yaml has no '{part}'.")
            section[part] = section.get(part) or {}
            section = section[part]
        section[key] = value
    return validated(Params, content, f"params.yaml with the tuned values {json.dumps(changes)}")


def _draw(trial: optuna.Trial, dimension: Dimension) -> Any:
    name, low, high = dimension.parameter, dimension.low, dimension.high
    if dimension.values is not None:
        return dimension.values[trial.suggest_int(name, 0, len(dimension.values) - 1)]
    if isinstance(low, int) and isinstance(high, int):
        return trial.suggest_int(name, low, high, log=dimension.log)
    return float(f"{trial.suggest_float(name, low or 0, high or 0, log=dimension.log):.3g}")


@dataclass(frozen=True)
class Tuner:
    recipe: Recipe
    shared: SharedInputs
    workers: Workers
    memory: Path
    """A folder that belongs to this data and this code."""

    def _budget(self) -> tuple[str, int]:
        model = self.recipe.models[self.shared.model]
        if isinstance(model, NeuralSettings):
            return "epochs", model.epochs
        if isinstance(model, GbmSettings):
            return "rounds", model.rounds
        raise RatecraftError(
            f"Hyperband stops trials early by their epochs or rounds, and '{self.shared.model}' "
            "has neither. Use method: random or grid."
        )

    def _scores(self, candidates: list[Changes]) -> list[tuple[float, int]]:
        """The mean deviance over the folds, infinite if one failed, and the most steps taken."""
        folds = range(len(self.shared.folds))
        trials = [Trial(with_changes(self.recipe, c), fold) for c in candidates for fold in folds]
        keys = (f"{t.params.model_dump_json()} {t.fold} {len(folds)}".encode() for t in trials)
        files = [self.memory / f"{hashlib.sha256(key).hexdigest()[:24]}.json" for key in keys]
        todo = {file: trial for file, trial in zip(files, trials, strict=True) if not file.exists()}
        finished = self.workers.run(run_trial, self.shared, list(todo.values()))
        for position, result in progress(finished, "fits", len(todo)):
            write_json(list(todo)[position], asdict(result))
        outcomes = [Outcome(**read_json(file)) for file in files]
        for failure in {outcome.failure for outcome in outcomes if outcome.failure}:
            tell(f"A trial failed: {failure}")
        shape = (len(candidates), len(folds))
        deviances = [math.inf if item.deviance is None else item.deviance for item in outcomes]
        means = np.reshape(deviances, shape).mean(axis=1)
        steps = np.reshape([item.steps for item in outcomes], shape).max(axis=1)
        return list(zip(means.tolist(), steps.tolist(), strict=True))

    def _search(self, search: Search, carried: list[Changes]) -> list[dict[str, Any]]:
        seed, count = self.recipe.seed, search.trials
        sampler: optuna.samplers.BaseSampler = optuna.samplers.RandomSampler(seed)
        if search.method == "grid":
            grid = {item.parameter: range(len(item.values or [])) for item in search.space}
            grid["carried"] = range(len(carried))
            sampler, count = (
                optuna.samplers.GridSampler(grid, seed),
                math.prod(map(len, grid.values())),
            )
        key, rungs, batch, pruner = "", [0], count, None
        if search.method == "hyperband":
            key, most = self._budget()
            least = max(most // _FACTOR ** (_RUNGS - 1), 1)
            rungs = [least * _FACTOR**rung for rung in range(_RUNGS - 1)]
            rungs = [rung for rung in rungs if rung < most] + [most]
            batch, pruner = _HYPERBAND_BATCH, optuna.pruners.HyperbandPruner(least, most, _FACTOR)
        # Hyperband deals trials to brackets by a hash of the study's name.
        study = optuna.create_study(study_name="search", sampler=sampler, pruner=pruner)
        records: dict[int, dict[str, Any]] = {}
        for first in range(0, count, batch):
            running = [study.ask() for _ in range(min(batch, count - first))]
            for trial in running:
                changes = carried[trial.suggest_int("carried", 0, len(carried) - 1)]
                changes = changes | {item.parameter: _draw(trial, item) for item in search.space}
                records[trial.number] = {"changes": changes, "complete": False}
            for rung in rungs:
                last = rung == rungs[-1]
                cut = {} if last else {f"models.{self.shared.model}.{key}": rung}
                due = [records[t.number] for t in running if not records[t.number]["complete"]]
                scores = self._scores([record["changes"] | cut for record in due])
                for record, (deviance, steps) in zip(due, scores, strict=True):
                    # A fit that stopped by itself would be the same fit on any larger budget.
                    complete = last or steps < rung
                    record |= {"deviance": deviance, "budget": rung, "complete": complete}
                for trial in list(running):
                    trial.report(records[trial.number]["deviance"], rung)
                    if not last and trial.should_prune():
                        running.remove(trial)
            done = [record["deviance"] for record in records.values() if record["complete"]]
            tell(
                f"{len(records)} of {count} trials; best deviance {min(done, default=math.inf):.6g}"
            )
        return list(records.values())

    def run(self, settings: TuningSettings) -> tuple[Changes, pd.DataFrame]:
        """The best changes, and a table of all trials. Trial 0 is params.yaml as it stands."""
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        ((current, _),) = self._scores([{}])
        records: list[dict[str, Any]] = [
            {"step": 0, "changes": {}, "deviance": current, "complete": True}
        ]
        carried: list[Changes] = [{}]
        for step, search in enumerate([settings, *settings.then], 1):
            found = [record | {"step": step} for record in self._search(search, carried)]
            records += found
            complete: list[dict[str, Any]] = [record for record in found if record["complete"]]
            ranked = sorted(complete, key=lambda record: record["deviance"])
            carried = [record["changes"] for record in ranked[: search.keep]]
        table = pd.DataFrame(records)
        best = table[table["complete"]].sort_values("deviance", kind="stable").iloc[0]
        if not math.isfinite(best["deviance"]):
            raise RatecraftError("Every trial failed, for the reasons above. Correct the space.")
        return best["changes"], table.assign(changes=table["changes"].map(json.dumps))
