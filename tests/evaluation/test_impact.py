"""Price changes against sums worked out by hand, and stability against a simulation's truth."""

import numpy as np
import pandas as pd
import pytest

from ratecraft import RatecraftError
from ratecraft.cleaning.context import read_periods
from ratecraft.core.families import Family
from ratecraft.evaluation.impact import Dislocation, at_equal_total
from ratecraft.evaluation.scored import Scored
from ratecraft.evaluation.segments import Segments
from ratecraft.evaluation.stability import compute_stability
from ratecraft.models.settings import GlmSettings
from ratecraft.portfolio.table import CURRENT
from ratecraft.reading.formats import from_frame
from support import MOTOR, cleaned, fit, policies


def priced(prices, family="poisson"):
    outcomes, exposure = np.array([0.0, 1, 1, 1]), np.array([1.0, 1, 1, 2])
    return Scored(outcomes, np.array(prices), exposure, np.ones(4), Family(family))


def test_a_dislocation_worked_by_hand():
    change = Dislocation(priced([100.0, 100, 100, 100]), priced([0.4, 0.8, 1.0, 1.8]))
    np.testing.assert_allclose(change.changes, [-0.6, -0.2, 0, 0.8])
    assert [change.spread()[key] for key in ("median", "down", "up")] == [0, 0.4, 0.4]
    bands = change.by_band()
    assert bands["band"].tolist() == ["below −50%", "−25% to −10%", "−2.5% to +2.5%", "from +50%"]
    np.testing.assert_allclose(bands[["old", "new"]].T, [[0, 1, 1, 1], [0, 1.25, 1, 1 / 1.8]])
    halves = change.by_segment({"half": Segments(np.array([0, 0, 1, 1]), ["a", "b"])})
    np.testing.assert_allclose(halves["change"], [-0.4, 0.4])


@pytest.mark.parametrize("family", ["bernoulli", "gaussian", "gamma"])
def test_old_prices_come_to_the_new_total(family):
    old = at_equal_total(priced([0.1, 0.2, 0.6, 0.9], family), priced([0.9, 0.8, 0.7, 0.9], family))
    assert old.prediction.sum() == pytest.approx(3.3)
    assert family != "bernoulli" or old.prediction.max() < 1


@pytest.mark.parametrize("annual", [True, False])
def test_a_price_for_the_year_or_for_the_row_is_one_rate(annual):
    frame = policies()
    rate = frame["true_mean"] / frame["exposure"]
    frame["today"] = (rate if annual else frame["true_mean"]).mask(frame.index < 5, 0)
    result = cleaned(frame, **MOTOR, current="today")
    np.testing.assert_allclose(np.exp(result.portfolio.table[CURRENT]), rate.mask(frame.index < 5))
    assert "today" not in result.portfolio.schema.columns
    with pytest.raises(RatecraftError, match="'today' holds no price"):
        cleaned(frame.assign(today=0), **MOTOR, current="today")
    with pytest.raises(ValueError, match="no other role"):
        cleaned(frame, **MOTOR, current="age")


@pytest.mark.parametrize(
    ("cells", "periods"),
    [
        ([2021, 2019, None], ["2019", "2021"]),
        (["2020-03-01", "2019-12-31"], ["2019", "2020"]),
        (["2020-11-01", "2020-02-01"], ["2020Q1", "2020Q4"]),
        ([20200301, 20191231], ["2019", "2020"]),
        (["wave 10", "wave 9"], ["wave 9", "wave 10"]),
        (range(2000, 2016), [f"{year} to {year + 1}" for year in range(2000, 2016, 2)]),
    ],
)
def test_periods_come_in_order(cells, periods):
    assert read_periods(from_frame(pd.DataFrame({"a": cells})), "a").categories.tolist() == periods


def stability(family, seed, shift, rows=6000):
    """The level and the mix both drift, which is no instability."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"year": random.integers(2019, 2023, rows)})
    frame["age"] = random.integers(18, 70, rows) + 3 * (frame["year"] - 2019)
    frame["cover"], frame["town"] = random.choice(list("ABC"), rows), random.integers(40, size=rows)
    planted = shift * ((frame["cover"] == "B") & (frame["year"] == 2022))
    mean = np.exp(
        -0.02 * frame["age"]
        + 0.2 * (frame["year"] - 2019)
        + 0.3 * (frame["cover"] == "A")
        + planted
    )
    counts = random.poisson(mean)
    frame["y"] = {
        "poisson": counts,
        "bernoulli": random.binomial(1, mean / (1 + mean)),
        "tweedie": counts * random.lognormal(7, 1.3, rows),
        "gaussian": random.normal(100 * np.log(mean), 100),
    }[family]
    roles = {"numeric": ["age"], "categorical": ["cover", "town"], "period": "year"}
    portfolio = cleaned(frame, target="y", family=family, **roles).portfolio
    model, train = fit(GlmSettings(), portfolio).predictor, portfolio.part("train")
    effects = model.contributions(train.table).by_feature.reset_index(drop=True)
    return compute_stability(train, model.link(train.table), effects, np.arange(len(train)))


def flagged(cells):
    return set(cells.loc[cells["adjusted_p_value"] < 0.05, "feature"])


@pytest.mark.parametrize("family", ["poisson", "bernoulli", "tweedie", "gaussian"])
def test_steady_effects_are_seldom_flagged_and_a_change_is_named(family):
    assert sum(bool(flagged(stability(family, seed, 0, 3000))) for seed in range(20)) <= 2
    cells = stability(family, 0, 0.8, 30_000)
    assert cells["feature"][cells["p_value"].idxmin()] == "cover"
    assert "cover" in flagged(cells)
    effects = cells.query("feature == 'cover'").set_index(["period", "segment"])["effect"]
    moved = (
        effects["2022", "B"] - effects["2022", "C"] - effects["2019", "B"] + effects["2019", "C"]
    )
    assert moved == pytest.approx(80 if family == "gaussian" else 0.8, rel=0.35)
