"""A book in which sex and age bear on the claims, and the car can be a proxy of sex."""

import numpy as np
import pandas as pd

from ratecraft.engine.chain import Chain
from ratecraft.parameters.schema import Params
from ratecraft.reading.sources import Sources

AVERAGE = {"sex": {"control": "average"}}
ROLES = {"target": "claims", "exposure": "years", "numeric": ["power"]}
ROLES |= {"categorical": ["car", "area"], "protected": ["sex"]}
QUICK = {"members": 1, "epochs": 2, "hidden": [4]}


def people(rows=4000, seed=0, proxy=0.3, effect=0.6):
    """Men drive a coupe with a chance of 0.5 + `proxy`. The car has no effect of its own."""
    random = np.random.default_rng(seed)
    man = random.random(rows) < 0.55
    coupe = random.random(rows) < 0.5 + proxy * np.where(man, 1, -1)
    book = pd.DataFrame({"sex": np.where(man, "m", "f"), "car": np.where(coupe, "coupe", "van")})
    book["area"] = random.choice(["east", "north", "west"], rows)
    book["power"], book["age"] = random.integers(40, 160, rows), random.integers(18, 80, rows)
    book["years"] = random.uniform(0.2, 1, rows).round(3)
    link = effect * man + 0.3 * (book["area"] == "north") + 0.005 * (book["power"] - 100) - 1
    book["claims"] = random.poisson(book["years"] * np.exp(link))
    book["amount"] = random.gamma(2 * book["claims"], 500 * np.where(man, 1.4, 1)).round(2)
    return book.assign(event=1 * (book["claims"] > 0))


def chain_for(book, models, data=None, **sections):
    content = {"data": {"path": "book"} | ROLES | (data or {}), "models": models, "device": "cpu"}
    return Chain(Params.model_validate(content | sections), Sources(given={"book": book}))
