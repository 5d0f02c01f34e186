"""A book that is refitted beyond its sample, and the same rows refitted in memory."""

import numpy as np
import pandas as pd

from parts import by_pyarrow, in_order
from ratecraft.engine.chain import Chain
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import TRUTH
from ratecraft.reading.formats import from_frame
from ratecraft.reading.sources import Sources

FEATURES = {"numeric": ["age", "power"], "categorical": ["area", "car"]}
COUNTS = {"target": "claims", "exposure": "years"} | FEATURES
AMOUNTS = COUNTS | {"target": "amount", "family": "tweedie", "claims": "claims"}
PLAIN, TARIFF = {"kind": "glm"}, {"kind": "glm", "interactions": "auto"}
BY_PARTS = {"kind": "frequency_severity", "frequency": PLAIN, "severity": PLAIN}


def numbered(book):
    """With a column by which the sample's rows are known again, and one that splits them."""
    parts = np.resize(["train"] * 5 + ["validation", "test"], len(book))
    return book.assign(line=np.arange(len(book)), part=parts)


def motor(rows=2000):
    random = np.random.default_rng(0)
    book = pd.DataFrame({"customer": random.integers(rows // 3, size=rows)})
    book["age"], book["power"] = random.integers(18, 80, rows), random.lognormal(4.4, 0.3, rows)
    book["area"] = random.choice(["east", "north", "west", None], rows, p=[0.5, 0.3, 0.15, 0.05])
    book["car"], book["sex"] = (random.choice(own, rows) for own in (["a", "b", "c"], ["f", "m"]))
    book["year"], book["years"] = random.integers(2021, 2024, rows), random.uniform(0.1, 1, rows)
    book["size"], book["deductible"] = random.integers(1, 5, rows), random.choice([1, 0.8], rows)
    young, north = book["age"] < 35, book["area"] == "north"
    link = 0.6 * young + 0.3 * north + 1.2 * young * (book["car"] == "a") - 0.3
    link += (
        0.5 * np.log(book["power"] / 80) + 0.1 * (book["year"] - 2022) + 0.3 * (book["sex"] == "m")
    )
    book["mean"] = book["years"] * np.exp(link)
    book["claims"] = random.poisson(book["mean"])
    book["amount"] = (book["claims"] * random.lognormal(6 + north, 1)).round(2)
    book["event"], book["cost"] = 1 * (book["claims"] > 0), random.gamma(2, np.exp(link + 5))
    book["change"] = link + random.normal(size=rows)
    book["hits"] = random.binomial(book["size"], 0.2 + 0.2 * north)
    book["today"] = (900 * book["years"] * random.lognormal(0.8 * link, 0.1)).round(2)
    book.loc[::17, "age"], book.loc[::41, "years"], book.loc[::23, "today"] = np.nan, 0, np.nan
    return numbered(book)


def chain_for(given, data, model, **sections):
    content = {"data": {"path": "book", "truth": "line"} | data, "models": {"m": model}}
    content |= {"refit": True, "device": "cpu", "split": {"method": "column", "column": "part"}}
    return Chain(Params.model_validate(content | sections), Sources(given=given))


def sampled(folder, book, data, model, claims=None, by="year", size=900, **sections):
    """The folders go by a column, so that no piece is like the whole."""
    given = {"book": by_pyarrow(folder / "book", book, by)}
    given["claims"] = None if claims is None else in_order(folder / "claims", claims, 2)
    return chain_for(given, data | {"sample": size}, model, **sections)


def in_memory(chain, book, claims=None):
    """With the sample's rows first, and the others as test rows: it finds the same shapes."""
    lines = chain.clean().portfolio.table[TRUTH].astype(int)
    assert len(lines) < 0.7 * len(book)
    rows = pd.concat([book.iloc[lines], book.drop(book.index[lines]).assign(part="test")])
    data = chain.params.data.model_copy(update={"sample": None})
    given = {"book": rows.reset_index(drop=True), "claims": claims}
    return Chain(chain.params.model_copy(update={"data": data}), Sources(given=given))


def prices(model, book, column="prediction"):
    return model.score(from_frame(book))[column].to_numpy()
