"""Books whose claims are reported late, reserved too low and inflated, with a known future cost."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from books import days
from ratecraft.engine.chain import Chain
from ratecraft.parameters.schema import Params
from ratecraft.reading.sources import Sources

FIRST, FUTURE = pd.Timestamp("2019-01-01"), pd.Timestamp("2025-07-01")
FREQUENCY, SIZE, DEARER = 2, 1000, 1.6
QUOTES = pd.DataFrame({"area": ["country", "town"], "exposure": 1.0})
TREND = {"annual": "auto", "to": "2025-07-01"}


def years(span):
    return span / pd.Timedelta(days=365.25)


@dataclass
class Book:
    """The town grows from a fifth of the policies to four fifths, which is no trend."""

    seed: int = 0
    size: int = 20_000
    extract: str = "2023-12-31"
    inflation: float = 0.07
    more_often: float = 0.0
    delay: float = 0.35
    """The mean years from a loss to its report."""
    reserve: float = 0.6
    """The share of its cost at which a claim opens. The gap halves each year."""
    dated: bool = True
    """Policies start on any day, or else cover calendar years."""
    spread: float = 0.6

    def __post_init__(self):
        random, self.end = np.random.default_rng(self.seed), pd.Timestamp(self.extract)
        start = FIRST + days(random.integers((self.end - FIRST).days, size=self.size))
        start = start if self.dated else start.to_period("Y").start_time
        stop = start + pd.DateOffset(years=1)
        town = random.random(self.size) < 0.2 + 0.6 * years(start - FIRST) / years(self.end - FIRST)
        self.policies = pd.DataFrame({"policy": np.arange(self.size), "start": start, "end": stop})
        self.policies["area"] = np.where(town, "town", "country")
        rates = FREQUENCY * DEARER**town * (1 + self.more_often) ** (years(start - FIRST) + 0.5)
        own = self.policies.loc[self.policies.index.repeat(random.poisson(rates))]
        count = len(own)
        occurred = own["start"] + days(random.integers(365, size=count))
        cost = SIZE * random.lognormal(-(self.spread**2) / 2, self.spread, count)
        claims = pd.DataFrame({"policy": own["policy"], "claim": np.arange(count)})
        self.claims = claims.assign(
            occurred=occurred,
            reported=occurred + days(random.exponential(365.25 * self.delay, count).round()),
            cost=cost * (1 + self.inflation) ** years(occurred - FIRST),
        ).reset_index(drop=True)
        self.random = random
        if not self.dated:
            earned = years(stop.where(stop <= self.end, self.end + days(1)) - start)
            self.policies = self.policies.assign(year=start.year, exposure=earned)
            self.policies = self.policies.drop(columns=["start", "end"])

    def truth(self, when=FUTURE, amounts=True):
        """The price of each of the `QUOTES`."""
        growth = (1 + self.more_often) * (1 + self.inflation * amounts)
        return FREQUENCY * SIZE**amounts * growth ** years(when - FIRST) * np.array([1, DEARER])

    def valued(self, day):
        known = self.claims[self.claims["reported"] <= day]
        share = 1 - (1 - self.reserve) * 0.5 ** years(pd.Timestamp(day) - known["reported"])
        return known.assign(amount=known["cost"] * share, valued=day).drop(columns="cost")

    def views(self, every="YE", since=FIRST):
        ends = pd.date_range(since, self.end, freq=every).union([self.end])
        return pd.concat(map(self.valued, ends), ignore_index=True).drop(columns="reported")

    def reports(self):
        return self.valued(self.end).drop(columns="valued")

    def payments(self):
        """Two for each claim, after waits of a quarter and of half a year on average."""
        waits = self.random.exponential([[90], [180]], (2, len(self.claims))).cumsum(0).round()
        lines = pd.concat(
            self.claims.assign(paid_on=self.claims["reported"] + days(wait)) for wait in waits
        )
        first = self.random.uniform(0.1, 0.9, len(self.claims))
        lines = lines.assign(amount=lines["cost"] * np.r_[first, 1 - first]).drop(columns="cost")
        return lines[lines["paid_on"] <= self.end].reset_index(drop=True)

    def summed(self):
        """The policies with their claims as two columns."""
        totals = self.reports().groupby("policy")["amount"].agg(cost="sum", claims="size")
        return self.policies.join(totals, on="policy").fillna(0)

    def data(self, claims):
        """The section `data`, for this file of claims or for `summed`."""
        data = {"path": "policies", "id": "policy", "family": "tweedie", "categorical": ["area"]}
        if self.dated:
            data |= {"start": "start", "end": "end", "window": [None, self.extract]}
        else:
            data |= {"year": "year", "calendar": "year", "exposure": "exposure"}
        if claims is None:
            return data | {"target": "cost", "claims": "claims"}
        own = {"path": "claims", "amount": "amount", "claim": "claim", "date": "occurred"}
        named = {"valued": "valued", "reported": "reported", "paid": "paid_on"}
        own |= {key: column for key, column in named.items() if column in claims}
        return data | {"target": "claim_amount", "claims": "claim_count", "claims_file": own}

    def chain(self, lines=None, sections=None, policies=None, **data):
        if policies is None:
            policies = self.summed() if lines is None else self.policies
        content = {"data": self.data(lines) | data, "models": {"glm": {"kind": "glm"}}}
        params = Params.model_validate(content | {"device": "cpu"} | (sections or {}))
        return Chain(params, Sources(given={"policies": policies, "claims": lines}))
