"""The section on fairness, against what `predict` gives for the same rows."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from attributes import AVERAGE, chain_for, people
from ratecraft import Model
from ratecraft.core.errors import RatecraftError
from ratecraft.reading.formats import from_frame

GLM = {"kind": "glm"}
WOMEN = {"reference": {"sex": "f"}}


def by_price(report, table="measures"):
    return report.results.fairness[table].query("group == 'm'").set_index("price")


@pytest.mark.parametrize(("long_run", "cut_off"), [(None, 505), (0.1, 550)])
def test_both_prices_and_their_cut_off_are_those_of_predict(long_run, cut_off):
    book = people(5000)
    book["sex"] = book["sex"].mask(book.index % 5 == 0)
    models = {"plain": GLM, "free": GLM | {"factors": AVERAGE}}
    settings = {"report": WOMEN | {"cut_off": cut_off}, "calibration": {"long_run_rate": long_run}}
    chain = chain_for(book, models, {"target": "event", "family": "bernoulli"}, **settings)
    report = chain.report()
    men, test = by_price(report), book.loc[report.test.table.index]
    assert men.index.tolist() == ["unaware", "discrimination-free"]
    for price, name in zip(men.index, models, strict=True):
        own = chain.calibrate(name).thing.score(from_frame(test), reasons=0)
        own = own.groupby(test["sex"].to_numpy())
        passed = own["score"].agg(lambda scores: (scores >= cut_off).mean())
        assert 0.1 < passed["m"] < 0.9
        assert men.loc[price, "impact"] == pytest.approx(passed["m"] / passed["f"], rel=0.02)
        if long_run is None:
            assert men.loc[price, "mean"] == pytest.approx(own["prediction"].mean()["m"])
    for words in ("car acts as a proxy of sex", "(not known)", "do not show that a price complies"):
        assert words in report.page
    assert "can stand in for sex" not in report.page


def test_dropping_a_factor_costs_what_a_model_without_it_loses():
    report = chain_for(people(4000), {"m": GLM, "less": GLM | {"exclude": ["car"]}}).report()
    found = report.results.fairness["trade_offs"].set_index("price").loc["without car"]
    lost = report.scored["less"].deviance - report.scored["m"].deviance
    assert found["difference"] == pytest.approx(lost)
    assert found["gain_lower"] > 0
    assert "car can stand in for sex" in report.page


def test_a_factor_that_only_predicts_the_attribute_is_tried_but_not_named():
    tables = chain_for(people(3000, effect=0), {"m": GLM}).report().results.fairness
    assert not tables["proxies"]["named"].any()
    assert tables["trade_offs"]["price"].tolist() == ["discrimination-free", "without car"]


def test_prices_are_at_the_latest_year_and_folds_measure_every_row():
    book = people(3000)
    book["year"] = np.where(book.index % 3 < np.where(book["sex"] == "m", 2, 1), 2020, 2021)
    book["claims"] += np.random.default_rng(1).poisson(book["years"] * (book["year"] == 2021))
    chain = chain_for(book, {"m": GLM}, {"calendar": "year"}, split={"folds": 2}, report=WOMEN)
    report = chain.report()
    men = book.loc[report.test.table.index].query("sex == 'm'").drop(columns="year")
    total = Model(chain.calibrate("m").thing).predict(men)["prediction"].sum()
    assert by_price(report).loc["unaware", "mean"] == pytest.approx(total / men["years"].sum())
    rows, scored = report.out_of_fold
    men = book.assign(price=pd.Series(scored["m"].prediction, rows.table.index)).query("sex == 'm'")
    found = by_price(report).loc["all rows, out of fold", "balance"]
    assert found == pytest.approx(men["claims"].sum() / men["price"].sum())


def test_the_premiums_show_what_caps_keep_of_todays_difference():
    book = people(2000, proxy=0)
    book["today"] = book["years"] * np.where(book["sex"] == "m", 1000, 500)
    data = {"target": "amount", "family": "tweedie", "current": "today"}
    pricing = {"caps": {"up": 0.1, "down": 0.1}, "change": 0}
    chain = chain_for(book, {"m": GLM}, data, pricing=pricing, report=WOMEN)
    book["new"] = Model(chain.calibrate("m").thing).predict(book.drop(columns="sex"))["premium"]
    men, found = book.query("sex == 'm'"), by_price(chain.report(), "premiums")["mean"]
    wanted = {"today's": 1000, "new": men["new"].sum() / men["years"].sum()}
    assert found.to_dict() == pytest.approx(wanted)
    assert found["new"] >= 900


def with_hidden_proxies(rows=3000):
    """The town and the remark say what the car says."""
    book, random = people(rows), np.random.default_rng(4)
    coupe = book["car"] == "coupe"
    book["town"] = random.integers(4, size=rows) + 4 * coupe
    book["lat"], book["lon"] = 50 + 0.1 * book["town"], 4 + 0.1 * (book["town"] % 2)
    return book.assign(remark=np.where(coupe, "fast red sports", "slow family shopping"))


TOWNS = {"categorical": ["town"], "coordinates": {"town": ["lat", "lon"]}}
GRAPH = {"graphs": {"g": {"kind": "order", "column": "town"}}}
GRAPH |= {"embeddings": {"g": {"graph": "g", "dimensions": 2}}}
WORDS = {"categorical": [], "text": ["remark"]}
TREES = {"kind": "gbm", "rounds": 20, "leaves": 4, "learning_rate": 0.3}
ROUTES = {
    "a graph": (GLM | {"embeddings": ["g"]}, TOWNS, GRAPH, "town"),
    "coordinates": (TREES | {"include": ["lat", "lon"], "exclude": ["town"]}, TOWNS, {}, "town"),
    "a text's score": (GLM | {"text_scores": True}, WORDS, {}, "remark"),
    "a group": (GLM, {}, {"clean": {"transforms": {"car": {"groups": 2}}}}, "car"),
    "an edited pair": (
        GLM
        | {"interactions": [["car", "area"]], "features": ["car", "area"]}
        | {"edits": [{"do": "scale", "factor": "car", "levels": ["van"], "value": 0.9}]},
        {},
        {},
        "car",
    ),
    "two parts": (
        {"kind": "frequency_severity"},
        {"target": "amount", "family": "tweedie", "claims": "claims"},
        {},
        "car",
    ),
}


@pytest.mark.parametrize("route", ROUTES)
def test_a_proxy_is_found_and_dropped_however_it_enters(route):
    model, data, sections, factor = ROUTES[route]
    sections = sections | {"explanations": {"ingredients": "none"}}
    tables = chain_for(with_hidden_proxies(), {"m": model}, data, **sections).report()
    proxies, trade_offs = (tables.results.fairness[name] for name in ("proxies", "trade_offs"))
    assert not tables.results.fairness["variants"]["failure"].any()
    assert proxies.loc[proxies["named"], "factor"].tolist() == [factor]
    assert abs(trade_offs.set_index("price").loc[f"without {factor}", "after"]) < 0.3


def test_a_text_without_a_score_is_said_not_to_be_ranked():
    report = chain_for(with_hidden_proxies(500), {"m": GLM}, WORDS).report()
    assert "not ranked: remark." in report.page


def test_a_reference_must_be_a_group_of_a_protected_column():
    with pytest.raises(ValidationError, match=r"names 'sx', which is not protected.*'sex'"):
        chain_for(None, {"m": GLM}, report={"reference": {"sx": "f"}})
    with pytest.raises(RatecraftError, match="sex has no group 'women'"):
        chain_for(people(500), {"m": GLM}, report={"reference": {"sex": "women"}}).report()
