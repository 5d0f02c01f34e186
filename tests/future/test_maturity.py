"""The warning that the latest claims are incomplete, and what `init` and `monitor` do about it."""

import json

import numpy as np
import pandas as pd
import pytest

from books import started
from developing import TREND, Book
from ratecraft import RatecraftError
from support import ratecraft

COMPLETE = {"delay": 0, "reserve": 1}


def immature(chain):
    found = chain.clean().tables["findings"]
    return bool(((found["action"] == "warning") & (found["column"] == "data.development")).any())


def only_losses(book):
    return book.reports().drop(columns="reported")


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("claims", [Book.views, Book.reports, only_losses, lambda book: None])
def test_a_warning_comes_where_the_latest_claims_are_incomplete_and_only_there(claims, dated):
    for options, expected in (
        ({}, True),
        (COMPLETE, False),
        (COMPLETE | {"more_often": -0.12}, False),
    ):
        book = Book(size=5000, dated=dated, **options)
        assert immature(book.chain(claims(book))) == expected


def test_slow_claims_are_mature_years_after_the_cover_ended():
    book = Book(size=2500, dated=False, extract="2027-12-31")
    policies = book.policies[book.policies["year"] < 2024]
    views = book.views()
    assert not immature(
        book.chain(views[views["policy"].isin(policies["policy"])], policies=policies)
    )


def test_a_small_book_s_bad_luck_is_no_sign_of_immaturity():
    for seed in range(20):
        book = Book(seed, size=30 + 10 * seed, spread=1.5, **COMPLETE)
        assert not immature(book.chain())


def test_dates_of_loss_alone_show_a_short_delay():
    book = Book(size=6000, delay=0.08, reserve=1)
    assert immature(book.chain(only_losses(book)))


def test_factors_that_fall_short_are_doubted():
    book = Book(size=5000, dated=False)
    assert immature(book.chain(development={"to_ultimate": [1.05]}, trend=TREND | {"annual": 0.07}))


@pytest.mark.parametrize(
    ("names", "reported", "paid"),
    [
        ({}, "reported", "paid_on"),
        ({"reported": "Meldedatum", "paid_on": "Zahlungsdatum"}, "Meldedatum", "Zahlungsdatum"),
        ({"reported": "closed_on", "paid_on": "last_payment"}, None, None),
    ],
)
def test_init_finds_the_dates_of_report_and_of_payment(tmp_path, names, reported, paid):
    book = Book(size=600)
    claims = book.payments().rename(columns=names)
    options = {"id": "policy", "start": "start", "end": "end", "claim_amount": "amount"}
    own = started(tmp_path, book.policies, claims, **options).data.claims_file
    assert (own.date, own.reported, own.paid) == ("occurred", reported, paid)


def monitored(folder, model, policies, claims=None, *options):
    model.save(folder / "model")
    policies.to_csv(folder / "later.csv", index=False)
    if claims is not None:
        claims.to_csv(folder / "claims.csv", index=False)
        options += ("--claims-file", "claims.csv")
    ratecraft(folder, "monitor", "later.csv", "--model", folder / "model", "--out", "out", *options)
    checks = json.loads((folder / "out/monitor.json").read_text())["checks"]
    return next(check for check in checks if check["measure"] == "observed_over_expected")


@pytest.mark.parametrize(("dated", "extract"), [(True, "2024-12-31"), (False, "2024-06-30")])
def test_monitor_joins_young_claims_and_expects_no_more_than_they_can_show(
    tmp_path, dated, extract
):
    book = Book(size=8000, dated=dated)
    model = book.chain(book.views(), development="auto", trend=TREND).calibrate("glm").thing
    later = Book(1, 20_000, extract, dated=dated)
    recent = later.policies["start"].dt.year if dated else later.policies["year"]
    policies, claims = later.policies[recent == 2024], later.valued(later.end)
    check = monitored(tmp_path, model, policies, claims)
    assert check["value"] == pytest.approx(1, abs=0.08)
    assert check["p_value"] > 0.01
    assert monitored(tmp_path, model, policies, claims.assign(amount=1.3 * claims["amount"]))[
        "alert"
    ]


def test_monitor_takes_a_column_of_amounts_at_the_age_that_it_is_told(tmp_path, capsys):
    def rows(shares):
        year = pd.Series(list(shares)).repeat(200).to_numpy()
        table = pd.DataFrame({"policy": range(len(year)), "year": year, "exposure": 1.0})
        table["area"] = ["country", "town"] * (len(year) // 2)
        return table.assign(
            cost=np.resize([50, 50, 150, 150], len(year))
            * table["year"].map(shares)
            * 1.1 ** (year - 2025)
        )

    future = {"development": {"to_ultimate": [2, 1.25]}, "trend": TREND | {"annual": 0.1}}
    training = rows({2021: 1, 2022: 0.8, 2023: 0.5})
    chain = Book(size=1, dated=False).chain(None, {"refit": True}, training, claims=None, **future)
    model = chain.calibrate("glm").thing
    assert monitored(tmp_path, model, rows({2024: 0.5}))["value"] == pytest.approx(1, abs=1e-3)
    assert "2024-12-31" in capsys.readouterr().out
    check = monitored(tmp_path, model, rows({2024: 0.8}), None, "--as-at", "2025-12-31")
    assert check["value"] == pytest.approx(1, abs=1e-3)
    assert monitored(tmp_path, model, rows({2024: 0.5}).drop(columns="year"))["p_value"] is None
    with pytest.raises(RatecraftError, match="fitted without a claims file"):
        monitored(tmp_path, model, training, training)
