"""Large losses and perils: what one claim does, what the cap costs, and whether intervals hold.

python benchmarks/large_losses.py [one_claim] [cost] [perils] [intervals]
"""

import numpy as np
import pandas as pd

import ratecraft
from common import choose, real_file, show
from ratecraft.engine.chain import Chain
from ratecraft.evaluation.monitoring.watching import watch_rows
from ratecraft.parameters.schema import Params
from ratecraft.reading.formats import from_frame, read_table
from ratecraft.reading.sources import Sources

SIZES = {
    "gamma": lambda random, count: random.gamma(2, 0.5, count),
    "lognormal, 1.2": lambda random, count: random.lognormal(-0.72, 1.2, count),
    "lognormal, 2": lambda random, count: random.lognormal(-2, 2, count),
    "Pareto, 2.5": lambda random, count: 1.5 * random.pareto(2.5, count),
    "Pareto, 1.8": lambda random, count: 0.8 * random.pareto(1.8, count),
    "Pareto, 1.5": lambda random, count: 0.5 * random.pareto(1.5, count),
    "Pareto, 1.3": lambda random, count: 0.3 * random.pareto(1.3, count),
}
# Frequency, mean claim, and the relativities of the frequency for the young and for the city.
PERILS = {
    "liability": (0.06, 2000, 2.0, 1.2),
    "glass": (0.08, 300, 1.0, 0.7),
    "theft": (0.02, 2500, 1.0, 2.5),
}


def _books():
    belgian = pd.read_parquet(real_file("beMTPL97.parquet"))
    left_out = ["id", "claim", "average", "postcode", "long", "lat"]
    yield "beMTPL97", belgian.drop(columns=left_out), "amount", "expo", "nclaims"
    french = read_table(real_file("freMPL6.rda")).frame
    left_out = ["RecordBeg", "RecordEnd", "ClaimInd"]
    french = french.drop(columns=left_out).query("ClaimAmount >= 0").reset_index(drop=True)
    yield "freMPL6", french, "ClaimAmount", "Exposure", None


def one_claim():
    """The rise in a class's share of the premium, in %, from one claim of 1,000 mean claims.

    The class is the level nearest to 1% of the policies, and the claim is on a training row.
    """
    rises, balances = {}, {}
    for name, book, amount, exposure, counts in _books():
        random = np.random.default_rng(1)
        book["part"] = random.choice(
            ["train", "validation", "test"], len(book), p=[0.72, 0.08, 0.2]
        )
        book["marked"] = np.where(random.random(len(book)) < 0.01, "rare", "usual")
        rare, training = book["marked"] == "rare", book["part"] == "train"
        changed, row = book.copy(), book.index[rare & training & (book[amount] == 0)][0]
        changed.loc[row, amount] = 1000 * book[amount].sum() / (book[counts or amount] > 0).sum()
        if counts:
            changed.loc[row, counts] = 1
        shares = []
        for table in (book, changed):
            study = ratecraft.fit(
                table, amount, exposure=exposure, split_column="part", progress=False
            )
            models = {model: model for model in study.metrics.index.unique(0)} | {"default": None}
            prices = pd.DataFrame(
                {
                    label: study.model(own).predict(book)["prediction"]
                    for label, own in models.items()
                }
            )
            shares.append(prices[rare].sum() / prices.sum())
        rises[name] = 100 * (shares[1] / shares[0] - 1)
        balances[name] = prices[training].sum() / changed[amount][training].sum()
        show(one_claim.__doc__.splitlines()[0], rises, 1)
    show("Premiums over losses in the training rows, with that claim", balances, 4)


def _policies(random, rows):
    book = pd.DataFrame(
        {
            "policy": np.arange(rows),
            "age": random.choice(["young", "old"], rows, p=[0.2, 0.8]),
            "area": random.choice(["city", "country"], rows, p=[0.4, 0.6]),
            "make": random.choice(list("ABCDEFGHIJ"), rows),
            "theft_cover": random.random(rows) < 0.6,
        }
    )
    return book, (book["age"] == "young").to_numpy(), (book["area"] == "city").to_numpy()


def _claims(random, book, frequency, mean, sizes):
    rows = np.repeat(np.arange(len(book)), random.poisson(frequency))
    paid = np.broadcast_to(mean, len(book))[rows] * sizes(random, len(rows))
    return pd.DataFrame({"policy": rows, "paid": paid})


def _chain(book, claims, model, **data):
    data = {"path": "book", "target": "claim_amount", "family": "tweedie", "id": "policy"} | data
    data |= {"claims_file": {"path": "claims", "amount": "paid"}, "claims": "claim_count"}
    data |= {"categorical": ["age", "area", "make"]}
    params = Params.model_validate({"data": data, "models": {"model": model}})
    return Chain(params, Sources(given={"book": book, "claims": claims}))


