"""A rate review from end to end, against one that is worked out here without ratecraft."""

import re
from dataclasses import replace
from functools import cache
from math import ceil, floor

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.optimize import brentq

from ratecraft.core.errors import RatecraftError
from ratecraft.core.validation import validated
from ratecraft.engine.chain import Chain, Memory
from ratecraft.engine.needs import lineage
from ratecraft.interface.model import Model, load_model
from ratecraft.parameters.schema import Params
from ratecraft.reading.sources import Sources

TODAY = {"zone": {"a": 1.0, "b": 1.1, "c": 0.3}, "use": {"home": 1.0, "work": 1.6}}
DATA = {"path": "book", "target": "amount", "family": "tweedie", "exposure": "years"}
DATA |= {"categorical": ["zone", "use"], "current": "paid"}
PLAIN = {"kind": "glm", "penalty": "none"}
LOADINGS = {"fixed_expense": 21, "claims_expense": 0.05, "variable_expense": 0.15, "profit": 0.12}
TERMS = LOADINGS | {"minimum": 50, "rounding": 0.01, "caps": {"up": 0.25, "down": 0.1}}


@cache
def book():
    random, rows = np.random.default_rng(3), 4000
    frame = pd.DataFrame(
        {
            "zone": random.choice(["a", "b", "c"], rows, p=[0.6, 0.3, 0.1]),
            "years": random.choice([0.25, 0.5, 1.0], rows),
            "copies": random.integers(1, 4, rows),
        }
    )
    frame["use"] = np.where(random.random(rows) < 0.2 + 0.4 * (frame.zone == "b"), "work", "home")
    risk = frame.zone.map({"a": 1, "b": 1.5, "c": 0.4}) * frame.use.map({"home": 1, "work": 1.2})
    frame["claims"] = random.poisson(0.3 * risk * frame.years)
    frame["amount"] = random.gamma(2 * frame.claims, 450)
    frame["paid"] = 400 * frame.years * frame.zone.map(TODAY["zone"]) * frame.use.map(TODAY["use"])
    frame.loc[:99, "paid"] = np.nan
    frame.loc[100:149, "amount"] = np.nan
    return frame


def parameters(pricing, models=None, data=None, **more):
    content = {"data": DATA | (data or {}), "models": models or {"glm": PLAIN}, "device": "cpu"}
    return validated(Params, content | {"pricing": pricing} | more, "params.yaml")


def chain(pricing, frame=None, **more):
    frame = book() if frame is None else frame
    return Chain(parameters(pricing, **more), Sources(given={"book": frame}))


def charged(run, name="glm", frame=None):
    return Model(run.calibrate(name).thing).predict(book() if frame is None else frame)


def words(report):
    return re.sub(r"\s+", " ", report.page.split("<script>")[0].replace("&#39;", "'"))


