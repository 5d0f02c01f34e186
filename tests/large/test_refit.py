"""The refit over a book in pieces. Expected values are the ordinary refit's, or statsmodels'."""

import numpy as np
import pytest
from sampled import (
    AMOUNTS,
    BY_PARTS,
    COUNTS,
    FEATURES,
    PLAIN,
    TARIFF,
    in_memory,
    motor,
    numbered,
    prices,
    sampled,
)

from developing import QUOTES, TREND
from developing import Book as Developing
from perils import HELD, book_and_claims

BOOK = motor()
RULES = {
    "age": {"monotone": "decreasing"},
    "power": {"bands": [60, 90], "fixed": {"100": 1.3}},
    "area": {"groups": {"coast": ["east", "west"]}},
    "car": {"control": True, "base": "b"},
}
EDITS = [
    {"factor": "area", "do": "set", "levels": ["north"], "value": 1.1},
    {"factor": "age", "do": "split", "at": 50},
    {"factor": "power", "do": "add", "by": [{"factor": "area"}]},
]
AVERAGED = PLAIN | {"factors": {"sex": {"control": "average"}}, "interactions": [["sex", "car"]]}
CASES = {
    "tariff": (COUNTS | {"offset": "deductible"}, TARIFF),
    "lines": (COUNTS, PLAIN | {"penalty": "none", "numbers": "linear"}),
    "bernoulli": (COUNTS | {"target": "event", "family": "bernoulli", "weight": "size"}, TARIFF),
    "trials": (FEATURES | {"target": "hits", "family": "bernoulli", "trials": "size"}, PLAIN),
    "gamma": (FEATURES | {"target": "cost", "family": "gamma", "weight": "size"}, TARIFF),
    "gaussian": (FEATURES | {"target": "change", "family": "gaussian"}, TARIFF),
    "copies": (COUNTS | {"weight": "size", "weight_kind": "count"}, PLAIN),
    "clusters": (AMOUNTS | {"id": "customer", "large_losses": "auto"}, TARIFF),
    "rules": (COUNTS, TARIFF | {"factors": RULES}),
    "edits": (COUNTS, TARIFF | {"edits": EDITS, "max_entries": 150}),
    "prior": (AMOUNTS | {"current": "today", "calendar": "year"}, PLAIN | {"prior": "current"}),
    "protected": (
        AMOUNTS | {"current": "today", "protected": ["sex"]},
        PLAIN | {"prior": "current"},
    ),
    "average": (COUNTS | {"protected": ["sex"]}, AVERAGED),
    "trend": (AMOUNTS | {"year": "year", "trend": TREND, "large_losses": 5000}, BY_PARTS),
}


def assert_same_refit(chain, book, claims=None, quotes=None):
    ours, theirs = chain.fit("m"), in_memory(chain, book, claims).fit("m")
    quotes = book if quotes is None else quotes
    held_out, refitted = prices(theirs.model, quotes), prices(theirs.refit, quotes)
    np.testing.assert_allclose(prices(ours.refit, quotes), refitted, rtol=1e-8, atol=1e-10)
    assert not np.allclose(held_out, refitted, rtol=1e-3)
    return ours.refit, theirs.refit


@pytest.mark.parametrize("case", CASES)
def test_it_equals_the_ordinary_refit(tmp_path, case):
    book = BOOK.assign(sex=BOOK["sex"].where(BOOK["line"] % 5 > 0))
    ours, theirs = assert_same_refit(sampled(tmp_path, book, *CASES[case]), book)
    for own, other in zip(
        *(getattr(m.predictor, "terms", []) for m in (ours, theirs)), strict=True
    ):
        np.testing.assert_allclose(np.sort(own.errors), np.sort(other.errors), 1e-6, 1e-9)


def test_perils_and_large_losses(tmp_path):
    book, claims = book_and_claims(2500, spread=1.3)
    claims.loc[::70, "peril"], book = "hail", numbered(book)
    data = {"target": "claim_amount", "family": "tweedie", "id": "policy", "exposure": "years"}
    data |= {"categorical": ["age", "area"], "large_losses": "auto", "claims": "claim_count"}
    data |= {"claims_file": {"path": "claims", "amount": "paid"}}
    data |= {"perils": {"column": "peril", "held": HELD}}
    chain = sampled(
        tmp_path,
        book,
        data,
        BY_PARTS | {"by_peril": True, "borrow_below": 50},
        claims,
        "area",
        1500,
    )
    refit = assert_same_refit(chain, book, claims)[0]
    assert 0 < len(refit.predictor.borrowing) < len(refit.predictor.perils)
    assert prices(refit, book).sum() == pytest.approx(claims["paid"].sum(), rel=1e-9)


def test_development_and_trend(tmp_path):
    world = Developing(size=1400)
    book, claims = numbered(world.policies), world.views()
    own = {"path": "claims", "amount": "amount", "date": "occurred", "claim": "claim"}
    data = {"target": "claim_amount", "family": "tweedie", "id": "policy", "claims": "claim_count"}
    data |= {"start": "start", "end": "end", "categorical": ["area"], "development": "auto"}
    data |= {"claims_file": own | {"valued": "valued"}, "trend": TREND}
    chain = sampled(tmp_path, book, data, PLAIN, claims, "area", 700)
    ours, theirs = (m.cleaner.future for m in assert_same_refit(chain, book, claims, QUOTES))
    assert ours.trend.error == pytest.approx(theirs.trend.error, rel=1e-8)
    assert ours.development.target.errors == pytest.approx(theirs.development.target.errors)
