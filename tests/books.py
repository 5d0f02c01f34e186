"""Annual policies with a known rate of claims, and what `init` makes of them."""

from dataclasses import dataclass

import pandas as pd

from ratecraft.cleaning.fitting import clean_table
from ratecraft.extracts.claims import join_claims
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import Portfolio
from ratecraft.reading.formats import read_table
from ratecraft.starting.request import Request
from ratecraft.starting.survey import survey

DATED = {"id": "policy", "start": "start", "end": "end"}
LISTED = {"claim_amount": "paid", "claim_date": "occurred"}


def days(count):
    return pd.to_timedelta(count, unit="D")


def annual_policies(random, size):
    """They start in 2022 and 2023, in three regions."""
    start = pd.Timestamp("2022") + days(random.integers(730, size=size))
    return pd.DataFrame(
        {
            "policy": [f"P{number}" for number in range(size)],
            "region": random.choice(["north", "south", "west"], size),
            "start": start,
            "end": start + days(365),
        }
    )


def claims_until(random, book, stop, rate):
    """At a yearly rate from each start to its stop, and of mean 1,000."""
    length = (stop - book["start"]).dt.days.clip(lower=0).to_numpy()
    own = book.loc[book.index.repeat(random.poisson(rate * length / 365.25))]
    waited = random.integers(length[book.index.get_indexer(own.index)])
    claims = {"policy": own["policy"], "occurred": own["start"] + days(waited)}
    return (
        pd.DataFrame(claims)
        .reset_index(drop=True)
        .assign(paid=random.gamma(2, 500, len(own)).round(2) + 1)
    )


def years_until(book, stop):
    return (stop - book["start"]).dt.days.clip(lower=0).sum() / 365.25


def count_on(book, claims):
    return book["policy"].map(claims["policy"].value_counts()).fillna(0).astype(int)


@dataclass
class Started:
    params: Params
    roles: dict
    portfolio: Portfolio
    cleaned: object
    ledger: object

    @property
    def data(self):
        return self.params.data

    @property
    def totals(self):
        return self.portfolio.exposure.sum(), self.portfolio.actual.sum()


def started(folder, book, claims=None, target="", **options):
    """`init` and cleaning, through CSV files."""
    book.to_csv(folder / "policies.csv", index=False)
    if claims is not None:
        claims.to_csv(folder / "claims.csv", index=False)
        options["claims_file"] = folder / "claims.csv"
    content, roles = survey(folder / "policies.csv", Request(target, **options))
    params, raw, ledger = Params.model_validate(content), read_table(folder / "policies.csv"), None
    if claims is not None:
        raw, ledger = join_claims(raw, read_table(folder / "claims.csv"), params.data)
    result = clean_table(raw, params.data, params.clean, params.split, params.seed)
    return Started(params, roles, result.portfolio, result, ledger)
