"""Portfolios with a known truth, and with what makes real ones hard."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from ratecraft.core.families import Family
from ratecraft.portfolio.table import (
    COPIES,
    EXPOSURE,
    GROUP,
    SAMPLED,
    TARGET,
    WEIGHT,
    Portfolio,
    Schema,
)
from support import real_file

# One common level, and ever thinner ones.
SHARES = np.array([50, 25, 12, 8, 3, 1.5, 0.5]) / 100
EFFECTS = np.log([1, 1.1, 0.8, 1.05, 1.5, 0.5, 2])
LEVELS = list("abcdefg")


@cache
def real_sizes(name):
    """Sizes of single claims, over their mean. The largest French one is 1,800 times that."""
    if name == "belgian":
        table = pd.read_parquet(real_file("beMTPL97.parquet"))
        sizes = table.loc[table["nclaims"] == 1, "amount"].to_numpy()
    else:
        table = pd.read_parquet(real_file("freMTPL2_wuthrich_merz.parquet"))
        sizes = table.loc[table["ClaimNb"] == 1, "ClaimTotal"].to_numpy()
    return sizes / sizes.mean()


@dataclass(frozen=True)
class World:
    family: str
    rows: int = 3000
    rate: float = 0.2
    sizes: str = "lognormal"
    weight: str | None = None
    customers: bool = False
    short: bool = False
    frailty: bool = False

    def __str__(self):
        changed = [f"{k}={v}" for k, v in vars(self).items() if v != getattr(World, k, v)]
        return "-".join([self.family, *changed])

    def _sizes(self, count, random):
        if self.sizes == "lognormal":
            return random.lognormal(-1.125, 1.5, count)
        return random.choice(real_sizes(self.sizes), count)

    def draw(self, seed):
        """Rows, and the true link of each."""
        random, rows, family = np.random.default_rng(seed), self.rows, Family(self.family)
        owner = np.arange(rows) // (5 if self.customers else 1)
        level, x = random.choice(7, rows, p=SHARES)[owner], random.integers(10, size=rows) * 1.0
        link = np.log(self.rate) + EFFECTS[level] + 0.02 * x
        table = pd.DataFrame({"g": pd.Categorical.from_codes(level, LEVELS), "x": x})
        time = np.ones(rows)
        if self.family in ("poisson", "tweedie"):
            table[EXPOSURE] = time = random.uniform(0.05, 1, rows)
            time[: rows // 5 * self.short] = 1 / 365
            table[EXPOSURE] = time
        luck = random.gamma(1, 1, rows)[owner] if self.customers or self.frailty else 1
        behind = np.ceil(random.lognormal(0.5, 1, rows)) if self.weight == "precision" else 1
        mean = family.mean(link, time)
        if self.family == "bernoulli":
            # A shared draw ties a customer's loans together, and leaves each its probability.
            chance = np.where(
                random.random(rows) < 0.6, random.random(rows)[owner], random.random(rows)
            )
            target = (
                chance < mean if np.isscalar(behind) else random.binomial(behind.astype(int), mean)
            )
        elif self.family == "gaussian":
            noise = random.standard_t(3, rows)[owner] + random.normal(size=rows)
            target = behind * (mean + 0.3 * noise / np.sqrt(behind))
        else:
            counts = (
                np.ones(rows) * behind
                if self.family == "gamma"
                else random.poisson(mean * luck * behind)
            )
            target = counts
            if self.family != "poisson":
                claims = np.repeat(np.arange(rows), counts.astype(int))
                target = np.bincount(claims, self._sizes(len(claims), random), rows)
                target = target * (mean * luck if self.family == "gamma" else 1)
        table[TARGET] = target / behind * 1.0
        if self.customers:
            table[GROUP] = owner
        if self.weight == "precision":
            table[WEIGHT] = behind
        elif self.weight == "sampling":
            # Half the rows with an event, and fewer of the others, the fewer the smaller x.
            weight = np.where(target > 0, 2, np.where(x < 5, 10, 3)) * 1.0
            table[WEIGHT] = table[SAMPLED] = weight
            table = table[random.random(rows) < 1 / weight]
        elif self.weight == "count":
            cells = table.assign(link=link).groupby(["g", "x", TARGET, "link"], observed=True)
            table = cells.size().astype(float).rename(WEIGHT).reset_index()
            table[COPIES], link = table[WEIGHT], table.pop("link").to_numpy()
        schema = Schema(numeric=["x"], categorical=["g"])
        return Portfolio(table, schema, family), link[table.index]


WORLDS = [
    World("poisson"),
    World("poisson", short=True),
    World("poisson", rate=1.0, frailty=True),
    World("poisson", rows=150, rate=1.0),
    World("poisson", rows=5000, customers=True),
    World("poisson", weight="precision"),
    World("poisson", rows=15_000, weight="sampling"),
    World("bernoulli"),
    World("bernoulli", rate=9.0),
    World("bernoulli", customers=True),
    World("bernoulli", rows=400, weight="precision"),
    World("bernoulli", rows=15_000, weight="sampling"),
    World("bernoulli", rows=20_000, weight="count"),
    World("gamma"),
    World("gamma", weight="precision"),
    World("gamma", customers=True),
    World("gamma", sizes="belgian"),
    World("gamma", rows=5000, sizes="french"),
    World("tweedie", rows=10_000, short=True),
    World("tweedie", rows=10_000, sizes="belgian"),
    World("gaussian", rows=60),
    World("gaussian", weight="precision"),
    World("gaussian", customers=True),
]
