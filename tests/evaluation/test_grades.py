"""Rating grades and the long-run rate, against SciPy, a full search and a simulation's truth."""

import json
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import entr, logit

from loans import ROLES, loans
from ratecraft import Model
from ratecraft.core.errors import RatecraftError
from ratecraft.core.families import Family
from ratecraft.core.validation import validated
from ratecraft.engine.chain import Chain, Memory
from ratecraft.evaluation.grading.backtest import Backtest
from ratecraft.evaluation.grading.finding import find_bounds
from ratecraft.evaluation.grading.settings import GradeSettings
from ratecraft.evaluation.monitoring.watching import watch_rows
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import SAMPLED, TARGET, WEIGHT, Portfolio, Schema
from ratecraft.reading.formats import from_frame
from ratecraft.reading.sources import Sources
from support import chain_of, cleaned, ratecraft

OWN = {"A+": 0.03, "B": 0.1, "C-": 0.25, "D": 1}
MODELS = {
    "glm": {"kind": "glm"},
    "gbm": {"kind": "gbm"},
    "blend": {"kind": "blend", "models": ["glm", "gbm"]},
}


def params_of(data=None, **sections):
    content = {"data": {"path": "table"} | ROLES | (data or {}), "models": MODELS} | sections
    return validated(Params, content, "params.yaml")


@cache
def _fits():
    chain = chain_of(cleaned(loans(), **ROLES), models=params_of().models, refit=True)
    for name in MODELS:
        chain.fit(name)
    return chain.store.results


def chain_with(*, refit=False, **sections):
    """The same fits under other settings."""
    kept = {
        key: own if refit or key[0] != "fit" else type(own)(own.model, own.tables, own.links)
        for key, own in _fits().items()
    }
    return Chain(params_of(refit=refit, **sections), store=Memory(kept))


def rows_of(chain, *splits):
    return loans().loc[chain.clean().portfolio.part(*splits).table.index]


@pytest.mark.parametrize("seed", range(12))
def test_a_found_scale_rises_and_is_not_crowded(seed):
    random = np.random.default_rng(seed)
    frame = loans(random.choice([1500, 8000]), seed, random.uniform(-1.5, 2))
    chances = frame["truth"].round(random.choice([2, 9])).clip(0.001, 0.999).to_numpy()
    weight = random.integers(1, 1 + random.choice([1, 5]), len(frame), endpoint=True) * 1.0
    settings = GradeSettings(count=random.integers(5, 9), max_share=random.uniform(0.3, 0.5))
    bounds = find_bounds(chances, frame["bad"].to_numpy(), weight, settings)
    grade = pd.cut(chances, [0, *bounds, 1]).codes
    rows = np.bincount(grade, weight)
    assert len(rows) == settings.count
    assert (np.diff(np.bincount(grade, weight * frame["bad"]) / rows) > 0).all()
    assert 0.02 <= rows.min() / rows.sum() < rows.max() / rows.sum() <= settings.max_share


@pytest.mark.parametrize("seed", range(6))
def test_a_found_scale_is_the_best_of_a_full_search(seed):
    random = np.random.default_rng(seed)
    chances, rows = np.sort(random.uniform(0.01, 0.5, 10)), random.integers(40, 99, 10) * 1.0
    rates = random.binomial(rows.astype(int), chances) / rows

    def loss(cuts):
        grade = np.searchsorted(cuts, chances)
        size, bad, mean = (np.bincount(grade, rows * own) for own in (1, rates, chances))
        allowed = (np.diff(bad / size) > 0).all() and size.max() <= 0.4 * rows.sum()
        return size @ (entr(mean / size) + entr(1 - mean / size)) if allowed else np.inf

    least = min(loss(cuts) for n in range(1, 5) for cuts in combinations(chances[:-1], n))
    found = find_bounds(chances, rates, rows, GradeSettings(count=5, max_share=0.4))
    assert loss(found) == pytest.approx(least)
    assert np.isfinite(least)


