"""Delong and Kozak's experiments: `reconstruction` is their first, `calibrations` the other two."""

import os
from contextlib import chdir
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from common import choose, editing, project, repro, show
from ratecraft.evaluation.scored import Scored
from ratecraft.networks.pretraining import pretrain
from ratecraft.networks.settings import AutoencoderSettings
from ratecraft.project.loading import load_saved
from ratecraft.project.store import load_portfolio

MEMBERS = 100
CALIBRATIONS = int(os.environ.get("CALIBRATIONS", MEMBERS))
# Dimensions and epochs. Larger codes are near perfect before 500 epochs.
TRIED = [*product((6, 8, 10, 12, 15, 20, 30), (15, 100)), *product((6, 8, 12), [500])]


def reconstruction():
    with project("fremtpl2-paper", "--example", "fremtpl2-paper") as folder, chdir(folder):
        repro(folder, "clean")
        portfolio = load_portfolio()
    records = []
    for rows in np.random.default_rng(1).permutation(len(portfolio)).reshape(5, -1):
        for kind in ("separate", "joint", "mca", "nonlinear_mca"):
            for dimensions, epochs in TRIED:
                own = {
                    "kind": kind,
                    "dimensions": dimensions,
                    "epochs": epochs,
                    "corruption": "none",
                }
                own |= {"learning_rate": 0.001, "rescale": False}
                settings = AutoencoderSettings(members=1, min_rows=1, categories=own)
                done = pretrain(settings, portfolio.rows(rows), {}, seed=int(rows[0]), device="cpu")
                records.append(own | done.tables["reconstruction"].iloc[0].to_dict())
    groups = pd.DataFrame(records).groupby(["epochs", "dimensions", "kind"])
    show("Cosine similarity, mean of five sets", groups["cosine_similarity"].mean().unstack())
    show("Its standard error", groups["cosine_similarity"].sem().unstack())
    show("Accuracy", groups["accuracy"].mean().unstack())


def calibrations():
    with project("fremtpl2-paper", "--example", "fremtpl2-paper") as folder:
        with editing(folder) as params:
            params["models"] = {
                k: v for k, v in params["models"].items() if k.startswith(("entity", "joint"))
            }
            params["autoencoders"].pop("joint", None)
            for item in params["autoencoders"].values():
                item["members"] = MEMBERS
            for model in params["models"].values():
                model |= {"members": CALIBRATIONS, "group_size": 25}
        repro(folder)
        spread = pd.concat(
            {
                name: pd.read_parquet(folder / f"data/explanations/{name}/spread.parquet")
                for name in params["models"]
            }
        )
        spread = (
            spread.droplevel(1).set_index("autocalibration", append=True).drop(columns="members")
        )
        show(f"Test deviance and bias over {CALIBRATIONS} calibrations, times 100", 100 * spread, 4)
        with chdir(folder):
            show("Less A1, times 100", 100 * _against_the_first(list(params["models"])), 4)


def _against_the_first(names):
    """Mean differences, with their errors over the calibrations and over the test rows."""
    test, deviances = load_portfolio().part("test"), {}
    for name in names:
        links = load_saved(Path(), name).predictor.member_links(test.table)
        deviances[name] = pd.DataFrame([Scored.of(test, link).deviances for link in links])
    first = deviances.pop(names[0])
    return pd.DataFrame(
        {
            name: {
                "difference": (own.mean() - first.mean()).mean(),
                "over calibrations": np.hypot(own.mean(axis=1).sem(), first.mean(axis=1).sem()),
                "over rows": (own.mean() - first.mean()).sem(),
            }
            for name, own in deviances.items()
        }
    ).T


if __name__ == "__main__":
    choose({"calibrations": calibrations, "reconstruction": reconstruction})
