"""Claims that are listed again, recovered or never paid. Their true costs are those drawn."""

import numpy as np
import pandas as pd
import pytest

from books import DATED, LISTED, annual_policies, claims_until, count_on, days, started
from ratecraft import Model
from ratecraft.extracts.claims import join_claims
from ratecraft.models.settings import FrequencySeveritySettings
from ratecraft.portfolio.settings import DataSettings
from ratecraft.reading.formats import from_frame
from support import saved


@pytest.fixture
def drawn():
    random = np.random.default_rng(5)
    book = annual_policies(random, 1500)
    claims = claims_until(random, book, book["end"], 0.5)
    return random, book, claims.assign(k7=[f"S{number}" for number in range(len(claims))])


def listed(claims, shares, column, spelling):
    """A row for each share of a claim's cost, a year after the one before."""

    def when(lag):
        year = claims["occurred"].dt.year + lag
        return {
            "year ends": year.astype(str) + "-12-31",
            "years": year,
            "months": year * 100 + 12,
            "quarters": year.astype(str) + "Q4",
            "lags": 12 * (lag + 1),
            "any day": claims["occurred"] + days(30 + 365 * lag),
        }[spelling]

    return pd.concat(
        claims.assign(paid=(claims["paid"] * share).round(2), **{column: when(lag)})
        for lag, share in enumerate(shares)
    ).sample(frac=1, random_state=1)


@pytest.mark.parametrize(
    ("shares", "column", "spelling", "number"),
    [
        ((0.7, 0.95, 1), "valued", "year ends", "found"),
        ((0.7, 0.95, 1), "valued", "year ends", "given"),
        ((0.2, 0.6, 1), "x2", "year ends", None),
        ((1.3, 1.1, 1), "x2", "years", "found"),
        ((0.5, 1, 1), "x2", "months", "found"),
        ((0.5, 1), "Stichtag", "quarters", None),
        ((0.5, 0.9, 1), "dev_months", "lags", "found"),
        ((0.5, 0.9, 1), "fecha_valoración", "any day", "found"),
    ],
)
def test_the_latest_view_of_a_claim_counts(tmp_path, drawn, shares, column, spelling, number):
    _, book, claims = drawn
    views = listed(claims, shares, column, spelling).drop(columns=[] if number else "k7")
    options = {"claim_id": "k7"} if number == "given" else {}
    made = started(tmp_path, book, views, **DATED, **LISTED, **options)
    assert made.data.claims_file.valued == column
    assert f"latest view by '{column}'" in made.roles["claim_amount"]
    assert made.totals[1] == pytest.approx(claims["paid"].sum())
    assert made.ledger.counts.sum() == len(claims)


@pytest.mark.parametrize(
    ("shares", "column", "spelling", "doubt"),
    [
        ((0.7, 0.25, 0.05), "x2", "year ends", False),
        (None, "x2", "any day", False),
        (None, "date_règlement", "year ends", False),
        ((0.2, 0.3, 0.5), "x2", "any day", True),
        ((0.5, 0.5), "payment_date", "year ends", True),
    ],
)
def test_payments_add_up(tmp_path, drawn, capsys, shares, column, spelling, doubt):
    random, book, claims = drawn
    shares = shares or random.dirichlet([1.5] * 3, len(claims)).T
    payments = listed(claims, shares, column, spelling)
    made = started(tmp_path, book, payments, **DATED, **LISTED)
    assert made.totals[1] == pytest.approx(payments["paid"].sum())
    assert made.ledger.counts.sum() == len(claims)
    assert "add up as payments" in made.roles["claim_amount"]
    assert (f"--claim-valued {column}" in "".join(capsys.readouterr())) == doubt


def test_the_user_has_the_last_word_on_the_reading(tmp_path, drawn):
    _, book, claims = drawn
    views = listed(claims, (3, 0.1, 1), "x2", "any day")
    made = started(tmp_path, book, views, **DATED, **LISTED, claim_valued="x2")
    assert made.totals[1] == pytest.approx(claims["paid"].sum())
    views = listed(claims, (0.5, 1), "valued", "year ends")
    made = started(tmp_path, book, views, **DATED, **LISTED, set=["data.claims_file.valued=null"])
    assert made.totals[1] == pytest.approx(views["paid"].sum())


@pytest.mark.parametrize("ties", ["add", "last"])
def test_ties_are_parts_of_a_claim_or_corrections(tmp_path, drawn, ties):
    _, book, claims = drawn
    if ties == "add":
        shares = ((0.1, 0.25), (0.4, 0.75))
        views = pd.concat(listed(claims, own, "valued", "year ends") for own in shares)
    else:
        wrong, right = (listed(claims, (0.4, 0.6, last), "valued", "years") for last in (0.8, 1))
        views = pd.concat([wrong, right[right["valued"] == right["occurred"].dt.year + 2]])
    made = started(tmp_path, book, views, **DATED, **LISTED)
    assert made.data.claims_file.ties == ties
    assert made.totals[1] == pytest.approx(claims["paid"].sum(), abs=0.01 * len(claims))


