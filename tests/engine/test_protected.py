"""No price, note or reason depends on a protected column, through any model or export."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from attributes import AVERAGE, QUICK, chain_for, people
from books import started
from ratecraft import Model, fit
from ratecraft.core.errors import RatecraftError
from ratecraft.evaluation.monitoring.watching import watch_rows
from ratecraft.reading.formats import from_frame

GLM = {"kind": "glm"}


def test_init_protects_columns_whatever_they_hold(tmp_path, capsys):
    book = people(600).drop(columns=["amount", "event"])
    book["title"], book["zip"] = book["sex"].map({"m": "Mr", "f": "Ms"}), book["power"] + 1000
    options = {"protected": ["SEX,age", "zip"], "categorical": ["zip"], "exposure": "years"}
    found = started(tmp_path, book, target="claims", **options)
    assert found.data.protected == ["sex", "age", "zip"]
    assert found.portfolio.schema.columns == ["power", "car", "area", "title"]
    assert found.portfolio.table[["sex", "age", "zip"]].dtypes.tolist() == [
        "category",
        float,
        "category",
    ]
    assert "title: It all but gives away the protected 'sex'" in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    "sections",
    [
        {"models": {"m": GLM | {"include": ["sex"]}}},
        {"models": {"m": {"kind": "gbm", "features": ["car", "sex"]}}},
        {"models": {"m": GLM | {"interactions": [["sex", "car"]]}}},
        {"models": {"m": GLM | {"factors": {"sex": {"fixed": {"f": 0.9}}}}}},
        {"models": {"m": {"kind": "network", "glm": GLM | {"include": ["sex"]}}}},
        {"models": {"m": GLM | {"interactions": [["area", "car", "sex"]]}}},
        {"models": {"m": GLM | {"edits": [{"do": "add", "factor": "car", "by": "sex"}]}}},
        {"models": {"m": GLM | {"edits": [{"do": "scale", "factor": "sex", "value": 2}]}}},
        {"clean": {"transforms": {"other": {"source": "sex", "groups": 2}}}},
        {"graphs": {"g": {"kind": "hierarchy", "column": "car", "parent": "sex"}}},
        {"autoencoders": {"a": {"include": ["sex"]}}},
        {"data": {"offset": "sex"}},
        {"data": {"current": "sex"}},
        {"data": {"exposure": "sex"}},
        {"data": {"coordinates": {"area": ["sex", "east"]}}},
    ],
)
def test_each_way_to_read_a_protected_column_is_refused(sections):
    with pytest.raises(ValidationError, match=r"'sex'(, which)? is protected"):
        chain_for(None, **{"models": {"m": GLM}} | sections)


def test_so_are_another_spelling_of_it_and_the_flag_of_its_gaps():
    book = people(300).assign(age=lambda own: own["age"].mask(own.index < 99))
    with pytest.raises(RatecraftError, match="'Sex' is the same column"):
        chain_for(book, {"m": GLM}, {"categorical": ["Sex"]}).clean()
    with pytest.raises(RatecraftError, match="names the feature 'age_missing'"):
        chain_for(book, {"m": GLM | {"include": ["age_missing"]}}, {"protected": ["age"]}).clean()


def test_without_a_control_the_column_changes_nothing_that_is_fitted():
    book = people(1500).assign(power=lambda own: own["power"].mask(own.index % 7 == 0))
    data = {"target": "amount", "family": "tweedie", "large_losses": "auto", "claims": "claims"}
    data |= {"protected": ["sex", "age"], "numeric": ["power", "age"]}
    clean = {"impute": "regression", "outliers": "isolation_forest", "remove_outliers": True}
    models = {"m": {"kind": "network", "autoencoder": "a"} | QUICK}
    sections = {"clean": clean, "autoencoders": {"a": {"members": 1, "categories": {"epochs": 2}}}}
    other = book.assign(sex=book["sex"].to_numpy()[::-1], age=book["age"].to_numpy()[::-1])
    first, second = (
        Model(chain_for(own, models, data, **sections).calibrate("m").thing).predict(book)
        for own in (book, other)
    )
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def test_nor_anything_in_the_folds_the_choice_or_the_refit():
    book, models = people(900), {"a": GLM, "b": {"kind": "gbm", "rounds": 5, "leaves": 4}}
    sections = {"split": {"folds": 2}, "choice": {"folds": 2}, "refit": True}
    found = []
    for own in (book, book.assign(sex=book["sex"].to_numpy()[::-1])):
        chain = chain_for(own, models, **sections)
        prices = Model(chain.calibrate(chain.champion()).thing).predict(book)
        found.append(pd.concat([prices, *(f["predictions"] for f in chain.out_of_fold().prices)]))
    pd.testing.assert_frame_equal(*found, check_exact=True)


def test_fit_takes_the_option_and_its_model_needs_no_such_column():
    book = people(600).drop(columns=["amount", "event"])
    study = fit(book, "claims", exposure="years", protected="sex", models="glm", progress=False)
    assert study.roles["sex"].startswith("protected")
    model = study.model()
    pd.testing.assert_frame_equal(model.predict(book), model.predict(book.drop(columns="sex")))


def _anchored(loading):
    book = people(3000)
    noise = np.exp(np.random.default_rng(5).normal(0, 0.1, len(book)))
    book["today"] = 300 * book["years"] * noise * np.where(book["sex"] == "m", loading, 1)
    book["today"] *= np.where(book["area"] == "north", 1.3, 1)
    chain = chain_for(book, {"m": GLM | {"prior": "current"}}, {"current": "today"})
    return book, chain.calibrate("m")


@pytest.mark.parametrize(("loading", "read"), [(1.0, True), (1.25, False)])
def test_a_price_of_today_that_rates_by_the_attribute_is_not_read(loading, read):
    book, made = _anchored(loading)
    saved = made.thing
    assert ("stand_in" in made.tables) == read
    model, risk = Model(saved), book.iloc[0].to_dict()
    own, dearer = (model.predict(book.assign(today=book["today"] * n)) for n in (1, 1.25))
    assert np.allclose(own["prediction"], dearer["prediction"]) != read
    assert not own["note"].any()
    assert model.quote(risk) == {"prediction": pytest.approx(own["prediction"][0]), "note": ""}
    # Nor does the car take over the loading in the recovered tariff.
    cars = book.head(2).assign(car=["coupe", "van"], area="east", power=90)
    links = saved.predictor.recovered.link(
        saved.cleaner.apply(from_frame(cars), ["car", "area", "power"])
    )
    assert abs(links[0] - links[1]) < 0.02


def test_nor_one_whose_loadings_for_the_attribute_cancel_over_the_book():
    book = people(3000, proxy=0)
    noise = np.exp(np.random.default_rng(5).normal(0, 0.05, len(book)))
    loaded = (book["sex"] == "m") == (book["power"] >= 100)
    book["today"] = 300 * book["years"] * noise * np.where(loaded, 1.3, 1)
    chain = chain_for(book, {"m": GLM | {"prior": "current"}}, {"current": "today"})
    rate = Model(chain.calibrate("m").thing).predict(book)["prediction"] / book["years"]
    assert rate[loaded].mean() / rate[~loaded].mean() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("rule", [AVERAGE["sex"], {"control": True, "base": "f"}])
def test_monitor_reads_no_protected_control(rule):
    book = people(1500)
    saved = chain_for(book, {"m": GLM | {"factors": {"sex": rule}}}).calibrate("m").thing
    full, blind = (
        watch_rows(saved, [from_frame(own)]).table() for own in (book, book.drop(columns="sex"))
    )
    pd.testing.assert_frame_equal(full, blind)
