"""The tariff's size and accuracy beside `glm`, a scorecard beside optbinning's, and its memory.

For `scorecard` and `tboost`, PEERS_PYTHON names a Python with `pip install optbinning t-boost`.
"""

import json
import os
import time
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss, roc_auc_score

from accuracy import french
from common import choose, editing, entries, project, repro, run, show, timed
from ratecraft import load_model
from ratecraft.evaluation.comparison import compute_difference
from ratecraft.evaluation.scored import Scored
from ratecraft.models.fitting import fit_model
from ratecraft.models.interface import Resources
from ratecraft.project.params import load_params
from ratecraft.project.store import load_portfolio
from ratecraft.reading.formats import read_table
from scale import LARGE, resize


def size():
    """Over three seeds, which deal the validation rows and start the embedding anew."""
    records = {}
    for name in ("bemtpl97", "lendingclub"):
        with project(f"size-{name}", "--example", name) as folder, chdir(folder):
            for seed in (1, 2, 3):
                with editing(folder) as params:
                    params["seed"] = seed
                repro(folder, "calibrate@glm", "calibrate@tariff")
                test, record, scored = load_portfolio().parts()["test"], {}, {}
                for model in ("glm", "tariff"):
                    link = load_model(".", model)._saved.predictor.link(test.table)
                    scored[model] = Scored.of(test, link)
                    record[model] = 100 * scored[model].deviance
                    record[f"entries of {model}"] = entries(folder, model)
                error = compute_difference(scored["tariff"], scored["glm"]).standard_error
                row = pd.read_parquet(params["data"]["path"]).head(1)
                tariff = load_model(".", "tariff")
                seconds = np.median([timed(tariff.predict, row)[0] for _ in range(50)])
                records[name, seed] = record | {"error": 100 * error, "one row, ms": 1000 * seconds}
    table = pd.DataFrame(records).T
    show("Test deviance times 100, and entries", table.groupby(level=0).mean())


def scorecard():
    """Numbers have at most ten bands, and move the way that they correlate in the training rows."""
    with project("scorecard", "--example", "lendingclub") as folder, chdir(folder):
        repro(folder, "clean")
        parts, data = load_portfolio().parts(), load_params().data
        train, test = parts["train"], parts["test"]
        slopes = train.table[data.numeric].corrwith(train.table["__target__"], method="spearman")
        rules = {
            n: {"monotone": "increasing" if r > 0 else "decreasing", "max_bands": 10}
            for n, r in slopes.items()
        }
        with editing(folder) as params:
            params["models"]["card"] = {"kind": "glm", "interactions": [], "factors": rules}
        repro(folder, "calibrate@card")
        run(folder, "ratecraft", "export", "--model", "card", "--format", "scorecard")
        card = pd.read_csv("exports/scorecard_card.csv")
        ours = test.mean(load_model(".", "card")._saved.predictor.link(test.table))
        raw = read_table(Path(data.path))
        table = pd.DataFrame({name: raw.numbers(name, percent=1) for name in data.numeric})
        table[data.categorical] = raw.frame[data.categorical]
        learning = pd.concat([train.table, parts["validation"].table])
        table.loc[learning.index].assign(y=learning["__target__"]).to_json(
            "learning.json", orient="records"
        )
        table.loc[test.table.index].to_json("test.json", orient="records")
        script = Path(__file__).with_name("optbinning_peer.py")
        run(folder, os.environ["PEERS_PYTHON"], script, folder)
        peer = json.loads(Path("peer.json").read_text())
    found = {"ours": (ours, len(card) - 1), "optbinning": (peer["prediction"], peer["bins"])}
    records = {
        name: {
            "deviance": 2 * log_loss(test.target, p),
            "AUC": roc_auc_score(test.target, p),
            "bins": bins,
        }
        for name, (p, bins) in found.items()
    }
    show("Lending Club at application", pd.DataFrame(records).T, 4)


def tboost():
    """The tariff's fit on freMTPL2 beside t-boost's, both with their defaults."""
    with french() as folder, chdir(folder):
        repro(folder, "clean")
        parts, params = load_portfolio().parts(), load_params()
        started = time.process_time()
        seconds, fit = timed(
            fit_model, params.models["tariff"], parts["train"], parts["validation"], Resources()
        )
        ours = {"seconds": seconds, "processor": time.process_time() - started}
        test, features = parts["test"], params.data.numeric + params.data.categorical
        for name, chosen in {"learning": ["train", "validation"], "test": ["test"]}.items():
            rows = pd.concat(
                parts[n].table[features].assign(y=parts[n].target, t=parts[n].exposure)
                for n in chosen
            )
            rows.astype(dict.fromkeys(params.data.categorical, str)).to_parquet(
                f"{name}.parquet", index=False
            )
        run(folder, os.environ["PEERS_PYTHON"], Path(__file__).with_name("tboost_peer.py"), folder)
        peer = json.loads(Path("peer.json").read_text())
    for record, link in ((ours, fit.predictor.link(test.table)), (peer, np.log(peer.pop("rate")))):
        record["deviance"] = 100 * Scored.of(test, link).deviance
    table = pd.DataFrame({"tariff": ours, "t-boost": peer})
    show("freMTPL2", table.assign(ratio=table["t-boost"] / table["tariff"]))


def large():
    with project(f"scale-{LARGE}", "--example", "simulated") as folder:
        with editing(folder) as params:
            resize(params, LARGE)
        show(f"{LARGE:,} rows", repro(folder, "calibrate@tariff"), 1)


if __name__ == "__main__":
    choose({"size": size, "scorecard": scorecard, "tboost": tboost, "large": large})
