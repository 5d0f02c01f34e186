"""Protected attributes: whether proxies are named, intervals cover, and what real books show.

python benchmarks/fairness.py [proxies] [coverage] [belgium]
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from common import choose, real_file, show
from ratecraft.core.families import Family
from ratecraft.core.progress import listening, silent
from ratecraft.engine.chain import Chain
from ratecraft.evaluation.fairness.groups import Groups
from ratecraft.evaluation.fairness.measures import Price, compute_measures, compute_trade_off
from ratecraft.evaluation.scored import Scored
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.draws import Draws
from ratecraft.reading.sources import Sources

# How much likelier a man is to drive a coupe, the effect of sex, and the share where it is known.
BOOKS = {
    "a proxy": (0.6, 0.4, 1.0),
    "a proxy, sex known for 30%": (0.6, 0.4, 0.3),
    "no factor predicts sex": (0.0, 0.4, 1.0),
    "sex has no effect": (0.6, 0.0, 1.0),
}
TARGETS = {
    "counts": {"target": "claims"},
    "amounts": {"target": "amount", "family": "tweedie"},
    "events": {"target": "event", "family": "bernoulli"},
}


def _book(random, link, effect, known, rows=10_000):
    """The car and the 60 towns have no effect of their own."""
    man = random.random(rows) < 0.55
    coupe = random.random(rows) < 0.5 + link * (man - 0.5)
    book = pd.DataFrame({"sex": np.where(man, "m", "f"), "car": np.where(coupe, "coupe", "van")})
    book["town"], book["area"] = random.choice(60, rows), random.choice(3, rows)
    book["power"], book["years"] = random.integers(40, 160, rows), random.uniform(0.2, 1, rows)
    rate = np.exp(effect * man + 0.2 * book["area"] + 0.005 * book["power"] - 1.7)
    book["claims"] = random.poisson(book["years"] * rate)
    book["amount"], book["event"] = random.gamma(2 * book["claims"], 500), 1 * (book["claims"] > 0)
    return book.assign(sex=book["sex"].where(random.random(rows) < known))


def _chain(book, data, model):
    content = {"data": {"path": "book", "protected": ["sex"]} | data, "models": {"model": model}}
    content["explanations"] = {"ingredients": "none"}
    return Chain(Params.model_validate(content), Sources(given={"book": book}))


def _relativity(test, prediction):
    """The car is independent of the other factors, so its mean prices give its relativity."""
    sums = test.table.assign(price=prediction.to_numpy(), years=test.exposure).groupby("car")
    rates = sums["price"].sum() / sums["years"].sum()
    return rates["coupe"] / rates["van"]


def proxies(seeds=40):
    """The share of runs that name the car, or another factor, and the coupe's relativity."""
    roles = {"exposure": "years", "numeric": ["power"], "categorical": ["car", "town", "area"]}
    records = []
    for case, truth in BOOKS.items():
        for target, data in TARGETS.items():
            for seed in range(seeds if truth[2] == 1 or target == "counts" else 0):
                book = _book(np.random.default_rng(seed), *truth)
                chain = _chain(book, roles | data, {"kind": "glm"})
                with listening(silent):
                    tables, test = chain.explain("model"), chain.clean().portfolio.part("test")
                named = {*tables["proxies"].query("named")["factor"]}
                record = {"case": case, "target": target}
                record |= {"car named": "car" in named, "another named": bool(named - {"car"})}
                if target != "events":
                    prices = tables["variants_test"][["unaware", "discrimination-free"]]
                    record |= {name: _relativity(test, own) for name, own in prices.items()}
                records.append(record)
    show(proxies.__doc__, pd.DataFrame(records).groupby(["case", "target"], sort=False).mean())


def _prices(random, rows, family="poisson", share=0.3, each=1, sigma=0.0):
    """A price that is a fifth too low for group 1, and one that is alike for both groups."""
    group = (random.random(rows // each) < share).repeat(each) * 1
    rate = np.exp(random.normal(0, 0.4, rows // each).repeat(each) + 0.2 * group - 2)
    years = np.ones(rows) if family == "bernoulli" else random.uniform(0.2, 1, rows)
    mean = rate * years * np.where(group, 1.2, 1)
    if family == "bernoulli":
        rate, target = np.minimum(rate, 0.8), random.random(rows) < mean
    else:
        frailty = random.gamma(2, 0.5, rows // each).repeat(each) if each > 1 else 1
        owners = np.arange(rows).repeat(random.poisson(mean * frailty))
        target = np.bincount(owners, random.lognormal(-(sigma**2) / 2, sigma, len(owners)), rows)
    draws = Draws(clusters=np.arange(rows) // each) if each > 1 else Draws()
    own = Scored(target * 1.0, rate * years, years, np.ones(rows), Family(family), draws)
    level = replace(own, prediction=own.prediction / np.exp(0.2 * group))
    return *(Price(s, s.rate, s.rate <= 0.2) for s in (own, level)), Groups(group, ["a", "b"], 0)


def _measured(before, after, groups):
    found = compute_measures(before, groups).iloc[1].to_dict()
    return found | compute_trade_off(before, after, groups)


def coverage(runs=1000, rows=4000):
    """In %: how often each 95% interval holds the value that two million rows give."""
    cases = {"counts": {}, "events": {"family": "bernoulli"}, "4 rows a customer": {"each": 4}}
    cases |= {"a group of 5%": {"share": 0.05}, "amounts": {"family": "tweedie", "sigma": 1.0}}
    keys, table = ["mean", "balance", "standardised", "impact", "gain", "difference"], {}
    for case, options in cases.items():
        random = np.random.default_rng(0)
        truth = _measured(*_prices(random, 2_000_000, **options)) | {"balance": 1.2}
        found = pd.DataFrame(_measured(*_prices(random, rows, **options)) for _ in range(runs))
        found = found.rename(columns={end: f"difference_{end}" for end in ("lower", "upper")})
        table[case] = {
            key: 100
            * ((own[f"{key}_lower"] <= truth[key]) & (truth[key] <= own[f"{key}_upper"])).mean()
            for key in keys
            for own in [found.dropna(subset=f"{key}_lower")]
        }
    show(coverage.__doc__, pd.DataFrame(table).T, 1)


def belgium():
    """A tariff of beMTPL97's claim counts, by sex."""
    data = {"target": "nclaims", "exposure": "expo", "numeric": ["ageph", "bm", "power", "agec"]}
    data["categorical"] = ["coverage", "fuel", "use", "fleet"]
    book = pd.read_parquet(real_file("beMTPL97.parquet"))
    with listening(silent):
        report = _chain(book, data, {"kind": "glm", "interactions": "auto"}).report()
    for name in ("measures", "proxies", "trade_offs"):
        show(f"{belgium.__doc__} {name}", report.results.fairness[name], 4)


if __name__ == "__main__":
    choose({study.__name__: study for study in (proxies, coverage, belgium)})
