"""Capping, spreading, and the columns of each peril."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from perils import book_and_claims, project, with_claim
from ratecraft.cleaning.losses.thresholds import choose_thresholds
from ratecraft.core.errors import RatecraftError
from ratecraft.portfolio.table import CLAIMS, TARGET, of_peril
from ratecraft.reading.formats import from_frame

BOOK, CLAIM_ROWS = book_and_claims(4000, spread=1.3)
CLAIM_ROWS["paid"] = CLAIM_ROWS["paid"].clip(upper=40_000)


def policy_in(part, **values):
    return BOOK.query(" and ".join(f"{k} == {v!r}" for k, v in (values | {"part": part}).items()))[
        "policy"
    ].to_numpy()


def by_policy(amounts, claims=CLAIM_ROWS):
    return BOOK["policy"].map(amounts.groupby(claims["policy"]).sum()).fillna(0).to_numpy()


def messages(prepared):
    return " ".join(prepared.tables["findings"]["message"])


def test_each_claim_is_capped_and_its_peril_loaded_by_the_training_rows():
    caps = {"liability": 9000, "glass": 1000, "theft": 5000}
    prepared = project(BOOK, CLAIM_ROWS, {"large_losses": caps}).clean()
    table, training = prepared.portfolio.table, (BOOK["part"] == "train").to_numpy()
    for peril, cap in caps.items():
        paid = CLAIM_ROWS["paid"] * (CLAIM_ROWS["peril"] == peril)
        whole, capped = by_policy(paid), by_policy(paid.clip(upper=cap))
        loading = whole[training].sum() / capped[training].sum()
        assert loading > 1.05
        np.testing.assert_allclose(table[of_peril(TARGET, peril)], capped * loading, atol=1e-6)
        np.testing.assert_array_equal(table[of_peril(CLAIMS, peril)], by_policy(paid > 0))
    np.testing.assert_allclose(prepared.portfolio.actual, by_policy(CLAIM_ROWS["paid"]))


@pytest.mark.parametrize("part", ["validation", "test"])
def test_held_out_claims_count_only_in_a_refit(part):
    claims = with_claim(CLAIM_ROWS, policy_in(part)[0], "liability", 5e6)
    claims = with_claim(claims, policy_in(part)[:60], "flood", 900.0)
    before, after = (project(BOOK, own).clean() for own in (CLAIM_ROWS, claims))
    assert before.cleaner.losses == after.cleaner.losses
    assert "No training row has a claim for flood" in messages(after)
    cleaner, rows = after.for_refit()
    assert rows.target.sum() == pytest.approx(claims["paid"].sum())
    assert cleaner.losses.perils[0].loading > 3 * after.cleaner.losses.perils[0].loading


def test_one_claim_does_not_make_a_cover_dear():
    claims = with_claim(CLAIM_ROWS, policy_in("train", theft_cover=True)[0], "theft", 5e6)
    before, after = (project(BOOK, own).clean() for own in (CLAIM_ROWS, claims))
    shares = [{p.name: p.share for p in own.cleaner.losses.perils} for own in (before, after)]
    assert shares[1]["theft"] < 1.5 * shares[0]["theft"]
    train = after.portfolio.part("train")
    assert train.target.sum() == pytest.approx(train.actual.sum())


def test_claims_without_cover_of_no_peril_and_of_thin_perils_are_pooled():
    lacking = policy_in("train", theft_cover=False)
    claims = with_claim(CLAIM_ROWS, lacking[:20], "theft", 100.0)
    claims = with_claim(with_claim(claims, lacking[:3], None, 100.0), lacking[:4], "hail", 100.0)
    prepared = project(BOOK, claims).clean()
    table = prepared.portfolio.table
    assert set(prepared.portfolio.schema.perils) == {"liability", "glass", "theft", "other"}
    assert table[of_peril(TARGET, "other")].sum() == pytest.approx(2700)
    assert not table[of_peril(TARGET, "theft")][~BOOK["theft_cover"]].any()
    assert "on policies that lack the cover" in messages(prepared)


def test_columns_of_amounts_give_the_totals_of_a_claims_file():
    paid, perils = CLAIM_ROWS["paid"], ["liability", "glass", "theft"]
    wide = BOOK.assign(**{name: by_policy(paid * (CLAIM_ROWS["peril"] == name)) for name in perils})
    data = {"perils": {"amounts": perils, "held": {"theft": "theft_cover"}}}
    own, joined = project(wide, None, data).clean(), project(BOOK, CLAIM_ROWS).clean()
    for ours, theirs in zip(own.cleaner.losses.perils, joined.cleaner.losses.perils, strict=True):
        assert (ours.name, ours.share) == (theirs.name, pytest.approx(theirs.share))
    with pytest.raises(RatecraftError, match="less than the sum of its perils"):
        project(wide.assign(claim_amount=wide["glass"]), None, data).clean()


@pytest.mark.parametrize("counted", [True, False])
def test_a_large_rating_cell_is_no_large_loss(counted):
    random = np.random.default_rng(1)
    years = random.lognormal(4, 2, len(BOOK))
    counts = random.poisson(0.1 * years)
    cells = BOOK.assign(years=years, n=counts, claim_amount=random.gamma(counts, 1000))
    rows = project(cells, None, {"claims": "n"} if counted else {}).clean().portfolio
    np.testing.assert_allclose(rows.target[years > 100], rows.actual[years > 100], rtol=1e-3)


def test_a_gamma_target_is_capped_too():
    sizes = np.random.default_rng(1).gamma(2, 500, len(BOOK))
    sizes[(BOOK["part"] == "train").argmax()] = 1e6
    data = {"family": "gamma", "exposure": None}
    train = project(BOOK.assign(claim_amount=sizes), None, data).clean().portfolio.part("train")
    assert train.target.max() < 10 * train.target.mean()
    assert train.target.sum() == pytest.approx(train.actual.sum())


def test_a_light_tail_is_left_almost_alone():
    sizes = np.random.default_rng(1).gamma(1, 1000, 10_000)
    assert np.sum(sizes > choose_thresholds([(sizes, np.ones(len(sizes)))])[0]) <= 3


def test_a_cap_on_the_claims_file_is_the_threshold():
    own = {"path": "claims", "amount": "paid", "large_loss": 30_000, "excess": "spread"}
    rows = project(BOOK, CLAIM_ROWS, {"claims_file": own, "perils": None}).clean().portfolio
    whole, capped = (by_policy(CLAIM_ROWS["paid"].clip(upper=cap)) for cap in (None, 30_000))
    training = BOOK["part"] == "train"
    np.testing.assert_allclose(rows.target, capped * whole[training].sum() / capped[training].sum())


def test_a_price_is_the_sum_of_the_covers_held():
    model = project(BOOK, CLAIM_ROWS).calibrate("glm").thing
    prices, parts = model.score(from_frame(BOOK)), ["liability", "glass", "theft"]
    summed = prices[[f"prediction_{name}" for name in parts]].sum(axis=1)
    np.testing.assert_allclose(summed, prices["prediction"])
    assert ((prices["prediction_theft"] > 0) == BOOK["theft_cover"]).all()
    training = (BOOK["part"] == "train").to_numpy()
    assert summed[training].sum() == pytest.approx(by_policy(CLAIM_ROWS["paid"])[training].sum())
    # Today's premium for the cover says no more than that it is held.
    premiums = BOOK.assign(theft_cover=np.where(BOOK["theft_cover"], BOOK["years"] * 80, np.nan))
    pd.testing.assert_frame_equal(model.score(from_frame(premiums)), prices)
    unknown = model.score(from_frame(BOOK.drop(columns="theft_cover")))
    assert unknown["note"].str.contains("no column theft_cover").all()
    assert unknown["prediction"].sum() == pytest.approx(summed.sum(), rel=0.02)
    with pytest.raises(RatecraftError, match="whether a cover is held"):
        model.score(from_frame(BOOK.assign(theft_cover="perhaps")))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"family": "poisson"}, "need `family: tweedie`"),
        ({"categorical": ["theft_cover"]}, "no feature"),
        ({"large_losses": {"glass": 5}, "perils": None}, "Give one amount"),
        ({"large_losses": {"glas": 5}}, "no claim has the peril 'glas'"),
        ({"perils": {"column": "peril", "held": {"thief": "theft_cover"}}}, "peril 'thief'"),
    ],
)
def test_settings_that_cannot_work_are_refused(data, words):
    with pytest.raises((ValidationError, RatecraftError), match=words):
        project(BOOK, CLAIM_ROWS, data).clean()


def test_the_cap_does_not_flatten_a_class_whose_claims_are_all_dearer():
    young = (BOOK["age"] == "young").to_numpy()
    sizes = np.random.default_rng(1).lognormal(7, 1.5, len(BOOK)) * np.where(young, 3, 1)
    data = {"family": "gamma", "exposure": None}
    amounts = project(BOOK.assign(claim_amount=sizes), None, data).clean().portfolio.target
    assert amounts[young].mean() / amounts[~young].mean() == pytest.approx(3, rel=0.12)
