"""How boosting sizes and shrinks its trees, and what a new project's trees and networks find."""

import numpy as np
import pandas as pd
import pytest

from ratecraft.models.boosting.fitting import best_size
from ratecraft.models.settings import GbmSettings, GlmSettings, LocalGlmNetSettings, NetworkSettings
from ratecraft.starting.defaults import starting_params
from support import cleaned, fit


def new_gbm(rows, **changes):
    return GbmSettings(**starting_params({"numeric": ["x"]}, rows)["models"]["gbm"] | changes)


@pytest.mark.parametrize(("unit", "weight"), [(1, 1), (1000, 0.01)])
def test_the_ridge_gives_a_leaf_buhlmanns_credibility(unit, weight):
    """One full step on a Gaussian target moves n rows by n / (n + ridge) of their departure."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"x": 1.0 * (np.arange(600) % 20 == 0), "w": weight})
    frame["y"] = unit * random.normal(3 * frame["x"])
    roles = {"family": "gaussian", "weight": "w", "weight_kind": "precision"}
    portfolio = cleaned(frame, target="y", numeric=["x"], **roles).portfolio
    settings = GbmSettings(rounds=1, learning_rate=1, min_rows=5, ridge=20, balance=False)
    train = portfolio.part("train")
    by_x = pd.Series(train.target - train.target.mean()).groupby(train.table["x"].to_numpy())
    link = fit(settings, portfolio).predictor.link(pd.DataFrame({"x": [0.0, 1.0]}))
    np.testing.assert_allclose(link - train.target.mean(), by_x.sum() / (by_x.size() + 20), 1e-4)


def test_the_ridge_follows_the_noise_in_amounts_and_not_their_currency():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"x": random.random(4000)})
    amounts = random.gamma(random.poisson(0.05, len(frame)))

    def links(unit, ridge):
        roles = {"target": "y", "family": "tweedie", "numeric": ["x"]}
        portfolio = cleaned(frame.assign(y=unit * amounts), **roles).portfolio
        settings = GbmSettings(rounds=1, learning_rate=1, min_rows=5, ridge=ridge)
        return fit(settings, portfolio).predictor.link(frame) - np.log(unit)

    np.testing.assert_allclose(links(1000, 20), links(1, 20), atol=1e-4)
    assert links(1, 20).std() < 0.25 * links(1, 0).std()


@pytest.mark.parametrize(
    ("deviances", "doubtful", "leaves", "tried"),
    [
        ([10, 11, 1, 1], 500, 4, 2),
        ([10, 9, 8, 7], 0, 127, 4),
        ([10, 9, 10.5, 1], 0, 12, 3),
        ([10, 9, 10.5, 1], 500, 31, 3),
        ([10, 9, 10.5, 1], 30, 12, 3),
        ([10, 9, 11.5, 1], 500, 12, 3),
    ],
)
def test_sizes_are_tried_until_one_is_no_better(deviances, doubtful, leaves, tried):
    trials = iter(
        [(n, [20, own], None) for n, own in zip((4, 12, 31, 127), deviances, strict=True)]
    )
    assert best_size(trials, doubtful)[0] == leaves
    assert len(list(trials)) == 4 - tried


def test_quick_folds_give_the_final_trees_more_rounds_but_never_more_than_allowed():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"x": random.normal(size=1500)})
    frame["y"] = random.poisson(np.exp(frame["x"] / 2))
    portfolio = cleaned(frame, target="y", numeric=["x"]).portfolio
    free, held = (fit(new_gbm(1500, leaves=4, folds=3, rounds=n), portfolio) for n in (3000, 7))
    best = free.tables["learning"].set_index("epoch")["validation"].idxmin()
    assert free.predictor.trees.count("Tree=") == 1.5 * best
    assert held.predictor.trees.count("Tree=") == held.tables["learning"]["epoch"].max() == 7


def test_new_trees_find_a_deep_signal_that_large_leaves_miss():
    """Each of the 128 cells of seven flags has a price of its own."""
    random, names = np.random.default_rng(0), list("abcdefg")
    flags = random.integers(2, size=(2500, len(names)))
    truth = random.normal(0, 0.3, 128)[flags @ 2 ** np.arange(len(names))]
    frame = pd.DataFrame(flags, columns=names).assign(y=random.gamma(100, np.exp(truth) / 100))
    portfolio = cleaned(frame, target="y", family="gamma", numeric=names).portfolio
    test = portfolio.part("test").table

    def error(**changes):
        settings = new_gbm(len(frame), rounds=150, folds=2, **changes)
        return np.std(fit(settings, portfolio).predictor.link(test) - truth[test.index])

    assert error() < 0.25 * truth.std() < 0.5 * error(min_rows=200)


@pytest.mark.parametrize(
    "settings",
    [
        new_gbm(60_000, leaves=4),
        NetworkSettings(members=1, epochs=2),
        LocalGlmNetSettings(members=1, epochs=2, glm="auto"),
    ],
    ids=lambda settings: settings.kind,
)
def test_prices_rise_along_a_long_tail(settings):
    """The three sums insured are exceeded by 1 row in 125, 1 in 400 and 1 in 2,000."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"x": random.lognormal(0, 1.2, 40_000)})
    frame["y"] = random.poisson(0.2 * frame["x"] ** 0.9)
    portfolio = cleaned(frame, target="y", numeric=["x"]).portfolio
    large = pd.DataFrame({"x": frame["x"].quantile([0.992, 0.9975, 0.9995]).to_numpy()})
    prices = np.exp(fit(settings, portfolio).predictor.link(large))
    ratios = prices / (0.2 * large["x"].to_numpy() ** 0.9)
    # Trees give the largest thousandth one price, which is above the truth in its middle.
    assert ratios.min() > 0.8
    assert ratios[: 2 if settings.kind == "gbm" else 3].max() < 1.2


def test_the_glm_beneath_a_network_keeps_factors_that_a_tariff_leaves_out():
    random, names = np.random.default_rng(0), list("abcdef")
    frame = pd.DataFrame(random.normal(size=(3000, len(names))), columns=names)
    frame["y"] = random.normal(0.035 * frame.sum(axis=1))
    portfolio = cleaned(frame, target="y", family="gaussian", numeric=names).portfolio
    beneath = fit(NetworkSettings(members=1, epochs=1), portfolio).predictor.glm
    assert len(fit(GlmSettings(compact=True), portfolio).predictor.terms) < len(beneath.terms)
