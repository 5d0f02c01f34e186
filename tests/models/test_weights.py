"""Exposure, weights, trials and units. Reference values are statsmodels' or a bootstrap's."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn.metrics import mean_tweedie_deviance, roc_auc_score

from ratecraft import Model, RatecraftError
from ratecraft.evaluation.metrics import compute_metrics
from ratecraft.evaluation.scored import Scored
from ratecraft.models.settings import (
    FrequencySeveritySettings,
    GbmSettings,
    GlmSettings,
    LocalGlmNetSettings,
    NetworkSettings,
)
from ratecraft.starting.request import Request
from ratecraft.starting.survey import survey
from support import cleaned, fit, saved

CLASSICAL = GlmSettings(numbers="linear", penalty="none")
FEATURES = {"numeric": ["age"], "categorical": ["cover"]}
QUICK = {"members": 1, "epochs": 4}
MODELS = {
    "glm": GlmSettings(),
    "elastic_net": GlmSettings(penalty="elastic_net", numbers="linear", folds=2),
    "gbm": GbmSettings(rounds=40, leaves=4),
    "network": NetworkSettings(**QUICK, glm=None),
    "localglmnet": LocalGlmNetSettings(**QUICK),
}


def motor(rows=3000):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"age": random.integers(18, 80, rows), "cover": random.choice(list("ABC"), rows)}
    )
    frame["t"], frame["w"] = random.uniform(0.1, 1, rows), random.integers(1, 5, rows)
    frame["income"] = random.lognormal(8, 1, rows) * (random.random(rows) < 0.9)
    rate = 0.3 * np.exp(-0.02 * (frame["age"] - 45) + 0.4 * frame["cover"].map("ABC".index))
    frame["poisson"] = random.poisson(rate * frame["t"])
    frame["bernoulli"] = 1 * (frame["poisson"] > 0)
    frame["tweedie"] = random.gamma(2 * frame["poisson"], 500)
    frame["gamma"] = random.gamma(3 * frame["t"], 300 * rate)
    frame["gaussian"] = random.normal(1000 * rate, 300)
    # Cancelled after a loss on the first day.
    frame.loc[np.flatnonzero(frame["poisson"])[:15], "t"] = 1 / 365
    return frame


def of_family(frame, family, **more):
    roles = {"exposure": None if family == "gaussian" else "t"} | FEATURES | more
    return cleaned(frame, target=family, family=family, **roles)


@pytest.mark.parametrize(("family", "power"), [("tweedie", 1.5), ("tweedie", 1.2), ("gamma", 2)])
def test_totals_over_exposure_equal_rates_weighted_by_it(family, power):
    frame = motor()
    portfolio = of_family(frame, family, tweedie_power=min(power, 1.5)).portfolio
    done, train = fit(CLASSICAL, portfolio), portfolio.part("train")
    rows = frame.loc[train.table.index].assign(rate=lambda rows: rows[family] / rows["t"])
    theirs = smf.glm(
        "rate ~ age + cover",
        rows,
        family=sm.families.Tweedie(var_power=power),
        var_weights=rows["t"],
    ).fit()
    link = done.predictor.link(train.table)
    np.testing.assert_allclose(np.exp(link), theirs.mu, rtol=1e-5)
    slope = done.tables["coefficients"].set_index("feature").loc["age"]
    assert slope["standard_error"] == pytest.approx(theirs.bse["age"], rel=1e-4)
    total = rows["t"].sum() * mean_tweedie_deviance(
        rows["rate"], theirs.mu, sample_weight=rows["t"], power=power
    )
    assert Scored.of(train, link).deviance == pytest.approx(
        total / (rows["t"] ** (power - 1)).sum()
    )


@pytest.mark.parametrize("name", MODELS)
def test_short_policies_do_not_raise_the_premium(name):
    """Before any balancing. Weighted as whole years, they would raise it by 15%."""
    portfolio = of_family(motor(), "tweedie").portfolio
    train, settings = portfolio.part("train"), MODELS[name].model_copy(update={"balance": False})
    premiums = train.mean(fit(settings, portfolio).predictor.link(train.table))
    assert premiums.sum() == pytest.approx(train.target.sum(), rel=0.06)


@pytest.mark.parametrize("family", ["poisson", "bernoulli", "gamma", "tweedie", "gaussian"])
@pytest.mark.parametrize("name", MODELS)
def test_every_model_balances_and_no_unit_changes_a_price(name, family):
    frame = motor(1500)
    size = {"gamma": 1e-7, "tweedie": 1e5, "gaussian": 1e-7}.get(family, 1)
    other = frame.assign(
        w=frame["w"] / 2**20, income=frame["income"] / 2**16, **{family: frame[family] * size}
    )
    roles = {"weight": "w", "numeric": ["age", "income"]}
    results = [of_family(table, family, **roles) for table in (frame, other)]
    first, second = (
        Model(saved(MODELS[name], result)).predict(table)["prediction"]
        for result, table in zip(results, (frame, other), strict=True)
    )
    np.testing.assert_allclose(second / size, first, rtol=2e-3)
    train = results[0].portfolio.part("train").table.index
    assert (frame["w"] * first)[train].sum() == pytest.approx(
        (frame["w"] * frame[family])[train].sum()
    )


def test_frequency_times_severity_balances():
    portfolio = of_family(motor(), "tweedie", claims="poisson", weight="w").portfolio
    settings, train = FrequencySeveritySettings(severity=MODELS["gbm"]), portfolio.part("train")
    premiums = train.mean(fit(settings, portfolio).predictor.link(train.table))
    assert train.weight @ premiums == pytest.approx(train.weight @ train.target)


def age_error(portfolio, settings=CLASSICAL):
    table = fit(settings, portfolio).tables["coefficients"]
    return table.set_index("feature").loc["age", "standard_error"]


def test_sampling_weights_give_the_error_of_a_bootstrap():
    frame = motor().assign(w=lambda frame: np.where(frame["bernoulli"], 2, 10))
    portfolio = of_family(frame, "bernoulli", exposure=None, weight="w").portfolio
    rows, random = frame.loc[portfolio.part("train").table.index], np.random.default_rng(0)
    design = np.column_stack([pd.get_dummies(rows["cover"]), rows["age"]]).astype(float)
    slopes = [
        sm.GLM(
            rows["bernoulli"],
            design,
            sm.families.Binomial(),
            var_weights=rows["w"] * random.exponential(size=len(rows)),
        )
        .fit()
        .params.iloc[-1]
        for _ in range(200)
    ]
    assert age_error(portfolio) == pytest.approx(np.std(slopes), rel=0.1)


def test_a_constant_weight_changes_nothing_unless_it_counts_rows():
    def rows(weight, **more):
        split = {"method": "column", "column": "split"}
        frame = motor().assign(w=weight, split=np.resize(["train"] * 3 + ["val", "test"], 3000))
        frame["noise"] = np.random.default_rng(1).integers(5, size=3000)
        return of_family(
            frame, "bernoulli", split=split, weight="w", categorical=["cover", "noise"], **more
        ).portfolio

    errors = [age_error(rows(weight)) for weight in (1, 1.9, 2.1, 100)]
    np.testing.assert_allclose(errors, errors[0])
    stepwise = CLASSICAL.model_copy(update={"stepwise": "bic"})
    assert fit(stepwise, rows(100)).predictor.columns == ["age", "cover"]
    assert age_error(rows(100, weight_kind="count")) == pytest.approx(errors[0] / 10, rel=0.05)


def cells():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"cover": random.choice(list("ABCDE"), 400), "age": random.integers(40, 100, 400)}
    )
    odds = np.exp(-3 + 0.7 * frame["cover"].map("ABCDE".index) + 0.03 * (frame["age"] - 70))
    frame["loans"] = random.integers(20, 500, 400)
    return frame.assign(bad=random.binomial(frame["loans"], odds / (1 + odds)))


def test_events_out_of_trials_equal_statsmodels():
    frame = cells()
    result = cleaned(frame, target="bad", family="bernoulli", trials="loans", **FEATURES)
    train = result.portfolio.part("train")
    rows = frame.loc[train.table.index]
    theirs = smf.glm(
        "bad + I(loans - bad) ~ age + cover", rows, family=sm.families.Binomial()
    ).fit()
    prediction = Model(saved(CLASSICAL, result)).predict(rows.drop(columns="bad"))["prediction"]
    np.testing.assert_allclose(prediction, theirs.mu * rows["loans"], rtol=1e-5)
    assert age_error(result.portfolio) == pytest.approx(theirs.bse["age"], rel=1e-4)
    done = fit(CLASSICAL, result.portfolio)
    assert done.tables["likelihood"]["aic"].item() == pytest.approx(theirs.aic)
    auc = roc_auc_score(
        np.repeat([1, 0], len(rows)),
        np.tile(theirs.mu, 2),
        sample_weight=np.r_[rows["bad"], rows["loans"] - rows["bad"]],
    )
    assert compute_metrics(Scored.of(train, done.predictor.link(train.table)))[
        "auc"
    ] == pytest.approx(auc, abs=1e-4)
    with pytest.raises(RatecraftError, match=r"column 'bad', row 1 .*more than the row's 'loans'"):
        cleaned(frame.assign(bad=999), target="bad", family="bernoulli", trials="loans", **FEATURES)
    with pytest.raises(RatecraftError, match="--trials"):
        cleaned(frame, target="bad", family="bernoulli", exposure="loans", **FEATURES)


@pytest.mark.parametrize("name", ["glm", "gbm", "network", "localglmnet"])
def test_every_model_takes_trials_and_an_offset(name):
    frame = cells()
    # The offset carries the whole effect of age, which the model is not given.
    frame["known"] = np.exp(0.03 * (frame["age"] - 70))
    roles = {"trials": "loans", "offset": "known", "categorical": ["cover"]}
    longer = {"epochs": 60, "rounds": 500}.items()
    settings = MODELS[name].model_copy(update={k: v for k, v in longer if hasattr(MODELS[name], k)})
    model = Model(saved(settings, cleaned(frame, target="bad", family="bernoulli", **roles)))
    scored = model.predict(frame, explain=True)
    odds = np.exp(-3 + 0.7 * frame["cover"].map("ABCDE".index)) * frame["known"]
    np.testing.assert_allclose(scored["prediction"], frame["loans"] * odds / (1 + odds), rtol=0.2)
    np.testing.assert_allclose(scored.filter(like="contribution_").sum(axis=1), scored["link"])


def surveyed(frame, folder, **options):
    frame.to_csv(folder / "table.csv", index=False)
    data = survey(folder / "table.csv", Request(**options))[0]["data"]
    del data["path"]
    return cleaned(frame, **data), data


def test_counted_rows_are_split_as_if_they_were_written_out(tmp_path):
    frame = cells()
    both = pd.concat(
        [frame.assign(y=1, n=frame["bad"]), frame.assign(y=0, n=frame["loans"] - frame["bad"])]
    )
    result, data = surveyed(both[["cover", "age", "y", "n"]], tmp_path, target="y", weight="n")
    assert data["weight_kind"] == "count"
    assert result.portfolio.weight.sum() == frame["loans"].sum()
    test = result.portfolio.part("test")
    assert test.weight.sum() == pytest.approx(0.2 * frame["loans"].sum(), rel=0.02)
    defaults = Model(saved(GlmSettings(), result)).predict(frame)["prediction"] * frame["loans"]
    sums = frame.assign(defaults=defaults).groupby("cover").sum()
    assert ((sums["defaults"] - sums["bad"]).abs() < 2 * np.sqrt(sums["bad"])).all()
    amounts = motor()[["cover", "age", "bernoulli"]].assign(n=np.arange(3000) % 977 + 100)
    assert (
        surveyed(amounts, tmp_path, target="bernoulli", weight="n")[1]["weight_kind"] == "sampling"
    )


@pytest.mark.parametrize("name", ["glm", "gbm", "network"])
def test_a_loss_given_default_stays_between_0_and_1(tmp_path, name):
    frame = motor()[["age", "cover"]]
    mean = 1 / (1 + np.exp(2 - 2 * frame["cover"].map("ABC".index) - 0.04 * (frame["age"] - 45)))
    frame["lgd"] = np.random.default_rng(0).beta(mean, 1 - mean).round(3)
    result, data = surveyed(frame, tmp_path, target="lgd")
    prediction = Model(saved(MODELS[name], result)).predict(frame)["prediction"]
    assert (data["family"], prediction.between(0, 1).all()) == ("bernoulli", True)
    assert np.corrcoef(prediction, mean)[0, 1] > 0.95


def test_a_few_heavy_rows_are_pointed_out():
    def warnings(frame):
        found = of_family(frame, "gamma", weight="w").findings.items
        return [(item.column, item.rows[:2].tolist()) for item in found if item.action == "warning"]

    frame = motor(300)
    assert warnings(frame) == []
    frame.loc[:1, "w"] = 10**5
    assert warnings(frame) == [("w", [1, 2])]


@pytest.mark.parametrize("settings", [GlmSettings(), GbmSettings(leaves="auto", folds=5)])
def test_a_small_table_of_counts_is_priced_at_its_rates(settings):
    bad = np.array([200, 600, 1800, 4000, 8000])
    frame = pd.DataFrame({"cover": list("ABCDE") * 4, "y": ([1] * 5 + [0] * 5) * 2})
    frame["n"], frame["part"] = [*bad, *[18_000] * 5] * 2, ["train"] * 10 + ["test"] * 10
    roles = {"target": "y", "family": "bernoulli", "weight": "n", "weight_kind": "count"}
    split = {"method": "column", "column": "part"}
    result = cleaned(frame, split=split, categorical=["cover"], **roles)
    assert len(result.portfolio.part("validation")) == 10
    prices = Model(saved(settings, result)).predict(frame.head(5))["prediction"]
    np.testing.assert_allclose(prices, bad / (bad + 18_000), rtol=0.1)


def test_quantile_bins_count_the_rows_that_a_weight_stands_for():
    frame = motor().assign(n=lambda table: np.where(table["age"] < 30, 60, 1))
    clean = {"transforms": {"age": {"bins": 4}}}
    roles = {"target": "bernoulli", "weight": "n", "weight_kind": "count", **FEATURES}
    cuts = cleaned(frame, clean=clean, **roles).cleaner.steps[0].cuts
    expected = np.quantile(frame["age"].repeat(frame["n"]), [0.25, 0.5, 0.75])
    np.testing.assert_allclose(cuts, expected, atol=1)
