"""Run by league.py, in an environment with lightgbm, catboost, interpret-core and pyarrow."""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

folder, family = Path(sys.argv[1]), sys.argv[2]
learning, held = (pd.read_parquet(folder / f"{name}.parquet") for name in ("learning", "held"))
features = [name for name in learning if name not in ("y", "t", "w")]
# With coordinates at hand, boosting does better without the postcode.
features = [name for name in features if name != "postcode"]
levels = [name for name in features if learning[name].dtype != float]
time_at_risk = learning.get("t", pd.Series(1.0, learning.index))
# Rates, weighted by exposure.
rate, weight = learning["y"] / time_at_risk, time_at_risk * learning.get("w", 1.0)
unit = 1.0 if family == "bernoulli" else np.average(rate, weights=weight)
rate, weight = rate / unit, weight / weight.mean()


def lightgbm():
    """Five folds choose among 4, 12 and 31 leaves, and the folds' models are averaged."""
    import lightgbm

    types = {name: pd.CategoricalDtype(learning[name].unique()) for name in levels}
    rows, new = (
        table[features]
        .assign(**{n: table[n].where(table[n].isin(learning[n])) for n in levels})
        .astype(types)
        for table in (learning, held)
    )
    options = {"objective": "binary" if family == "bernoulli" else family, "learning_rate": 0.05}
    options |= {"min_data_in_leaf": min(200, len(rows) // 50), "verbosity": -1, "num_threads": 1}
    tried = [
        lightgbm.cv(
            options | {"num_leaves": leaves},
            lightgbm.Dataset(rows, rate, weight=weight),
            3000,
            nfold=5,
            stratified=False,
            return_cvbooster=True,
            callbacks=[lightgbm.early_stopping(50, verbose=False)],
        )
        for leaves in (4, 12, 31)
    ]
    best = min(tried, key=lambda run: next(v[-1] for k, v in run.items() if k.endswith("mean")))
    return np.mean(best["cvbooster"].predict(new), axis=0)


def catboost():
    """Its defaults, stopped on a fifth of the rows."""
    from catboost import CatBoost, Pool

    losses = {"bernoulli": "Logloss", "poisson": "Poisson", "tweedie": "Tweedie:variance_power=1.5"}
    options = {"loss_function": losses.get(family, "Tweedie:variance_power=1.99")}
    model = CatBoost(
        options | {"thread_count": 1, "allow_writing_files": False, "learning_rate": 0.06}
    )
    stops = np.random.default_rng(0).random(len(learning)) < 0.2
    pools = [
        Pool(learning[features][k], rate[k], levels, weight=weight[k]) for k in (~stops, stops)
    ]
    model.fit(pools[0], eval_set=pools[1], early_stopping_rounds=50, verbose=False)
    scale = np.exp(model.predict(Pool(held[features], cat_features=levels), "RawFormulaVal"))
    return scale / (1 + scale) if family == "bernoulli" else scale


def ebm():
    """Its defaults, with two outer bags."""
    from interpret.glassbox import ExplainableBoostingClassifier, ExplainableBoostingRegressor

    rows, new = (
        table[features].astype(dict.fromkeys(levels, object)) for table in (learning, held)
    )
    options = {"outer_bags": 2, "n_jobs": 1}
    options["feature_types"] = ["nominal" if name in levels else "continuous" for name in features]
    if family == "bernoulli":
        return ExplainableBoostingClassifier(**options).fit(rows, rate).predict_proba(new)[:, 1]
    model = ExplainableBoostingRegressor(objective=f"{family}_deviance", **options)
    return model.fit(rows, rate, sample_weight=weight).predict(new)


predictions, seconds = {}, {}
for name, peer in (("LightGBM", lightgbm), ("CatBoost", catboost), ("EBM", ebm)):
    started = time.process_time()
    predictions[name] = unit * peer() * np.asarray(held.get("t", 1.0))
    seconds[name] = time.process_time() - started
pd.Series(seconds).to_json(folder / "peer_seconds.json")
pd.DataFrame(predictions).to_parquet(folder / "peers.parquet")
