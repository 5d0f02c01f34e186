"""The automatic tariff on simulations with a known truth, and its export."""

from decimal import Decimal
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ratecraft import Model
from ratecraft.exports.spreadsheets import write_spreadsheet_csv
from ratecraft.exports.tables import tariff_table
from ratecraft.exports.workbook import write_tariff_workbook
from ratecraft.features.edges import roundest
from ratecraft.models.glm.shaping.partitions import cut_in_order
from ratecraft.models.settings import FrequencySeveritySettings, GbmSettings, GlmSettings
from ratecraft.ratebook.building import build_book
from ratecraft.ratebook.distillation import tabulate
from ratecraft.ratebook.summary import summarise
from rating_engine import look_up, multiply_out
from support import MOTOR, cleaned, fit, policies, saved, town_embedding

TARIFF = GlmSettings(interactions="auto")
FAMILIES = ["poisson", "bernoulli", "gamma", "tweedie", "gaussian"]


def planted(family, seed, *, pair, rows=20_000):
    """A smooth age, a value that jumps at 12,000, a cover, and perhaps young drivers in cover C."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": random.integers(18, 80, rows),
            "power": random.integers(4, 15, rows),
            "cover": random.choice(list("ABC"), rows),
            "colour": random.choice(list("uvwxyz"), rows),
            "exposure": random.uniform(0.3, 1, rows),
        }
    )
    frame["value"] = (random.lognormal(9, 0.5, rows) * (0.7 + frame["age"] / 150)).round()
    link = np.exp((18 - frame["age"]) / 15) + 0.6 * (frame["value"] >= 12_000) - 1.5
    link += 0.2 * frame["cover"].map("ABC".index)
    link += pair * (frame["cover"] == "C") * (frame["age"] - 50) / 40
    mean = np.exp(link) * frame["exposure"]
    counts = random.poisson(mean)
    frame["y"] = {
        "poisson": lambda: counts,
        "bernoulli": lambda: random.binomial(1, mean / (1 + mean)),
        "gamma": lambda: 1000 * mean * random.lognormal(-0.72, 1.2, rows),
        "tweedie": lambda: counts * random.lognormal(6, 1, rows),
        "gaussian": lambda: random.normal(100 * link, 100),
    }[family]()
    roles = {"numeric": ["age", "power", "value"], "categorical": ["cover", "colour"]}
    roles |= {} if family == "gaussian" else {"exposure": "exposure"}
    return frame.assign(link=link, claims=counts), roles | {"target": "y", "family": family}


@cache
def found(family):
    frame, roles = planted(family, 0, pair=1, rows=40_000)
    result = cleaned(frame, **roles)
    return frame, result, saved(TARIFF, result)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_planted_pair_and_jump_are_found(family):
    frame, result, model = found(family)
    glm, unit = model.predictor, 100 if family == "gaussian" else 1
    assert [pair.name for pair in glm.pairs] == ["age × cover"]
    value = next(term for term in glm.terms if term.name == "value")
    steps = np.diff(value.effects) / unit
    assert value.starts[1:][steps.argmax()] == 12_000
    assert steps.max() == pytest.approx(0.6, abs=0.12)
    assert len(value.starts) <= 10
    table = result.portfolio.table
    assert np.std(glm.link(table) / unit - frame["link"]) < 0.09
    # Within each band and class, the table averages nothing.
    (pair,) = glm.pairs
    for axis in (0, 1):
        sums = (pair.effects * pair.volume).sum(axis=axis) / pair.volume.sum() / unit
        np.testing.assert_allclose(sums, 0, atol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_an_additive_truth_gets_no_pair(family):
    paired = []
    for seed in range(10):
        frame, roles = planted(family, seed, pair=0, rows=8000)
        paired.append(bool(fit(TARIFF, cleaned(frame, **roles).portfolio).predictor.pairs))
    assert sum(paired) <= 1


def test_a_smooth_effect_gets_no_jump_and_intervals_that_cover():
    held, jumps = [], 0
    for seed in range(20):
        frame, roles = planted("poisson", seed, pair=0, rows=8000)
        portfolio = cleaned(frame, **roles | {"numeric": ["age", "value"]}).portfolio
        done, train = fit(GlmSettings(interactions=[]), portfolio), portfolio.part("train")
        jumps += (
            done.tables["coefficients"].query("feature == 'age'")["term"].str.contains("jump").sum()
        )
        for term in done.predictor.terms[:2]:
            numbers = train.table[term.name]
            true = np.exp((18 - numbers) / 15) if term.name == "age" else 0.6 * (numbers >= 12_000)
            error = (
                np.bincount(term.codes(train.table), true * train.exposure) / term.volume
                - term.effects
            )
            error -= error[term.base_entry]
            held += list(np.delete((-term.below <= error) & (error <= term.above), term.base_entry))
    assert jumps <= 2
    assert np.mean(held) >= 0.9


@given(st.floats(-1e9, 1e9), st.floats(1e-3, 1e6))
def test_the_roundest_edge_has_no_rounder_one_beside_it(low, width):
    edge = roundest(low, low + width)
    assert low < edge <= low + width
    if edge:
        step = 10.0 ** (Decimal(repr(edge)).normalize().as_tuple().exponent + 1)
        assert np.floor((low + width) / step) * step <= low + 1e-6 * step + 1e-15 * abs(low)


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_cuts_are_the_best_of_all(seed, most):
    random = np.random.default_rng(seed)
    values, weights, prices = random.normal(size=7), random.random(7), random.random(6) / 3

    def cost(parts):
        means = np.bincount(parts, weights * values) / np.bincount(parts, weights)
        return weights @ (values - means[parts]) ** 2 + prices @ np.diff(parts)

    every = [np.cumsum([0, *map(int, f"{bits:06b}")]) for bits in range(64)]
    best = min(cost(parts) for parts in every if parts[-1] < most)
    ours = cut_in_order(values[:, None], weights[:, None], prices, most=most)
    assert cost(ours) == pytest.approx(best)


def exported(model, result, folder):
    tabulated = tabulate(model, result.portfolio.part("train")).in_steps()
    book = build_book(model, tabulated)
    summary = summarise(model, tabulated, result.portfolio.part("test"))
    write_spreadsheet_csv(tariff_table(book), folder / "tariff.csv")
    write_tariff_workbook(book, summary, folder / "tariff.xlsx")
    return folder / "tariff.csv"


@pytest.mark.parametrize("family", ["poisson", "bernoulli", "gaussian"])
def test_a_lookup_in_the_export_gives_the_prices(family, tmp_path):
    frame, result, model = found(family)
    frame = frame.head(3000).copy()
    frame.loc[:9, "cover"], frame.loc[5:15, "age"] = "new", 150
    entries = look_up(exported(model, result, tmp_path), frame)
    price = (
        entries.sum(axis=1) if family == "gaussian" else entries.prod(axis=1) * frame["exposure"]
    )
    price = price / (1 + price) if family == "bernoulli" else price
    np.testing.assert_allclose(price, Model(model).predict(frame)["prediction"], rtol=1e-11)
    header, *rows = openpyxl.load_workbook(tmp_path / "tariff.xlsx")["age × cover"].values
    cells = pd.read_csv(tmp_path / "tariff.csv").query("factor == 'age × cover'")
    assert list(header[1:]) == list(cells["level_2"].unique())
    assert rows[0][0] == f"under {cells['to'].iloc[0]:g}"
    np.testing.assert_allclose(np.ravel([row[1:] for row in rows]), cells["relativity"])


def test_a_plain_glm_keeps_the_columns_of_the_first_release(motor, tmp_path):
    columns = pd.read_csv(exported(saved(GlmSettings(), motor), motor, tmp_path)).columns
    assert " ".join(columns) == "factor parent level from to relativity lower upper exposure"


def test_a_distilled_model_keeps_its_interaction_and_its_direction(tmp_path):
    frame, result, _ = found("poisson")
    model = saved(GbmSettings(leaves=6, factors={"power": {"monotone": "increasing"}}), result)
    file, frame = exported(model, result, tmp_path), frame.head(2000)
    assert {"age × cover"} <= set(pd.read_csv(file)["factor"])
    price, own = multiply_out(file, frame), Model(model).predict(frame)["prediction"]
    assert np.std(np.log(price / own)) < 0.06
    prices = [multiply_out(file, frame.assign(power=power)) for power in range(4, 15)]
    assert (np.diff(np.log(prices), axis=0) > -1e-12).all()


def test_frequency_and_severity_may_both_be_tariffs(tmp_path):
    frame, roles = planted("tweedie", 0, pair=1)
    result = cleaned(frame, **roles, claims="claims")
    model = saved(FrequencySeveritySettings(frequency=TARIFF, severity=TARIFF), result)
    assert model.predictor.frequency.pairs
    price = multiply_out(exported(model, result, tmp_path), frame)
    np.testing.assert_allclose(price, Model(model).predict(frame)["prediction"], rtol=1e-11)


def test_territories_come_in_zones_interact_and_price_new_postcodes(tmp_path):
    frame = policies(40_000, 100)
    north = frame["latitude"] > frame["latitude"].median()
    tilt = np.exp(np.where(north, 1, -1) * (frame["age"] - frame["age"].mean()) / 30)
    frame["claims"] = np.random.default_rng(0).poisson(frame["true_mean"] * tilt)
    result = cleaned(frame, **MOTOR)
    embeddings = {"town": town_embedding(result.portfolio, dimensions=16)}
    settings = GlmSettings(interactions="auto", embeddings=["town"], factors={"town": {"zones": 5}})
    for zoned in (settings.model_copy(update={"factors": {}}), settings):
        model = saved(zoned, result, embeddings=embeddings)
        price = Model(model).predict(frame)["prediction"]
        np.testing.assert_allclose(multiply_out(exported(model, result, tmp_path), frame), price)
        moved = frame.assign(town="new", latitude=frame["latitude"] + 1e-4)
        scored = Model(model).predict(moved, explain=True)
        assert (
            np.corrcoef(
                np.log(scored["prediction"] / frame["exposure"]), np.log(price / frame["exposure"])
            )[0, 1]
            > 0.95
        )
        assert "age × town" in [pair.name for pair in model.predictor.pairs]
    known = Model(model).predict(frame, explain=True)
    new, old = (set(own["contribution_town"].round(12)) for own in (scored, known))
    assert (len(old), len(new) > 3, new <= old) == (5, True, True)
    zones = pd.read_csv(tmp_path / "tariff.csv").query("factor == 'town'").groupby("group")
    assert zones["relativity"].nunique().tolist() == [1] * 5
    assert zones["relativity"].first().is_monotonic_increasing
    assert zones["class"].nunique().max() == 1


def test_each_part_of_a_premium_keeps_its_rules_in_the_export(tmp_path):
    frame, roles = planted("tweedie", 0, pair=1, rows=6000)
    result = cleaned(frame, **roles, claims="claims")
    trees = GbmSettings(min_rows=20, factors={"age": {"monotone": "decreasing"}})
    model = saved(FrequencySeveritySettings(frequency=trees, severity=trees), result)
    file, frame = exported(model, result, tmp_path), frame.head(200)
    prices = [multiply_out(file, frame.assign(age=age)) for age in range(18, 80, 3)]
    assert (np.diff(np.log(prices), axis=0) < 1e-12).all()
    own = Model(model).predict(frame)["prediction"]
    assert multiply_out(file, frame).sum() == pytest.approx(own.sum(), rel=0.03)


def test_the_export_explains_derived_factors_and_keeps_a_level_named_other():
    frame = policies().replace({"colour": {"red": "(other)"}})
    clean = {"transforms": {"capped": {"source": "age", "max": 60}}}
    result = cleaned(frame, clean=clean, **MOTOR)
    model = saved(GlmSettings(features=["capped", "colour"]), result)
    tabulated = tabulate(model, result.portfolio.part("train"))
    summary = summarise(model, tabulated, result.portfolio.part("test"))
    assert summary["capped"] == "From age, held to at most 60."
    assert (
        summary["A missing age counts as"] == result.portfolio.part("train").table["age"].median()
    )
    levels = tariff_table(build_book(model, tabulated)).query("factor == 'colour'")["level"]
    assert (levels.is_unique, levels.iloc[-1]) == (True, "(not listed)")


def test_a_band_without_events_is_not_merged_away():
    random = np.random.default_rng(0)
    code = np.where(random.random(20_000) < 0.5, 12, random.integers(55, size=20_000))
    chances = np.where(np.arange(55) == 12, 0, random.uniform(0.5, 0.95, 55))
    frame = pd.DataFrame({"code": code, "y": random.binomial(1, chances[code])})
    model = saved(TARIFF, cleaned(frame, target="y", family="bernoulli", numeric=["code"]))
    prices = Model(model).predict(pd.DataFrame({"code": [11, 12, 13]}))["prediction"]
    np.testing.assert_allclose(prices, chances[11:14], atol=0.1)
