"""What holds for every kind of model: fitting, scoring, saving and explaining."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ratecraft import Model, RatecraftError, load_model
from ratecraft.evaluation.scored import Scored
from ratecraft.models.settings import (
    FrequencySeveritySettings,
    GbmSettings,
    GlmSettings,
    LocalGlmNetSettings,
    NetworkSettings,
)
from ratecraft.portfolio.table import SPLIT
from support import MOTOR, cleaned, fit, policies, saved, town_embedding

QUICK = {"members": 2, "epochs": 3}
GRAPH = {"embeddings": ["town"]}
KINDS = {
    "glm": GlmSettings(**GRAPH),
    "classes": GlmSettings(**GRAPH, territory="classes", numbers="linear", penalty="none"),
    "tariff": GlmSettings(**GRAPH, interactions=["auto", ["age", "town"], ["make", "power"]]),
    "gbm": GbmSettings(include=["latitude", "longitude"], exclude=["town"]),
    "network": NetworkSettings(**QUICK, **GRAPH),
    "localglmnet": LocalGlmNetSettings(**QUICK, **GRAPH),
    "deep": LocalGlmNetSettings(**QUICK, deep=True, embedding="joint"),
}


@pytest.fixture(scope="module", params=KINDS)
def model(request, towns):
    return Model(
        saved(KINDS[request.param], cleaned(policies(), **MOTOR, text=["note"]), embeddings=towns)
    )


def awkward_rows():
    rows = policies().head(12).drop(columns=["claims", "amount"]).astype({"age": float})
    rows.loc[0, "town"] = "newtown"
    rows.loc[1, ["town", "latitude", "longitude"]] = ["nowhere", np.nan, np.nan]
    rows.loc[2, "age"], rows.loc[3, "power"], rows.loc[4, "make"] = np.nan, 10**9, "unheard of"
    rows.loc[5, "note"], rows.loc[6, "note"], rows.loc[7, "colour"] = None, "全く新しい words", None
    return rows


def test_awkward_rows_get_sane_prices_and_a_note(model):
    rows = awkward_rows()
    scored = model.predict(rows)
    usual = model.predict(policies())["prediction"] / policies()["exposure"]
    assert (scored["prediction"] / rows["exposure"]).between(usual.min() / 2, usual.max() * 2).all()
    assert scored["policy"].tolist() == rows["policy"].tolist()
    for row, words in (
        (1, "town"),
        (2, "age: missing"),
        (3, "training range"),
        (4, "unseen level of make"),
    ):
        assert words in scored["note"][row]
    assert (scored["note"][8:] == "").all()


@given(order=st.lists(st.integers(0, 11), min_size=1, max_size=6))
def test_a_price_does_not_depend_on_other_rows_or_on_the_layout(model, order):
    rows = awkward_rows()
    expected = whole_table_prices(model)[order]
    some = rows.iloc[order, ::-1].rename(columns=str.upper).assign(extra=1)
    np.testing.assert_allclose(model.predict(some)["prediction"], expected, rtol=1e-12)


@cache
def whole_table_prices(model):
    return model.predict(awkward_rows())["prediction"].to_numpy()


def test_contributions_add_up(model):
    scored = model.predict(awkward_rows(), explain=True)
    np.testing.assert_allclose(
        scored.filter(like="contribution_").sum(axis=1), np.log(scored["prediction"]), atol=1e-9
    )
    np.testing.assert_allclose(scored["link"], np.log(scored["prediction"]))
    assert scored["contribution_age"].std() > 0


def test_exposure_scales_the_price(model):
    rows = policies().iloc[[0, 0, 0]].assign(exposure=[1, 0.25, 0])
    prices = model.predict(rows)["prediction"].to_numpy()
    np.testing.assert_allclose(prices, prices[0] * np.array([1, 0.25, 0]))
    with pytest.raises(RatecraftError, match="column 'exposure', row 2"):
        model.predict(rows.assign(exposure=[1, np.nan, 1]))
    with pytest.raises(RatecraftError, match="no column 'age'"):
        model.predict(rows.drop(columns="age"))


def test_saving_and_loading(model, tmp_path):
    model._saved.save(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["arrays.safetensors", "model.json"]
    pd.testing.assert_frame_equal(
        load_model(tmp_path).predict(awkward_rows()),
        model.predict(awkward_rows()),
        check_exact=True,
    )


def test_a_level_with_nothing_to_go_on_gets_the_average_effect(motor, towns):
    model, train = saved(KINDS["glm"], motor, embeddings=towns), motor.portfolio.part("train")
    scored = Model(model).predict(awkward_rows(), explain=True)
    effects = model.predictor.contributions(train.table).by_feature
    assert scored["contribution_town"][1] == pytest.approx(
        np.average(effects["town"], weights=train.exposure), abs=1e-9
    )
    assert scored["note"][0] == "unseen level of town: priced from its neighbours"
    assert "unseen level of town: average effect" in scored["note"][1]


@pytest.mark.parametrize("kind", KINDS)
def test_test_rows_change_no_fitted_model(kind, tmp_path):
    frame = policies(2000)
    for name in ("first", "second"):
        result = cleaned(frame, **MOTOR, text=["note"])
        embeddings = {"town": town_embedding(result.portfolio, classes=3)}
        saved(KINDS[kind], result, embeddings=embeddings).save(tmp_path / name)
        test = result.portfolio.table[SPLIT] == "test"
        frame.loc[test, ["claims", "age", "town", "latitude", "note"]] = [
            4,
            200,
            "new",
            47.0,
            "other words",
        ]
    for file in ("model.json", "arrays.safetensors"):
        assert (tmp_path / "first" / file).read_bytes() == (tmp_path / "second" / file).read_bytes()


@pytest.mark.parametrize("family", ["poisson", "bernoulli", "gamma", "tweedie", "gaussian"])
@pytest.mark.parametrize(
    "settings",
    [
        GlmSettings(),
        GbmSettings(),
        NetworkSettings(members=2, glm=None),
        LocalGlmNetSettings(members=2),
    ],
    ids=lambda settings: settings.kind,
)
def test_every_model_learns_every_family_with_weights(family, settings):
    random = np.random.default_rng(0)
    x, weight = random.uniform(-2, 2, 8000), random.integers(1, 4, 8000)
    mean = np.exp(0.4 * x**2 - 0.5)
    truth, target = {
        "poisson": (mean, random.poisson(mean * weight) / weight),
        "bernoulli": (mean / (1 + mean), random.binomial(1, mean / (1 + mean))),
        "gamma": (2000 * mean, random.gamma(weight, 2000 * mean / weight)),
        "tweedie": (2000 * mean, random.gamma(random.poisson(mean * weight), 2000) / weight),
        "gaussian": (1e5 + 2000 * mean, random.normal(1e5 + 2000 * mean, 2000 / np.sqrt(weight))),
    }[family]
    frame = pd.DataFrame({"x": x, "y": target, "w": weight})
    portfolio = cleaned(
        frame, split={"validation": 0.3}, target="y", weight="w", family=family, numeric=["x"]
    ).portfolio
    prediction = portfolio.family.mean(fit(settings, portfolio).predictor.link(portfolio.table))
    assert np.mean((prediction - truth) ** 2) < 0.15 * truth.var()


def test_pure_premium_spreads_the_excess_back():
    frame = policies(20_000)
    data = MOTOR | {"target": "amount", "family": "tweedie", "claims": "claims"}
    portfolio = cleaned(frame, **data).portfolio
    model = fit(FrequencySeveritySettings(large_loss=2000), portfolio).predictor
    train = portfolio.part("train")
    rows = frame.loc[train.table.index]
    assert model.loading == pytest.approx(
        rows["amount"].sum() / np.minimum(rows["amount"], 2000 * rows["claims"]).sum(), rel=0.01
    )
    assert Scored.of(train, model.link(train.table)).prediction.sum() == pytest.approx(
        rows["amount"].sum(), rel=0.01
    )
    truth = rows["true_mean"] / rows["exposure"] * 1500 * (rows["power"] / 80) ** 0.5
    assert np.corrcoef(model.link(train.table), np.log(truth))[0, 1] > 0.75
    parts = model.contributions(train.table)
    np.testing.assert_allclose(parts.base + parts.by_feature.sum(axis=1), model.link(train.table))


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        (
            "arrays.safetensors",
            lambda data: data[:-1] + bytes([data[-1] ^ 1]),
            "arrays.safetensors.* is damaged",
        ),
        ("model.json", lambda data: data[:200], "model.json is damaged"),
        (
            "model.json",
            lambda data: data.replace(b'"intercept": -', b'"intercept": '),
            "model.json is damaged",
        ),
        (
            "model.json",
            lambda data: data.replace(b'version": 3', b'version": 4'),
            "model.json has format version 4.*Upgrade",
        ),
    ],
)
def test_a_damaged_or_newer_model_is_refused_by_name(motor, tmp_path, file, damage, message):
    saved(GlmSettings(), motor).save(tmp_path)
    (tmp_path / file).write_bytes(damage((tmp_path / file).read_bytes()))
    with pytest.raises(RatecraftError, match=message):
        load_model(tmp_path)