def test_a_worked_rate_review():
    frame = book().copy()
    known = frame.dropna(subset="amount")
    family = sm.families.Tweedie(var_power=1.5)
    glm = smf.glm("I(amount / years) ~ zone + use", known, family=family, var_weights=known.years)
    frame["losses"] = glm.fit(tol=1e-13).predict(frame) * frame.years
    frame["indicated"] = (frame.losses * 1.05 + 21 * frame.years) / (1 - 0.15 - 0.12)
    old = frame.dropna(subset="paid")

    def premium(row, factor):
        cents = round(100 * row.indicated * factor)
        if row.paid > 0:
            cents = min(max(cents, ceil(round(90 * row.paid, 6))), floor(round(125 * row.paid, 6)))
        return max(cents / 100, 50)

    def excess(factor):
        return sum(premium(row, factor) for row in old.itertuples()) - 1.06 * old.paid.sum()

    factor = brentq(excess, 0.5, 2, xtol=1e-7)
    expected = pd.Series([premium(row, factor) for row in frame.itertuples()])
    unlimited = old.indicated * 1.06 * old.paid.sum() / old.indicated.sum()

    run = chain(TERMS | {"change": 0.06}, refit=True)
    prices, report = charged(run), run.report()
    assert prices["premium"].tolist() == pytest.approx(expected.tolist(), abs=0.0101)
    paying = prices["premium"][old.index]
    assert paying.sum() == pytest.approx(1.06 * old.paid.sum(), rel=5e-5)
    assert (paying >= np.maximum(0.9 * old.paid, 50) - 1e-9).all()
    assert (paying <= np.maximum(1.25 * old.paid, 50) + 1e-9).all()
    assert prices["note"].str.contains("not capped").tolist() == frame.paid.isna().tolist()

    review = report.results.review
    totals, limits = review["totals"].iloc[0], review["limits"].set_index("group")
    indicated_change = old.indicated.sum() / old.paid.sum() - 1
    assert totals["indicated_change"] == pytest.approx(indicated_change, abs=1e-6)
    assert totals["factor"] == pytest.approx(factor, rel=5e-5)
    off_balance = factor * old.indicated.sum() / unlimited.sum() - 1
    assert totals["off_balance"] == pytest.approx(off_balance, abs=5e-5)
    assert (totals["rows"], totals["new_rows"]) == (3900, 100)
    assert totals["rows_past_cap"] == (1.25 * old.paid < 50).sum() > 0
    assert set(limits.index) == {"up", "down", "minimum", "free"}
    capped = (old.indicated * factor > 1.25 * old.paid) & (1.25 * old.paid >= 50)
    assert limits.at["up", "rows"] == capped.sum()
    cost = (1.25 * old.paid - unlimited)[capped].sum()
    assert limits.at["up", "transfer"] == pytest.approx(cost, rel=1e-3)
    assert limits["transfer"].sum() == pytest.approx(0, abs=1e-6)
    zones = review["segments"].query("feature == 'zone'")
    sums = old.assign(new=expected).groupby("zone")[["losses", "paid", "new"]].sum()
    assert np.allclose(zones["loss_ratio_before"], sums.losses / sums.paid, rtol=1e-4)
    assert np.allclose(zones["loss_ratio_after"], sums.losses / sums.new, rtol=1e-4)
    moved = review["price_segments"].query("feature == 'zone'")["change"]
    assert np.allclose(moved, sums.new / sums.paid - 1, atol=1e-4)
    page = words(report)
    assert f"indicated overall change is {indicated_change:+.1%}".replace("-", "−") in page
    assert "change today's total by +6.0%" in page
    assert "The premiums of glm against paid" in page


def test_relativities_side_by_side():
    steered = PLAIN | {"factors": {"zone": {"fixed": {"b": 1.25}}}}
    run = chain({"model": "steered", "change": 0}, models={"glm": PLAIN, "steered": steered})
    table = run.report().results.review["relativities"].set_index(["factor", "level"])
    free = run.explain("glm")["relativities"].set_index(["factor", "level"])["relativity"]
    assert table["current"].to_dict() == pytest.approx(
        {(name, level): value for name, own in TODAY.items() for level, value in own.items()}
    )
    assert table["indicated"].tolist() == pytest.approx(free[table.index].tolist())
    assert table.loc[("zone", "b"), "selected"] == pytest.approx(1.25)
    # With no fixed expense and no limit, the premiums are the model times a constant.
    assert table["charged"].tolist() == pytest.approx(table["selected"].tolist())


def test_observed_loss_ratios_add_up_to_those_of_the_test_rows():
    run = chain(TERMS | {"change": 0.06})
    report = run.report()
    rows = book().assign(premium=charged(run)["premium"]).loc[report.test.table.index].dropna()
    change = (rows.premium / rows.paid - 1).round(12)
    bands = np.searchsorted([-0.5, -0.25, -0.1, -0.025, 0.025, 0.1, 0.25, 0.5], change, "right")
    sums, ratios = rows.groupby(bands).sum(numeric_only=True), report.results.review["loss_ratios"]
    assert ratios["old"].tolist() == pytest.approx((sums.amount / sums.paid).tolist())
    assert ratios["new"].tolist() == pytest.approx((sums.amount / sums.premium).tolist())


def test_every_kind_of_model_meets_the_total_of_weighted_prices_for_a_year():
    frame = book().assign(paid=book().paid / book().years)
    models = {"glm": PLAIN, "gbm": {"kind": "gbm", "leaves": 4, "folds": None}}
    models["both"] = {"kind": "frequency_severity", "frequency": PLAIN, "severity": PLAIN}
    models["blend"] = {"kind": "blend", "models": list(models)}
    data = {"weight": "copies", "weight_kind": "count", "claims": "claims"}
    more = {"models": models, "data": data, "calibration": {"apply": "scale"}}
    run = chain(TERMS | {"change": 0.02, "model": "blend"}, frame, **more)
    today = (book().paid * frame.copies).sum()
    for name in models:
        premiums = charged(run, name, frame)["premium"] * frame.copies
        assert premiums[100:].sum() == pytest.approx(1.02 * today, rel=5e-4)
    report = run.report()
    assert report.results.review["totals"]["today"].item() == pytest.approx(today)
    assert "You chose it, in pricing.model" in words(report)


