"""What text scores add on Lending Club, and what they cost when the text is shuffled into noise.

The first seed has the example's own test rows, and each other draws its own. The models are those
of a new project.
"""

import time

import numpy as np
import pandas as pd

from common import real_file, show
from ratecraft.engine.chain import Chain
from ratecraft.evaluation.scored import Scored
from ratecraft.examples.catalogue import EXAMPLES
from ratecraft.parameters.schema import Params
from ratecraft.reading.sources import Sources

SEEDS, MODELS = range(1, 4), ("tariff", "gbm")


def measure(loans, seed, *, text):
    content = EXAMPLES["lendingclub"].params()
    if seed != SEEDS[0]:
        content |= {"seed": seed, "split": {}}
    for name in MODELS:
        content["models"][name]["text_scores"] = text
    chain = Chain(Params.model_validate(content), Sources(given={content["data"]["path"]: loans}))
    test = chain.clean().portfolio.part("test")
    for name in MODELS:
        start, fitted = time.process_time(), chain.fit(name)
        seconds = time.process_time() - start
        deviance = 100 * Scored.of(test, fitted.links["test"]).deviance
        scores = len(fitted.model.predictor.texts)
        yield {"model": name, "deviance": deviance, "scores": scores, "seconds": seconds}


if __name__ == "__main__":
    example, file = EXAMPLES["lendingclub"], real_file("lendingclub_2007_2011.parquet")
    loans, texts = example.portfolio(file.parent, file), example.params()["data"]["text"]
    records = []
    for seed in SEEDS:
        order = np.random.default_rng(seed).permutation(len(loans))
        shuffled = loans.assign(**{name: loans[name].to_numpy()[order] for name in texts})
        for label, rows in {"none": loans, "real": loans, "shuffled": shuffled}.items():
            found = measure(rows, seed, text=label != "none")
            records += [own | {"text": label, "seed": seed} for own in found]
    table = pd.DataFrame(records).set_index(["text", "model", "seed"])
    deviances = table["deviance"].unstack()
    show("Test deviance times 100, by seed", deviances)
    show("Its fall with text", deviances.drop("none").rsub(deviances.loc["none"], level="model"))
    show("Means, with processor seconds", table.groupby(["model", "text"]).mean())
