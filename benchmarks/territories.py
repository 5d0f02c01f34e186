"""Postcode embeddings on beMTPL97: `folds`, `unseen`, and `shi` for the paper's studies."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import mean_poisson_deviance

from common import choose, editing, project, real_file, repro, run, show
from ratecraft.reading.formats import read_table

OPTIONS = "--target nclaims --exposure expo --id id --geo postcode:lat,long --split-column split"


def _cross_validate(name, models, fold_of):
    """Each fold is left out of the project altogether, and scored by `ratecraft predict`."""
    policies = read_table(real_file("beMTPL97.rda")).frame.drop(
        columns=["claim", "amount", "average"]
    )
    folds, predictions = fold_of(policies), pd.DataFrame(np.nan, policies.index, models)
    with tempfile.TemporaryDirectory() as name_of_scratch:
        scratch = Path(name_of_scratch)
        for fold in range(5):
            # A project needs test rows of its own; these few are lost to fitting.
            learning = policies[folds != fold]
            learning = learning.assign(
                split=np.where(np.arange(len(learning)) % 100, "train", "test")
            )
            learning.to_parquet(scratch / "learning.parquet")
            policies[folds == fold].drop(columns="nclaims").to_parquet(scratch / "new.parquet")
            with project(
                f"{name}-{fold}", "--data", scratch / "learning.parquet", *OPTIONS.split()
            ) as folder:
                repro(folder, *(f"calibrate@{model}" for model in models))
                for model in models:
                    run(
                        folder,
                        "ratecraft",
                        "predict",
                        scratch / "new.parquet",
                        "--model",
                        model,
                        "--out",
                        "out.csv",
                    )
                    predictions.loc[folds == fold, model] = pd.read_csv(folder / "out.csv")[
                        "prediction"
                    ].to_numpy()
    scores = predictions.apply(
        lambda column: 100 * mean_poisson_deviance(policies["nclaims"], column)
    )
    show(
        f"{name}: deviance times 100", {"deviance": scores, "gain": scores["glm_no_graph"] - scores}
    )


def folds():
    _cross_validate(
        "folds", ["glm_no_graph", "glm", "gbm", "network"], lambda table: table["id"].to_numpy() % 5
    )


def unseen():
    def by_postcode(table):
        codes, postcodes = pd.factorize(table["postcode"])
        return np.random.default_rng(1).permutation(len(postcodes))[codes] % 5

    _cross_validate("unseen", ["glm_no_graph", "glm", "gbm"], by_postcode)


def shi():
    """Unpenalised GLMs with the paper's graph: two directed neighbours, 200 walks of length 5."""
    plain = {"kind": "glm", "numbers": "linear", "penalty": "none"}
    for target, family in (("claim", "bernoulli"), ("nclaims", "poisson")):
        for method in ("stratified", "group"):
            with project(f"shi-{target}-{method}", "--example", "bemtpl97") as folder:
                with editing(folder) as params:
                    params["data"] |= {"target": target, "family": family}
                    params["split"] = {"method": method, "column": "postcode"}
                    params["graphs"]["postcode"] |= {"neighbours": 2, "directed": True}
                    params["embeddings"]["postcode"] |= {
                        "dimensions": 10,
                        "walks": 200,
                        "walk_length": 5,
                        "classes": 8,
                    }
                    params["models"] = {
                        "no_geography": plain | {"exclude": ["postcode"]},
                        "one_hot": plain,
                        "embedding": plain | {"embeddings": ["postcode"]},
                        "classes": plain | {"embeddings": ["postcode"], "territory": "classes"},
                    }
                repro(folder)
                rows = {
                    name: pd.read_parquet(folder / f"data/fits/{name}/tables/likelihood.parquet")
                    .iloc[0]
                    .round()
                    .to_dict()
                    | pd.read_parquet(folder / f"data/calibration/{name}/metrics.parquet")
                    .iloc[2, 1:]
                    .to_dict()
                    for name in json.loads((folder / "reports/metrics.json").read_text())
                }
                show(f"{target}, split {method}", pd.DataFrame(rows).T, 5)
                if target == "claim" and method == "stratified":
                    show(
                        "Coefficients",
                        pd.read_parquet(folder / "data/fits/classes/tables/coefficients.parquet"),
                        4,
                    )


if __name__ == "__main__":
    choose({"folds": folds, "unseen": unseen, "shi": shi})