def test_counts_are_priced_by_a_claims_cost_or_share_out_todays_total():
    counts = {"data": {"target": "claims", "family": "poisson"}}
    run = chain({"claim_cost": 900, "profit": 0.1}, **counts)
    prices = charged(run)
    assert np.allclose(prices["premium"], prices["prediction"] * 1000)
    run = chain({"change": 0.05}, **counts)
    assert charged(run)["premium"][100:].sum() == pytest.approx(1.05 * book().paid.sum())
    page = words(run.report())
    assert "No change is indicated" in page
    assert "loss ratio" not in page.lower()


def test_without_todays_price_or_a_tariff_the_formula_stands_alone():
    trees = {"gbm": {"kind": "gbm", "leaves": 4, "folds": None}}
    run = chain({"profit": 0.2, "minimum": 100}, data={"current": None}, models=trees)
    prices = charged(run, "gbm")
    assert np.allclose(prices["premium"], np.maximum(prices["prediction"] / 0.8, 100))
    assert f"The premiums add up to {prices['premium'].sum():,.0f}" in words(run.report())


def test_only_the_default_model_stops_the_run_with_a_change_out_of_reach():
    low = PLAIN | {"factors": {"use": {"control": True, "base": "home"}}}
    fitted = chain(None, models={"glm": PLAIN, "low": low})
    assert "premium" not in charged(fitted)
    own, other = (charged(fitted, name)["prediction"][100:].sum() for name in ("glm", "low"))
    caps = {"down": 1 - (own + other) / 2 / book().paid.sum()}

    def priced(model):
        params = parameters({"caps": caps, "model": model}, {"glm": PLAIN, "low": low})
        fits = {key: made for key, made in fitted.store.results.items() if key[0] != "calibrate"}
        return replace(fitted, params=params, store=Memory(fits))

    run = priced("glm")
    assert charged(run)["premium"][100:].sum() == pytest.approx(own, rel=5e-5)
    assert charged(run, "low")["note"].str.contains("no premium").all()
    assert run.champion() == "glm"
    # Its rule makes `low` the default price.
    for model in ("low", None):
        with pytest.raises(RatecraftError, match=r"low.*indicated change is .* or more"):
            priced(model).champion()


def test_the_named_model_is_the_default_before_any_report(tmp_path):
    (tmp_path / "dvc.yaml").touch()
    (tmp_path / "params.yaml").write_text("models: {glm: {kind: glm}}\npricing: {model: glm}\n")
    (folder := tmp_path / "data/models/glm").mkdir(parents=True)
    run = chain(TERMS | {"change": 0.06, "model": "glm"})
    run.calibrate("glm").thing.save(folder)
    assert load_model(tmp_path).predict(book()).equals(charged(run))


def test_no_fit_depends_on_pricing():
    params = parameters(TERMS)
    assert "pricing" in lineage(params, "calibrate", "glm").settings
    assert "pricing" not in lineage(params, "explain", "glm").settings


@pytest.mark.parametrize(
    ("pricing", "data", "message"),
    [
        ({"change": 0}, {"current": None}, "pricing.change .* data.current"),
        ({"caps": {"down": 0}}, {"current": None}, "pricing.caps.down .* data.current"),
        ({}, {"family": "bernoulli"}, "For loans, `scorecard`"),
        ({}, {"family": "gamma"}, "size of a claim"),
        ({}, {"family": "gaussian", "exposure": None}, "can be negative"),
        ({}, {"family": "poisson"}, "pricing.claim_cost"),
        ({"change": 0, "fixed_expense": 5}, {"family": "poisson"}, "pricing.claim_cost"),
        ({"claim_cost": 900}, {}, "is an amount already"),
        ({"model": "gml"}, {}, "Did you mean 'glm'"),
        ({"variable_expense": 0.6, "profit": 0.4}, {}, "take the whole premium"),
        ({"caps": {"down": -0.1}}, {}, "pricing.caps.down"),
    ],
)
def test_what_does_not_apply_is_refused_before_any_work(pricing, data, message):
    with pytest.raises(RatecraftError, match=message):
        parameters(pricing, data=data)
