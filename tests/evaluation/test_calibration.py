"""Figures against model-diagnostics, statsmodels, scikit-learn and SciPy; tests by simulation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from model_diagnostics.calibration import compute_bias as reference_bias
from model_diagnostics.scoring import HomogeneousExpectileScore, LogLoss, decompose
from scipy import stats
from sklearn.isotonic import IsotonicRegression
from sklearn.metrics import roc_auc_score
from statsmodels.stats.diagnostic_gen import test_chisquare_binning as chisquare_binning
from statsmodels.stats.multitest import multipletests

from ratecraft.core.families import Family
from ratecraft.evaluation import calibration
from ratecraft.evaluation.comparison import compute_difference, compute_double_lift
from ratecraft.evaluation.metrics import compute_metrics
from ratecraft.evaluation.recalibration import fit_recalibration
from ratecraft.evaluation.scored import Scored
from ratecraft.evaluation.segments import Segments, compute_bias, holm
from ratecraft.portfolio.draws import Draws
from ratecraft.portfolio.table import EXPOSURE, TARGET, WEIGHT, Portfolio, Schema

FAMILIES = ["poisson", "bernoulli", "gamma", "tweedie", "gaussian"]


def true_model(name, seed, rows=3000):
    random, family = np.random.default_rng(seed), Family(name)
    link = random.normal(-1, 0.5, rows)
    exposure = random.uniform(0.2, 1, rows) if name in ("poisson", "tweedie") else np.ones(rows)
    weight = random.integers(1, 4, rows) * 1.0 if name in ("gamma", "gaussian") else np.ones(rows)
    mean, rate = family.mean(link, exposure), np.exp(link)
    target = {
        "poisson": lambda: random.poisson(mean),
        "bernoulli": lambda: random.binomial(1, mean),
        "gamma": lambda: random.gamma(weight, mean / weight),
        "tweedie": lambda: random.gamma(random.poisson(exposure * rate**0.5), rate**0.5),
        "gaussian": lambda: random.normal(mean, 1 / np.sqrt(weight)),
    }[name]()
    return Scored(target * 1.0, mean, exposure, weight, family)


def distorted(scored, shift=0.0, slope=1.0):
    link = scored.family.link(scored.rate)
    moved = link.mean() + slope * (link - link.mean()) + shift
    return replace(scored, prediction=scored.family.mean(moved, scored.time))


SEGMENTS = {
    f"feature {size}": Segments(np.arange(3000) % size, list(map(str, range(size))))
    for size in (5, 7)
}


def p_values(scored):
    return (
        calibration.compute_balance(scored)[0].p_value,
        calibration.compute_hosmer_lemeshow(scored).p_value,
        compute_bias(scored, SEGMENTS)["adjusted_p_value"].min(),
    )


@pytest.mark.parametrize("name", FAMILIES)
def test_true_models_are_rejected_about_one_time_in_twenty(name):
    # With 400 draws, a true rate of 5% falls within these bounds 99.7% of the time.
    rates = np.mean(
        [np.less(p_values(true_model(name, seed)), 0.05) for seed in range(400)], axis=0
    )
    # Amounts allow for large losses that the rows may lack, and so reject less often.
    least = 0.005 if name in ("gamma", "tweedie") else 0.017
    assert ((rates > least) & (rates < 0.083)).all(), rates


@pytest.mark.parametrize("name", FAMILIES)
def test_known_distortions_are_caught(name):
    for seed in range(10):
        scored = true_model(name, seed)
        assert p_values(distorted(scored, shift=0.3))[0] < 0.05
        assert p_values(distorted(scored, slope=2))[1] < 0.05
        bias = compute_bias(
            distorted(scored, shift=0.8 * (SEGMENTS["feature 5"].codes == 2)), SEGMENTS
        )
        worst = bias.loc[bias["adjusted_p_value"].idxmin()]
        assert (worst["feature"], worst["segment"], worst["adjusted_p_value"] < 0.05) == (
            "feature 5",
            "2",
            True,
        )


def test_overdispersion():
    rate = np.mean(
        [
            calibration.compute_dispersion(true_model("poisson", seed)).p_value < 0.05
            for seed in range(400)
        ]
    )
    assert 0.017 < rate < 0.083
    scored, random = true_model("poisson", 0, 30_000), np.random.default_rng(0)
    mixed = replace(scored, target=random.poisson(scored.prediction * random.gamma(1, 1, 30_000)))
    verdict = calibration.compute_dispersion(mixed)
    assert verdict.p_value < 1e-6
    assert verdict.statistic == pytest.approx(1 + scored.prediction.mean(), abs=0.05)


@pytest.mark.parametrize("name", FAMILIES)
def test_reliability_bands_hold_a_true_curve_and_not_a_false_one(name):
    def outside(scored):
        curve = calibration.compute_reliability(scored, seed=0, draws=100)
        return 1 - curve["observed"].between(curve["lower"], curve["upper"]).mean()

    assert 0.02 < np.mean([outside(true_model(name, seed)) for seed in range(40)]) < 0.11
    assert outside(distorted(true_model(name, 0), slope=2)) > 0.4


def test_hosmer_lemeshow_matches_statsmodels():
    scored = true_model("bernoulli", 0)
    counts, expected = (np.column_stack([1 - v, v]) for v in (scored.target, scored.prediction))
    for fitted, freedom in ((False, 10), (True, 8)):
        reference = chisquare_binning(
            counts, expected, sort_var=scored.prediction, bins=10, df=freedom
        )
        ours = calibration.compute_hosmer_lemeshow(scored, fitted=fitted)
        assert (ours.statistic, ours.p_value) == pytest.approx(
            (reference.statistic, reference.pvalue)
        )


@pytest.mark.filterwarnings("ignore:the string cache:DeprecationWarning")
@pytest.mark.parametrize(
    ("name", "degree"), [("gaussian", 2), ("gamma", 0), ("poisson", 1), ("bernoulli", None)]
)
def test_decomposition_and_bias_match_model_diagnostics(name, degree):
    scored = distorted(true_model(name, 1), slope=1.3)
    # model-diagnostics needs a claim in the lowest step of the isotonic fit.
    scored.target[np.argmin(scored.rate)] = 1
    observed = scored.target / scored.time
    score, factor = (LogLoss(), 2) if degree is None else (HomogeneousExpectileScore(degree), 1)
    reference = decompose(observed, scored.rate, scored.volume, scoring_function=score).to_dicts()[
        0
    ]
    factor *= scored.volume.sum() / scored.weight.sum()
    for key, value in calibration.compute_decomposition(scored).items():
        assert value == pytest.approx(factor * reference[key], rel=1e-5)
    segments = SEGMENTS["feature 5"]
    ours = compute_bias(scored, {"f": segments})
    theirs = reference_bias(observed, scored.rate, segments.codes.astype(str), scored.volume)
    np.testing.assert_allclose(ours["expected"] - ours["observed"], theirs["bias_mean"], atol=1e-6)


def test_holm_matches_statsmodels():
    values = np.random.default_rng(0).random(30) ** 4
    np.testing.assert_allclose(holm(values), multipletests(values, method="holm")[1])


def test_ranking_metrics():
    scored = true_model("bernoulli", 0)
    scored = replace(scored, prediction=scored.prediction.round(1) + 0.01)
    metrics = compute_metrics(scored, correlations=True)
    auc = roc_auc_score(scored.target, scored.prediction)
    assert metrics["auc"] == pytest.approx(auc)
    by_outcome = (scored.prediction[scored.target == outcome] for outcome in (0, 1))
    assert metrics["ks"] == pytest.approx(stats.ks_2samp(*by_outcome).statistic)
    assert metrics["gini"] == pytest.approx((2 * auc - 1) * (1 - scored.target.mean()))
    assert metrics["pearson"] == pytest.approx(stats.pearsonr(scored.target, scored.prediction)[0])
    assert metrics["spearman"] == pytest.approx(
        stats.spearmanr(scored.target, scored.prediction)[0]
    )


def test_gini_is_weighted_by_exposure():
    """Three quarters of the exposure has no claims, so the area under the curve is 1/8."""
    scored = Scored(
        np.array([0.0, 2]), np.array([0.3, 0.2]), np.array([3.0, 1]), np.ones(2), Family("poisson")
    )
    assert compute_metrics(scored)["gini"] == pytest.approx(0.75)


def test_paired_difference_is_the_paired_t_interval_and_respects_clusters():
    scored = true_model("poisson", 0)
    other = distorted(scored, slope=1.5)
    ours = compute_difference(other, scored)
    interval = stats.ttest_rel(other.deviances, scored.deviances).confidence_interval()
    assert (ours.lower, ours.upper) == pytest.approx(tuple(interval), rel=2e-3)

    def twice(item):
        return Scored(
            *(np.tile(v, 2) for v in (item.target, item.prediction, item.exposure, item.weight)),
            item.family,
            Draws(clusters=np.tile(np.arange(3000), 2)),
        )

    doubled = compute_difference(twice(other), twice(scored))
    assert doubled.standard_error == pytest.approx(ours.standard_error)


def test_double_lift_sides_with_the_true_model():
    scored = true_model("poisson", 0, 50_000)
    lift = compute_double_lift(scored, distorted(scored, slope=0.3), groups=10)
    np.testing.assert_allclose(lift["exposure"], scored.exposure.sum() / 10, rtol=1e-3)
    assert (lift["observed"] - lift["expected"]).abs().mean() < (
        lift["observed"] - lift["other"]
    ).abs().mean() / 4


@pytest.mark.parametrize("method", ["scale", "isotonic", "local"])
@pytest.mark.parametrize("name", FAMILIES)
def test_recalibration_undoes_a_distortion(name, method):
    truth = true_model(name, 0, 40_000)
    family, table = (
        truth.family,
        pd.DataFrame({TARGET: truth.target, EXPOSURE: truth.exposure, WEIGHT: truth.weight}),
    )
    rows = Portfolio(table, Schema(), family)
    wrong = distorted(truth, shift=0.4, slope=1 if method == "scale" else 1.6)
    link = family.link(wrong.rate)
    correction = fit_recalibration(rows, link, method)
    after = Scored.of(rows, correction.apply(link))
    fresh = true_model(name, 1, 40_000)
    fresh_link = family.link(distorted(fresh, 0.4, 1 if method == "scale" else 1.6).rate)
    price = family.mean(correction.apply(fresh_link), fresh.exposure)
    assert price.sum() == pytest.approx(fresh.prediction.sum(), rel=0.025)
    assert after.deviance - truth.deviance < 0.05 * (wrong.deviance - truth.deviance)
    if method == "isotonic":
        reference = IsotonicRegression().fit_transform(
            link, truth.target / truth.time, sample_weight=truth.volume
        )
        assert np.median(np.abs(after.rate - reference)) < 0.02
