"""Every test and interval on held-out rows, on simulations in which the model is true."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import mean_poisson_deviance

from ratecraft.evaluation import calibration
from ratecraft.evaluation.comparison import compute_difference, compute_leaderboard
from ratecraft.evaluation.metrics import compute_rates
from ratecraft.evaluation.scored import Scored
from ratecraft.evaluation.segments import compute_bias, segment_features
from ratecraft.models.settings import NetworkSettings
from ratecraft.studies.repeats import compute_repeats, summarise_repeats
from simulated import WORLDS, World
from support import fit


def error_rates(world, draws):
    """How often each test rejects, and each interval misses."""
    records = []
    learning = replace(world, rows=4 * world.rows)
    shown = [Scored.of(*learning.draw(10_000 + seed)).dispersion for seed in range(draws // 8)]
    for seed in range(draws):
        rows, link = world.draw(seed)
        scored = Scored.of(rows, link, shown[seed % len(shown)])
        tests = calibration.compute_tests(scored, groups=10).set_index("test")
        record = (tests["p_value"] < 0.05).to_dict()
        if world.customers or world.frailty:
            del record["dispersion"]  # These counts are overdispersed.
        balance = tests.loc["balance"]
        record["margin"] = abs(balance["statistic"] - 1) > balance["margin"]
        bias = compute_bias(scored, segment_features(rows))
        record["bias"] = bias["adjusted_p_value"].min() < 0.05
        for name, rates in (("segments", bias), ("lift", compute_rates(scored, scored.groups(10)))):
            record[name] = ((rates["observed"] - rates["expected"]).abs() > rates["margin"]).mean()
        curve = (
            calibration.compute_reliability(scored, seed=seed, draws=200) if seed % 5 == 0 else None
        )
        if curve is not None:
            outside = (curve["observed"] < curve["lower"]) | (curve["observed"] > curve["upper"])
            record["band"] = outside.mean()
        # Two wrong models, and the difference that they would show on average.
        high, flat = (
            replace(scored, prediction=rows.mean(wrong)) for wrong in (link + 0.1, link.mean())
        )
        change = compute_difference(high, flat)
        record["difference"], record["lower"], record["upper"] = (
            change.difference,
            change.lower,
            change.upper,
        )
        records.append(record)
    table = pd.DataFrame(records).astype(float)
    truth = table["difference"].mean()
    table["difference"] = (table.pop("lower") > truth) | (table.pop("upper") < truth)
    return table.mean()


@pytest.mark.parametrize("world", WORLDS, ids=str)
def test_true_models_are_seldom_rejected(world):
    """benchmarks/inference.py draws enough to hold each to 10%. Here they are pooled."""
    rates = error_rates(world, 40)
    assert rates.mean() < 0.08, rates
    assert rates.max() <= 0.2, rates


def test_tests_allow_for_repeated_customers():
    rates = error_rates(World("poisson", rows=5000, rate=1.0, customers=True), 200)
    assert rates.max() <= 0.1, rates
    assert rates["balance"] > 0.01


def test_a_few_rows_support_no_claim():
    rows, link = World("poisson", rows=12, rate=50).draw(0)
    true, wrong = Scored.of(rows, link), Scored.of(rows, link + 1)
    assert (
        compute_leaderboard({"a": true, "b": wrong}, "a").loc[1, ["lower", "p_value"]].isna().all()
    )
    assert calibration.compute_tests(wrong, groups=10)["p_value"].isna().all()
    assert compute_bias(wrong, segment_features(rows))[["p_value", "margin"]].isna().all(axis=None)


def test_repeats_hold_each_members_own_figures(motor):
    validation, test = (motor.portfolio.part(split) for split in ("validation", "test"))
    model = fit(NetworkSettings(members=3, epochs=3, glm=None), motor.portfolio).predictor
    repeats = compute_repeats(model, validation, test)
    expected = []
    for member in range(3):
        weights = {name: value[[member]] for name, value in model.weights.items()}
        alone = model.model_copy(update={"weights": weights, "shift": 0})
        price, held = (
            np.exp(alone.link(part.table)) * part.exposure for part in (test, validation)
        )
        # Validation rows with so few claims allow only a change of scale.
        for scaled in (price, price * validation.target.sum() / held.sum()):
            bias = scaled.sum() / test.target.sum() - 1
            expected.append([mean_poisson_deviance(test.target, scaled), bias])
    assert np.count_nonzero(validation.target) < 90
    np.testing.assert_allclose(repeats[["deviance", "bias"]], expected)
    before, summary = np.array(expected)[::2], summarise_repeats(repeats).iloc[0]
    assert summary[["mean", "standard_error", "q25", "bias_sd"]].tolist() == pytest.approx(
        [
            before[:, 0].mean(),
            before[:, 0].std(ddof=1) / np.sqrt(3),
            np.sort(before[:, 0])[:2].mean(),
            before[:, 1].std(ddof=1),
        ]
    )
