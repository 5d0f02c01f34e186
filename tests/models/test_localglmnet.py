"""LocalGLMnet's explanations on a simulation whose formula is known."""

import numpy as np
import pandas as pd
import pytest
import torch

from ratecraft.evaluation.explaining.explanations import (
    compute_attentions,
    compute_importance,
    compute_interactions,
)
from ratecraft.evaluation.explaining.shapley import compute_shap
from ratecraft.models.interface import Resources
from ratecraft.models.neural.fitting import prepare
from ratecraft.models.settings import GlmSettings, LocalGlmNetSettings, NetworkSettings
from ratecraft.networks.jobs import Member
from ratecraft.networks.supervised import build_problem
from ratecraft.studies.selection import run_elimination, run_noise_test
from support import MOTOR, cleaned, fit, policies, town_embedding

NAMES = ["linear", "quadratic", "left", "right", "useless", "idle"]


def simulation(seed, family="gaussian", rows=20_000):
    """link = 0.5 linear - 0.25 quadratic^2 + 0.4 left right, with columns on unlike scales."""
    random = np.random.default_rng(seed)
    x = pd.DataFrame(random.normal(size=(rows, 6)), columns=NAMES)
    link = 0.5 * x["linear"] - 0.25 * x["quadratic"] ** 2 + 0.4 * x["left"] * x["right"]
    frame = x * [10, 1, 0.01, 100, 1000, 1] + [50, 0, 0, 0, 0, -3]
    frame["y"] = random.normal(link) if family == "gaussian" else random.poisson(np.exp(link))
    return cleaned(frame, seed=seed, target="y", family=family, numeric=NAMES).portfolio


def parts(portfolio):
    return portfolio.part("train"), portfolio.part("validation")


@pytest.mark.parametrize(
    ("seed", "family"), [(1, "gaussian"), (2, "gaussian"), (3, "poisson"), (4, "poisson")]
)
def test_the_formula_is_recovered(seed, family):
    portfolio, settings = simulation(seed, family), LocalGlmNetSettings()
    verdicts = run_noise_test(settings, *parts(portfolio), Resources(seed, "cpu"))
    assert verdicts.loc[~verdicts["keep"], "feature"].tolist() == ["useless", "idle"]

    model, table = fit(settings, portfolio, seed=seed).predictor, portfolio.part("test").table
    ranking, _ = compute_interactions(model, table)
    assert ranking.loc[0, ["feature", "other"]].tolist() == ["left", "right"]
    assert ranking.loc[0, "strength"] == pytest.approx(0.4, abs=0.08)
    attention = compute_attentions(model, table).query("feature == 'linear'")["attention"]
    assert attention.mean() == pytest.approx(0.5, abs=0.05)
    assert attention.std() < 0.1
    assert set(compute_importance(model.contributions(table))["feature"][-2:]) == {
        "useless",
        "idle",
    }


def test_the_noise_test_judges_blocks_against_their_twins():
    portfolio = cleaned(policies(40_000), **MOTOR, text=["note"]).portfolio
    resources = Resources(1, "cpu", {"town": town_embedding(portfolio)})
    verdicts = run_noise_test(
        LocalGlmNetSettings(embeddings=["town"]), *parts(portfolio), resources
    )
    keep = verdicts.set_index("feature")["keep"]
    assert keep[["town", "make", "note", "colour"]].tolist() == [True, True, True, False]


def test_elimination_removes_no_true_feature():
    settings = LocalGlmNetSettings(hidden=[16, 8])
    steps = run_elimination(settings, *parts(simulation(1, rows=6000)), Resources(1, "cpu"))
    first = steps[steps["step"] == 1].set_index("feature")
    assert (first["difference"] > 2 * first["standard_error"]).tolist() == [True] * 4 + [False] * 2
    assert set() < set(steps.loc[steps["removed"], "feature"]) <= {"useless", "idle"}


@pytest.mark.parametrize(
    "settings",
    [
        LocalGlmNetSettings(embeddings=["town"]),
        LocalGlmNetSettings(embeddings=["town"], deep=True, scaling="minmax"),
        NetworkSettings(
            embeddings=["town"],
            glm={"numbers": "linear", "level_effects": False, "embeddings": ["town"]},
        ),
    ],
)
def test_training_starts_from_the_glm(motor, towns, settings):
    train, validation = parts(motor.portfolio)
    glm = GlmSettings(numbers="linear", level_effects=False, embeddings=["town"])
    link = fit(glm, motor.portfolio, embeddings=towns).predictor.link(train.table)
    expected = train.family.deviance(train.target, train.family.mean(link, train.exposure)).mean()
    problem, rows, _ = build_problem(
        prepare(settings, train, validation, Resources(1, "cpu", towns))[1], [Member(0)]
    )
    with torch.no_grad():
        assert float(problem.loss(problem.weights, rows, None)) == pytest.approx(expected, rel=1e-4)


def test_shap_values_of_an_additive_model_are_its_centred_effects(motor, towns):
    model = fit(GlmSettings(embeddings=["town"]), motor.portfolio, embeddings=towns).predictor
    rows, background = motor.portfolio.sample(5, 0), motor.portfolio.sample(10, 1).table
    values = compute_shap(model, rows, background, seed=0).pivot(
        index="row", columns="feature", values="shap"
    )
    expected = (
        model.contributions(rows.table).by_feature
        - model.contributions(background).by_feature.mean()
    )
    np.testing.assert_allclose(values[expected.columns], expected, atol=1e-8)


class Product:
    """link = left * right * linear. Against a background at zero, each has a third of it."""

    columns = NAMES[:4]

    def link(self, table):
        return (table["left"] * table["right"] * table["linear"]).to_numpy()


def test_shap_values_share_out_an_interaction():
    rows = simulation(1, rows=100).sample(4, 0)
    values = compute_shap(Product(), rows, 0 * rows.table[NAMES].iloc[[0] * 4000], seed=0)
    wide = values.pivot(index="row", columns="feature", values="shap")
    shares = wide[Product.columns].div(Product().link(rows.table), axis=0)
    np.testing.assert_allclose(shares, [[1 / 3, 0, 1 / 3, 1 / 3]] * 4, atol=0.03)
    np.testing.assert_allclose(shares.sum(axis=1), 1)
