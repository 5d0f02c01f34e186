"""Blends, refits and the choice of the default price."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar
from sklearn.metrics import mean_poisson_deviance

from ratecraft import RatecraftError, load_model
from ratecraft.core.families import Family
from ratecraft.core.validation import validated
from ratecraft.evaluation.comparison import choose_champion
from ratecraft.evaluation.explaining.explanations import compute_attentions
from ratecraft.evaluation.scored import Scored
from ratecraft.examples.catalogue import EXAMPLES
from ratecraft.features.ratings import rate_levels
from ratecraft.models.blend import find_stretch, find_weights
from ratecraft.models.fitting import fit_model
from ratecraft.models.interface import Resources
from ratecraft.models.settings import (
    FrequencySeveritySettings,
    GbmSettings,
    GlmSettings,
    LocalGlmNetSettings,
    NetworkSettings,
)
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import TARGET, Portfolio, Schema
from ratecraft.project.params import load_params
from rating_engine import multiply_out, with_text_scores
from simulated import World
from support import (
    MOTOR,
    cleaned,
    edit_params,
    fit,
    new_project,
    policies,
    ratecraft,
    report_of,
    run_stages,
    town_embedding,
)


def test_weights_follow_the_evidence_and_stay_near_equal_without_it():
    def weights(rows):
        held, link = World("poisson", rows=rows).draw(0)
        random = np.random.default_rng(1)
        links = {
            "good": link + random.normal(0, 0.2, rows),
            "poor": link + random.normal(0, 0.4, rows),
        }
        best = minimize_scalar(
            lambda w: (
                Scored.of(
                    held,
                    (mix := w * links["good"] + (1 - w) * links["poor"])
                    + held.balancing_shift(mix),
                ).deviance
            )
        )
        return find_weights(links, held), best.x

    found, best = weights(200_000)
    assert (found["good"], sum(found.values())) == pytest.approx((best, 1), abs=0.02)
    assert best == pytest.approx(0.8, abs=0.03)
    assert weights(100)[0]["good"] == pytest.approx(0.5, abs=0.1)
    held, link = World("poisson", rows=100_000).draw(0)
    assert (
        find_weights({"true": link, "backwards": -link, "flat": 0.5 * link}, held)["backwards"]
        < 0.01
    )


def test_the_blend_is_the_default_unless_another_is_clearly_better():
    held, link = World("poisson", rows=20_000).draw(0)
    noise = np.random.default_rng(0).normal(size=len(held))
    true, near, far = (Scored.of(held, link + size * noise) for size in (0, 0.03, 0.3))
    assert true.deviance < near.deviance
    assert choose_champion({"glm": true, "blend": near}, ["blend"]) == "blend"
    assert choose_champion({"glm": true, "blend": far}, ["blend"]) == "glm"
    assert choose_champion({"near": near, "true": true}, []) == "true"


@pytest.mark.parametrize(
    ("members", "message"),
    [(["gml"], "Did you mean 'glm'"), (["blend"], "is a blend"), (["glm", "glm"], "named twice")],
)
def test_members_that_cannot_be_blended_are_refused(members, message):
    content = EXAMPLES["bemtpl97"].params()
    content["models"]["blend"]["models"] = members
    with pytest.raises(RatecraftError, match=message):
        validated(Params, content, "params.yaml")


def test_one_edit_removes_a_default_model_or_enlarges_the_network():
    content = EXAMPLES["bemtpl97"].params()
    del content["models"]["gbm"]
    content["models"]["network"]["members"] = 20
    params = validated(Params, content, "params.yaml")
    assert params.models["blend"].models == ["tariff", "network", "localglmnet"]
    assert params.autoencoders["joint"].members == 20


def test_a_rating_knows_nothing_of_its_own_row():
    random = np.random.default_rng(0)
    level = random.integers(500, size=20_000)
    for spread, least, most in ((0, -0.03, 0.03), (0.5, 0.3, 1)):
        true = random.normal(0, spread, 500)
        frame = pd.DataFrame({"y": random.poisson(np.exp(true[level])), "g": level})
        train = cleaned(frame, target="y", categorical=["g"]).portfolio.part("train")
        ratings, own = rate_levels(level[train.table.index], train, seed=1)
        assert least < np.corrcoef(own, train.target)[0, 1] < most
    # Credibility: the true rates rise one for one with the ratings.
    assert np.polyfit(ratings, np.exp(true) / np.exp(true).mean(), 1)[0] == pytest.approx(
        1, abs=0.05
    )


def test_boosting_is_sized_by_folds_and_sound_on_a_large_category():
    frame = policies(30_000, 1500)
    portfolio = cleaned(frame, **MOTOR | {"coordinates": {}}).portfolio
    test = portfolio.part("test")

    def error(**settings):
        model = fit(GbmSettings(leaves="auto", folds=3, **settings), portfolio).predictor
        return mean_poisson_deviance(
            frame["true_mean"][test.table.index], test.mean(model.link(test.table))
        )

    assert error() < 0.9 * error(max_levels=10_000)


@pytest.mark.parametrize(
    "settings", [NetworkSettings(members=2), LocalGlmNetSettings(members=2, glm="auto")]
)
def test_a_network_that_cannot_beat_its_glm_stays_with_it(settings):
    settings, losses = settings.model_copy(update={"learning_rate": 0.03}), []
    for seed in range(4):
        train, validation, (test, link) = (
            World("poisson", rows=n).draw(3 * seed + k) for k, n in enumerate((2000, 500, 5000))
        )
        model = fit_model(settings, train[0], validation[0], Resources(seed, "cpu")).predictor
        links = model.link, model.model_copy(update={"trust": 1}).link, model.glm.link
        losses.append([np.var(own(test.table) - link) for own in links])
    ours, trusting, glm = np.mean(losses, axis=0)
    assert ours < min(1.15 * glm, trusting)


def test_attentions_include_the_splines_beneath():
    random = np.random.default_rng(0)
    x = random.normal(size=8000)
    frame = pd.DataFrame({"x": 10 * x, "y": random.normal(0.5 * x - 0.25 * x**2, 0.3)})
    portfolio = cleaned(frame, target="y", family="gaussian", numeric=["x"]).portfolio
    model = fit(LocalGlmNetSettings(members=1, glm="auto"), portfolio).predictor
    rows = portfolio.table[portfolio.table["x"].abs().between(3, 20)]
    attention = compute_attentions(model, rows)["attention"]
    np.testing.assert_allclose(attention, 0.5 - 0.025 * rows["x"], atol=0.1)


STEERED = {
    "age": {"monotone": "decreasing", "max_bands": 5},
    "town": {"zones": 4},
    "colour": {"control": True},
}


@pytest.mark.parametrize(
    "settings",
    [
        GlmSettings(embeddings=["town"], interactions=["auto", ["make", "power"]]),
        GlmSettings(embeddings=["town"], interactions=[["age", "town"]], factors=STEERED),
        GlmSettings(numbers="linear", penalty="lasso", folds=2, features=["age", "colour"]),
        GlmSettings(
            numbers="bins", pieces=4, penalty="none", stepwise="bic", fit_on_validation=True
        ),
        GbmSettings(leaves="auto", folds=2),
        NetworkSettings(members=3, patience=1),
        FrequencySeveritySettings(
            frequency={"kind": "glm", "interactions": "auto"}, severity={"kind": "gbm"}
        ),
    ],
)
def test_a_refit_keeps_the_choices_and_learns_from_every_row(settings):
    amounts = {"target": "amount", "family": "tweedie", "claims": "claims"}
    frame = policies(12_000)
    frame.loc[cleaned(frame, **MOTOR).portfolio.part("test").table.index[:40], "make"] = "new"
    portfolio = cleaned(
        frame, **MOTOR | (amounts if settings.kind == "frequency_severity" else {})
    ).portfolio
    resources = Resources(1, "cpu", {"town": town_embedding(portfolio)})
    train, validation, test = map(portfolio.part, ("train", "validation", "test"))
    first = fit_model(settings, train, validation, resources)
    # Validation rows have no say, so any will do.
    again, other = (
        fit_model(settings, portfolio, rows, resources, first) for rows in (validation, test)
    )
    np.testing.assert_array_equal(
        again.predictor.link(test.table), other.predictor.link(test.table)
    )
    before, after = first.predictor, again.predictor
    assert (
        Scored.of(test, after.link(test.table)).deviance
        < Scored.of(test, before.link(test.table)).deviance
    )
    if settings.kind == "frequency_severity":
        before, after = before.frequency, after.frequency
    if before.kind == "gbm":
        assert after.trees.count("Tree=") == before.trees.count("Tree=")
    elif before.kind == "network":
        assert again.tables["learning"].groupby("member")["epoch"].max().to_dict() == before.epochs
    else:
        assert after.columns == before.columns
        assert [(p.name, p.effects.shape) for p in after.pairs] == [
            (p.name, p.effects.shape) for p in before.pairs
        ]
        for old, new in zip(before.terms, after.terms, strict=True) if before.pairs else []:
            if old.kind == "bands":
                np.testing.assert_array_equal(new.starts[1:], old.starts[1:])
            else:
                assert len(set(new.effects)) == len(set(old.effects))


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """Postcodes that nest, and towns whose coordinates are in a file of their own."""
    parent, frame = tmp_path_factory.mktemp("blend"), policies(6000, 40)
    frame[["town", "latitude", "longitude"]].drop_duplicates("town").to_csv(
        parent / "towns.csv", index=False
    )
    random = np.random.default_rng(0)
    area = random.integers(1, 16, len(frame))
    frame["postcode"] = area * 1000 + random.integers(10, size=len(frame)) * 10
    frame["claims"] = random.poisson(frame["true_mean"] * np.where(area % 2, 6, 2))
    frame = frame[["policy", "claims", "exposure", "age", "town", "make", "postcode", "note"]]
    options = "--target claims --exposure exposure --text note --geo-file town:towns.csv"
    changes = {
        "models.network.members": 2,
        "models.localglmnet.members": 2,
        "autoencoders.joint.members": 2,
    }
    changes |= {"explanations": {"shap": "none", "noise_test": False, "ingredients": "glm"}}
    return frame, new_project(parent, frame, options.split(), changes)


def test_init_finds_the_graphs_and_pretrains(project):
    frame, folder = project
    params = load_params(folder / "params.yaml")
    assert (params.graphs["town"].file, params.graphs["postcode"].parent) == (
        "data/raw/towns.csv",
        "postcode_prefix",
    )
    assert (folder / "data/raw/towns.csv.dvc").is_file()
    assert (folder / "data/inputs/network/network/autoencoders/joint").is_dir()
    # New postcodes in an odd and an even area; the first has lost its leading zero.
    new = frame.iloc[[0, 0]].assign(postcode=[3999, 12999])
    odd, even = load_model(folder, "glm").predict(new)["prediction"]
    assert odd / even == pytest.approx(3, rel=0.35)
    page = report_of(folder)
    for words in (
        "the graph postcode",
        "The weights of blend",
        "If you need rating tables, tariff",
    ):
        assert words in page


def test_a_blend_prices_from_a_copy_and_is_its_members_mean(project, tmp_path):
    frame, folder = project
    shutil.copytree(folder / "data/models/blend", tmp_path / "copy")
    scored = load_model(tmp_path / "copy").predict(frame.head(50), explain=True)
    weights = pd.read_parquet(folder / "data/kinds/blend/blend/tables/weights.parquet")
    links = sum(
        weight * np.log(load_model(folder, name).predict(frame.head(50))["prediction"])
        for name, weight in weights.set_index("member")["weight"].items()
    )
    assert np.ptp(scored["link"] - links) < 1e-9
    np.testing.assert_allclose(scored.filter(like="contribution_").sum(axis=1), scored["link"])
    assert load_model(folder).name == "blend"
    metrics = json.loads((folder / "reports/metrics.json").read_text())
    assert metrics["blend"]["train"]["balance"] == pytest.approx(1)


def test_a_refit_changes_the_prices_and_not_the_metrics(project):
    frame, folder = project
    metrics, before = (
        (folder / "reports/metrics.json").read_text(),
        load_model(folder).predict(frame),
    )
    edit_params(folder, {"refit": True})
    run_stages(folder)
    assert (folder / "reports/metrics.json").read_text() == metrics
    assert "refitted on every row" in report_of(folder)
    for name in ("blend", "tariff", "gbm", "network"):
        assert load_model(folder, name).predict(frame)["prediction"].sum() == pytest.approx(
            frame["claims"].sum()
        )
    after = load_model(folder).predict(frame)
    assert not np.allclose(after["prediction"], before["prediction"], rtol=1e-3)
    ratecraft(folder, "export")
    summary = pd.read_excel(folder / "exports/tariff_blend.xlsx", engine="openpyxl").set_index(
        "item"
    )["value"]
    assert summary["Fitted on"].startswith("every row")
    assert summary["Test deviance of the held-out fit"] == pytest.approx(
        json.loads(metrics)["blend"]["test"]["deviance"]
    )
    rows = frame.assign(postcode_prefix=frame["postcode"].map("{:05}".format).str[:2])
    price = multiply_out(folder / "exports/tariff_blend.csv", with_text_scores(rows, after))
    test = pd.read_parquet(folder / "data/scores/test.parquet")["__row__"] - 1
    deviance = mean_poisson_deviance(frame["claims"][test], price[test])
    assert summary["In-sample deviance of this tariff"] == pytest.approx(deviance)


def test_a_stretched_average_of_calibrated_models_is_calibrated():
    """Each member knows the shared part of the truth, and one of two small parts."""
    random, rows = np.random.default_rng(0), 200_000
    shared, first, second = random.normal(0, [[1], [0.35], [0.35]], (3, rows))
    table = pd.DataFrame({TARGET: shared + first + second})
    links, weights = {"a": shared + first, "b": shared + second}, {"a": 0.5, "b": 0.5}
    train = Portfolio(table, Schema(), Family("gaussian"))
    slope = np.polyfit((links["a"] + links["b"]) / 2, train.target, 1)[0]
    assert find_stretch(links, weights, train) == pytest.approx(slope, abs=0.003)
    assert slope > 1.04
