"""The calendar year of experience, against the known truth of simulations."""

import numpy as np
import pandas as pd
import pytest

from ratecraft import Model, RatecraftError
from ratecraft.cleaning.calendar import read_years
from ratecraft.engine.chain import Chain
from ratecraft.evaluation.scored import Scored
from ratecraft.models.settings import (
    FrequencySeveritySettings,
    GbmSettings,
    GlmSettings,
    NetworkSettings,
)
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import CURRENT
from ratecraft.reading.formats import from_frame
from support import cleaned, saved

ROLES = {"target": "y", "categorical": ["cover"], "calendar": "year"}
QUOTES = pd.DataFrame({"cover": ["A", "B"]})
MEANS = {
    "poisson": np.exp,
    "gamma": np.exp,
    "bernoulli": lambda link: 1 / (1 + np.exp(-link)),
    "gaussian": lambda link: 1000 * link,
}


def book(family="poisson", rows=20_000, trend=0.15, seed=0):
    """The dearer cover grows from a tenth of the book to nine tenths, as all risk rises."""
    random = np.random.default_rng(seed)
    year = random.integers(2019, 2024, rows)
    dear = random.random(rows) < 0.1 + 0.2 * (year - 2019)
    mean = MEANS[family](0.5 * dear + trend * (year - 2023))
    draws = {
        "poisson": lambda: random.poisson(mean),
        "gamma": lambda: random.gamma(2, mean / 2),
        "bernoulli": lambda: 1 * (random.random(rows) < mean),
        "gaussian": lambda: random.normal(mean, 500),
    }
    cover = np.where(dear, "B", "A")
    return pd.DataFrame({"year": year, "cover": cover, "y": draws[family](), "mean": mean})


@pytest.mark.parametrize(
    ("family", "settings"),
    [
        *((family, GlmSettings()) for family in MEANS),
        ("poisson", GlmSettings(interactions="auto")),
        ("poisson", GbmSettings()),
        ("gaussian", GbmSettings()),
        ("gaussian", NetworkSettings(members=1, epochs=8)),
    ],
)
def test_every_model_prices_a_quote_without_a_year_at_the_latest_level(family, settings):
    result = cleaned(book(family), **ROLES, family=family)
    model = Model(saved(settings, result))
    prices = model.predict(QUOTES, explain=True)
    slack = {"atol": 45} if family == "gaussian" else {"rtol": 0.06}
    np.testing.assert_allclose(prices["prediction"], MEANS[family](np.array([0, 0.5])), **slack)
    assert not [name for name in prices if "year" in name]
    assert model.predict(QUOTES.assign(year=2019), explain=True).equals(prices)


def test_frequency_and_severity_each_have_their_own_level():
    frame, random = book(), np.random.default_rng(1)
    size = 1000 * 0.9 ** (frame["year"] - 2023)
    frame = frame.assign(n=frame["y"], y=random.gamma(3 * frame["y"], size / 3))
    parts = {"frequency": {"kind": "glm"}, "severity": {"kind": "glm"}}
    result = cleaned(frame, **ROLES, family="tweedie", claims="n")
    model = saved(FrequencySeveritySettings(**parts), result).predictor
    table = result.cleaner.apply(from_frame(QUOTES), ["cover"])
    np.testing.assert_allclose(np.exp(model.frequency.link(table)), np.exp([0, 0.5]), rtol=0.05)
    np.testing.assert_allclose(np.exp(model.severity.link(table)), 1000, rtol=0.04)
    assert model.loading == pytest.approx(1, abs=0.02)


def test_a_change_of_mix_is_no_change_of_level():
    calendar = cleaned(book(trend=0), **ROLES).cleaner.calendar
    np.testing.assert_allclose(calendar.levels, 0, atol=0.04)


def test_one_huge_loss_a_thin_year_and_a_stray_year_do_not_set_the_level():
    frame = book("gamma", trend=0)
    latest = frame.index[frame["year"] == 2023]
    huge = frame.assign(y=frame["y"].mask(frame.index == latest[0], frame["y"][latest].sum()))
    split = {"method": "column", "column": "part"}
    part = np.where(frame.index % 10 == (latest[0] + 1) % 10, "test", "train")
    part[latest[1:40]] = "valid"
    result = cleaned(huge.assign(part=part), split=split, **ROLES, family="gamma")
    # Taken at its word, the latest year would stand at twice the others.
    assert np.exp(-result.cleaner.calendar.levels[-2]) < 1.15
    frame = book(trend=0)
    frame.loc[:19, ["year", "y"]] = 2024, 0
    frame.loc[20:29, "year"] = 9999
    calendar = cleaned(frame, **ROLES).cleaner.calendar
    assert calendar.years[-1] == 2024
    assert calendar.levels[-2] < 0.2


def test_held_out_years_have_no_say_and_are_judged_at_the_price_charged():
    frame, split = book(), {"method": "time", "column": "year", "test": 0.25}
    later = frame["year"] > 2021
    first, second = (
        cleaned(rows, split=split, **ROLES)
        for rows in (frame, frame.assign(y=frame["y"] * (1 + later)))
    )
    assert first.cleaner.calendar == second.cleaner.calendar
    assert first.cleaner.calendar.years[-1] == 2021
    model, test = saved(GlmSettings(), first), first.portfolio.part("test")
    np.testing.assert_allclose(
        Scored.of(test, model.predictor.link(test.table)).prediction,
        Model(model).predict(frame.loc[test.table.index])["prediction"],
    )


@pytest.mark.parametrize("as_charged", [True, False])
def test_todays_price_is_compared_at_the_same_levels(as_charged):
    frame = book()
    frame["price"] = frame["mean"] if as_charged else np.exp(0.5 * (frame["cover"] == "B"))
    rows = cleaned(frame, **ROLES, current="price").portfolio
    np.testing.assert_allclose(rows.mean(rows.table[CURRENT]), frame["mean"], rtol=0.07)


@pytest.mark.parametrize(
    "cells",
    [
        [2019, 2020, None],
        ["FY2019/20", "FY2020/21", None],
        ["2019-03-14", "2020-12-31", None],
        [20190314, 20201231, None],
    ],
)
def test_years_are_read_from_numbers_labels_and_dates(cells):
    years = read_years(from_frame(pd.DataFrame({"year": cells})), "year")
    np.testing.assert_array_equal(years, [2019, 2020, np.nan])


def test_a_rule_on_the_calendar_year_is_refused_with_the_way_out(tmp_path):
    book(rows=500).to_parquet(tmp_path / "book.parquet")
    models = {"glm": {"kind": "glm", "factors": {"year": {"control": True}}}}
    content = {"data": ROLES | {"path": str(tmp_path / "book.parquet")}, "models": models}
    with pytest.raises(RatecraftError, match=r"move it from data\.calendar"):
        Chain(Params.model_validate(content)).clean()


def test_what_is_no_year_is_refused():
    with pytest.raises(RatecraftError, match=r"row 1 .*is no year or date"):
        cleaned(book(rows=500).assign(year="old"), **ROLES)
