"""Evidence from every row: what `split.folds` does to the interval of observed over expected.

python benchmarks/every_row.py [intervals] [belgium]
"""

import time

import numpy as np
import pandas as pd

from common import choose, real_file, show
from large_losses import SIZES
from ratecraft.core.progress import listening, silent
from ratecraft.engine.chain import Chain, Memory
from ratecraft.engine.values import OUT_OF_FOLD
from ratecraft.parameters.schema import Params
from ratecraft.reading.sources import Sources

FOLDS = 5


def _both(book, data, model):
    """The judged rows, their prices and their tests: on the test rows, and then in folds."""
    content, store = {"data": {"path": "book"} | data, "models": {"model": model}}, Memory()
    for folds in (None, FOLDS):
        params = Params.model_validate(content | {"split": {"folds": folds}})
        chain = Chain(params, Sources(given={"book": book}), store)
        with listening(silent):
            tables = chain.calibrate("model").tables
        rows = chain.pooled().rows if folds else chain.clean().portfolio.part("test")
        prices = tables[OUT_OF_FOLD if folds else "predictions"]["prediction"]
        yield "folds" if folds else "test rows", rows, prices, tables["tests"].set_index("test")
        del store.results["calibrate", "model"], store.results["pooled", ""]


def _simulated(random, sizes, rows=10_000):
    book = pd.DataFrame({"age": random.choice(5, rows), "area": random.choice(3, rows)})
    frequency = 0.1 * 1.2 ** book["age"] * 0.8 ** book["area"]
    book["target"] = book["claims"] = counts = random.poisson(frequency)
    data = {"target": "target", "categorical": ["age", "area"]}
    if sizes is not None:
        owners = np.repeat(book.index, counts)
        book["target"] = np.bincount(owners, sizes(random, len(owners)), rows)
        data |= {"family": "tweedie", "claims": "claims", "large_losses": "auto"}
    return book, data, frequency


def intervals(seeds=100):
    """In %: the balance's margin, how often it holds the truth, and Hosmer-Lemeshow's alarms."""
    cases = {"counts": None} | {n: SIZES[n] for n in ("lognormal, 1.2", "Pareto, 1.8")}
    records = []
    for case, sizes in cases.items():
        for seed in range(seeds):
            book, data, truth = _simulated(np.random.default_rng(seed), sizes)
            for basis, rows, prices, tests in _both(book, data, {"kind": "glm", "penalty": "none"}):
                balance, true = tests.loc["balance"], truth[rows.table.index].sum() / prices.sum()
                covers = abs(balance["statistic"] - true) < balance["margin"]
                alarm = tests.loc["hosmer_lemeshow", "p_value"] < 0.05
                records.append((case, basis, balance["margin"], covers, alarm))
    table = pd.DataFrame(records, columns=["case", "basis", "margin", "covers", "alarms"])
    show(intervals.__doc__, 100 * table.groupby(["case", "basis"], sort=False).mean(), 1)


def belgium():
    """The balance of a GLM on beMTPL97's amounts, and the processor seconds that each step adds."""
    book, records = pd.read_parquet(real_file("beMTPL97.parquet")), {}
    data = {"target": "amount", "family": "tweedie", "exposure": "expo", "claims": "nclaims"}
    data |= {"numeric": ["ageph", "bm", "power", "agec"]}
    data |= {"categorical": ["coverage", "sex", "fuel", "use", "fleet"]}
    for losses in (None, "auto"):
        start = time.process_time()
        for basis, _, _, tests in _both(book, data | {"large_losses": losses}, {"kind": "glm"}):
            balance = tests.loc["balance", ["statistic", "margin"]].to_dict()
            records["capped" if losses else "as they happened", basis] = balance | {
                "seconds": time.process_time() - start
            }
            start = time.process_time()
    show(belgium.__doc__, pd.DataFrame(records).T, 3)


if __name__ == "__main__":
    choose({study.__name__: study for study in (intervals, belgium)})
