"""What a budget of entries costs the tariff, and what the search for three-way tables gives.

`arena` needs the folder that arena.py describes.
"""

import io
import time
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import pandas as pd

from arena import read_tasks
from common import choose, real_file, show
from ratecraft import Model
from ratecraft.engine.chain import Chain
from ratecraft.evaluation.scored import Scored
from ratecraft.parameters.schema import Params
from ratecraft.reading.sources import Sources
from ratecraft.starting.request import Request
from ratecraft.starting.survey import survey

TASKS = ["fremotor_prem", "eusavingul", "uslapseagent"]


def _variant(most=None, *, three_way=False):
    """Its name, and its settings for `init --set`."""
    name = f"{most or 'all'}{', three-way' * three_way}"
    return name, [
        f"models.tariff.max_entries={most or 'null'}",
        f"models.tariff.three_way={str(three_way).lower()}",
    ]


def _fitted(chain):
    """The model that prices, and its size. The seconds are those of the processor."""
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        chain.clean()
        started = time.process_time()
        fitted = chain.fit("tariff")
    saved, seconds = fitted.refit or fitted.model, time.process_time() - started
    return saved, {
        "entries": sum(map(len, Model(saved).tables().values())),
        "three-way tables": sum(pair.third is not None for pair in saved.predictor.pairs),
        "seconds": seconds,
    }


def fremtpl2():
    """The defaults of `init --data` on the Wüthrich-Merz split, with one seed."""
    table, file = pd.read_parquet(real_file("freMTPL2_wuthrich_merz.parquet")), "french.parquet"
    sources, records = Sources(given={file: table, f"data/raw/{file}": table}), {}
    variants = [*map(_variant, (100, 200, 300, 500, None)), _variant(three_way=True)]
    for name, settings in variants:
        request = Request("ClaimNb", exposure="Exposure", split_column="split", set=settings)
        chain = Chain(Params.model_validate(survey(Path(file), request, sources)[0]), sources)
        saved, records[name] = _fitted(chain)
        for split in ("validation", "test"):
            rows = chain.clean().portfolio.part(split)
            records[name][split] = 100 * Scored.of(rows, saved.predictor.link(rows.table)).deviance
    show("freMTPL2: deviance times 100, by budget", pd.DataFrame(records).T)


def arena():
    """Folds 1 and 2, as means."""
    records, tasks = [], read_tasks()
    variants = [_variant(), _variant(200), _variant(100), _variant(three_way=True)]
    for task, fold in ((tasks[name], fold) for name in TASKS for fold in (1, 2)):
        (learning, held), whole = task.split(fold), None
        for name, settings in variants:
            with redirect_stdout(io.StringIO()):
                saved, record = _fitted(task.chain(learning, settings))
            loss = task.loss(held, Model(saved).predict(held)["prediction"].to_numpy())
            whole = whole or loss
            record |= {"loss, % more": 100 * (loss / whole - 1)}
            records.append({"task": task.name, "budget": name} | record)
    table = pd.DataFrame(records).groupby(["task", "budget"], sort=False).mean()
    show("The tariff on tasks of InsurArena", table, 2)


if __name__ == "__main__":
    choose({"fremtpl2": fremtpl2, "arena": arena})
