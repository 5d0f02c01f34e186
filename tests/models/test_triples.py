"""Three-way tables, named and searched for, on a simulation that has one."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from ratecraft import Model, RatecraftError
from ratecraft.core.validation import validated
from ratecraft.exports.tables import tariff_table
from ratecraft.models.settings import GlmSettings
from ratecraft.ratebook.building import build_book
from ratecraft.ratebook.distillation import tabulate
from support import chain_of, cleaned, fit, saved

TRIPLE = {"age", "power", "cover"}
ROLES = {"target": "y", "numeric": ["age", "power", "value"], "categorical": ["cover", "colour"]}


@cache
def planted(size, seed=0, family="poisson"):
    """Cover C turns over an interaction of age and power, so that no pair shows it."""
    random, rows = np.random.default_rng(seed), 10_000
    frame = pd.DataFrame(
        {
            "age": random.integers(20, 81, rows),
            "power": random.integers(40, 161, rows),
            "value": random.integers(1, 100, rows),
            "cover": random.choice(list("ABC"), rows, p=[0.25, 0.25, 0.5]),
            "colour": random.choice(list("wxyz"), rows),
        }
    )
    age, power, wide = (frame["age"] - 50) / 30, (frame["power"] - 100) / 60, frame["cover"] == "C"
    frame["link"] = 0.3 * (power - age + wide) + 0.004 * frame["value"] * (1 + age)
    frame["link"] += size * age * power * (2 * wide - 1)
    mean = np.exp(frame["link"])
    frame["y"] = random.poisson(mean) if family == "poisson" else random.gamma(1, mean)
    return frame, cleaned(frame, family=family, **ROLES)


def searching(**more):
    return GlmSettings(interactions="auto", three_way=True, **more)


def tables_of(glm, size):
    return [{axis.name for axis in pair.axes} for pair in glm.pairs if len(pair.axes) == size]


@pytest.mark.parametrize("family", ["poisson", "gamma"])
def test_the_search_finds_the_triple_and_comes_nearer_the_truth(family):
    frame, result = planted(0.6, family=family)
    found, plain = (
        fit(own, result.portfolio) for own in (searching(), GlmSettings(interactions="auto"))
    )
    assert tables_of(found.predictor, 3) == [TRIPLE]
    assert all(TRIPLE - {name} in tables_of(found.predictor, 2) for name in TRIPLE)
    assert found.tables["triples"]["kept"].tolist() == [True] + [False] * 9
    assert not tables_of(plain.predictor, 3)
    test = result.portfolio.part("test").table
    errors = [
        np.std(own.predictor.link(test) - frame["link"][test.index]) for own in (found, plain)
    ]
    assert errors[0] < 0.6 * errors[1]


@pytest.mark.parametrize("seed", range(4))
def test_without_a_true_triple_the_search_changes_nothing(seed):
    portfolio = planted(0, seed)[1].portfolio
    found, plain = (fit(own, portfolio) for own in (searching(), GlmSettings(interactions="auto")))
    np.testing.assert_array_equal(*(own.predictor.link(portfolio.table) for own in (found, plain)))


@pytest.mark.parametrize("barred", [["age", "cover"], ["cover", "power", "age"]])
def test_a_forbidden_pair_or_triple_is_left_out(barred):
    glm = fit(searching(forbidden=[barred]), planted(0.6)[1].portfolio).predictor
    assert not any({*barred} <= own for size in (2, 3) for own in tables_of(glm, size))


def test_a_found_triple_keeps_its_bands_a_monotone_rule_and_a_budget_in_the_refit():
    (frame, result), rules = planted(0.6), {"power": {"monotone": "increasing"}}
    models = {"model": searching(factors=rules, max_entries=150)}
    fitted = chain_of(result, models=models, refit=True).fit("model")
    rows = pd.concat([frame.head(60).assign(power=own) for own in range(35, 170, 5)])
    cells = []
    for model in (fitted.model, fitted.refit):
        prices = Model(model).predict(rows.reset_index(drop=True))["prediction"].to_numpy()
        assert np.diff(prices.reshape(-1, 60), axis=0).min() > -1e-9
        table = tariff_table(build_book(model, tabulate(model)))
        assert len(table) <= 150
        cells.append(table.dropna(subset="third").filter(regex="^(level|from)").to_csv(index=False))
        assert tables_of(model.predictor, 3) == [TRIPLE]
    assert cells[0] == cells[1]


def test_three_numbers_can_be_named():
    glm = saved(GlmSettings(interactions=[["age", "power", "value"]]), planted(0)[1]).predictor
    assert tables_of(glm, 3) == [{"age", "power", "value"}]


def test_the_setting_needs_the_search_for_pairs():
    with pytest.raises(RatecraftError, match="widens the search"):
        validated(GlmSettings, {"three_way": True, "interactions": []}, "params.yaml")
