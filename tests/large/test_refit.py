"""The refit over a book in pieces. Expected values are the ordinary refit's, or statsmodels'."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sampled import (
    AMOUNTS,
    BY_PARTS,
    COUNTS,
    FEATURES,
    PLAIN,
    TARIFF,
    chain_for,
    in_memory,
    motor,
    numbered,
    prices,
    sampled,
)

from developing import QUOTES, TREND
from developing import Book as Developing
from parts import like_spark, write_part
from perils import HELD, book_and_claims
from ratecraft.core.errors import RatecraftError
from ratecraft.portfolio.table import TRUTH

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
    "bernoulli": (COUNTS | {"target": "event", "family": "bernoulli", "weight": "size"}, TARIFF),
    "trials": (FEATURES | {"target": "hits", "family": "bernoulli", "trials": "size"}, PLAIN),
    "gamma": (FEATURES | {"target": "cost", "family": "gamma", "weight": "size"}, TARIFF),
    "gaussian": (FEATURES | {"target": "change", "family": "gaussian"}, TARIFF),
    "copies": (COUNTS | {"weight": "size", "weight_kind": "count"}, PLAIN),
    "clusters": (AMOUNTS | {"id": "customer", "large_losses": "auto"}, TARIFF),
    "rules": (COUNTS | {"offset": "deductible"}, TARIFF | {"factors": RULES}),
    "edits": (COUNTS, TARIFF | {"edits": EDITS, "max_entries": 150}),
    "prior": (AMOUNTS | {"current": "today", "calendar": "year"}, PLAIN | {"prior": "current"}),
    "protected": (
        AMOUNTS | {"current": "today", "protected": ["sex"]},
        PLAIN | {"prior": "current"},
    ),
    "average": (COUNTS | {"protected": ["sex"]}, AVERAGED),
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
    # The filter leaves one piece without a row.
    book.loc[:9, "year"], clean = 2020, {"filters": [{"column": "year", "min": 2021}]}
    ours, theirs = assert_same_refit(sampled(tmp_path, book, *CASES[case], clean=clean), book)
    for own, other in zip(
        *(getattr(m.predictor, "terms", []) for m in (ours, theirs)), strict=True
    ):
        np.testing.assert_allclose(np.sort(own.errors), np.sort(other.errors), 1e-6, 1e-9)


def test_perils_and_large_losses(tmp_path, monkeypatch):
    monkeypatch.setattr("ratecraft.reading.parts.book.PIECE_ROWS", 1300)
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


def test_development_and_trend(tmp_path, monkeypatch):
    monkeypatch.setattr("ratecraft.reading.parts.book.PIECE_ROWS", 5000)
    world = Developing(size=1400)
    book, claims = numbered(world.policies), world.views()
    own = {"path": "claims", "amount": "amount", "date": "occurred", "claim": "claim"}
    data = {"target": "claim_amount", "family": "tweedie", "id": "policy", "claims": "claim_count"}
    data |= {"start": "start", "end": "end", "categorical": ["area"], "development": "auto"}
    data |= {"claims_file": own | {"valued": "valued"}, "trend": TREND, "large_losses": 3000}
    chain = sampled(tmp_path, book, data, PLAIN, claims, "area", 700)
    ours, theirs = (m.cleaner.future for m in assert_same_refit(chain, book, claims, QUOTES))
    assert ours.trend.error == pytest.approx(theirs.trend.error, rel=1e-8)
    assert ours.development.target.errors == pytest.approx(theirs.development.target.errors)


def test_any_partitioning_gives_the_maximum_likelihood(tmp_path):
    book = BOOK.dropna(subset="age").assign(area=BOOK["area"].fillna("south"))
    rows = book.query("years > 0 and year > 2021")
    formula, offset = "claims ~ age + power + area + car", np.log(rows["years"])
    due = smf.glm(formula, rows, family=sm.families.Poisson(), offset=offset).fit(tol=1e-12).mu
    model, found = PLAIN | {"penalty": "none", "numbers": "linear"}, []
    clean = {"filters": [{"column": "year", "min": 2022}]}
    for own in (write_part(tmp_path / "a.parquet", book), like_spark(tmp_path / "b", book, "year")):
        chain = chain_for({"book": own}, COUNTS | {"sample": 900}, model, clean=clean)
        found.append(prices(chain.fit("m").refit, rows))
    np.testing.assert_allclose(*found, rtol=1e-11)
    # The solver's faint ridge keeps it this far from the maximum.
    np.testing.assert_allclose(found[0], due, rtol=1e-6)


@pytest.mark.parametrize("factor", ["area", "colour", "town"])
def test_a_level_that_the_sample_missed_has_its_own_relativity(tmp_path, factor):
    """The sample shows an effect of the area, and none of the colour. Towns have a graph."""
    book = BOOK.assign(colour=np.resize(["red", "blue"], len(BOOK)), town=BOOK["customer"] % 12)
    book = book.assign(north=50 + book["town"] // 4, east=4 + book["town"] % 4)
    book["town"] = "T" + book["town"].astype(str)
    data, model, more = COUNTS | {"id": "line", "truth": "copy"}, TARIFF, {}
    data["categorical"] = ["area", "car", factor][factor == "area" :]
    if factor == "town":
        data["coordinates"] = {"town": ["north", "east"]}
        more["graphs"] = {"map": {"kind": "neighbours", "column": "town"}}
        more["embeddings"] = {"map": {"graph": "map", "dimensions": 2}}
        model = TARIFF | {"embeddings": ["map"]}
    book["copy"] = book["line"]
    drawn = sampled(tmp_path / "first", book, data, model, **more).clean().portfolio.table[TRUTH]
    new = book.drop(drawn.astype(int)).query("years > 0.5").head(60)
    book.loc[new.index, factor] = "new"
    book.loc[new.index, "claims"] = np.random.default_rng(0).poisson(5 * new["mean"])
    chain, new = sampled(tmp_path, book, data, model, **more), book.loc[new.index]
    assert "new" not in set(chain.clean().portfolio.table[factor])
    assert prices(chain.fit("m").refit, new).sum() == pytest.approx(new["claims"].sum(), rel=0.1)


def test_other_models_and_texts_take_their_level_from_every_row(tmp_path):
    book = BOOK.assign(note=np.where(BOOK["sex"] == "m", "fast car ", "slow car ") + BOOK["car"])
    models = {"m": PLAIN | {"text_scores": True, "factors": {"note": {"monotone": "increasing"}}}}
    models["trees"] = {"kind": "gbm", "rounds": 10}
    models["blend"] = {"kind": "blend", "models": ["m", "trees"]}
    sections = {"models": models, "calibration": {"apply": "scale"}}
    book.loc[:9, ["year", "years"]] = 2020, 0
    chain, used = (
        sampled(tmp_path, book, COUNTS | {"text": ["note"]}, PLAIN, **sections),
        book["years"] > 0,
    )
    assert chain.fit("m").refit.predictor.texts
    for model in (*(chain.fit(name).refit for name in models), chain.calibrate("trees").thing):
        assert prices(model, book).sum() == pytest.approx(book["claims"][used].sum(), rel=1e-9)


@pytest.mark.parametrize(
    ("model", "clean", "message"),
    [
        ({"penalty": "ridge", "strength": 0.1}, {}, "`penalty: ridge` needs all rows in memory"),
        ({}, {"outliers": "iqr", "remove_outliers": True}, "clean.remove_outliers compares rows"),
    ],
)
def test_what_needs_all_rows_at_once_is_refused(tmp_path, model, clean, message):
    with pytest.raises(RatecraftError, match=message):
        sampled(tmp_path, BOOK, COUNTS, PLAIN | model, clean=clean).fit("m")
