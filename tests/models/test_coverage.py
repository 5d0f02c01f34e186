"""Every interval and test of a GLM, on simulations with a known truth."""

import numpy as np
import pandas as pd
import pytest

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.core.families import Family
from ratecraft.evaluation.calibration import compute_fitted_tests
from ratecraft.evaluation.scored import Scored
from ratecraft.models.glm.fitting import fit_glm
from ratecraft.models.interface import Resources
from ratecraft.models.settings import GlmSettings, LocalGlmNetSettings
from ratecraft.portfolio.table import TARGET, Portfolio, Schema
from ratecraft.ratebook.relativities import compute_tariff
from ratecraft.reading.settings import ReadSettings
from ratecraft.studies.selection import run_noise_test
from simulated import EFFECTS, LEVELS, WORLDS, World, real_sizes
from support import MOTOR, cleaned, fit, policies, town_embedding

NO_STEPS = Cleaner.model_construct(
    numeric={}, categorical=[], dates={}, exposure=None, read=ReadSettings()
)


def tariff_of(settings, rows):
    done = fit_glm(settings, rows, Resources())
    return compute_tariff(done.predictor, NO_STEPS, rows.family), done.tables


def coverage(world, settings, draws, first=0):
    """The share of the intervals shown that hold the truth: the base's, each level's, and x's."""
    records, truths = [], dict(zip(LEVELS, EFFECTS, strict=True))
    for seed in range(first, first + draws):
        model = fit_glm(settings, world.draw(seed)[0], Resources()).predictor
        record, base, true_base = {}, model.intercept, np.log(world.rate)
        for term in model.terms:
            number, anchor = term.name == "x", np.argmax(term.volume)
            true = (
                0.02 * term.starts if number else np.array([truths[n] for n in term.index.labels])
            )
            base, true_base = base + term.effects[anchor], true_base + true[anchor]
            error = true - true[anchor] - term.effects + term.effects[anchor]
            held = np.delete((-term.below <= error) & (error <= term.above), anchor)
            labels = [] if number else np.delete(term.index.labels, anchor)
            record |= {"x": held.mean()} if number else dict(zip(labels, held, strict=True))
        record["base"] = -model.base_reach[0] <= true_base - base <= model.base_reach[1]
        records.append(record)
    return (
        pd.DataFrame(records).drop(columns="a", errors="ignore").astype(float).mean().sort_index()
    )


CLASSICAL = GlmSettings(penalty="none", numbers="linear")


@pytest.mark.parametrize("world", WORLDS, ids=str)
def test_intervals_cover(world):
    """benchmarks/inference.py draws enough to judge each entry. Here they are pooled."""
    shares = pd.concat([coverage(world, GlmSettings(), 30), coverage(world, CLASSICAL, 30, 30)])
    assert 0.9 <= shares.mean() < 0.995


def test_the_base_is_covered_where_most_samples_lack_the_largest_claims():
    assert coverage(World("gamma", rows=5000, sizes="french"), CLASSICAL, 200)["base"] >= 0.9


def test_a_lasso_has_intervals_that_cover():
    lasso = GlmSettings(penalty="lasso", numbers="linear", strength=0.01)
    assert coverage(World("poisson"), lasso, 40).mean() >= 0.9


def rows_of(family, target, **columns):
    table = pd.DataFrame(columns)
    numeric = list(table.select_dtypes(float))
    levels = {
        name: table[name].astype(str).astype("category") for name in table if name not in numeric
    }
    schema = Schema(numeric=numeric, categorical=list(levels))
    return Portfolio(table.assign(**levels, **{TARGET: target * 1.0}), schema, Family(family))