def test_scores_that_cannot_be_graded_give_fewer_grades():
    target, weight = np.tile([0.0, 0, 0, 1], 100), np.ones(400)
    assert find_bounds(np.full(400, 0.25), target, weight, GradeSettings()) == []
    assert find_bounds(np.repeat([0.2, 0.3], 200), target, weight, GradeSettings()) == []
    assert find_bounds(0.1 + 0.2 * target, target, weight, GradeSettings()) == [0.2]


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("assigned", [None, {"A+": 0.02, "B": 0.06, "C-": 0.12, "D": 0.4}])
def test_grades_and_their_tests_are_those_of_predict_and_scipy(name, assigned):
    grades = {"scale": dict(reversed(OWN.items())), "assigned": assigned}
    chain = chain_with(grades=grades, calibration={"long_run_rate": 0.1})
    made, rows = chain.calibrate(name), rows_of(chain, "test")
    prices = Model(made.thing).predict(rows).assign(bad=rows["bad"])
    by_hand = pd.cut(prices["prediction"], [0, *OWN.values()], labels=list(OWN))
    assert prices["grade"].tolist() == by_hand.tolist()
    prices["pd"] = prices["grade"].map(assigned) if assigned else prices["prediction"]
    table = made.tables["grades"].set_index("grade")
    for grade, own in [*prices.groupby("grade"), ("(all)", prices)]:
        posterior = stats.beta(own["bad"].sum() + 0.5, len(own) - own["bad"].sum() + 0.5)
        wanted = [len(own), posterior.cdf(own["pd"].mean()), *posterior.interval(0.95)]
        found = table.loc[grade, ["rows", "p_value", "lower", "upper"]].tolist()
        assert found == pytest.approx(wanted)


@pytest.mark.parametrize("sampling", [1, 8])
def test_the_test_holds_its_level_and_its_interval_covers(sampling):
    """With sampling, one good loan in eight is kept, and weighs eight."""
    model = chain_with(grades={"scale": OWN}).calibrate("glm").thing
    random, chances = np.random.default_rng(0), np.array([0.02, 0.06, 0.2, 0.4])
    tables = []
    for _ in range(150):
        codes = np.repeat(np.arange(4), 2500)
        bad = random.random(len(codes)) < chances[codes]
        kept = bad | (random.random(len(codes)) < 1 / sampling)
        weight = np.where(bad, 1.0, sampling)
        table = pd.DataFrame({TARGET: bad * 1.0, WEIGHT: weight, SAMPLED: weight})[kept]
        tests = Backtest(model)
        rows = Portfolio(table, Schema(), Family("bernoulli"))
        tests.add(rows, codes[kept], logit(chances)[codes[kept]])
        tables.append(tests.table()[:4])
    found = pd.concat(tables)
    assert 0.025 < (found["p_value"] < 0.05).mean() < 0.08
    assert 0.925 < found["pd"].between(found["lower"], found["upper"]).mean() < 0.975


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("refit", "apply"), [(False, "none"), (True, "none"), (True, "isotonic")])
def test_the_mean_probability_is_the_long_run_rate(name, refit, apply):
    plain = chain_with(refit=refit, calibration={"apply": apply})
    chain = chain_with(refit=refit, calibration={"apply": apply, "long_run_rate": 0.04}, grades={})
    rows = loans() if refit else rows_of(chain, "train", "validation")
    before, after = (Model(own.calibrate(name).thing).predict(rows) for own in (plain, chain))
    assert after["prediction"].mean() == pytest.approx(0.04)
    assert np.ptp(logit(after["prediction"]) - logit(before["prediction"])) < 1e-9
    assert chain.calibrate(name).tables["metrics"].equals(plain.calibrate(name).tables["metrics"])
    if not refit:
        assert rows["bad"].groupby(after["grade"]).mean().is_monotonic_increasing
        assert after["grade"].value_counts(normalize=True).max() <= 0.3


def test_test_rows_set_neither_the_scale_nor_the_level():
    settings = {"grades": {}, "calibration": {"long_run_rate": 0.04}}
    chain, other = chain_with(**settings), chain_with(**settings)
    prepared = other.clean()
    table = prepared.portfolio.table.copy()
    table.loc[rows_of(chain, "test").index, TARGET] = 1.0
    spoilt = Portfolio(table, prepared.portfolio.schema, prepared.portfolio.family)
    other.store.results["clean", ""] = type(prepared)(spoilt, prepared.cleaner)
    fitted = other.fit("glm")
    links = fitted.links | {"test": fitted.links["test"] + 1}
    other.store.results["fit", "glm"] = type(fitted)(fitted.model, fitted.tables, links)
    ours, theirs = chain.calibrate("glm"), other.calibrate("glm")
    assert (ours.thing.grades, ours.thing.long_run) == (theirs.thing.grades, theirs.thing.long_run)
    assert theirs.tables["grades"]["default_rate"].iloc[-1] == 1


