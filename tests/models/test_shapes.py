"""Noise, long tails and thin cells, on simulations with a known truth."""

import numpy as np
import pandas as pd
import pytest

from ratecraft.models.fitting import fit_model
from ratecraft.models.glm.overdispersion import find_quirk
from ratecraft.models.interface import Resources
from ratecraft.models.settings import GlmSettings
from support import cleaned, fit, town_embedding

TARIFF = GlmSettings(interactions="auto")


def test_columns_of_noise_stay_out_of_a_tariff():
    kept = []
    for seed in range(4):
        random = np.random.default_rng(seed)
        frame = pd.DataFrame(random.normal(size=(10_000, 12)).round(3)).add_prefix("noise ")
        numeric = [*frame]
        frame["cover"], frame["day"] = (random.choice([*own], 10_000) for own in ("AB", "MTWRFSU"))
        frame["y"] = random.poisson(np.where(frame["cover"] == "B", 0.15, 0.1))
        rows = cleaned(frame, target="y", numeric=numeric, categorical=["cover", "day"]).portfolio
        done = fit(TARIFF, rows)
        tried = done.tables["factors"].set_index("feature")["kept"]
        assert set(tried.index[tried]) == set(done.predictor.columns) >= {"cover"}
        kept.append(tried.sum() - 1)
    assert np.mean(kept) <= 1


def test_weak_factors_stay_where_most_factors_are_real():
    """Each of the four weak ones has an effect about as large as its standard error."""
    kept = []
    for seed in range(8):
        random = np.random.default_rng(seed)
        effects = {f"clear {n}": 0.15 for n in range(4)} | {f"weak {n}": 0.03 for n in range(4)}
        frame = pd.DataFrame(random.normal(size=(5000, 8)).round(1), columns=[*effects])
        frame["y"] = random.poisson(0.2 * np.exp(frame @ pd.Series(effects)))
        rows = cleaned(frame, target="y", numeric=[*effects]).portfolio
        kept.append(sum("weak" in name for name in fit(TARIFF, rows).predictor.columns))
    assert np.mean(kept) > 3


def test_merging_costs_little_of_what_is_left_where_little_is():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.integers(0, 100, (20_000, 6))).add_prefix("number ")
    numeric = [*frame]
    frame["y"] = np.sin(frame / 20).sum(axis=1) / 2 + random.normal(0, 0.3, 20_000)
    rows = cleaned(frame, target="y", family="gaussian", numeric=numeric).portfolio
    merged, smooth = (
        np.var(fit(settings, rows).predictor.link(rows.table) - frame["y"])
        for settings in (TARIFF, GlmSettings())
    )
    assert merged < 1.001 * smooth


def test_a_weak_factor_with_a_rule_is_kept():
    random = np.random.default_rng(1)
    frame = pd.DataFrame(random.normal(size=(3000, 2)).round(1), columns=["ruled", "free"])
    frame["y"] = random.poisson(0.1, 3000)
    rows = cleaned(frame, target="y", numeric=["ruled", "free"]).portfolio
    done = fit(GlmSettings(interactions="auto", factors={"ruled": {"bands": [0]}}), rows)
    assert list(done.predictor.columns) == ["ruled"]