@pytest.mark.parametrize("relativity", [1.05, 1.1])
def test_a_factor_that_is_shrunk_away_keeps_its_interval(relativity):
    random, records = np.random.default_rng(0), []
    rows = rows_of("poisson", np.zeros(20_000), g=np.arange(20_000) % 10 // 7)
    for _ in range(150):
        rows.table[TARGET] = random.poisson(0.1 * relativity ** rows.table["g"].cat.codes) * 1.0
        records.append(tariff_of(GlmSettings(), rows)[0].relativities.iloc[1])
    found = pd.DataFrame(records)
    assert (found["relativity"] < 1.001).any()
    assert 0.91 <= ((found["lower"] < relativity) & (relativity < found["upper"])).mean() <= 0.995
    # 1,400 claims against 600.
    error = np.sqrt(1 / 1400 + 1 / (600 * relativity))
    assert np.log(found["upper"] / found["lower"]).median() == pytest.approx(3.92 * error, rel=0.05)


def test_territories_have_intervals_that_cover():
    frame, held = policies(20_000, 60), []
    embeddings = {"town": town_embedding(cleaned(frame, **MOTOR).portfolio)}
    rows = cleaned(frame, **MOTOR).portfolio.part("train")
    places = embeddings["town"].nodes.degrees
    random = np.random.default_rng(0)
    true = 0.3 * np.sin(3 * places[:, 0]) + random.normal(0, 0.1, len(places))
    link = true[embeddings["town"].nodes.find(rows.table)] - 1.5
    for _ in range(20):
        rows.table[TARGET] = random.poisson(rows.mean(link)) * 1.0
        settings = GlmSettings(features=[], embeddings=["town"])
        (term,) = fit_glm(settings, rows, Resources(embeddings=embeddings)).predictor.terms
        error = true - term.effects
        error -= error[np.argmax(term.volume)]
        held += list(((-term.below <= error) & (error <= term.above))[term.errors > 0])
    assert 0.9 <= np.mean(held) < 0.995


@pytest.mark.parametrize("penalty", ["auto", "none"])
def test_wald_tests_reject_one_useless_level_in_twenty(penalty):
    random, found = np.random.default_rng(0), []
    for _ in range(60):
        sizes = random.lognormal(0, 1.5, 2000)
        rows = rows_of("gamma", sizes, g=random.integers(8, size=2000), x=random.random(2000))
        table = tariff_of(GlmSettings(penalty=penalty, numbers="linear"), rows)[1]["coefficients"]
        found += list(table["p_value"][1:] < 0.05)
    assert 0.01 < np.mean(found) <= 0.1


def test_bic_keeps_no_noise_among_real_claim_sizes():
    random, kept = np.random.default_rng(0), []
    for _ in range(5):
        noise = {name: random.integers(5, size=5000) for name in "abcd"}
        rows = rows_of("gamma", random.choice(real_sizes("belgian"), 5000), **noise)
        kept += fit_glm(
            GlmSettings(penalty="none", stepwise="bic"), rows, Resources()
        ).predictor.columns
    assert kept == []


def test_levels_grouped_by_their_outcomes_get_a_warning_and_no_verdict():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"y": 1 * (random.random(4000) < 0.15), "g": random.integers(100, size=4000)}
    )
    result = cleaned(
        frame.assign(x=random.random(4000)),
        clean={"transforms": {"g": {"groups": "elbow"}}},
        target="y",
        family="bernoulli",
        categorical=["g"],
        numeric=["x"],
    )
    assert "grouped by their training outcomes" in str([f.message for f in result.findings.items])
    inertias = result.cleaner.steps[0].inertias
    assert inertias[1] > 3 * inertias[3]
    done = fit(GlmSettings(), result.portfolio)
    table = compute_tariff(done.predictor, result.cleaner, result.portfolio.family).relativities
    assert table.groupby("factor")["lower"].count().gt(0).to_dict() == {"g": False, "x": True}
    assert done.tables["coefficients"].query("feature == 'g'")["p_value"].isna().all()
    parts = result.portfolio.part("train"), result.portfolio.part("validation")
    verdicts = run_noise_test(LocalGlmNetSettings(members=1, epochs=2), *parts, Resources(1, "cpu"))
    assert verdicts.set_index("feature")["keep"].isna().to_dict() == {"g": True, "x": False}


def test_only_a_classical_logistic_regression_is_tested_on_its_own_rows():
    rejected = []
    for seed in range(100):
        rows = World("bernoulli", rows=1500).draw(seed)[0]
        done = fit_glm(CLASSICAL, rows, Resources(), intervals=False)
        fitted = Scored.of(rows, done.predictor.link(rows.table))
        test = compute_fitted_tests(fitted, groups=10, classical=done.predictor.classical)
        rejected.append(test["p_value"].item())
    assert not np.isnan(rejected).any()
    assert np.mean(np.less(rejected, 0.05)) <= 0.1
    shrunk = fit_glm(GlmSettings(), rows, Resources()).predictor
    assert (
        compute_fitted_tests(fitted, groups=10, classical=shrunk.classical)["p_value"].isna().all()
    )


def test_a_factor_that_is_shrunk_to_nothing_costs_the_others_nothing():
    random = np.random.default_rng(3)
    columns = {"x": random.normal(size=2500), "g": random.integers(2, size=2500)}
    target = random.gamma(2, np.exp(0.2 * columns["x"] + 0.3 * columns["g"]))
    first, second = (
        tariff_of(GlmSettings(numbers="linear"), rows_of("gamma", target, **columns, **more))[1]
        for more in ({}, {"noise": random.integers(600, size=2500)})
    )
    errors = [
        t["coefficients"].query("feature in ['x', 'g']")["standard_error"] for t in (first, second)
    ]
    np.testing.assert_allclose(*errors, rtol=0.02)
    assert second["likelihood"]["aic"].item() == pytest.approx(
        first["likelihood"]["aic"].item(), abs=5
    )
