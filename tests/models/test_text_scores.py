"""Text as a cross-fitted score, on portfolios whose words have known effects."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import ratecraft
from ratecraft import Model
from ratecraft.core.errors import RatecraftError
from ratecraft.evaluation.explaining.words import compute_leading_words
from ratecraft.evaluation.monitoring.watching import watch_rows
from ratecraft.models.interface import Resources
from ratecraft.models.saved import SavedModel
from ratecraft.models.settings import FrequencySeveritySettings, GbmSettings, GlmSettings
from ratecraft.models.text import scoring
from ratecraft.models.text.listing import scores_in
from ratecraft.portfolio.settings import DataSettings
from ratecraft.portfolio.table import GROUP, SPLIT, TARGET
from ratecraft.ratebook.distillation import tabulate
from ratecraft.reading.formats import from_frame
from ratecraft.starting.defaults import starting_params
from support import chain_of, cleaned, fit, saved

ROLES = {"id": "policy", "numeric": ["age"], "categorical": ["region"], "text": ["note", "noise"]}
MODELS = {
    "tariff": GlmSettings(interactions="auto", text_scores=True),
    "lines": GlmSettings(numbers="linear", penalty="none", text_scores=True),
    "gbm": GbmSettings(leaves=4, learning_rate=0.2, text_scores=True),
}


@cache
def table(seed=0, rows=5000):
    """`racing` and `garaged` move the frequency, `luxury` the size, and `coast` names a region."""
    random = np.random.default_rng(seed)

    def filler():
        return pd.Series(
            [" ".join(f"w{n}" for n in own) for own in random.integers(400, size=(rows, 4))]
        )

    frame = pd.DataFrame({"policy": range(rows), "age": random.integers(18, 80, rows)})
    frame["region"] = random.choice(["inland", "coast"], rows)
    racing, garaged, luxury = random.random((3, rows)) < 0.25
    frame["note"], frame["noise"] = filler() + " " + frame["region"], filler()
    for word, has in {"racing": racing, "garaged": garaged, "luxury": luxury}.items():
        frame["note"] += np.where(has, f" {word}", " plain")
    frame["link"] = (
        0.7 * racing - 0.7 * garaged + 0.8 * (frame["region"] == "coast") - frame["age"] / 50
    )
    frame["claims"] = random.poisson(np.exp(frame["link"]))
    frame["amount"] = random.gamma(3 * frame["claims"], 100 * np.exp(luxury * 1.0))
    frame["bad"] = frame["claims"] > 0
    frame["size"] = 1e-7 * (frame["link"] + random.normal(size=rows))
    return frame


@cache
def counts():
    return cleaned(table(), target="claims", **ROLES)


@cache
def model_of(name):
    return saved(MODELS[name], counts())


def error(model, rows):
    """Against the true link."""
    return np.std(np.log(Model(model).predict(rows)["prediction"]) - rows["link"])


@pytest.mark.parametrize("name", MODELS)
def test_the_words_are_found_noise_is_left_out_and_prices_balance(name, tmp_path):
    model_of(name).save(tmp_path)
    model, train = SavedModel.load(tmp_path), counts().portfolio.part("train")
    assert list(scores_in(model.predictor)) == ["note_score"]
    # The two words spread the true link by 0.43.
    assert error(model, table(1)) < 0.25
    prices = Model(model).predict(table().drop(columns="noise"))
    assert prices["prediction"][train.table.index].sum() == pytest.approx(train.target.sum())
    explained = Model(model).predict(table(1).head(50), explain=True)
    parts = explained.filter(like="contribution_")
    assert "contribution_note" in parts
    np.testing.assert_allclose(parts.sum(axis=1), np.log(explained["prediction"]), atol=1e-6)


def test_a_word_that_repeats_another_factor_gets_no_weight():
    words = compute_leading_words(
        model_of("tariff").predictor, MODELS["tariff"], counts().portfolio.schema
    )
    assert words.dropna()["word"].iloc[[0, -1]].tolist() == ["racing", "garaged"]
    assert words.loc[words["score"].isna(), "text"].tolist() == ["noise"]
    weights = model_of("tariff").predictor.texts[0].to_table().set_index("word")["weight"]
    assert abs(weights["coast"] - weights["inland"]) < 0.1 * weights["racing"]


@pytest.mark.parametrize("name", ["tariff", "gbm"])
def test_text_that_is_noise_changes_no_price(name):
    portfolio, without = counts().portfolio, {"exclude": ["note"]}
    links = [
        fit(
            MODELS[name].model_copy(update=without | {"text_scores": on}), portfolio
        ).predictor.link(portfolio.table)
        for on in (True, False)
    ]
    np.testing.assert_array_equal(*links)


def test_no_row_of_a_policy_lends_its_claims_to_the_score_of_another():
    """Each policy has its own word, and the same claims in all its twelve rows."""
    frame = table().head(150).loc[lambda own: own.index.repeat(12)].reset_index(drop=True)
    frame["note"] = "name" + frame["policy"].astype(str)
    train = cleaned(frame, target="claims", **ROLES | {"id": None}).portfolio
    settings = GlmSettings(text_scores=True, exclude=["noise"])
    assert fit(settings, train).predictor.texts, "as rows apart, the word gives the claims away"
    grouped = replace(train, table=train.table.assign(**{GROUP: frame["policy"]}))
    assert not fit(settings, grouped).predictor.texts


def test_a_training_rows_score_has_not_seen_its_claims():
    train = counts().portfolio.part("train")
    settings = GlmSettings(text_scores=True, exclude=["note"], factors={"noise": {"base": "0"}})
    ((score, unseen),) = scoring._scores(settings, train, Resources(), None)
    assert np.corrcoef(score.read(train.table), train.target)[0, 1] > 0.15
    assert abs(np.corrcoef(unseen, train.target)[0, 1]) < 0.06


def test_the_words_of_test_rows_move_nothing():
    held = counts().portfolio.table[SPLIT] == "test"
    rows = counts().portfolio.table.copy()
    rows.loc[held, "note"] += np.where(rows.loc[held, TARGET] > 0, " wrecked", "")
    result = replace(counts(), portfolio=replace(counts().portfolio, table=rows))
    link = saved(MODELS["tariff"], result).predictor.link(rows[~held])
    np.testing.assert_array_equal(link, model_of("tariff").predictor.link(rows[~held]))


@pytest.mark.parametrize("name", ["tariff", "gbm"])
def test_the_refit_learns_the_words_again_and_balances(name):
    frame = table().copy()
    frame.loc[counts().portfolio.part("test").table.index, "note"] += " late"
    study = ratecraft.fit(
        frame[["policy", "age", "region", "note", "claims"]],
        target="claims",
        id="policy",
        text=["note"],
        models=[name],
        params={"refit": True, "explanations.ingredients": "none"},
        progress=False,
    )
    model = study.model(name)
    assert "late" in model._saved.predictor.texts[0].vocabulary.words
    assert model.predict(frame)["prediction"].sum() == pytest.approx(frame["claims"].sum())


def test_rules_hold_on_the_score():
    rule = {"monotone": "decreasing", "bands": [-0.2, 0.2]}
    for direction, count in (("increasing", 3), ("decreasing", 1)):
        factors = {"note": rule | {"monotone": direction}}
        model = saved(GlmSettings(text_scores=True, factors=factors), counts())
        rows = (
            Model(model).predict(table(1).assign(age=40, region="coast")).sort_values("note_score")
        )
        prices = rows["prediction"].round(6)
        assert prices.is_monotonic_increasing
        assert prices.nunique() == count
    rising = {"factors": {"note": {"monotone": "increasing"}}}
    trees = saved(GbmSettings(**MODELS["gbm"].model_dump() | rising), counts())
    rows = Model(trees).predict(table(1).assign(age=40, region="coast")).sort_values("note_score")
    assert rows["prediction"].is_monotonic_increasing


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"factors": {"note": {"monotone": "increasing"}}}, "text_scores: true"),
        ({"text_scores": True, "factors": {"note": {"control": True}}}, "cannot be a control"),
    ],
)
def test_a_rule_that_cannot_hold_is_refused(settings, message):
    with pytest.raises(RatecraftError, match=message):
        fit(GlmSettings(**settings), counts().portfolio)


def test_frequency_and_severity_have_their_own_words():
    result = cleaned(table(), target="amount", family="tweedie", claims="claims", **ROLES)
    part = {"kind": "glm", "text_scores": True}
    model = saved(FrequencySeveritySettings(frequency=part, severity=part), result)
    leading = {name: own.to_table()["word"][0] for name, own in scores_in(model.predictor).items()}
    assert leading == {"note_score_frequency": "racing", "note_score_severity": "luxury"}


def test_a_score_is_free_of_the_targets_unit():
    model = saved(MODELS["tariff"], cleaned(table(), target="size", family="gaussian", **ROLES))
    assert np.std(1e7 * Model(model).predict(table(1))["prediction"] - table(1)["link"]) < 0.25


def test_a_distilled_tariff_reads_the_score_that_its_teacher_gives():
    teacher, portfolio = model_of("gbm"), counts().portfolio
    tariff, test = tabulate(teacher, portfolio.part("train")), portfolio.part("test").table
    assert tariff.texts == (teacher.predictor.texts[0],)
    assert np.std(tariff.link(test) - teacher.predictor.link(test)) < 0.1


def test_the_text_is_a_reason():
    model = saved(MODELS["tariff"], cleaned(table(), target="bad", family="bernoulli", **ROLES))
    risk = pd.DataFrame({"age": [79], "region": "inland", "note": "racing"})
    assert model.score(from_frame(risk), reasons=1)["reason_1"][0] == "note: racing"


def test_monitor_sees_the_words_change():
    data = DataSettings(path="table", target="claims", **ROLES)
    chain = chain_of(counts(), data=data, models={"model": MODELS["tariff"]})
    model = chain.calibrate("model").thing

    def alerts(rows):
        checks = watch_rows(model, [from_frame(rows.drop(columns="claims"))]).table()
        return checks.loc[checks["alert"], "column"].tolist()

    assert alerts(table(1)) == []
    assert "note_score" in alerts(table(1).assign(note=table(1)["note"].str.replace("garaged", "")))


def test_a_new_project_scores_text_in_every_model_that_needs_it():
    data = {"numeric": ["age"], "claims": "claims", "current": "today"}
    models = starting_params(data | {"text": ["note"]}, 5000)["models"]
    parts = [models[name] for name in ("glm", "tariff", "gbm", "anchored")]
    parts += [models["premium"][name] for name in ("frequency", "severity")]
    assert all(part["text_scores"] for part in parts)
    assert "text_scores" not in str(starting_params(data, 5000))
