"""Points, evidence and reasons, against formulas worked out with pandas."""

import numpy as np
import pandas as pd
import pytest

from ratecraft import RatecraftError
from support import new_project, ratecraft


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


def holds(label, frame, factor):
    if factor == "home":
        return frame["home"].isin(label.split(" | "))
    bounds = dict(part.split() for part in label.split(", "))
    return frame["income"].between(
        float(bounds.get("from", 0)), float(bounds.get("under", "inf")), "left"
    )


def test_the_points_add_up_to_a_score_that_means_its_odds(project):
    frame, folder, card = project
    points = np.full(len(frame), card["points"][0])
    for row in card[1:].itertuples():
        sides = zip(row.bin.split("; "), row.factor.split(" × "), strict=True)
        points += row.points * np.all(
            [holds(label, frame, factor) for label, factor in sides], axis=0
        )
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


def test_a_missing_number_has_its_own_bin_and_its_own_words(project, tmp_path):
    frame = project[0].copy()
    lacking = (frame.index % 4 == 0) & (frame["bad"] == 1) | (frame.index % 20 == 0)
    frame["income"] = frame["income"].mask(lacking)
    models = {"card": {"kind": "glm", "interactions": []}, "gbm": {"kind": "gbm", "rounds": 60}}
    changes = {"models": models, "autoencoders": {}, "tuning": {}}
    folder = new_project(tmp_path, frame, ["--target", "bad"], changes)
    ratecraft(folder, "export", "--model", "card", "--format", "scorecard")
    card = pd.read_csv(folder / "exports/scorecard_card.csv").set_index("bin")
    train = pd.read_parquet(folder / "data/clean/table.parquet")["__split__"] == "train"
    assert set(card["factor"]) == {"(base)", "income", "home"}
    assert card.loc["(missing)", "count"] == (lacking & train).sum()
    points = card["points"].iloc[0] + card.loc[["(missing)", "rent"], "points"].sum()
    np.testing.assert_allclose(
        scored(folder, "card")["score"][lacking & (frame["home"] == "rent")], points
    )
    for model in models:
        reasons = scored(folder, model)["reason_1"][lacking & (frame["home"] != "rent")]
        assert set(reasons) == {"income: missing"}