def test_monitor_tests_each_grade_as_scipy_does_and_sees_a_downturn(tmp_path):
    model = Model(chain_with(grades={"scale": OWN}).calibrate("glm").thing)
    model.save(tmp_path / "glm")
    rows = loans(5000, 1, 0.5).assign(bad=lambda own: own["bad"].mask(own.index % 10 == 0))
    found = {}
    for name, own in (("known", rows), ("new", rows.drop(columns="bad"))):
        own.to_csv(tmp_path / "rows.csv", index=False)
        ratecraft(tmp_path, "monitor", "rows.csv", "--model", "./glm", "--out", name)
        found[name] = json.loads((tmp_path / name / "monitor.json").read_text())
    known, new = (pd.DataFrame(own["grades"]).set_index("grade") for own in found.values())
    prices = model.predict(rows).assign(bad=rows["bad"])
    for grade, own in prices.dropna(subset="bad").groupby("grade"):
        posterior = stats.beta(own["bad"].sum() + 0.5, len(own) - own["bad"].sum() + 0.5)
        wanted = len(own), posterior.cdf(own["prediction"].mean())
        assert tuple(known.loc[grade, ["rows", "p_value"]]) == pytest.approx(wanted, abs=1e-9)
        assert new.loc[grade, "share"] == pytest.approx((prices["grade"] == grade).mean())
    assert {"grade B", "grade C-"} <= {own["column"] for own in found["known"]["alerts"]}
    assert "p_value" not in new and not found["new"]["alerts"]
    assert "Jeffreys p" in (tmp_path / "known/monitor.html").read_text()


@pytest.mark.parametrize("rate", [None, 0.25])
def test_monitor_seldom_fails_a_grade_that_is_right_or_prudent(rate):
    """The outcomes are drawn from the model's own probabilities, before any shift."""
    model = chain_with(grades={}, calibration={"long_run_rate": rate}).calibrate("glm").thing
    rows, random = loans(2000, 2), np.random.default_rng(0)
    chances = Model(chain_with().calibrate("glm").thing).predict(rows)["prediction"]
    alerts = []
    for _ in range(20):
        drawn = rows.assign(bad=1 * (random.random(len(rows)) < chances))
        checks = watch_rows(model, [from_frame(drawn)]).table()
        assert checks.query("measure == 'jeffreys'")["p_value"].count() == 8
        alerts.append(checks["alert"].any())
    assert sum(alerts) <= 2


def test_the_report_names_the_grades_that_fail():
    low = {"A+": 0.02, "B": 0.1, "C-": 0.1, "D": 0.6}
    params = params_of(grades={"scale": OWN, "assigned": low}, models={"glm": MODELS["glm"]})
    chain = Chain(params, Sources(given={"table": loans()}))
    assert "The probability of default is too low for grade C-, by the" in chain.report().page


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"grades": {}, "data": {"family": "poisson"}}, "`grades` is for .* Bernoulli"),
        ({"calibration": {"long_run_rate": 0.1}, "data": {"family": "poisson"}}, "Bernoulli"),
        ({"calibration": {"long_run_rate": 3}}, "long_run_rate"),
        ({"grades": {"scale": {"A": 2, "B": 100}}}, "0.02 for 2%"),
        ({"grades": {"scale": {"A": 0.1, "B": 0.5}}}, "must end at 1"),
        ({"grades": {"scale": {"A": 1, "B": 1}}}, "same probability"),
        ({"grades": {"scale": {"=A": 0.1, "B": 1}}}, "cannot name a grade"),
        ({"grades": {"count": 3}}, "Raise `count` or `max_share`"),
        ({"grades": {"count": 5, "scale": OWN}}, "Remove it, or `scale`"),
        ({"grades": {"scale": OWN, "assigned": {"B": 0.05}}}, "the same grades"),
        ({"grades": {"scale": OWN, "assigned": dict.fromkeys(OWN, 0.02)}}, "gives B .* between"),
    ],
)
def test_what_is_no_scale_is_refused(sections, words):
    with pytest.raises(RatecraftError, match=words):
        params_of(**sections)
