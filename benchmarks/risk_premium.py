"""The default price of a new project against an insurer's own premium, on its real book.

    python benchmarks/risk_premium.py deals one_claim

`deals` deals the policies into three folds, five times, and prices each fold from a project of the
other two, with the defaults of `init` and `refit: true`. Every price is scaled to its fold's own
losses, which are not capped. The measure is the fall in Tweedie deviance (power 1.5) from a flat
rate, in percent of the fall that the insurer's premium gives.

`one_claim` fits the whole book with and without its largest claim.

If BENCHMARK_PROJECTS names a folder, each fold's prices are kept there and reused.
"""

import os
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import mean_tweedie_deviance

from common import choose, real_file, show
from ratecraft.engine.chain import Chain, Memory
from ratecraft.parameters.schema import Params
from ratecraft.reading.formats import from_frame, read_table
from ratecraft.reading.settings import ReadSettings
from ratecraft.reading.sources import Sources
from ratecraft.starting.request import Request
from ratecraft.starting.survey import survey

DEALS, FOLDS, TODAY, LARGE_CLASS = 5, 3, "PremTot", 500


@cache
def book():
    """The policies, their claims, and each row's losses, which are joined here by hand."""
    policies, claims = (
        read_table(real_file(f"fremotor1{name}0304b.rda"), ReadSettings()).frame
        for name in ("prem", "sev")
    )
    years = pd.to_datetime(claims["OccurDate"]).dt.year.astype(float)
    totals = claims["Payment"].astype(float).groupby([claims["IDpol"].astype(str), years]).sum()
    keys = pd.MultiIndex.from_arrays([policies["IDpol"].astype(str), policies["Year"]])
    return policies, claims, totals.reindex(keys).fillna(0).to_numpy() * ~keys.duplicated()


def new_project(policies, claims, current):
    """What `ratecraft init` makes of the two files, as a chain in memory."""
    claims = claims[claims["IDpol"].isin(policies["IDpol"])]
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "policies.parquet"), Path(folder, "claims.parquet")
        policies.to_parquet(files[0], index=False)
        claims.to_parquet(files[1], index=False)
        options = {"id": "IDpol", "claims_file": files[1], "claim_amount": "Payment"}
        request = Request("", current=current, set=["refit=true"], **options)
        params = Params.model_validate(survey(files[0], request)[0])
    given = {params.data.path: policies, params.data.claims_file.path: claims}
    return Chain(params, Sources(given=given), Memory())


def both_projects(policies, claims):
    """With --current and without. A model that never reads today's price is fitted once."""
    informed, plain = (new_project(policies, claims, current) for current in (TODAY, None))
    alike = {"data": {"current"}, "models": {"anchored", "blend"}}
    if informed.params.model_dump(exclude=alike) == plain.params.model_dump(exclude=alike):
        for name in plain.params.models.keys() - {"blend"}:
            plain.store.results["fit", name] = informed.fit(name)
    return informed, plain


def price(chain, rows, name=None):
    model = chain.calibrate(name or chain.champion()).thing
    return model.score(from_frame(rows))["prediction"].to_numpy()


def price_a_fold(held_out):
    policies, claims, _ = book()
    informed, plain = both_projects(policies[~held_out], claims)
    rows = policies[held_out]
    quotes = rows.drop(columns=TODAY)
    # The premiums by cover say which covers a policy holds.
    bare = rows.drop(columns=rows.filter(like="Prem").columns)
    prices = {
        "default": price(informed, rows),
        "default, column left out": price(informed, quotes),
        "default without --current": price(plain, quotes),
        "default, covers left out too": price(informed, bare),
        "without --current, covers left out": price(plain, bare),
        "anchored, column left out": price(informed, quotes, "anchored"),
    }
    prices |= {name: price(informed, rows, name) for name in informed.params.models}
    weights = informed.fit("blend").tables["weights"].set_index("member")["weight"]
    print(informed.champion(), plain.champion(), weights.round(2).to_dict(), file=sys.stderr)
    return pd.DataFrame(prices, rows.index)


def kept(name, make, *arguments):
    if not (folder := os.environ.get("BENCHMARK_PROJECTS")):
        return make(*arguments)
    if not (file := Path(folder, f"risk-premium-{name}.parquet")).exists():
        file.parent.mkdir(exist_ok=True)
        make(*arguments).to_parquet(file)
    return pd.read_parquet(file)


def shares_of_the_gain(prices, folds):
    policies, _, losses = book()
    prices = prices.assign(flat=1.0, insurer=policies[TODAY].astype(float))
    totals = pd.Series(losses, prices.index).groupby(folds).transform("sum")
    scaled = (prices / prices.groupby(folds).transform("sum")).mul(totals, axis=0)
    deviances = scaled.apply(lambda own: mean_tweedie_deviance(losses, own, power=1.5))
    gains = deviances["flat"] - deviances.drop("flat")
    return 100 * gains.drop("insurer") / gains["insurer"]


def deals():
    policies, shares = book()[0], {}
    codes, ids = pd.factorize(policies["IDpol"])
    for deal in range(1, DEALS + 1):
        folds = (np.random.default_rng(deal).permutation(len(ids)) % FOLDS)[codes]
        prices = [kept(f"{deal}-{n}", price_a_fold, folds == n) for n in range(FOLDS)]
        shares[f"deal {deal}"] = shares_of_the_gain(pd.concat(prices).sort_index(), folds)
    table = pd.DataFrame(shares)
    show("Percent of the insurer's gain on a flat rate", table.assign(mean=table.mean(axis=1)), 0)


def price_the_book(claims):
    policies = book()[0]
    informed, plain = both_projects(policies, claims)
    prices = {"default": price(informed, policies), "without --current": price(plain, policies)}
    return pd.DataFrame(prices, policies.index)


def one_claim():
    """A class is a level of a category, a value of a number, or a tenth of the rows by a number."""
    policies, claims, _ = book()
    largest = claims["Payment"].astype(float).idxmax()
    whole = kept("whole", price_the_book, claims)
    without = kept("without", price_the_book, claims.drop(largest))
    factors = policies.filter(regex="^(?!Prem|IDpol|Year)")
    classes = dict(factors.items()) | {
        f"tenth of {name}": pd.qcut(values, 10, duplicates="drop")
        for name, values in factors.select_dtypes("number").items()
    }
    moves = {}
    for name, labels in classes.items():
        large = policies["IDpol"].groupby(labels, observed=True).nunique() > LARGE_CLASS
        now, then = (own.groupby(labels, observed=True).sum() for own in (whole, without))
        moves[name] = (100 * (now / then - 1))[large].rename(index=str)
    moves = pd.concat(moves)
    farthest = moves.abs().max(axis=1).nlargest(5).index
    title = f"Percent that the claim of {claims['Payment'][largest]:,} adds to a class's price"
    show(title, moves.loc[farthest], 1)
    show("And to the whole book's", {"percent": 100 * (whole.sum() / without.sum() - 1)}, 1)


if __name__ == "__main__":
    choose({"deals": deals, "one_claim": one_claim})
