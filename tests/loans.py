"""Loans with a known probability of default."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

ROLES = {
    "target": "bad",
    "family": "bernoulli",
    "id": "loan",
    "numeric": ["income", "debt"],
    "categorical": ["home"],
}


@cache
def _loans(count, seed, shift):
    random = np.random.default_rng(seed)
    income, debt = random.normal(size=count).round(2), random.integers(10, size=count)
    home = random.choice(["own", "rent", "other"], count)
    truth = expit(-2.6 + shift - 0.8 * income + 0.12 * debt + 0.4 * (home == "rent"))
    columns = {"loan": np.arange(count), "income": income, "debt": debt, "home": home}
    return pd.DataFrame(columns | {"bad": (random.random(count) < truth) * 1, "truth": truth})


def loans(count=6000, seed=0, shift=0.0):
    """`shift` is added to the log odds, as in a downturn."""
    return _loans(count, seed, shift).copy()
