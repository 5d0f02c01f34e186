"""A budget of entries: the export keeps to it, the rules hold, and what matters least goes."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

from ratecraft import Model, RatecraftError
from ratecraft.core.validation import validated
from ratecraft.evaluation.scored import Scored
from ratecraft.exports.scorecard import compute_scorecard
from ratecraft.exports.tables import tariff_table
from ratecraft.models.settings import FrequencySeveritySettings, GlmSettings, NetworkSettings
from ratecraft.portfolio.settings import DataSettings
from ratecraft.ratebook.building import build_book
from ratecraft.ratebook.distillation import tabulate
from ratecraft.ratebook.evidence import compute_evidence
from support import chain_of, cleaned, saved

TOWNS = [f"town {number}" for number in range(40)]
ROLES = {"target": "y", "numeric": ["age", "power"], "categorical": ["body", "town", "fuel"]}


@cache
def portfolio(family="poisson"):
    """Age matters most, then three of the towns. Power follows age, and fuel hardly matters."""
    random, rows = np.random.default_rng(0), 12_000
    frame = pd.DataFrame(
        {
            "age": random.integers(18, 80, rows),
            "body": random.choice(list("ABCD"), rows),
            "town": random.choice(TOWNS, rows),
            "fuel": random.choice(["diesel", "petrol"], rows),
        }
    )
    frame["power"] = (frame["age"] + random.normal(50, 8, rows)).round()
    age, town = (frame["age"] - 50) / 30, frame["town"].map(TOWNS.index)
    link = -0.7 * age + 0.3 * age * (frame["body"] < "C") + 0.003 * (frame["power"] - 100)
    link += np.r_[0.8, -0.8, 0.7, random.normal(0, 0.05, 37)][town] + 0.08 * (frame["fuel"] < "e")
    mean = np.exp(link)
    frame["claims"] = random.poisson(mean)
    frame["today"] = np.exp(-0.4 * age + random.normal(0, 0.2, 40)[town])
    frame["y"] = {
        "poisson": frame["claims"],
        "bernoulli": random.binomial(1, mean / (1 + mean)),
        "tweedie": random.gamma(frame["claims"], 100),
        "gaussian": random.normal(link, 0.5),
    }[family]
    more = {"claims": "claims"} if family == "tweedie" else {}
    return frame, cleaned(frame, family=family, **ROLES, **more)


def exported(model):
    return tariff_table(build_book(model, tabulate(model)))


def links(model, frame, column, values):
    rows = pd.concat([frame.assign(**{column: value}) for value in values], ignore_index=True)
    return Model(model).predict(rows, explain=True)["link"].to_numpy().reshape(len(values), -1)


@pytest.mark.parametrize(
    ("family", "budget"), [("poisson", 1), ("bernoulli", 12), ("tweedie", 30), ("gaussian", 70)]
)
def test_the_export_and_the_refit_keep_to_the_budget_and_balance(family, budget):
    result, settings = portfolio(family)[1], GlmSettings(interactions="auto", max_entries=budget)
    fitted = chain_of(result, models={"model": settings}, refit=True).fit("model")
    for model, rows in (
        (fitted.model, result.portfolio.part("train")),
        (fitted.refit, result.portfolio),
    ):
        assert 0.8 * budget <= len(exported(model)) <= budget
        prices = rows.mean(model.predictor.link(rows.table))
        assert prices.sum() == pytest.approx(rows.target.sum())
    layout = ["factor", "level", "from", "level_2"]
    assert exported(fitted.refit).filter(layout).equals(exported(fitted.model).filter(layout))


def test_the_entries_go_to_what_matters():
    result = portfolio()[1]
    table = exported(saved(GlmSettings(interactions="auto", max_entries=11), result))
    assert set(table["factor"]) == {"(base)", "age", "town"}
    towns = table[table["factor"] == "town"].set_index("level")
    relative = towns["relativity"][TOWNS[:3]] / towns["relativity"]["(other)"]
    np.testing.assert_allclose(np.log(relative), [0.8, -0.8, 0.7], atol=0.2)
    assert towns["exposure"].sum() == len(result.portfolio.part("train"))


def test_a_budget_that_does_not_bind_changes_nothing():
    result = portfolio()[1]
    free = exported(saved(GlmSettings(interactions="auto"), result))
    held = exported(saved(GlmSettings(interactions="auto", max_entries=len(free)), result))
    pd.testing.assert_frame_equal(held, free)


def test_every_rule_holds_down_to_the_least_number_that_the_error_gives():
    frame, result = portfolio()
    rules = {
        "age": {"monotone": "decreasing"},
        "power": {"bands": [90, 110]},
        "body": {"groups": {"small": ["A", "D"]}},
        "fuel": {"fixed": {"diesel": 1.3, "petrol": 1}},
        "town": {"control": True},
    }

    def within(budget):
        tables = [["age", "body", "power"]]
        return saved(GlmSettings(interactions=tables, factors=rules, max_entries=budget), result)

    with pytest.raises(RatecraftError, match=r"cut to \d+ entries") as refusal:
        within(5)
    least = int(re.search(r"cut to (\d+)", str(refusal.value))[1])
    # The base; 3 bands; 4 and 2 levels, each with (other); and tables with 2 classes of body. Age
    # steps wherever one of its three tables does.
    assert least - (1 + 3 + 5 + 3 + (2 * 3 + 2 * 3 + 3 * 3) + 2 * 3 * 3) in (2, 3, 4)
    frame = frame.head(40).drop(columns="town")
    for budget in (least, least + 15):
        model = within(budget)
        assert len(exported(model)) <= budget
        assert np.diff(links(model, frame, "age", range(15, 85)), axis=0).max() < 1e-12
        assert not np.diff(links(model, frame, "power", [90, 100, 109]), axis=0).any()
        assert not np.diff(links(model, frame, "body", ["A", "D"]), axis=0).any()
        fuel = np.diff(links(model, frame, "fuel", ["petrol", "diesel"]), axis=0)
        np.testing.assert_allclose(fuel, np.log(1.3))


def test_the_levels_behind_a_transform_are_counted():
    transforms = {"area": {"source": "town", "groups": 3}}
    result = cleaned(portfolio()[0], clean={"transforms": transforms}, **ROLES)
    table = exported(saved(GlmSettings(features=["age", "area"], max_entries=30), result))
    assert len(table) <= 30
    assert "area" in set(table["factor"])


def test_each_part_of_a_premium_has_its_own_budget():
    settings = FrequencySeveritySettings(frequency=GlmSettings(max_entries=9))
    table = exported(saved(settings, portfolio("tweedie")[1]))
    assert table["factor"].str.startswith("frequency").sum() == 9


def test_each_peril_has_its_own_budget():
    frame = portfolio("tweedie")[0]
    frame = frame.assign(fire=0.7 * frame["y"], theft=0.3 * frame["y"]).head(4000)
    perils = {"amounts": ["fire", "theft"]}
    result = cleaned(frame, family="tweedie", claims="claims", perils=perils, **ROLES)
    parts = {"frequency": GlmSettings(max_entries=9), "severity": GlmSettings(max_entries=2)}
    table = exported(saved(FrequencySeveritySettings(**parts, by_peril=True), result))
    sizes = table.groupby([table["factor"].str.partition(":")[0], "peril"]).size()
    assert sizes["frequency"].to_dict() == {"fire": 9, "theft": 9}
    assert sizes["severity"].max() <= 2


def test_the_changes_to_todays_price_and_its_stand_in_keep_to_it():
    result = cleaned(portfolio()[0], current="today", **ROLES)
    table = exported(saved(GlmSettings(prior="current", max_entries=15), result))
    sizes = table["factor"].str.partition(":")[0].value_counts()
    assert set(sizes.index) == {"today", "changes"}
    assert sizes.between(12, 15).all()


def test_other_tables_make_room_for_edits_and_stay_monotone():
    (frame, result), rules = portfolio(), {"age": {"monotone": "decreasing"}}
    edits = [{"factor": "power", "do": "split", "at": str(at)} for at in (80, 100, 120)]
    edits += [{"factor": "fuel", "levels": ["petrol"], "do": "scale", "value": 0.9}]

    def within(budget):
        given = {"interactions": [["age", "body"]], "factors": rules, "edits": edits}
        return saved(GlmSettings(**given, max_entries=budget), result)

    model, train = within(30), result.portfolio.part("train")
    table = exported(model)
    assert len(table) <= 30
    assert {80, 100, 120} <= set(table["from"][table["factor"] == "power"])
    assert np.diff(links(model, frame.head(40), "age", range(15, 85)), axis=0).max() < 1e-9
    assert train.mean(model.predictor.link(train.table)).sum() == pytest.approx(train.target.sum())
    with pytest.raises(RatecraftError, match=r"needs \d+ entries, and max_entries is 16"):
        within(16)


def test_a_scorecard_counts_the_unlisted_levels_in_one_bin():
    result = portfolio("bernoulli")[1]
    model, train = saved(GlmSettings(max_entries=11), result), result.portfolio.part("train")
    evidence = compute_evidence(model.predictor, model.cleaner, train)
    bins = compute_scorecard(build_book(model, tabulate(model)), evidence).bins
    counts = bins[bins["factor"] == "town"].set_index("bin")["count"]
    listed = [town for label in counts.index for town in label.split(" | ")]
    assert counts["(other)"] == (~train.table["town"].isin(listed)).sum() > 0


def test_an_edit_leaves_the_unlisted_levels_out():
    edits = [{"factor": "town", "levels": ["town 9"], "do": "set", "value": 2}]
    result = portfolio()[1]
    before, after = (
        exported(saved(GlmSettings(max_entries=11, edits=own), result)) for own in ([], edits)
    )
    assert set(after["level"]) - set(before["level"]) == {"town 9"}
    assert after.set_index("level")["relativity"]["town 9"] == pytest.approx(2)
    assert len(after) == len(before) == 11


def test_the_curve_foretells_a_budget_and_reads_no_test_row():
    result = portfolio()[1]

    def curve(result, **more):
        models = {"model": GlmSettings(interactions="auto", **more)}
        chain = chain_of(result, models=models, data=DataSettings(path="table", target="y"))
        return chain.explain("model")["sizes"].set_index("entries"), chain.fit("model").model

    (sizes, whole), (beyond, small) = curve(result), curve(result, max_entries=20)
    held = result.portfolio.part("validation")
    deviances = [Scored.of(held, own.predictor.link(held.table)).deviance for own in (whole, small)]
    assert sizes.index[-1] == len(exported(whole))
    np.testing.assert_allclose(beyond["deviance"], sizes["deviance"])
    for found, deviance in zip((sizes, beyond), deviances, strict=True):
        np.testing.assert_allclose(found["deviance"] - found["difference"], deviance)
    assert sizes["deviance"].loc[:20].iloc[-1] == pytest.approx(deviances[1], rel=0.01)
    assert sizes["deviance"].iloc[0] > sizes["deviance"].iloc[-1]
    frame = portfolio()[0].copy()
    frame.loc[result.portfolio.part("test").table.index, ["age", "power"]] = 33
    np.testing.assert_allclose(curve(cleaned(frame, **ROLES))[0], sizes)


@pytest.mark.parametrize(
    ("kind", "given", "message"),
    [
        (GlmSettings, {"max_entries": 0}, "max_entries"),
        (GlmSettings, {"max_entries": 50, "penalty": "lasso"}, "shortens a compact tariff"),
        (GlmSettings, {"max_entries": 50, "compact": False}, "shortens a compact tariff"),
        (NetworkSettings, {"glm": {"max_entries": 50}}, "no tariff"),
        (
            GlmSettings,
            {
                "max_entries": 50,
                "interactions": [["a", "b"]],
                "factors": {"a": {"control": "average"}},
            },
            "could not hold",
        ),
    ],
)
def test_a_budget_that_could_not_hold_is_refused(kind, given, message):
    with pytest.raises(RatecraftError, match=message):
        validated(kind, given, "params.yaml")