def joined(lines, **options):
    book = pd.DataFrame({"policy": ["A", "A", "B"], "year": [2022, 2023, 2022]})
    columns = ["policy", "number", "occurred", "valued", "peril", "paid"]
    own = {"path": "", "amount": "paid", "date": "occurred"} | options
    data = DataSettings(path="", target="claim_amount", id="policy", year="year", claims_file=own)
    raw, ledger = join_claims(
        from_frame(book), from_frame(pd.DataFrame(lines, columns=columns)), data
    )
    return raw.frame[["claim_count", "claim_amount"]].to_numpy().tolist(), ledger.views


@pytest.mark.parametrize("claim", ["number", None])
def test_a_recovery_is_no_claim_and_is_netted_before_the_cap(claim):
    lines = [
        ("A", "a", "2022-03-01", None, "", 5000),
        ("A", "b", "2022-06-01", None, "", 900),
        ("A", "a", "2022-03-01", None, "", -4500),
        ("A", None, "2022-06-01", None, "", -100),
        ("B", "c", "2022-06-01", None, "", -70),
    ]
    assert joined(lines, claim=claim, large_loss=1000)[0] == [[2, 1300], [0, 0], [0, 0]]


def test_earlier_views_are_kept_by_claim_and_cover():
    """Claim a's date of loss is corrected, and claim b's glass is not listed once it is closed."""
    lines = [
        ("A", "a", "2022-12-30", "2023-06-30", "theft", 100),
        ("A", "a", "2023-01-02", "2023-12-31", "theft", 300),
        ("B", "b", "2022-05-01", "2022-12-31", "glass", 40),
        ("B", "b", "2022-05-01", "2022-12-31", "injury", 1000),
        ("B", "b", "2022-05-01", "2023-12-31", "injury", 7000),
    ]
    totals, views = joined(lines, claim="number", valued="valued", cover="peril")
    assert totals == [[0, 0], [1, 300], [1, 7040]]

    def as_at(day):
        known = views.as_at(np.datetime64(day).astype(float)).totals()
        return dict(zip(known.row.tolist(), known.amount.tolist(), strict=True))

    assert as_at("2022-12-30") == {}
    assert as_at("2022-12-31") == {2: 1040}
    assert as_at("2023-07-01") == {1: 100, 2: 1040}
    by_cover = views.latest().totals(by_cover=True)
    assert dict(zip(by_cover.cover, by_cover.amount, strict=True)) == {
        "theft": 300,
        "glass": 40,
        "injury": 7000,
    }


@pytest.mark.parametrize("form", ["file", "columns"])
def test_claims_closed_without_payment_cost_nothing(tmp_path, form):
    """The north has twice the claims and pays half of them, so every region costs 500 a year."""
    random = np.random.default_rng(2)
    book = annual_policies(random, 12_000)
    claims = claims_until(random, book, book["end"], np.where(book["region"] == "north", 1, 0.5))
    north = claims["policy"].isin(book["policy"][book["region"] == "north"])
    claims.loc[north & (random.random(len(claims)) < 0.5), "paid"] = 0
    if form == "file":
        made = started(tmp_path, book, claims, **DATED, **LISTED)
    else:
        cost = book["policy"].map(claims.groupby("policy")["paid"].sum()).fillna(0)
        book = book.assign(nb=count_on(book, claims), cost=cost)
        made = started(tmp_path, book, None, "cost", **DATED)
    settings = FrequencySeveritySettings(kind="frequency_severity")
    quotes = pd.DataFrame({"region": ["north", "south", "west"], "exposure": 1})
    prices = Model(saved(settings, made.cleaned)).predict(quotes)["prediction"]
    np.testing.assert_allclose(prices, 500, rtol=0.08)


@pytest.mark.parametrize("views", [True, False])
def test_views_are_found_with_neither_a_number_nor_a_date_of_loss(tmp_path, drawn, views):
    """A policy's several claims, paid in different years, are no views."""
    random, book, claims = drawn
    if views:
        rows = pd.concat(
            claims.assign(paid=claims["paid"] * share, x2=year)
            for year, share in ((2024, 0.5), (2025, 1))
        )
    else:
        rows = claims.assign(x2=random.integers(2022, 2026, len(claims)))
    files = book[["policy", "region"]], rows[["policy", "paid", "x2"]]
    made = started(tmp_path, *files, id="policy", claim_amount="paid")
    assert made.totals[1] == pytest.approx(claims["paid"].sum())
    assert made.ledger.counts.sum() == len(claims)
