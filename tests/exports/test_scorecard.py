"""Points, evidence and reasons, against formulas worked out with pandas."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import log_loss

from cards import score_from_files
from ratecraft import RatecraftError
from ratecraft.exports.scorecard import compute_scorecard
from ratecraft.models.settings import BlendSettings, GbmSettings, GlmSettings, NetworkSettings
from ratecraft.ratebook.building import build_book
from ratecraft.ratebook.distillation import tabulate
from ratecraft.ratebook.evidence import compute_evidence
from ratecraft.ratebook.summary import summarise_card
from ratecraft.reading.formats import from_frame
from support import chain_of, cleaned, new_project, ratecraft, saved


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    random, rows = np.random.default_rng(0), 6000
    frame = pd.DataFrame(
        {
            "income": random.lognormal(10, 0.5, rows).round(),
            "home": random.choice(["own", "rent", "other"], rows),
        }
    )
    odds = 0.1 * (frame["income"] / 22_000) ** -1.5 * np.where(frame["home"] == "rent", 3, 1)
    frame["bad"] = random.binomial(1, odds / (1 + odds))
    models = {
        "card": {"kind": "glm", "interactions": [["income", "home"]]},
        "gbm": {"kind": "gbm", "rounds": 30},
    }
    changes = {"models": models, "autoencoders": {}, "tuning": {}}
    changes["scorecard"] = {"base_score": 500, "base_odds": 20, "points_to_double": 40}
    folder = new_project(tmp_path_factory.mktemp("loans"), frame, ["--target", "bad"], changes)
    ratecraft(folder, "export", "--model", "card", "--format", "scorecard")
    return frame, folder, pd.read_csv(folder / "exports/scorecard_card.csv")


def scored(folder, model):
    ratecraft(
        folder, "predict", "../table.csv", "--model", model, "--reasons", 2, "--out", "out.parquet"
    )
    return pd.read_parquet(folder / "out.parquet")


def test_the_points_add_up_to_a_score_that_means_its_odds(project):
    frame, folder, _ = project
    files = (folder / f"exports/scorecard_card{end}.csv" for end in ("", "_inputs"))
    points = score_from_files(*files, frame)["score"]
    found = scored(folder, "card")
    np.testing.assert_allclose(points, found["score"])
    good_odds = (1 - found["prediction"]) / found["prediction"]
    np.testing.assert_allclose(found["score"], 500 + 40 * np.log2(good_odds / 20))


def test_the_evidence_of_each_bin(project):
    frame, folder, card = project
    table = pd.read_parquet(folder / "data/clean/table.parquet")
    train = frame[table["__split__"] == "train"]
    row, own = card[card["bin"] == "rent"].iloc[0], train[train["home"] == "rent"]["bad"]
    good, bad = (1 - own).sum() / (1 - train["bad"]).sum(), own.sum() / train["bad"].sum()
    expected = [len(own), own.mean(), np.log(good / bad), (good - bad) * np.log(good / bad)]
    assert row[
        ["count", "event_rate", "weight_of_evidence", "information_value"]
    ].tolist() == pytest.approx(expected)
    assert set(card[1:].groupby("factor")["count"].sum()) == {len(train)}


@pytest.mark.parametrize("model", ["card", "gbm"])
def test_reasons_are_the_factors_that_cost_most(project, model):
    frame, folder, _ = project
    found, renting = scored(folder, model), frame["home"] == "rent"
    assert (found["reason_1"][renting & (frame["income"] > 30_000)] == "home: rent").all()
    poor = found["reason_1"][~renting & (frame["income"] < 8000)]
    assert poor.str.match("income: (under|from)" if model == "card" else r"income: \d").all()
    assert (
        not found["reason_1"][~renting & (frame["income"] > 40_000)]
        .str.match("(home|income):")
        .any()
    )


def test_other_formats_are_written_or_refused(project):
    folder = project[1]
    ratecraft(folder, "export", "--model", "gbm", "--format", "sql")
    assert "distilled" in (folder / "exports/tariff_gbm.sql").read_text(encoding="utf-8")
    with pytest.raises(RatecraftError, match="Did you mean 'scorecard'"):
        ratecraft(folder, "export", "--format", "scorcard")


@pytest.fixture(scope="module")
def gappy():
    """Income lacks for one applicant in seven, and matters only to those who rent."""
    random, count = np.random.default_rng(1), 12_000
    frame = pd.DataFrame(
        {
            "income": random.integers(10, 100, count).astype(float),
            "home": random.choice(["own", "rent"], count),
            "debts": random.integers(5, size=count).astype(float),
        }
    )
    lacking = random.random(count) < 0.15
    link = -2 + np.where(frame["home"] == "rent", -0.03, 0.005) * (frame["income"] - 55)
    link = np.where(lacking, -0.5, link) + 0.3 * (frame["debts"] - 2)
    frame["bad"] = random.binomial(1, 1 / (1 + np.exp(-link)))
    frame["income"] = frame["income"].mask(lacking)
    roles = {"target": "bad", "family": "bernoulli", "categorical": ["home"]}
    result = cleaned(frame, numeric=["income", "debts"], **roles)
    return frame, result, saved(GlmSettings(interactions=[["income", "home"]]), result)


def test_every_table_has_a_bin_for_a_gap_which_counts_its_rows(gappy):
    _, result, model = gappy
    train, book = result.portfolio.part("train"), build_book(model, tabulate(model))
    card = compute_scorecard(book, compute_evidence(model.predictor, model.cleaner, train)).bins
    gaps = card[card["bin"].str.startswith("(missing)")].groupby("factor")["count"].sum()
    lacking = (train.table["income_missing"] == "yes").sum()
    assert gaps.to_dict() == {"debts": 0, "home": 0, "income": lacking, "income × home": lacking}
    assert set(card[1:].groupby("factor")["count"].sum()) == {len(train.table)}


@pytest.mark.parametrize("kind", ["glm", "whole points", "lines", "gbm", "network", "blend"])
def test_a_reason_is_true_of_the_applicant(gappy, kind):
    frame, result, model = gappy
    others = {"gbm": GbmSettings(rounds=60), "lines": GlmSettings(numbers="linear")}
    others["network"] = NetworkSettings(kind="network", members=1, epochs=2)
    others["blend"] = BlendSettings(kind="blend", models=["gbm", "network"])
    model = chain_of(result, models=others).fit(kind).model if kind in others else model
    model = model.model_copy(update={"whole_points": kind == "whole points"})
    rows = frame.head(500).assign(debts=np.resize([0, 1, 2, 3, 4, 70, np.nan], 500))
    reasons = model.score(from_frame(rows), reasons=3).filter(like="reason_").stack()
    for (row, _), reason in reasons[reasons != ""].items():
        name, words = reason.split(": ")
        cell = rows[name][row]
        if words.startswith(("from", "under")):
            band = {side: float(edge) for side, edge in map(str.split, words.split(", "))}
            assert band.get("from", -np.inf) <= cell < band.get("under", np.inf)
        else:
            assert words == ("missing" if pd.isna(cell) else str(cell).removesuffix(".0"))
    first = reasons[:, "reason_1"]
    assert set(first[rows["income"].isna() & (rows["debts"] < 3)]) == {"income: missing"}
    assert first[(rows["debts"] == 70) & (rows["income"] > 40)].str.startswith("debts: ").all()


def test_a_model_that_starts_from_todays_price_has_no_card(gappy, tmp_path):
    frame = gappy[0].head(1000).assign(chance=lambda rows: 0.1 + 0.02 * rows["debts"])
    changes = {"models": {"anchored": {"kind": "glm", "prior": "current"}}}
    changes |= {"autoencoders": {}, "tuning": {}}
    folder = new_project(tmp_path, frame, ["--target", "bad", "--current", "chance"], changes)
    with pytest.raises(RatecraftError, match="without `prior`"):
        ratecraft(folder, "export", "--model", "anchored", "--format", "scorecard")
    assert not (folder / "exports").exists()


def test_a_two_way_table_is_shared_and_a_small_cost_is_no_reason(gappy):
    frame, _, model = gappy
    found = model.score(from_frame(frame.head(1000)), explain=True, reasons=3)
    parts = found.filter(like="contribution_").rename(columns=lambda n: n.split("_", 1)[1])
    shared = parts["income × home"] / 2
    costs = parts[["debts"]].assign(
        income=parts["income"] + parts["income_missing"] + shared, home=parts["home"] + shared
    )
    points = costs * 20 / np.log(2)
    assert points.stack().between(0.01, 0.99).any()
    for row, own in points.iterrows():
        given = [reason.split(":")[0] for reason in found.filter(like="reason_").loc[row] if reason]
        assert given == own[own >= 1].sort_values(ascending=False).index.tolist()


def test_the_cost_of_whole_points_is_stated(gappy):
    frame, result, exact = gappy
    model, test = exact.model_copy(update={"whole_points": True}), result.portfolio.part("test")
    rows = frame.iloc[test.table["__row__"] - 1]
    before, after = (own.score(from_frame(rows), reasons=0) for own in (exact, model))
    assert after["score"].dtype.kind == "i"
    assert after["prediction"].equals(before["prediction"])
    evidence = compute_evidence(model.predictor, model.cleaner, test)
    summary = summarise_card(build_book(model, tabulate(model)), {}, evidence, test)
    moved = (after["score"] - before["score"]).abs()
    assert (
        f"{moved.mean():.2f} on average and by {moved.max():.2f} at most"
        in summary["Cost of rounding"]
    )
    rounded = 1 / (1 + 50 * 2 ** ((after["score"] - 600) / 20))
    lost = 2 * (log_loss(rows["bad"], rounded) - log_loss(rows["bad"], before["prediction"]))
    assert summary["Deviance lost to rounding"] == pytest.approx(lost)
