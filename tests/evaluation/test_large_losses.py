"""What one claim does to prices, what the report says of it, and the intervals."""

import numpy as np
import pandas as pd
import pytest

from perils import book_and_claims, project, with_claim
from ratecraft.engine.champion import headline_metrics
from ratecraft.evaluation.monitoring.watching import watch_rows
from ratecraft.reading.formats import from_frame

BOOK, CLAIMS = book_and_claims(10_000)
BOOK["colour"] = np.where(np.arange(len(BOOK)) % 100 == 0, "pink", BOOK["colour"])
PINK = BOOK.query("colour == 'pink' and part == 'train'")["policy"].to_numpy()
HUGE = with_claim(CLAIMS, PINK[0], "liability", 1000 * CLAIMS["paid"].mean())
MODELS = {"glm": {"kind": "glm"}, "premium": {"kind": "frequency_severity", "by_peril": True}}


def rise(name, data):
    shares = []
    for claims in (CLAIMS, HUGE):
        model = project(BOOK, claims, data, models=MODELS).fit(name).model
        prices = model.score(from_frame(BOOK))["prediction"]
        shares.append(prices[BOOK["colour"] == "pink"].sum() / prices.sum())
    return shares[1] / shares[0] - 1


@pytest.mark.parametrize("name", MODELS)
def test_one_huge_claim_hardly_moves_its_class(name):
    assert rise(name, {}) < 0.2


def test_without_a_cap_it_does_and_the_class_is_said_to_rest_on_it():
    uncapped = {"large_losses": None, "perils": None}
    assert rise("glm", uncapped) > 1
    resting = project(BOOK, HUGE, uncapped).clean().tables["resting"].set_index("segment")
    assert resting.loc["pink", "actual"] > 20 > 2 > resting.loc["pink", "without"]


def test_a_class_that_has_the_large_claims_is_named_and_chance_is_not():
    red = BOOK.query("colour == 'red'")["policy"].to_numpy()[:30]
    tables = project(BOOK, with_claim(CLAIMS, red, "liability", 60_000.0)).clean().tables
    assert tables["unfair"]["segment"].tolist() == ["red"]
    assert tables["findings"]["message"].str.contains("unfair to the other policies").any()
    assert project(BOOK, HUGE).clean().tables["unfair"].empty


def test_the_report_and_the_metrics_show_the_claim_as_it_happened():
    from sklearn.metrics import mean_tweedie_deviance

    book = BOOK.assign(years=1.0)
    chain = project(book, HUGE, models=MODELS, explanations={"ingredients": "none"})
    page = chain.report().page
    for words in (
        f"{HUGE['paid'].max():,.0f}",
        PINK[0],
        "The parts of the price",
        "theft: frequency",
    ):
        assert words in page
    train, made = book[book["part"] == "train"], chain.calibrate("glm")
    amounts = train["policy"].map(HUGE.groupby("policy")["paid"].sum()).fillna(0)
    peer = mean_tweedie_deviance(
        amounts, made.thing.score(from_frame(train))["prediction"], power=1.5
    )
    metrics = headline_metrics(chain.params, made.tables).loc["train"]
    assert metrics["deviance"] == pytest.approx(peer)
    assert metrics["balance"] == pytest.approx(1)


def test_the_balance_and_monitor_allow_for_a_heavy_tail():
    book, random = BOOK[:4000].assign(years=1.0), np.random.default_rng(1)
    data = {"categorical": ["area"], "id": None}
    models = {"glm": {"kind": "glm", "penalty": "none"}}

    def drawn(rate):
        sizes = 600 * random.pareto(1.6, len(book))
        return book.assign(claim_amount=(random.random(len(book)) < rate) * sizes)

    records = []
    for _ in range(20):
        made = project(drawn(0.4), None, data, models=models).calibrate("glm")
        balance = made.tables["tests"].set_index("test").loc["balance"]
        truth = 400 / made.tables["predictions"]["prediction"].mean()
        alerts = [
            watch_rows(made.thing, [from_frame(drawn(rate))]).table()["alert"].any()
            for rate in (0.4, 0.55)
        ]
        records.append([abs(balance["statistic"] - truth) < balance["margin"], *alerts])
    covers, false, true = pd.DataFrame(records).sum()
    assert covers >= 17
    assert false <= 2
    assert true >= 17
