"""Reference values come from statsmodels, scikit-learn and simulations with a known truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
import tabmat
from scipy.interpolate import BSpline
from sklearn.linear_model import Lasso

from ratecraft.features.bands import even_splines
from ratecraft.features.choice import choose_features
from ratecraft.models.glm import matrix
from ratecraft.models.glm.classical import design_matrix
from ratecraft.models.glm.design import draft_terms
from ratecraft.models.settings import GlmSettings
from support import MOTOR, cleaned, fit, policies, town_embedding

PLAIN = {"numbers": "linear", "penalty": "none"}
FAMILIES = {
    "poisson": sm.families.Poisson(),
    "bernoulli": sm.families.Binomial(),
    "gamma": sm.families.Gamma(sm.families.links.Log()),
    "tweedie": sm.families.Tweedie(var_power=1.5),
    "gaussian": sm.families.Gaussian(),
}


def sample(family, rows=3000):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"x": random.normal(50, 10, rows), "g": random.choice(list("aaabc"), rows)}
    )
    frame["t"], frame["w"] = random.uniform(0.5, 1, rows), random.integers(1, 4, rows)
    frame["noise"] = random.normal(size=rows)
    mean = np.exp(0.03 * (frame["x"] - 50) + 0.4 * (frame["g"] == "b")) * frame["t"]
    frame["y"] = {
        "poisson": lambda: random.poisson(mean),
        "bernoulli": lambda: random.binomial(1, mean / (1 + mean)),
        "gamma": lambda: random.gamma(2, 500 * mean),
        "tweedie": lambda: random.gamma(2 * random.poisson(mean), 500),
        "gaussian": lambda: random.normal(1000 * mean, 300),
    }[family]()
    return frame


@pytest.mark.parametrize("family", FAMILIES)
def test_estimates_and_errors_match_statsmodels(family):
    frame = sample(family)
    roles = {
        "exposure": None if family == "gaussian" else "t",
        "weight": "w" if family in ("gamma", "tweedie", "gaussian") else None,
    }
    portfolio = cleaned(
        frame, target="y", family=family, numeric=["x"], categorical=["g"], **roles
    ).portfolio
    done, train = fit(GlmSettings(**PLAIN), portfolio), portfolio.part("train")
    ours = done.tables["coefficients"]
    columns = [
        np.ones(len(train)),
        train.table["x"],
        *(train.table["g"] == level for level in ours["term"][2:]),
    ]
    reference = sm.GLM(
        train.target,
        np.column_stack(columns),
        FAMILIES[family],
        offset=np.log(train.exposure),
        var_weights=train.weight
        * train.exposure ** (family == "gamma" or (family == "tweedie") / 2),
    ).fit()
    np.testing.assert_allclose(ours["estimate"], reference.params, rtol=2e-3, atol=1e-4)
    np.testing.assert_allclose(ours["standard_error"], reference.bse, rtol=1e-3)
    np.testing.assert_allclose(ours["p_value"], reference.pvalues, atol=2e-3)
    prediction = train.family.mean(done.predictor.link(train.table), train.exposure)
    np.testing.assert_allclose(prediction, reference.mu, rtol=1e-3)
    likelihood = done.tables["likelihood"].iloc[0]
    assert likelihood["log_likelihood"] == pytest.approx(reference.llf, rel=1e-4)
    assert (likelihood["aic"], likelihood["bic"]) == pytest.approx(
        (reference.aic, reference.bic_llf), rel=1e-4
    )


def test_exposure_as_offset_equals_rates_with_weights():
    frame = sample("poisson")
    features = {"numeric": ["x"], "categorical": ["g"]}
    counts = cleaned(frame, target="y", exposure="t", **features).portfolio
    rates = cleaned(
        frame.assign(y=frame["y"] / frame["t"]), target="y", weight="t", **features
    ).portfolio
    first, second = (
        fit(GlmSettings(), part).predictor.link(counts.table) for part in (counts, rates)
    )
    np.testing.assert_allclose(first, second, atol=1e-3)


def test_automatic_penalties_find_the_curve_and_ignore_the_noise():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"x": random.uniform(0, 6, 20_000), "g": random.integers(100, size=20_000)}
    )
    portfolio = cleaned(
        frame.assign(y=random.poisson(np.exp(np.sin(frame["x"])))),
        target="y",
        numeric=["x"],
        categorical=["g"],
    ).portfolio
    model = fit(GlmSettings(), portfolio).predictor
    assert np.std(model.link(portfolio.table) - np.sin(frame["x"])) < 0.06
    assert model.terms[1].effects.std() < 0.02


def test_lasso_matches_scikit_learn():
    frame = sample("gaussian")
    portfolio = cleaned(frame, target="y", family="gaussian", numeric=["x", "noise", "t"]).portfolio
    train = portfolio.part("train")
    model = fit(GlmSettings(numbers="linear", penalty="lasso", strength=30), portfolio).predictor
    values = train.table[["x", "noise", "t"]].to_numpy()
    reference = Lasso(alpha=30).fit(
        (values - values.mean(axis=0)) / values.std(axis=0), train.target
    )
    assert reference.coef_[1] == 0
    np.testing.assert_allclose([term.slope for term in model.terms], reference.coef_, rtol=1e-3)


@pytest.mark.parametrize("penalty", ["ridge", "lasso", "elastic_net"])
def test_cross_validated_paths(penalty):
    portfolio = cleaned(
        sample("poisson"), target="y", exposure="t", numeric=["x", "noise"], categorical=["g"]
    ).portfolio
    done = fit(GlmSettings(numbers="linear", penalty=penalty, folds=3), portfolio)
    path = done.tables["path"].query("feature == 'x'")
    assert path["value"].iloc[0] < 0.1 * path["value"].iloc[-1]
    assert path.loc[path["chosen"], "deviance"].item() == path["deviance"].min()
    assert done.tables["coefficients"]["estimate"][1] == pytest.approx(0.03, abs=0.005)


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_stepwise_keeps_the_true_features_by_the_criteria_of_statsmodels(criterion):
    portfolio = cleaned(
        sample("poisson"), target="y", exposure="t", numeric=["noise", "x"], categorical=["g"]
    ).portfolio
    done = fit(GlmSettings(**PLAIN, stepwise=criterion), portfolio)
    assert done.predictor.columns == ["x", "g"]
    train = portfolio.part("train")
    table = train.table.assign(y=train.target, g=train.table["g"].astype(str))
    for formula, ours in zip(
        ["1", "x", "x + g"], done.tables["stepwise"]["criterion"], strict=True
    ):
        theirs = smf.glm(
            f"y ~ {formula}", table, family=FAMILIES["poisson"], exposure=train.exposure
        ).fit()
        assert ours == pytest.approx(theirs.aic if criterion == "aic" else theirs.bic_llf)
    # Terms that were kept for their estimates have no honest interval.
    assert done.tables["coefficients"]["p_value"].isna().all()


@pytest.mark.parametrize("penalty", ["auto", "none"])
def test_separation_and_collinearity_stay_finite(penalty):
    frame = sample("poisson")
    frame.loc[:39, ["g", "y"]] = ["never", 0]
    frame = frame.assign(twin=2 * frame["x"], copy=frame["g"])
    portfolio = cleaned(
        frame, target="y", exposure="t", numeric=["x", "twin"], categorical=["g", "copy"]
    ).portfolio
    link = fit(GlmSettings(penalty=penalty), portfolio).predictor.link(portfolio.table)
    assert -25 < link[:40].min() <= link[:40].max() < link[40:].mean()


def test_many_levels_never_become_a_dense_matrix():
    frame = policies(40_000, 20_000)
    train = cleaned(frame, **MOTOR | {"coordinates": {}}).portfolio.part("train")
    settings = GlmSettings(features=["town"], max_levels=9000)
    design = design_matrix(
        draft_terms(choose_features(settings, train.schema, {}), train, settings)
    )
    assert design.shape == (len(train), 9000)
    assert [type(part) for part in design.matrices] == [tabmat.CategoricalMatrix]


def test_an_embedding_recovers_the_terrain():
    portfolio = cleaned(policies(30_000, 150), **MOTOR).portfolio
    test, embeddings = (
        portfolio.part("test"),
        {"town": town_embedding(portfolio, dimensions=32, classes=8)},
    )

    def deviance(**settings):
        link = fit(GlmSettings(**settings), portfolio, embeddings=embeddings).predictor.link(
            test.table
        )
        return test.family.deviance(test.target, test.family.mean(link, test.exposure)).mean()

    vectors, classes = (
        deviance(embeddings=["town"], territory=use) for use in ("vectors", "classes")
    )
    assert vectors < classes < deviance(exclude=["town"])
    assert vectors < deviance()


@pytest.mark.parametrize("numbers", ["spline", "linear"])
@pytest.mark.parametrize("dense_cells", [0, 10**6])
def test_lookups_multiply_as_the_written_out_matrix_does(
    motor, towns, numbers, dense_cells, monkeypatch
):
    monkeypatch.setattr("ratecraft.portfolio.backfitting._DENSE_CELLS", dense_cells)
    train, settings = (
        motor.portfolio.part("train"),
        GlmSettings(embeddings=["town"], numbers=numbers),
    )
    drafts = draft_terms(choose_features(settings, train.schema, towns), train, settings)
    ours = matrix.LookupMatrix(drafts, train.target)
    full = np.column_stack([np.ones(len(train)), design_matrix(drafts).toarray()])
    random = np.random.default_rng(0)
    weights, coefficients = random.random(len(train)), random.normal(size=ours.size)
    np.testing.assert_allclose(ours.times(coefficients), full @ coefficients, atol=1e-9)
    np.testing.assert_allclose(ours.transposed_times(weights), weights @ full, atol=1e-9)
    np.testing.assert_allclose(ours.sandwich(weights), full.T * weights @ full, atol=1e-9)
    codes = random.integers(0, 7, len(train))
    crossed = full.T * weights @ np.eye(7)[codes]
    np.testing.assert_allclose(ours.by_entry(codes, 7, weights), crossed, atol=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
def test_with_nothing_to_shrink_the_automatic_fit_is_maximum_likelihood(family):
    portfolio = cleaned(
        sample(family), target="y", family=family, weight="w", numeric=["x", "t"]
    ).portfolio
    ours, glum = (
        fit(GlmSettings(numbers="linear", penalty=penalty), portfolio).tables["coefficients"]
        for penalty in ("auto", "none")
    )
    assert (abs(ours["estimate"] - glum["estimate"]) < 0.01 * glum["standard_error"]).all()


@pytest.mark.parametrize("size", [4, 12])
def test_splines_match_scipy(size):
    places, knots = np.linspace(0, 1, 50), np.arange(-3, size + 1) / (size - 3)
    expected = BSpline.design_matrix(places, knots, 3).toarray()
    np.testing.assert_allclose(even_splines(places, size), expected, atol=1e-12)


def test_the_tweedie_likelihood_of_amounts_with_little_noise():
    """Against glum's series where that still ends, and the normal density where it would not."""
    from glum import TweedieDistribution
    from scipy.stats import norm

    from ratecraft.models.glm.classical import tweedie_log_likelihood

    mean, ones = np.array([100.0, 400.0, 900.0]), np.ones(3)
    series = TweedieDistribution(1.5).log_likelihood(mean * 1.01, mean, dispersion=0.003)
    ours = tweedie_log_likelihood(mean * 1.01, mean, 0.003 * ones, ones, 1.5)
    assert ours == pytest.approx(series, abs=1e-3)
    normal = norm.logpdf(mean, mean, np.sqrt(1e-15 * mean**1.5)).sum()
    assert tweedie_log_likelihood(mean, mean, 1e-15 * ones, ones, 1.5) == pytest.approx(normal)
