"""The actuary's rules: each holds on every row, and unpenalised fits equal statsmodels."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import isotonic_regression

from ratecraft import Model, RatecraftError
from ratecraft.core.validation import validated
from ratecraft.models.settings import GbmSettings, GlmSettings, NetworkSettings, unsteered
from ratecraft.parameters.schema import Params
from ratecraft.ratebook.relativities import compute_tariff
from ratecraft.reading.levels import rising_order
from ratecraft.studies.variants import compare_with_variant
from support import cleaned, fit, policies, saved

GRADES, BODIES = ["B2", "A", "B10", "C"], ["cabriolet", "roadster", "saloon", "van", "estate"]
ROLES = {"target": "y", "numeric": ["age", "power"], "categorical": ["grade", "body", "year"]}
CLASSICAL = {"penalty": "none", "numbers": "linear"}


@cache
def portfolio(family="poisson", seed=0):
    """Nothing in it is monotone, and age interacts with both power and body."""
    random, rows = np.random.default_rng(seed), 6000
    frame = pd.DataFrame(
        {
            "age": random.integers(18, 80, rows),
            "power": random.lognormal(4, 0.4, rows).round(1),
            "grade": random.choice(GRADES, rows),
            "body": random.choice(BODIES, rows, p=[0.1, 0.1, 0.2, 0.2, 0.4]),
            "year": random.choice(["2022", "2023", "2024"], rows),
            "exposure": random.uniform(0.3, 1, rows),
            "discount": random.choice([0.7, 1, 1.2], rows),
        }
    )
    age, body = (frame["age"] - 50) / 30, frame["body"].map(BODIES.index) - 2
    link = 0.4 * np.sin(4 * age) + 0.3 * age * body + age * np.log(frame["power"] / 55)
    link += 0.2 * frame["grade"].map(GRADES.index) * (1 + body / 2) + 0.2 * (
        frame["year"] == "2024"
    )
    mean = np.exp(link) * frame["exposure"] * frame["discount"]
    frame["y"] = {
        "poisson": random.poisson(mean),
        "bernoulli": random.binomial(1, mean / (1 + mean)),
        "gamma": random.gamma(2, 100 * mean),
        "tweedie": random.gamma(random.poisson(mean), 100),
        "gaussian": random.normal(link, 0.5),
    }[family]
    known = {} if family == "gaussian" else {"exposure": "exposure", "offset": "discount"}
    return frame, cleaned(frame, family=family, **ROLES, **known)


def links(model, frame, column, values):
    """(values, rows): every row priced at each value of one column."""
    rows = pd.concat([frame.assign(**{column: value}) for value in values], ignore_index=True)
    return Model(model).predict(rows, explain=True)["link"].to_numpy().reshape(len(values), -1)


DIRECTIONS = st.sampled_from(["increasing", "decreasing"])
SHAPES = st.sampled_from(
    [
        {"interactions": "auto"},
        {"interactions": [["age", "power"], ["age", "body"], ["grade", "body"], ["year", "age"]]},
        {"interactions": [["body", "age"], ["grade", "age"]], "penalty": "none", "numbers": "bins"},
        {"interactions": ["auto", ["power", "grade"]], "compact": False},
        {},
        CLASSICAL,
    ]
)


@settings(max_examples=30)
@given(
    family=st.sampled_from(["poisson", "bernoulli", "gamma", "tweedie", "gaussian"]),
    shape=SHAPES,
    directions=st.tuples(DIRECTIONS, DIRECTIONS, DIRECTIONS),
    age=st.sampled_from([{}, {"max_bands": 4}, {"bands": [25, 30, 45], "base": 40}]),
    body=st.sampled_from([{}, {"groups": {"open": BODIES[:2]}, "base": "saloon"}, {"zones": 3}]),
    year=st.sampled_from([{"control": True}, {"fixed": {2022: 1.1, 2024: 1.3}, "base": 2023}]),
)
def test_every_rule_holds_on_every_row(family, shape, directions, age, body, year):
    frame, result = portfolio(family)
    rules = {"age": age, "power": {}, "grade": {}}
    rules = {
        name: rule | {"monotone": d}
        for (name, rule), d in zip(rules.items(), directions, strict=True)
    }
    if "fixed" in year and ["year", "age"] in list(shape.get("interactions", "")):
        year = {"control": True}
    model = saved(GlmSettings(**shape, factors=rules | {"body": body, "year": year}), result)
    frame = frame.head(60).copy()
    frame.loc[:5, "body"] = "unseen"
    steps = {
        "age": range(10, 90),
        "power": np.arange(10, 220, 2.5),
        "grade": ["A", "B2", "B10", "C"],
    }
    for (name, values), direction in zip(steps.items(), directions, strict=True):
        rises = np.diff(links(model, frame, name, values), axis=0)
        assert ((rises if direction == "increasing" else -rises) >= -1e-12).all(), name
        if name == "age" and age:
            edges = set(np.array(values)[1:][(np.abs(rises) > 1e-12).any(axis=1)])
            assert edges <= set(age["bands"]) if "bands" in age else len(edges) < age["max_bands"]
    bodies, years = (
        links(model, frame, "body", BODIES),
        links(model, frame, "year", [2022, 2023, 2024]),
    )
    if "groups" in body:
        np.testing.assert_allclose(bodies[0], bodies[1], atol=1e-12)
    if "zones" in body:
        assert len(np.unique(bodies.round(10), axis=0)) <= 3
    expected = np.log([1.1, 1, 1.3]) if family != "gaussian" else np.array([1.1, 0, 1.3])
    np.testing.assert_allclose((years - years[1]).T, [expected * ("fixed" in year)] * 60, atol=1e-9)


@pytest.mark.parametrize("family", ["poisson", "bernoulli", "gaussian"])
def test_boosting_is_monotone_too(family):
    frame, result = portfolio(family)
    rules = {
        "age": {"monotone": "decreasing"},
        "grade": {"monotone": "increasing", "order": GRADES},
    }
    model = saved(GbmSettings(factors=rules, rounds=60, min_rows=20), result)
    falls = -np.diff(links(model, frame.head(50), "age", range(18, 80, 3)), axis=0)
    rises = np.diff(links(model, frame.head(50), "grade", GRADES), axis=0)
    assert min(falls.min(), rises.min()) >= 0 < min(falls.max(), rises.max())


def test_a_monotone_factor_alone_is_the_isotonic_regression():
    frame, result = portfolio()
    edges, train = list(range(22, 78, 4)), result.portfolio.part("train")
    rule = {"age": {"bands": edges, "monotone": "increasing"}}
    glm = fit(GlmSettings(**CLASSICAL, features=["age"], factors=rule), result.portfolio).predictor
    rows = frame.loc[train.table.index].assign(
        time=lambda rows: rows["exposure"] * rows["discount"]
    )
    sums = rows.groupby(np.digitize(rows["age"], edges))[["y", "time"]].sum()
    expected = isotonic_regression(sums["y"] / sums["time"], weights=sums["time"]).x
    assert 1 < len(set(expected)) < len(expected)
    np.testing.assert_allclose(np.exp(glm.intercept + glm.terms[0].effects), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("family", "theirs"),
    [
        ("poisson", sm.families.Poisson()),
        ("bernoulli", sm.families.Binomial()),
        ("tweedie", sm.families.Tweedie(var_power=1.5)),
    ],
)
def test_offsets_fixed_relativities_and_named_pairs_equal_statsmodels(family, theirs):
    frame, result = portfolio(family)
    rules = {
        "age": {"bands": [30, 45, 60]},
        "body": {"groups": {"open": BODIES[:2]}},
        "year": {"fixed": {2024: 1.25}, "base": 2022},
    }
    pairs = [["age", "body"], ["grade", "body"]]
    model = saved(GlmSettings(**CLASSICAL, factors=rules, interactions=pairs), result)
    rows = frame.loc[result.portfolio.part("train").table.index]
    table = rows.assign(
        band=np.digitize(rows["age"], [30, 45, 60]),
        kind=rows["body"].replace(BODIES[:2], "open"),
        middle=rows["year"] == "2023",
    )
    offset = np.log(rows["exposure"] * rows["discount"] * np.where(rows["year"] == "2024", 1.25, 1))
    reference = smf.glm(
        "y ~ power + middle + C(band) * kind + grade * kind",
        table,
        family=theirs,
        offset=offset,
        var_weights=rows["exposure"] ** (0.5 if family == "tweedie" else 0),
    ).fit(tol=1e-12)
    np.testing.assert_allclose(Model(model).predict(rows)["prediction"], reference.mu, rtol=1e-4)
    tariff = compute_tariff(model.predictor, result.cleaner, result.portfolio.family)
    years = tariff.relativities.query("factor == 'year'")["relativity"][:3]
    np.testing.assert_allclose(
        years, [1, np.exp(reference.params["middle[T.True]"]), 1.25], rtol=1e-4
    )


def test_a_control_is_fitted_priced_at_its_base_and_not_needed():
    frame, result = portfolio()
    rule = {"year": {"control": True, "base": 2024}}
    held, free = (Model(saved(GlmSettings(factors=rules), result)) for rules in (rule, {}))
    np.testing.assert_allclose(
        held.predict(frame.drop(columns="year"))["prediction"],
        free.predict(frame.assign(year=2024))["prediction"],
    )


@pytest.mark.parametrize("more", [{}, {"penalty": "ridge", "strength": 0.01}, {"stepwise": "bic"}])
def test_relativities_that_are_all_fixed_are_exported_as_given(more):
    _, result = portfolio()
    rules = {
        "year": {"fixed": {2022: 0.9, 2023: 1.05, 2024: 1.2}},
        "age": {"bands": [25, 60], "fixed": {18: 1.5}, "base": 40},
    }
    glm = saved(
        GlmSettings(factors=rules, interactions=[["age", "body"]], **more), result
    ).predictor
    table = compute_tariff(glm, result.cleaner, result.portfolio.family).relativities.set_index(
        "factor"
    )
    np.testing.assert_allclose(table.loc["year", "relativity"][:3], [0.9, 1.05, 1.2])
    np.testing.assert_allclose(table.loc["age", "relativity"][:2], [1.5, 1])
    np.testing.assert_allclose(glm.pairs[0].effects.shape[0], 3)


def test_territories_take_groups_and_fixed_relativities(motor, towns):
    a, b, c, d = towns["town"].nodes.levels[:4]
    rule = {"groups": {"capital": [a, b]}, "fixed": {c: 2}, "base": d}
    model = saved(GlmSettings(embeddings=["town"], factors={"town": rule}), motor, embeddings=towns)
    found = links(model, policies().head(3), "town", [a, b, c, d])
    np.testing.assert_allclose(
        found[[0, 2]] - found[[1, 3]], [[0] * 3, [np.log(2)] * 3], atol=1e-12
    )


def test_a_forbidden_pair_is_not_tried():
    _, result = portfolio()
    tables = [
        fit(GlmSettings(interactions="auto", forbidden=pairs), result.portfolio).tables[
            "candidates"
        ]
        for pairs in ([], [["body", "age"]])
    ]
    kept = [
        table.query("feature == 'age' and other == 'body'")["kept"].tolist() for table in tables
    ]
    assert kept == [[True], []]


def test_the_cost_of_steering_shows_a_wrong_rule_and_not_a_true_one():
    _, result = portfolio()

    def cost(relativity):
        rules = {"year": {"fixed": {2022: 1, 2023: 1, 2024: relativity}}}
        steered = GlmSettings(interactions="auto", factors=rules)
        model = fit(steered, result.portfolio).predictor
        free = fit(unsteered(steered), result.portfolio)
        return compare_with_variant(model, free, result.portfolio).iloc[0]

    assert cost(0.6)["lower"] > 0
    true = cost(float(np.exp(0.2)))
    assert true["lower"] < 0 < true["upper"]


@pytest.mark.parametrize(
    ("given_settings", "message"),
    [
        ({"factors": {"agee": {"max_bands": 3}}}, "no factor 'agee'. Did you mean 'age'"),
        ({"factors": {"body": {"base": "salon"}}}, "body.base: .*no level 'salon'.*'saloon'"),
        ({"factors": {"body": {"fixed": {"bus": 2}}}}, "no level 'bus'"),
        ({"factors": {"body": {"groups": {"a": ["van"], "b": ["van"]}}}}, "share a level"),
        ({"factors": {"body": {"groups": {"van": ["estate"]}}}}, "name of a level outside"),
        (
            {"factors": {"body": {"groups": {"a": BODIES[:2]}, "fixed": {"a": 1, "roadster": 2}}}},
            "shares a band or group",
        ),
        ({"factors": {"body": {"fixed": {"van": 2}, "base": "van"}}}, "moves the base"),
        ({"factors": {"body": {"fixed": {"van": 0}}}}, "above zero"),
        ({"factors": {"body": {"bands": [1]}}}, "a category, which takes no `bands`"),
        ({"factors": {"age": {"zones": 3}}}, "a number, which takes no `zones`"),
        ({"factors": {"age": {"base": "young"}}}, "'young' is no number"),
        ({"factors": {"age": {"bands": [30, 99]}}}, "no training row lies in the band from 99"),
        ({"factors": {"age": {"bands": [30, 20]}}}, "rising"),
        ({"factors": {"age": {"bands": [20, 30], "max_bands": 2}}}, "past max_bands"),
        ({"factors": {"age": {"fixed": {20: 2}}}}, "needs `bands`"),
        (
            {"factors": {"grade": {"monotone": "increasing", "fixed": {"A": 1, "C": 0.9}}}},
            "is not increasing",
        ),
        ({"factors": {"grade": {"monotone": "increasing", "order": ["A", "C"]}}}, "order lacks"),
        ({"factors": {"age": {"monotone": "increasing"}}, "penalty": "lasso"}, "needs `penalty"),
        (
            {"interactions": [["age", "body"]], "forbidden": [["body", "age"]]},
            "both named and forbidden",
        ),
        ({"interactions": [["age", "bod"]]}, "interactions: .*Did you mean 'body'"),
        ({"interactions": [["age", "body"]], "numbers": "linear"}, "needs bands"),
        ({"interactions": "auto", "penalty": "none"}, "need `penalty: auto`"),
        (
            {"interactions": [["age", "year"]], "factors": {"year": {"fixed": {2022: 2, 2023: 3}}}},
            "could not vary",
        ),
    ],
)
def test_contradictions_and_unknown_names_are_refused(given_settings, message):
    with pytest.raises(RatecraftError, match=message):
        fit(validated(GlmSettings, given_settings, "params.yaml"), portfolio()[1].portfolio)


def test_rules_that_something_else_would_undo_are_refused():
    with pytest.raises(RatecraftError, match="would undo"):
        validated(NetworkSettings, {"glm": {"factors": {"age": {"monotone": "increasing"}}}}, "")
    derived = {"transforms": {"young": {"source": "age", "bins": [25]}}}
    rows = cleaned(portfolio()[0], clean=derived, **ROLES).portfolio
    with pytest.raises(RatecraftError, match="also reads young"):
        fit(GbmSettings(include=["young"], factors={"age": {"monotone": "increasing"}}), rows)


@pytest.mark.parametrize(
    "labels",
    [
        ["<25", "25-29", "30-35", ">35"],
        ["(-inf, 2.5]", "(2.5, 10]", "(10, inf)"],
        ["A", "B2", "B10"],
        ["-2", "0.25", "0.5"],
    ],
)
def test_levels_have_the_order_that_a_person_would_give_them(labels):
    assert rising_order(labels[::-1]) == list(range(len(labels)))[::-1]


def test_a_control_that_is_mostly_missing_is_priced_as_known():
    frame = portfolio()[0]
    lacking = np.arange(len(frame)) % 5 < 3
    frame = frame.assign(power=frame["power"].mask(lacking), y=frame["y"] * (1 + 2 * lacking))
    result = cleaned(frame, **ROLES, exposure="exposure")
    free = Model(saved(GlmSettings(**CLASSICAL), result))
    held = saved(
        GlmSettings(**CLASSICAL, factors={"power": {"control": True, "base": "50"}}), result
    )
    np.testing.assert_allclose(
        Model(held).predict(frame)["prediction"],
        free.predict(frame.assign(power=50))["prediction"],
        rtol=1e-5,
    )


def test_a_controlled_territory_needs_no_coordinates(motor):
    given = {"include": ["latitude", "longitude"], "factors": {"town": {"control": True}}}
    assert fit(GlmSettings(**given), motor.portfolio).predictor.columns == [
        "age",
        "power",
        "make",
        "colour",
    ]


@pytest.mark.parametrize("rule", [{"fixed": {"van": 1.1}}, {"groups": {"z": BODIES[:2]}}])
def test_no_rule_stands_beside_a_column_that_could_undo_it(rule):
    result = cleaned(
        portfolio()[0], clean={"transforms": {"kind": {"source": "body", "groups": 3}}}, **ROLES
    )
    with pytest.raises(RatecraftError, match="also reads kind"):
        fit(GlmSettings(include=["kind"], factors={"body": rule}), result.portfolio)


def test_bands_that_the_outcomes_chose_get_no_intervals_and_zones_balance():
    rules = {"age": {"max_bands": 3}, "body": {"zones": 2}}
    rows = portfolio()[1].portfolio
    done, train = fit(GlmSettings(penalty="none", factors=rules), rows), rows.part("train")
    assert done.tables["coefficients"].query("feature == 'age'")["p_value"].isna().all()
    assert train.mean(done.predictor.link(train.table)).sum() == pytest.approx(train.target.sum())


def test_a_model_left_to_itself_searches_only_if_it_did():
    pair = ["age", "body"]
    assert unsteered(GlmSettings(interactions=["auto", pair], compact=False)).searches_pairs
    alone = unsteered(GlmSettings(interactions=[pair]))
    assert (alone.searches_pairs, alone.compacts) == (False, True)


def test_a_base_does_not_keep_a_factor_in_a_stepwise_model():
    frame = portfolio()[0].assign(year=np.random.default_rng(5).choice(["a", "b"], 6000))
    given = GlmSettings(**CLASSICAL, stepwise="bic", factors={"year": {"base": "b"}})
    assert "year" not in fit(given, cleaned(frame, **ROLES).portfolio).predictor.columns


def test_no_recalibration_undoes_a_control():
    content = {"data": ROLES | {"path": "table.csv"}, "calibration": {"apply": "scale"}}
    content["models"] = {"glm": {"kind": "glm", "factors": {"year": {"control": True}}}}
    with pytest.raises(RatecraftError, match="undo the base of the control"):
        validated(Params, content, "params.yaml")