def _prices(chain, book):
    return chain.calibrate("model").thing.score(from_frame(book))


def _error(prices, truth):
    """The mean error of a price, in % of the true mean, at the true total."""
    return 100 * np.abs(prices / prices.mean() - truth / truth.mean()).mean()


def cost(seeds=10):
    """The error of frequency times severity against the truth, in %, on 30,000 policies."""
    records = []
    for label in ("gamma", "lognormal, 1.2", "Pareto, 1.5", "one class has the large claims"):
        for seed in range(seeds):
            random = np.random.default_rng(seed)
            book, young, city = _policies(random, 30_000)
            frequency, mean = 0.1 * np.where(young, 1.8, 1), 1000 * np.where(city, 1.4, 1)
            claims = _claims(random, book, frequency, mean, SIZES.get(label, SIZES["gamma"]))
            truth = frequency * mean
            if label not in SIZES:
                often = 0.01 * (book["make"] == "A").to_numpy()
                claims = pd.concat([claims, _claims(random, book, often, 40_000, SIZES["gamma"])])
                truth = truth + 40_000 * often
            record = {"sizes": label}
            for name, setting in (("uncapped", None), ("auto", "auto")):
                chain = _chain(book, claims, {"kind": "frequency_severity"}, large_losses=setting)
                record[name] = _error(_prices(chain, book)["prediction"], truth)
            records.append(
                record | {"called unfair": 100 * bool(len(chain.clean().tables["unfair"]))}
            )
    show(cost.__doc__, pd.DataFrame(records).groupby("sizes", sort=False).mean(), 1)


def perils(seeds=10):
    """Each peril's relativities: the truth, and their mean and spread over books of 60,000."""
    records = []
    for seed in range(seeds):
        random = np.random.default_rng(seed)
        (book, young, city), each = _policies(random, 60_000), []
        for name, (rate, mean, of_young, of_city) in PERILS.items():
            frequency = rate * np.where(young, of_young, 1) * np.where(city, of_city, 1)
            frequency *= book["theft_cover"].to_numpy() if name == "theft" else 1
            each.append(
                _claims(random, book, frequency, mean, SIZES["lognormal, 1.2"]).assign(peril=name)
            )
        model = {"kind": "frequency_severity", "by_peril": True}
        named = {"column": "peril", "held": {"theft": "theft_cover"}}
        chain = _chain(book, pd.concat(each), model, large_losses="auto", perils=named)
        rows = book.assign(theft_cover=True, age="old", area="country")
        base = _prices(chain, rows)
        for place, (factor, level) in enumerate((("age", "young"), ("area", "city"))):
            moved = _prices(chain, rows.assign(**{factor: level}))
            for name, truth in PERILS.items():
                found = (moved[f"prediction_{name}"] / base[f"prediction_{name}"]).mean()
                records.append((name, level, truth[2 + place], found))
    table = pd.DataFrame(records, columns=["peril", "class", "truth", "found"])
    show(
        perils.__doc__, table.groupby(["peril", "class", "truth"])["found"].agg(["mean", "std"]), 2
    )


def intervals(seeds=60):
    """In %: how often the balance's 95% interval holds the truth, and how often monitor alerts."""
    records = []
    for label, sizes in SIZES.items():
        for seed in range(seeds):
            random = np.random.default_rng(seed)
            book, young, _ = _policies(random, 20_000)
            frequency = 0.15 * np.where(young, 1.8, 1)
            claims = _claims(random, book, frequency, 1000, sizes)
            chain = _chain(book, claims, {"kind": "glm", "penalty": "none"}, large_losses="auto")
            made, test = chain.calibrate("model"), chain.clean().portfolio.part("test")
            balance = made.tables["tests"].set_index("test").loc["balance"]
            truth = (
                1000 * frequency[test.table.index].sum() / made.tables["predictions"].sum().iloc[0]
            )
            record = {
                "sizes": label,
                "covers": abs(balance["statistic"] - truth) < balance["margin"],
            }
            for name, factor in (("false alerts", 1), ("alerts at 20% more claims", 1.2)):
                later = _claims(random, book, factor * frequency, 1000, sizes)
                amounts = np.bincount(later["policy"], later["paid"], len(book))
                watch = watch_rows(made.thing, [from_frame(book.assign(claim_amount=amounts))])
                record[name] = watch.table()["alert"].any()
            records.append(record)
    show(intervals.__doc__, 100 * pd.DataFrame(records).groupby("sizes", sort=False).mean(), 0)


if __name__ == "__main__":
    choose({study.__name__: study for study in (one_claim, cost, perils, intervals)})