def towns(seed, rows=3000):
    """One row for each town. Its counts are large and overdispersed, and follow density alone."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "code": [f"town {number}" for number in range(rows)],
            "state": random.choice([*"ABCDEFGHIJKLMNOP"], rows),
            "density": random.lognormal(3, 1, rows).round(1),
            "altitude": random.lognormal(5, 1, rows).round(),
            "cars": random.lognormal(5, 2, rows) + 1,
        }
    )
    frame["truth"] = np.log(0.05) + 0.2 * np.log(frame["density"] / 20)
    frame["y"] = random.poisson(
        frame["cars"] * np.exp(frame["truth"]) * random.gamma(4, 0.25, rows)
    )
    return frame


@pytest.mark.parametrize("seed", range(2))
def test_overdispersed_counts_do_not_pass_for_evidence(seed):
    frame = towns(seed, rows=1500)
    roles = {"numeric": ["density"], "categorical": ["code", "state"], "exposure": "cars"}
    rows = cleaned(frame, target="y", **roles).portfolio
    tariff = fit(TARIFF, rows).predictor
    assert list(tariff.columns) == ["density"]
    assert np.std(tariff.link(rows.table) - frame["truth"]) < 0.06


@pytest.mark.parametrize("size", [1, 1000])
def test_a_thin_cell_shrinks_whatever_the_size_of_the_counts(size):
    frame, random = towns(0), np.random.default_rng(1)
    high, dense = (frame[name] > frame[name].quantile(0.8) for name in ("altitude", "density"))
    corner = high & dense
    frame["cars"] = size * frame["cars"] * np.where(corner, 1e-4 / size, 1)
    link = frame["truth"] + 0.15 * np.log(frame["density"] / 20) * np.log(frame["altitude"] / 150)
    frame["y"] = random.poisson(frame["cars"] * np.exp(link) * random.gamma(4, 0.25, len(frame)))
    frame.loc[frame.index[corner][:10], "y"] += 3
    roles = {"numeric": ["density", "altitude"], "exposure": "cars"}
    rows = cleaned(frame, target="y", **roles).portfolio
    tariff = fit(TARIFF, rows).predictor
    assert len(tariff.pairs) == 1
    # Observed, the corner's rate is many times the truth.
    assert frame["y"][corner].sum() > 5 * (frame["cars"] * np.exp(link))[corner].sum()
    assert np.exp(tariff.link(rows.table) - link)[corner].max() < 1.5


@pytest.mark.parametrize("settings", [GlmSettings(), TARIFF], ids=["glm", "tariff"])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_largest_risks_of_a_long_tail_pay_their_share(settings, sign):
    random = np.random.default_rng(0)
    insured = random.lognormal(11, 1.2, 40_000).round(-2)
    rate = 0.1 * (insured / 60_000) ** 0.9
    frame = pd.DataFrame({"insured": sign * insured, "y": random.poisson(rate)})
    rows = cleaned(frame, target="y", numeric=["insured"]).portfolio
    price = np.exp(fit(settings, rows).predictor.link(rows.table))
    for largest in np.split(np.argsort(-insured)[:400], [10, 100]):
        assert price[largest].sum() == pytest.approx(rate[largest].sum(), rel=0.25)


@pytest.mark.parametrize("variance", [0, 0.05, 0.5])
def test_the_quirk_is_the_negative_binomials_variance(variance):
    random = np.random.default_rng(0)
    mean = random.lognormal(2, 1.5, 20_000)
    counts = random.poisson(
        mean * (random.gamma(1 / variance, variance, 20_000) if variance else 1)
    )
    found = find_quirk(mean, (counts - mean) ** 2 / mean, np.ones(20_000))
    assert found == pytest.approx(variance, rel=0.3)


@pytest.mark.parametrize("settings", [GlmSettings(), TARIFF], ids=["glm", "tariff"])
def test_a_huge_negative_code_for_no_value_leaves_the_other_rows_their_slope(settings):
    random = np.random.default_rng(0)
    height = random.normal(size=2000).round(3)
    frame = pd.DataFrame({"height": height, "y": random.poisson(np.exp(height / 2))})
    frame.loc[:5, "height"] = -3.4e38
    rows = cleaned(frame, target="y", numeric=["height"]).portfolio
    assert np.std((fit(settings, rows).predictor.link(rows.table) - height / 2)[6:]) < 0.1


@pytest.mark.parametrize("pairs", [[], [["age", "power"]]])
def test_a_column_that_enters_as_levels_and_through_a_graph_keeps_both(pairs):
    random = np.random.default_rng(0)
    places, town = random.uniform(0, 2, (250, 2)), random.integers(0, 250, 1500)
    frame = pd.DataFrame(places[town], columns=["north", "east"]).assign(town=town.astype(str))
    frame["age"], frame["power"] = random.integers(0, 3, (2, 1500))
    frame["y"] = random.poisson(np.exp(frame["north"] - 1))
    roles = {"numeric": ["age", "power"], "categorical": ["town"]}
    rows = cleaned(frame, target="y", coordinates={"town": ("north", "east")}, **roles).portfolio
    settings = GlmSettings(interactions=pairs, embeddings=["town"], include=["town"])
    graphs = {"town": town_embedding(rows, dimensions=24)}
    done = fit(settings, rows, embeddings=graphs)
    again = fit_model(settings, rows, rows.part("validation"), Resources(embeddings=graphs), done)
    for own in (done, again):
        assert np.corrcoef(own.predictor.link(rows.table), frame["north"])[0, 1] > 0.8
    terms = done.tables["coefficients"].query("feature == 'town'")["term"]
    assert {"dimension 1", str(town[0])} <= {*terms}


def test_the_likelihood_of_overdispersed_amounts_gives_each_row_its_own_dispersion():
    frame = towns(0, rows=600)
    frame["y"] = np.random.default_rng(0).gamma(2 * frame["y"], 500).round()
    rows = cleaned(frame, target="y", numeric=["density"], exposure="cars", family="tweedie")
    weighed, plain = (
        fit(GlmSettings(numbers="bins", pieces=4, penalty=own), rows.portfolio).tables["likelihood"]
        for own in ("auto", "none")
    )
    # Only the first allows for the noise of large towns, which the simulation has.
    assert weighed["aic"][0] < plain["aic"][0]


def test_overdispersed_counts_do_not_sway_stepwise_selection():
    roles = {"numeric": ["density", "altitude"], "categorical": ["state"], "exposure": "cars"}
    for seed in range(3):
        rows = cleaned(towns(seed, rows=600), target="y", **roles).portfolio
        assert fit(GlmSettings(stepwise="bic"), rows).predictor.columns == ["density"]


def test_overdispersed_counts_do_not_flatten_a_true_price_of_today():
    for seed in range(4):
        frame, random = towns(seed, rows=600), np.random.default_rng(seed + 99)
        frame["today"] = frame["cars"] * np.exp(frame["truth"] + random.normal(0, 0.3, 600))
        frame["y"] = random.poisson(frame["today"] * random.gamma(4, 0.25, 600))
        roles = {"exposure": "cars", "current": "today", "current_per": "row"}
        rows = cleaned(frame, target="y", numeric=["density"], **roles).portfolio
        assert fit(GlmSettings(prior="current"), rows).predictor.power == pytest.approx(1, abs=0.2)


def test_a_real_factor_of_a_small_table_is_not_taken_for_overdispersion():
    random = np.random.default_rng(0)
    frame = pd.MultiIndex.from_product([range(20), range(8)], names=["make", "zone"]).to_frame()
    truth = random.normal(0, 0.4, 20)[frame["make"]] + random.normal(0, 0.3, 8)[frame["zone"]]
    frame = frame.astype(str).reset_index(drop=True).assign(cars=random.lognormal(7, 1, 160))
    frame["y"] = random.poisson(0.1 * frame["cars"] * np.exp(truth))
    rows = cleaned(frame, target="y", categorical=["make", "zone"], exposure="cars").portfolio
    assert fit(GlmSettings(), rows).tables["likelihood"]["quirk"].item() == 0
