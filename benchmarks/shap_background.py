"""How far LocalGLMnet's SHAP values on Lending Club move when the background is drawn anew."""

from contextlib import chdir

import numpy as np
import pandas as pd

from common import project, repro, show
from ratecraft.evaluation.explaining.shapley import compute_shap
from ratecraft.project.loading import load_saved
from ratecraft.project.params import load_params
from ratecraft.project.store import load_portfolio

DRAWS, SMALL = 5, 20


def steadiness(model, rows, train, size):
    draws = [
        compute_shap(model, rows, train.sample(size, seed).table, seed=seed)
        for seed in range(1, DRAWS + 1)
    ]
    values = pd.concat([draw.set_index(["row", "feature"])["shap"] for draw in draws], axis=1)
    pairs = np.triu_indices(DRAWS, 1)
    importance = values.abs().groupby("feature").mean()
    return {
        "noise, % of the values": 100 * np.sqrt(values.var(axis=1).mean()) / values.std().mean(),
        "least correlation": np.corrcoef(values.T)[pairs].min(),
        "least of the ranks": np.corrcoef(importance.rank().T)[pairs].min(),
    }


if __name__ == "__main__":
    with project("lendingclub", "--example", "lendingclub") as folder, chdir(folder):
        repro(folder, "calibrate@localglmnet")
        model, wanted = load_saved(folder, "localglmnet").predictor, load_params().explanations
        train = load_portfolio().part("train")
    rows = train.sample(wanted.shap_rows, 0)
    records = {n: steadiness(model, rows, train, n) for n in (SMALL, wanted.shap_background)}
    show(f"{DRAWS} backgrounds of each size", pd.DataFrame(records).T)
