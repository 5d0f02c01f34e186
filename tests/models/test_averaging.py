"""`control: average`: the discrimination-free price, for every kind of model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import perils
from attributes import AVERAGE, QUICK, chain_for, people
from ratecraft import Model, load_model
from ratecraft.core.errors import RatecraftError
from ratecraft.models.averaging.mix import Mix
from ratecraft.models.fitting import fit_model
from ratecraft.models.interface import Resources
from ratecraft.ratebook.distillation import is_tables

DECLARED = {"protected": ["sex"]}
UNDECLARED = {"protected": [], "categorical": ["car", "area", "sex"]}
AMOUNTS = {"target": "amount", "family": "tweedie", "claims": "claims"}


def glm(*pairs, **more):
    return {"kind": "glm", "interactions": [["sex", name] for name in pairs] or None} | more


def published(**settings):
    """The example of Lindholm, Richman, Tsanakas and Wüthrich, whole in each of the splits."""
    cells = pd.DataFrame({"smoker": ["yes", "yes", "no", "no"], "sex": ["f", "m", "f", "m"]})
    cells = cells.assign(claims=[32, 4, 28, 48], years=[133, 24, 131, 301])
    book = pd.concat(cells.assign(part=part) for part in ("train", "validation", "test"))
    model = glm("smoker", penalty="none", factors=AVERAGE, **settings)
    roles = {"numeric": [], "categorical": ["smoker"]}
    split = {"method": "column", "column": "part"}
    chain = chain_for(book.reset_index(drop=True), {"m": model}, roles, split=split)
    quotes = pd.DataFrame({"smoker": ["yes", "no"], "years": 1})
    return Model(chain.fit("m").model).predict(quotes)["prediction"].to_numpy()


def test_the_published_example_before_and_after_balancing():
    assert published(balance=False).round(4).tolist() == [0.1998, 0.1838]
    balanced = published()
    assert balanced @ [157, 432] == pytest.approx(112)
    assert balanced[0] / balanced[1] == pytest.approx(0.1998 / 0.1838, abs=5e-4)


def fitted(settings, data=None, book=None):
    chain = chain_for(people(2500) if book is None else book, {"m": settings}, data)
    train, validation = map(chain.clean().portfolio.part, ("train", "validation"))
    return fit_model(chain.params.models["m"], train, validation, Resources(device="cpu")), train


def mean_over(aware, train, name, flag=None):
    """By the definition: each row priced at every known value, weighted by its exposure."""
    known = train.table[flag] == "no" if flag else train.table[name] != "(missing)"
    volume = train.table["__exposure__"][known].groupby(train.table[name], observed=True).sum()
    total = 0
    for value, share in (volume / volume.sum()).items():
        table = train.table.copy()
        table.loc[:, name] = value
        if flag:
            table.loc[:, flag] = "no"
        total += share * train.family.mean(aware.link(table))
    return total


PRODUCT = {"kind": "frequency_severity"}
EXACT = {
    "one table": (glm(), DECLARED),
    "a category beside it": (glm("area"), UNDECLARED),
    "a number beside it": (glm("power"), DECLARED),
    "two factors beside it": (glm("power", "area"), DECLARED),
    "and their own table": (
        glm() | {"interactions": [["sex", "car"], ["power", "sex"], ["car", "power"]]},
        DECLARED,
    ),
    "amounts that add": (glm("area", "car"), {"family": "gaussian", "exposure": None}),
    "trees": ({"kind": "gbm", "min_rows": 20, "rounds": 30}, UNDECLARED),
    "trees of a probability": (
        {"kind": "gbm", "rounds": 30},
        {"target": "event", "family": "bernoulli"},
    ),
    "a network": ({"kind": "network", "glm": None} | QUICK, DECLARED),
    "a localglmnet": ({"kind": "localglmnet"} | QUICK, UNDECLARED),
    "a pair in the frequency": (PRODUCT | {"frequency": glm("area")}, AMOUNTS),
    "a pair in the severity": (PRODUCT | {"severity": glm("area")}, AMOUNTS),
    "a pair in both": (PRODUCT | {"frequency": glm("car"), "severity": glm("area")}, AMOUNTS),
}


@pytest.mark.parametrize("case", EXACT)
def test_the_price_is_the_mean_of_the_prices_over_the_mix(case):
    settings, data = EXACT[case]
    book = people(2500).assign(years=1.0) if "add" in case else None
    fit, train = fitted(settings | {"factors": AVERAGE, "balance": False}, data, book)
    train = replace(train, table=train.table.assign(__exposure__=train.exposure))
    blind = train.table.drop(columns="sex")
    link = fit.predictor.link(blind)
    wanted = mean_over(fit.aware.predictor, train, "sex")
    np.testing.assert_allclose(train.family.mean(link), wanted, rtol=1e-9)
    parts = fit.predictor.contributions(blind[:20])
    np.testing.assert_allclose(parts.base + parts.by_feature.sum(axis=1), link[:20], atol=1e-9)
    assert not [name for name in parts.by_feature if "sex" in name]


@pytest.mark.parametrize(
    ("settings", "error"), [(glm(), 1e-9), ({"kind": "gbm", "rounds": 40}, 0.03)]
)
def test_a_number_with_gaps_is_averaged_over_its_known_values(settings, error):
    book = people(2500)
    book["claims"] += np.random.default_rng(1).poisson(book["years"] * (book["age"] < 30))
    book["age"] = book["age"].mask(book.index % 4 == 0)
    pair = {"interactions": [["age", "area"]]} if settings["kind"] == "glm" else {}
    rules = {"factors": {"age": AVERAGE["sex"]}, "balance": False}
    fit, train = fitted(settings | pair | rules, {"protected": ["age"]}, book)
    price = np.exp(fit.predictor.link(train.table.drop(columns=["age", "age_missing"])))
    wanted = mean_over(fit.aware.predictor, train, "age", "age_missing")
    np.testing.assert_allclose(price, wanted, rtol=error)


def test_tables_of_log_odds_are_exact_with_no_other_factor_and_close_with_some():
    odds = {"target": "event", "family": "bernoulli"}
    for others, error in (({"numeric": [], "categorical": ["area"]}, 1e-9), ({}, 0.02)):
        fit, train = fitted(glm("area", factors=AVERAGE, balance=False), odds | others)
        price = train.family.mean(fit.predictor.link(train.table))
        np.testing.assert_allclose(price, mean_over(fit.aware.predictor, train, "sex"), rtol=error)


def test_every_peril_is_averaged_stays_tables_and_keeps_its_total():
    book, claims = perils.book_and_claims(4000)
    model = PRODUCT | {"by_peril": True, "factors": {"age": AVERAGE["sex"]}, "borrow_below": 150}
    data = {"protected": ["age"], "large_losses": None}
    chain = perils.project(book, claims, data, models={"m": model}, refit=True)
    saved = chain.calibrate("m").thing
    prices = Model(saved).predict(book.drop(columns="age"))
    assert is_tables(saved)
    assert saved.predictor.borrowing
    for peril, paid in claims.groupby("peril")["paid"].sum().items():
        assert prices[f"prediction_{peril}"].sum() == pytest.approx(paid, rel=0.01)
    assert prices["prediction"].sum() == pytest.approx(claims["paid"].sum())


def test_a_blend_hands_the_rule_to_its_members_and_balances_after_a_refit(tmp_path):
    book = people(2500)
    models = {"a": glm("area", "power"), "b": {"kind": "gbm", "rounds": 20}}
    models["blend"] = {"kind": "blend", "models": ["a", "b"], "factors": AVERAGE}
    chain = chain_for(book, models, UNDECLARED, refit=True, calibration={"apply": "scale"})
    for name in models:
        Model(chain.calibrate(name).thing).save(tmp_path / name)
        prices = load_model(tmp_path / name).predict(book.drop(columns="sex"))
        assert prices["prediction"].sum() == pytest.approx(book["claims"].sum())


def test_a_stated_base_holds_beside_the_average():
    book, rules = people(2500), {"area": {"control": True, "base": "north"}}
    both, free = (
        fitted(glm(factors=own | AVERAGE), book=book) for own in (rules, {"area": {"base": "east"}})
    )
    (fit, train), northern = both, both[1].table.copy()
    northern.loc[:, "area"] = "north"
    totals = (train.mean(own.predictor.link(northern)).sum() for own in (fit, free[0]))
    assert next(totals) == pytest.approx(next(totals), rel=0.002)


def relativity_of_the_car(book, settings):
    model = Model(chain_for(book, {"m": settings}).fit("m").model)
    risks = book.head(300)
    coupe, van = (model.predict(risks.assign(car=car))["prediction"] for car in ("coupe", "van"))
    return coupe.sum() / van.sum()


@pytest.mark.parametrize("known", [1, 0.3])
@pytest.mark.parametrize(
    "settings", [{"kind": "glm"}, {"kind": "gbm", "leaves": 4, "learning_rate": 0.3}]
)
def test_a_proxy_returns_to_its_true_relativity_even_if_few_rows_have_the_attribute(
    settings, known
):
    book = people(40_000)
    book["sex"] = book["sex"].where(np.random.default_rng(2).random(len(book)) < known)
    assert relativity_of_the_car(book, settings) > 1.33
    assert relativity_of_the_car(book, settings | {"factors": AVERAGE}) == pytest.approx(
        1, abs=0.06
    )


@pytest.mark.parametrize("rule", [AVERAGE["sex"], {"control": True, "base": "f"}])
def test_an_edit_that_reads_the_outcomes_does_not_bring_the_proxy_back(rule):
    edits = [{"do": "merge", "factor": "car", "levels": ["coupe", "van"]}]
    edits.append({"do": "split", "factor": "car", "levels": ["van"]})
    settings = glm(factors={"sex": rule}, edits=edits)
    assert relativity_of_the_car(people(20_000), settings) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(
    ("settings", "book", "message"),
    [
        (glm("area", "car", "power"), {}, "at most two other factors"),
        (glm(), {"sex": None}, "no groups to fit"),
    ],
)
def test_what_cannot_be_averaged_is_refused(settings, book, message):
    with pytest.raises(RatecraftError, match=message):
        fitted(settings | {"factors": AVERAGE}, book=people(1000).assign(**book))


def test_a_few_profiles_keep_the_mix_of_each_of_two_attributes():
    for seed in range(3):
        chain = chain_for(people(3000, seed), {"m": glm()}, {"protected": ["sex", "age"]})
        rows = chain.clean().portfolio
        few = Mix.of(rows, ["age", "sex"]).thinned(24)
        men = np.average(rows.table["sex"] == "m", weights=rows.volume)
        assert few.shares @ (few.profiles["sex"] == "m") == pytest.approx(men, abs=1 / 48)
        assert few.shares @ few.profiles["age"] == pytest.approx(48.5, abs=2)


def test_the_glm_beneath_a_network_gets_the_attribute_whatever_its_features():
    network = {"kind": "network", "glm": {"features": ["car", "area"]}, "factors": AVERAGE} | QUICK
    model = Model(chain_for(people(3000), {"m": network}).fit("m").model)
    cars = pd.DataFrame({"car": ["coupe", "van"], "area": "east", "power": 90, "years": 1})
    coupe, van = model.predict(cars)["prediction"]
    # Unaware, the coupe pays about 1.4 times as much.
    assert coupe / van == pytest.approx(1, abs=0.15)
