"""Frequency times severity for each peril."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from perils import PERILS, book_and_claims, project, true_cost, with_claim
from ratecraft.evaluation.monitoring.watching import watch_rows
from ratecraft.models.saved import SavedModel
from ratecraft.reading.formats import from_frame

BOOK, CLAIMS = book_and_claims(30_000, spread=0.5)
SMALL, FEW = book_and_claims(5000)
BY_PERIL = {"kind": "frequency_severity", "by_peril": True}
PARTS = [f"prediction_{name}" for name in PERILS]


def priced(chain, book, name="premium", **options):
    return chain.calibrate(name).thing.score(from_frame(book), **options)


@pytest.fixture(scope="module")
def chain():
    blend = {"kind": "blend", "models": ["glm", "premium"]}
    return project(
        BOOK, CLAIMS, models={"premium": BY_PERIL, "glm": {"kind": "glm"}, "blend": blend}
    )


@pytest.mark.parametrize("name", ["premium", "blend"])
def test_each_peril_has_its_true_relativities(chain, name):
    prices = priced(chain, BOOK, name)
    np.testing.assert_allclose(prices[PARTS].sum(axis=1), prices["prediction"])
    for peril in PERILS:
        found, truth = prices[f"prediction_{peril}"], true_cost(BOOK, peril)
        assert np.abs(found - truth).sum() < 0.08 * truth.sum()
        assert not found[truth == 0].any()


def test_a_frequency_is_that_of_the_policies_which_hold_the_cover():
    plain = {"kind": "glm", "penalty": "none"}
    models = {"premium": BY_PERIL | {"frequency": plain}}
    own = project(SMALL, FEW, models=models)
    counts = FEW[FEW["peril"] == "theft"]["policy"].value_counts()
    rows = SMALL.assign(n=SMALL["policy"].map(counts).fillna(0))
    rows = rows[rows["theft_cover"] & (rows["part"] == "train")]
    peer = smf.poisson("n ~ age + area + colour", rows, exposure=rows["years"]).fit(disp=0)
    link = (
        own.fit("premium")
        .model.predictor.perils["theft"]
        .frequency.link(own.clean().portfolio.table.loc[rows.index])
    )
    np.testing.assert_allclose(np.exp(link) * rows["years"], peer.predict(), rtol=1e-5)


def test_contributions_add_up_and_a_saved_model_prices_alike(chain, tmp_path):
    prices = priced(chain, BOOK[:200], explain=True)
    np.testing.assert_allclose(prices.filter(like="contribution_").sum(axis=1), prices["link"])
    np.testing.assert_allclose(np.exp(prices["link"]), prices["prediction"])
    chain.calibrate("premium").thing.save(tmp_path / "model")
    again = SavedModel.load(tmp_path / "model").score(from_frame(BOOK[:200]), explain=True)
    pd.testing.assert_frame_equal(again, prices)


@pytest.mark.parametrize("frequency", ["glm", "gbm"])
def test_a_thin_peril_borrows_and_a_refit_covers_each_perils_losses(frequency):
    claims = with_claim(FEW, SMALL["policy"][:60].to_numpy(), "fire", 4000.0)
    model = BY_PERIL | {"frequency": {"kind": frequency}}
    own = project(SMALL, claims, models={"premium": model}, refit=True)
    assert own.calibrate("premium").thing.predictor.borrowing == ["fire"]
    prices = priced(own, SMALL)
    for peril, paid in claims.groupby("peril")["paid"].sum().items():
        assert prices[f"prediction_{peril}"].sum() == pytest.approx(paid, rel=1e-6)
    rates = (prices["prediction_fire"] / SMALL["years"]).groupby(SMALL["age"]).mean()
    assert rates["young"] > 1.1 * rates["old"]


def test_rules_bind_every_peril():
    rules = {"kind": "glm", "factors": {"age": {"control": True, "base": "old"}}}
    model = BY_PERIL | {"frequency": rules, "severity": rules}
    own = project(SMALL, FEW, models={"premium": model})
    young, old = (priced(own, SMALL.assign(age=age))[PARTS] for age in ("young", "old"))
    pd.testing.assert_frame_equal(young, old)
    # Prices are at the base of the control, which is no drift.
    amounts = SMALL["policy"].map(FEW.groupby("policy")["paid"].sum()).fillna(0)
    rows = from_frame(SMALL.assign(claim_amount=amounts)[SMALL["part"] == "train"])
    checks = watch_rows(own.calibrate("premium").thing, [rows]).table().set_index("measure")
    level = checks.loc["observed_over_expected"]
    assert level["value"] > 1.1
    assert level["value"] == pytest.approx(level["baseline"], rel=0.01)
