"""A book whose perils have known relativities, and its project in memory."""

import numpy as np
import pandas as pd

from ratecraft.engine.chain import Chain
from ratecraft.parameters.schema import Params
from ratecraft.reading.sources import Sources

# Frequency, mean claim, and what being young and living in a city multiply the frequency by.
PERILS = {
    "liability": (0.08, 2000, 2.0, 1.0),
    "glass": (0.12, 300, 1.0, 0.7),
    "theft": (0.05, 1500, 1.0, 2.5),
}
HELD = {"theft": "theft_cover"}


def true_cost(book, peril):
    rate, mean, young, city = PERILS[peril]
    held = book[HELD[peril]] if peril in HELD else 1
    factors = np.where(book["age"] == "young", young, 1) * np.where(book["area"] == "city", city, 1)
    return (rate * mean * held * book["years"] * factors).to_numpy()


def book_and_claims(rows=8000, seed=1, spread=0.8):
    """Sizes are lognormal, with this `spread`."""
    random = np.random.default_rng(seed)
    book = pd.DataFrame(
        {
            "policy": [f"P{number}" for number in range(rows)],
            "years": random.uniform(0.5, 1, rows),
            "age": random.choice(["young", "old"], rows, p=[0.3, 0.7]),
            "area": random.choice(["city", "country"], rows, p=[0.4, 0.6]),
            "colour": random.choice(["red", "blue", "grey"], rows),
            "theft_cover": random.random(rows) < 0.6,
            "part": random.choice(["train", "validation", "test"], rows, p=[0.7, 0.1, 0.2]),
        }
    )
    claims = []
    for peril, (_, mean, *_) in PERILS.items():
        ids = book["policy"].repeat(random.poisson(true_cost(book, peril) / mean))
        sizes = mean * random.lognormal(-(spread**2) / 2, spread, len(ids))
        claims.append(pd.DataFrame({"policy": ids, "peril": peril, "paid": sizes.round(2) + 0.01}))
    return book, pd.concat(claims, ignore_index=True)


def with_claim(claims, policy, peril, paid):
    added = pd.DataFrame({"policy": policy, "peril": peril, "paid": paid}, [0] * np.size(policy))
    return pd.concat([claims, added], ignore_index=True)


def project(book, claims, data=None, **sections):
    """Without `claims`, `data` says where the amounts are."""
    own = {"path": "book", "target": "claim_amount", "family": "tweedie", "id": "policy"}
    own |= {"exposure": "years", "categorical": ["age", "area", "colour"], "large_losses": "auto"}
    if claims is not None:
        own |= {"claims_file": {"path": "claims", "amount": "paid"}, "claims": "claim_count"}
        own |= {"perils": {"column": "peril", "held": HELD}}
    content = {"data": own | (data or {}), "split": {"method": "column", "column": "part"}}
    content |= {"device": "cpu", "models": {"glm": {"kind": "glm"}}} | sections
    return Chain(Params.model_validate(content), Sources(given={"book": book, "claims": claims}))
