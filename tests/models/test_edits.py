"""Edits: each holds in the prices, the other factors make up for it, and new data stops none."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import perils
from ratecraft import RatecraftError
from ratecraft.core.validation import validated
from ratecraft.models.editing.links import Links
from ratecraft.models.editing.parts import Editing, Part
from ratecraft.models.editing.replaying import Refused
from ratecraft.models.edits import Edit
from ratecraft.models.obedience import most_obedient
from ratecraft.models.settings import GlmSettings, unsteered
from support import chain_of, cleaned, fit

BODIES = ["cabriolet", "roadster", "saloon", "van", "estate"]
AGES = np.arange(18.0, 80)
PLAIN, TARIFF = {"interactions": []}, {"interactions": [["age", "body"], ["age", "power"]]}


@cache
def book(family="poisson", seed=0):
    """Power goes with age, so that each has to make up for the other. Colour has no effect."""
    random, rows = np.random.default_rng(seed), 6000
    age, body = random.integers(18, 80, rows), random.choice(5, rows, p=[0.1, 0.1, 0.2, 0.2, 0.4])
    power = (random.normal(0, 15, rows) + 130 - age).round()
    frame = pd.DataFrame({"age": age, "power": power, "body": np.array(BODIES)[body]})
    frame["colour"] = random.choice(["red", "blue", "grey"], rows)
    link = 0.4 * np.sin((age - 50) / 8) + (body - 2) * (age - 40) / 90 + (power - 80) / 70
    frame["y"] = {
        "poisson": random.poisson(np.exp(link)),
        "bernoulli": random.binomial(1, 1 / (1 + np.exp(-2 * link))),
        "gamma": random.gamma(2, np.exp(link) * 500),
        "gaussian": random.normal(1000 * link, 500),
    }[family]
    roles = {"numeric": ["age", "power"], "categorical": ["body", "colour"]}
    return cleaned(frame, target="y", family=family, **roles)


@cache
def _editing(family, settings):
    settings, rows = GlmSettings.model_validate_json(settings), book(family).portfolio
    return Editing(settings, fit(settings, rows).predictor, rows.part("train"), None)


def editing(family="poisson", **settings):
    return _editing(family, GlmSettings(**settings).model_dump_json())


def edited(edits, family="poisson", **settings):
    return editing(family, **settings).edited({"": [Edit(**edit) for edit in edits]})


def term(glm, name):
    return next(own for own in glm.terms if own.name == name)


def curve(glm, ages=AGES):
    return term(glm, "age").effect(pd.DataFrame({"age": ages}))


def levels(glm, name):
    own = term(glm, name)
    return pd.Series(own.effects - own.anchor, own.index.labels)


def profiles(glm, name, values):
    """(values, rows): the links of some training rows, with each value in turn."""
    table = book().portfolio.table.head(150)
    kind = table[name].dtype
    each = (table.assign(**{name: pd.Series(v, table.index, dtype=kind)}) for v in values)
    return np.array([glm.link(own) for own in each])


@pytest.mark.parametrize("family", ["poisson", "bernoulli", "gaussian"])
def test_a_classical_fit_after_an_edit_is_that_of_statsmodels_with_an_offset(family):
    value = 300 if family == "gaussian" else 2.5
    edit = {"do": "set", "factor": "age", "range": [None, 33], "value": value, "against": "50"}
    rules = {"power": {"bands": [60, 80, 100]}}
    glm = edited([edit], family, penalty="none", numbers="bins", factors=rules)
    table = book(family).portfolio.part("train").table
    rows = table.assign(y=table["__target__"], band=np.digitize(table["power"], [60, 80, 100]))
    kinds = {"poisson": "Poisson", "bernoulli": "Binomial", "gaussian": "Gaussian"}
    expected = smf.glm(
        "y ~ C(band) + body + colour",
        rows,
        offset=term(glm, "age").effect(table),
        family=getattr(sm.families, kinds[family])(),
    ).fit()
    link, unit = expected.family.link(expected.mu), 1000 if family == "gaussian" else 1
    np.testing.assert_allclose(glm.link(table) / unit, link / unit, atol=2e-4)
    young, base = curve(glm, [20.0, 50.0])
    assert young - base == pytest.approx(value if family == "gaussian" else np.log(value))


@pytest.mark.parametrize("family", ["poisson", "bernoulli", "gamma", "gaussian"])
def test_dropping_a_factor_keeps_the_total_and_moves_its_stand_in(family):
    before, train = editing(family, **TARIFF).automatic, book(family).portfolio.part("train")
    after = edited([{"do": "drop", "factor": "power"}], family, **TARIFF)
    assert "power" not in after.columns and [p.name for p in after.pairs] == ["age × body"]
    assert train.mean(after.link(train.table)).sum() == pytest.approx(train.target.sum())
    # The young drive the powerful cars.
    assert np.diff(curve(after, [70.0, 20.0])) > np.diff(curve(before, [70.0, 20.0]))


def test_an_edit_that_changes_nothing_moves_nothing():
    table = book().portfolio.table
    before = editing(**TARIFF).automatic.link(table)
    for edit in ({"do": "scale", "value": 1, "range": [31.5, 44]}, {"do": "base", "at": "61"}):
        glm = edited([edit | {"factor": "age"}], **TARIFF)
        np.testing.assert_allclose(glm.link(table), before, atol=1e-9)
    assert curve(glm, [61.0]) == term(glm, "age").anchor


def test_the_rest_of_an_edited_table_stays_and_a_set_value_outlasts_later_edits():
    before = curve(editing(**PLAIN).automatic)
    first = {"do": "set", "factor": "age", "range": [25, 31], "value": 1.5, "against": "50"}
    moved = (curve(edited([first], **PLAIN)) - before)[(AGES < 25) | (AGES >= 31)]
    assert np.ptp(moved) < 1e-12
    later = [
        {"do": "drop", "factor": "power"},
        {"do": "smooth", "factor": "age", "range": [35, None]},
        {"do": "base", "factor": "age", "at": "70"},
        {"do": "scale", "factor": "body", "levels": ["van"], "value": 3},
    ]
    young, base = curve(edited([first, *later], **PLAIN), [27.0, 50.0])
    assert np.exp(young - base) == pytest.approx(1.5, abs=1e-12)


def test_merged_and_flattened_entries_take_their_mean_and_stay_together():
    train = book().portfolio.part("train").table
    inside = train[train["age"].between(30, 54)]
    mean = curve(editing(**PLAIN).automatic, inside["age"]).mean()
    mean -= curve(editing(**PLAIN).automatic, [20.0])[0]
    for action in ("merge", "flatten"):
        edit = {"do": action, "factor": "age", "range": [30, 55]}
        glm = edited([edit], **PLAIN)
        np.testing.assert_allclose(curve(glm, inside["age"]) - curve(glm, [20.0]), mean)
        starts = term(glm, "age").starts
        assert ((starts > 30) & (starts < 55)).any() == (action == "flatten")
        refitted = edited([edit, {"do": "drop", "factor": "power"}], **PLAIN)
        assert np.ptp(curve(refitted, inside["age"])) == 0


def test_groups_are_named_for_the_levels_that_they_hold():
    merge = {"do": "merge", "factor": "body", "levels": ["van", "roadster", "estate"]}
    out = {"do": "scale", "factor": "body", "levels": ["van"], "value": 2}
    for edits, name in (([merge], "estate | roadster | van"), ([merge, out], "estate | roadster")):
        own = term(edited(edits, **PLAIN), "body")
        assert own.groups[own.index.labels.index("estate")] == name
        assert own.groups.count(name) == name.count("|") + 1


def test_a_split_finds_what_a_merge_hid():
    """The true effect of ages 50 to 63 lies about 0.55 above that of 36 to 49."""
    merge = {"do": "merge", "factor": "age", "range": [36, 64]}
    glm = edited([merge, {"do": "split", "factor": "age", "at": "50"}], **PLAIN)
    assert 0.4 < np.diff(curve(glm, [40.0, 60.0]))[0] < 0.7
    whole = [{"do": "merge", "factor": "body"}, {"do": "split", "factor": "body", "levels": BODIES}]
    assert (np.diff(levels(edited(whole, **PLAIN), "body")[BODIES]) > 0).all()


def test_smoothing_is_whittakers_graduation():
    old = term(editing(**PLAIN).automatic, "age")
    new = term(edited([{"do": "smooth", "factor": "age"}], **PLAIN), "age")
    bends = np.diff(np.eye(len(old.effects)), 2, axis=0)
    change = new.effects - old.effects
    slopes = old.volume / old.volume.mean() * (change - np.average(change, weights=old.volume))
    np.testing.assert_allclose(slopes + 2 * bends.T @ bends @ new.effects, 0, atol=1e-9)


def test_an_added_pair_finds_a_true_interaction_and_can_be_dropped_again():
    test, add = book().portfolio.part("test"), {"do": "add", "factor": "age", "by": "body"}

    def deviance(edits):
        return test.family.deviance(test.target, test.mean(edited(edits, **PLAIN).link(test.table)))

    plain, named = deviance([]).mean(), editing(**TARIFF).automatic.link(test.table)
    gain = plain - test.family.deviance(test.target, test.mean(named)).mean()
    assert plain - deviance([add]).mean() > 0.8 * gain > 0
    np.testing.assert_allclose(deviance([add, add | {"do": "drop"}]), deviance([]), atol=1e-8)


@pytest.mark.parametrize("settings", [PLAIN, TARIFF])
def test_a_cell_holds_whether_or_not_the_fit_has_its_table(settings):
    by = {"factor": "body", "levels": ["van"]}
    edit = {"do": "set", "factor": "age", "range": [22, 27], "by": by, "value": 1.7}
    glm, table = edited([edit], **settings), book().portfolio.table
    inside = (table["age"].between(22, 26) & (table["body"] == "van")).to_numpy()
    effects = next(p for p in glm.pairs if p.name == "age × body").effect(table, glm.terms)
    assert (np.isclose(np.exp(effects), 1.7) == inside).all()


_ranges = st.lists(st.integers(15, 85), min_size=2, max_size=2, unique=True).map(sorted)
_levels = st.lists(st.sampled_from(BODIES), min_size=1, max_size=4, unique=True)
_places = st.one_of(
    st.builds(lambda own: {"factor": "age", "range": own}, _ranges),
    st.builds(lambda own: {"factor": "body", "levels": own}, _levels),
    st.just({"factor": "power", "range": [70, None]}),
)
_actions = st.one_of(
    st.sampled_from([{"do": do} for do in ("merge", "flatten", "smooth")]),
    st.builds(
        lambda do, v: {"do": do, "value": v}, st.sampled_from(["set", "scale"]), st.floats(0.2, 5)
    ),
)
_others = st.sampled_from(
    [
        {"do": "add", "factor": "power", "by": "body"},
        {"do": "add", "factor": "colour", "by": "age"},
        {"do": "split", "factor": "age", "at": "41"},
        {"do": "split", "factor": "body", "levels": ["van"]},
        {"do": "drop", "factor": "power"},
        {"do": "scale", "factor": "age", "range": [40, 50], "by": "body", "value": 2},
    ]
)


@given(st.lists(st.builds(dict.__or__, _places, _actions) | _others, max_size=4))
def test_monotone_edits_hold_on_every_row_whatever_follows(later):
    order = ["van", "cabriolet", "estate"]
    first = [
        {"do": "decreasing", "factor": "age", "range": [30, 70]},
        {"do": "increasing", "factor": "body", "levels": order},
    ]
    try:
        glm = edited(first + later, **TARIFF)
    except Refused as refusal:
        assert refusal.edit.do == "set"
        return
    assert np.diff(profiles(glm, "age", np.arange(30.0, 70)), axis=0).max() < 1e-8
    assert np.diff(profiles(glm, "body", order), axis=0).min() > -1e-8
    train = book().portfolio.part("train")
    assert train.mean(glm.link(train.table)).sum() == pytest.approx(train.target.sum())
    np.testing.assert_allclose(Links(train.table).of(glm), glm.link(train.table), atol=1e-12)


def test_the_rules_of_a_factor_still_hold_and_an_edit_may_not_undo_them():
    rules = {"age": {"monotone": "increasing"}, "power": {"max_bands": 3}}
    rules["body"] = {"fixed": {"van": 2, "estate": 1}, "groups": {"open": BODIES[:2]}}
    edits = [
        {"do": "drop", "factor": "power"},
        {"do": "scale", "factor": "age", "range": [40, 45], "value": 3},
        {"do": "scale", "factor": "body", "levels": ["saloon"], "value": 3},
        {"do": "set", "factor": "colour", "levels": ["red"], "value": 2, "against": "blue"},
    ]
    glm = edited(edits, **PLAIN, factors=rules)
    assert np.diff(curve(glm)).min() > -1e-9
    assert np.exp(levels(glm, "body")["van"]) == pytest.approx(2)
    assert np.ptp(levels(glm, "body")[BODIES[:2]]) == 0
    for edit, key in (
        ({"do": "scale", "factor": "body", "levels": ["van"], "value": 2}, "body.fixed"),
        ({"do": "scale", "factor": "body", "levels": ["roadster"], "value": 2}, "body.groups"),
        ({"do": "scale", "factor": "power", "range": [81, 82], "value": 2}, "power.max_bands"),
    ):
        with pytest.raises(RatecraftError, match=f"would undo factors.{key}"):
            edited([edit], **PLAIN, factors=rules)


def test_a_rare_level_can_be_given_a_relativity_of_its_own():
    edit = {"do": "set", "factor": "body", "levels": ["roadster"], "value": 3, "against": "estate"}
    glm = edited([edit], **TARIFF, max_levels=3)
    assert list(levels(glm, "body").index[-2:]) == ["roadster", "(rare)"]
    assert np.exp(levels(glm, "body")["roadster"]) == pytest.approx(3)
    assert term(glm, "body").volume.sum() == len(book().portfolio.part("train"))


def test_edits_survive_new_data_and_a_refit_and_are_listed_with_their_reasons(capsys):
    edits = [
        {"do": "set", "factor": "age", "range": [None, 23], "value": 1.45, "against": "50"},
        {"do": "merge", "factor": "body", "levels": ["van", "estate", "lorry"], "reason": "Alike"},
        {"do": "drop", "factor": "colour", "by": "power"},
    ]
    rules = {"power": {"monotone": "increasing", "reason": "Faster"}}
    settings = GlmSettings(**PLAIN, edits=edits, factors=rules)
    fitted = chain_of(book(seed=1), models={"own": settings}, refit=True).fit("own")
    for model in (fitted.model, fitted.refit):
        assert np.exp(np.diff(curve(model.predictor, [50.0, 19.0]))) == pytest.approx(1.45)
        assert np.ptp(levels(model.predictor, "body")[["van", "estate"]]) == 0
        assert [rule.reason for rule in model.rules] == ["Faster", "", "Alike", ""]
        assert "no level lorry" in model.rules[2].value
    assert "no level lorry" in capsys.readouterr().err
    assert not unsteered(settings).edits
    assert most_obedient({"own": settings, "other": unsteered(settings)}) == ["own"]


def test_an_edit_for_one_peril_leaves_the_others_and_each_total():
    edit = {"do": "set", "factor": "area", "levels": ["city"], "value": 4, "against": "country"}
    own = {"kind": "frequency_severity", "by_peril": True}
    own["frequency"] = {"kind": "glm", "edits": [edit | {"peril": "theft"}]}
    own["severity"] = {"kind": "glm", "edits": [{"do": "drop", "factor": "colour"}]}
    chain = perils.project(*perils.book_and_claims(4000), models={"own": own})
    fitted, train = chain.fit("own"), chain.clean().portfolio.part("train")
    after, before = fitted.model.predictor, fitted.automatic.predictor
    assert np.exp(levels(after.perils["theft"].frequency, "area")["city"]) == pytest.approx(4)
    assert after.perils["glass"].frequency is before.perils["glass"].frequency
    assert not any("colour" in own.severity.columns for own in after.perils.values())
    totals = [model.costs(train.table) @ train.mean(0.0) for model in (after, before)]
    np.testing.assert_allclose(*totals)
    np.testing.assert_allclose(Links(train.table).of(after), after.link(train.table))
    wrong = Editing(chain.params.models["own"], before, train, None)
    assert Part("theft", "severity") in wrong.parts
    with pytest.raises(RatecraftError, match="Did you mean 'theft'"):
        wrong.edited({"frequency": [Edit(**edit, peril="thef")]})


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"do": "set", "factor": "age"}, "needs `value`"),
        ({"do": "merge", "factor": "age", "value": 2}, "takes no `value`"),
        ({"do": "merge", "factor": "age", "range": [5, 2]}, "from a lower number"),
        ({"do": "merge", "factor": "aeg"}, "Did you mean 'age'"),
        ({"do": "merge", "factor": "age", "levels": ["a"]}, "Give a `range`"),
        ({"do": "merge", "factor": "body", "range": [1, 2]}, "Give `levels`"),
        ({"do": "split", "factor": "age", "at": "old"}, "'old' is no number"),
        ({"do": "scale", "factor": "age", "value": 0}, "between a millionth"),
        ({"do": "set", "factor": "age", "value": 2}, "takes in the base"),
        ({"do": "add", "factor": "age", "by": "age"}, "another factor"),
    ],
)
def test_a_wrong_edit_is_refused_with_its_remedy(edit, message):
    with pytest.raises(RatecraftError, match=message):
        editing(**PLAIN).edited({"": [validated(Edit, edit, "edits")]})
