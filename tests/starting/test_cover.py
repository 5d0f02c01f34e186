"""What shortens the cover. The true exposure is worked out from the dates that were drawn."""

import numpy as np
import pandas as pd
import pytest

from books import (
    DATED,
    LISTED,
    annual_policies,
    claims_until,
    count_on,
    days,
    started,
    years_until,
)
from ratecraft import Model, RatecraftError
from ratecraft.evaluation.monitoring.watching import watch_rows
from ratecraft.extracts.exposure import read_cover
from ratecraft.models.settings import GlmSettings
from ratecraft.portfolio.settings import DataSettings
from ratecraft.portfolio.table import CURRENT
from ratecraft.reading.formats import from_frame
from support import cleaned, saved

RATE, SIZE = 0.4, 3000


@pytest.fixture
def random():
    return np.random.default_rng(3)


def lapsing(random):
    """The west cancels five times as often. Gives the book, and each row's cancellation."""
    book = annual_policies(random, SIZE)
    gone = random.random(SIZE) < np.where(book["region"] == "west", 0.5, 0.1)
    return book, (book["start"] + days(random.integers(1, 300, SIZE))).where(gone)


@pytest.mark.parametrize(
    ("name", "none", "listed", "options"),
    [
        ("cancel_date", None, True, {}),
        ("cancel_date", None, True, {"ignore": ["cancel_date"]}),
        ("Résiliation", "2099-12-31", False, {}),
        ("dt3", "expiry", True, {}),
        ("dt3", "1900-01-01", False, {}),
        ("dt3", "9999-12-31", True, {"cancelled": "dt3"}),
    ],
)
def test_a_cancellation_ends_the_cover(tmp_path, random, name, none, listed, options):
    book, cancelled = lapsing(random)
    stop = cancelled.fillna(book["end"])
    claims = claims_until(random, book, stop, RATE)
    book[name] = cancelled.dt.strftime("%Y-%m-%d").fillna(
        book["end"].astype(str) if none == "expiry" else none or ""
    )
    book["state"] = np.where(cancelled.isna(), "A", "X")
    if listed:
        made = started(tmp_path, book, claims, "claim_count", **DATED, **LISTED, **options)
    else:
        made = started(tmp_path, book.assign(n=count_on(book, claims)), None, "n", **DATED)
    assert (made.data.cancelled, made.data.features) == (name, ["region"])
    assert made.totals == pytest.approx((years_until(book, stop), len(claims)))
    quotes = pd.DataFrame({"region": ["north", "south", "west"], "start": "2025-01-01"})
    prices = Model(saved(GlmSettings(), made.cleaned)).predict(quotes.assign(end="2026-01-01"))
    np.testing.assert_allclose(prices["prediction"], RATE, rtol=0.2)


@pytest.mark.parametrize("listed", [True, False])
def test_a_day_in_the_term_after_which_claims_go_on_cuts_nothing(tmp_path, random, listed):
    book, visited = lapsing(random)
    claims = claims_until(random, book, book["end"], RATE)
    book = book.assign(dt3=visited, n=count_on(book, claims))
    made = (
        started(tmp_path, book.drop(columns="n"), claims, "claim_count", **DATED, **LISTED)
        if listed
        else started(tmp_path, book, None, "n", **DATED)
    )
    assert (made.data.cancelled, made.data.features) == (None, ["region"])
    assert "--cancelled" in made.roles["dt3"]
    assert made.totals[0] == pytest.approx(years_until(book, book["end"]))


@pytest.mark.parametrize(
    "names",
    [
        ("Storno", "Beginn", "Ablauf"),
        ("data_rozwiązania", "początek", "koniec"),
        ("d1", "d2", "d3"),
    ],
)
def test_the_three_dates_are_told_apart_with_no_option(tmp_path, random, names):
    book, cancelled = lapsing(random)
    stop = cancelled.fillna(book["end"])
    book["n"] = count_on(book, claims_until(random, book, stop, RATE))
    written = book.assign(**dict(zip(names, (cancelled, book["start"], book["end"]), strict=True)))
    made = started(tmp_path, written.drop(columns=["start", "end"]), None, "n")
    assert (made.data.cancelled, made.data.start, made.data.end) == names
    assert made.totals[0] == pytest.approx(years_until(book, stop))


def test_claims_after_a_cancellation_have_a_line_in_the_account(tmp_path, random, capsys):
    book, cancelled = lapsing(random)
    claims = claims_until(random, book, book["end"], RATE)
    late = claims[claims["occurred"] >= claims["policy"].map(cancelled.set_axis(book["policy"]))]
    made = started(tmp_path, book.assign(off=cancelled), claims, **DATED, **LISTED, cancelled="off")
    line = made.ledger.reconciliation(made.portfolio.table).set_index("item")
    assert line.loc["After a cancellation", ["claims", "amount"]].tolist() == pytest.approx(
        [len(late), late["paid"].sum()]
    )
    assert "After a cancellation" in "".join(capsys.readouterr())


def test_a_cancellation_needs_a_start_and_may_be_the_only_end(tmp_path, random):
    book, cancelled = lapsing(random)
    book = book.assign(off=cancelled, n=random.poisson(0.3, SIZE)).drop(columns="end")
    made = started(tmp_path, book, None, "n", start="start", cancelled="off")
    stop = cancelled.fillna(cancelled.max() + days(1))
    assert made.data.end == "off"
    assert made.totals[0] == pytest.approx(years_until(book, stop))
    with pytest.raises(RatecraftError, match="--start"):
        started(tmp_path, book.drop(columns="start"), None, "n", cancelled="off")


def with_later_rows(random, book, **changed):
    later = book.sample(frac=0.6, random_state=random)
    later = later.assign(
        start=later["start"] + days(random.integers(1, 200, len(later))), **changed
    )
    return pd.concat([book, later], ignore_index=True)


def test_a_change_ends_the_row_before_it_even_if_a_filter_drops_it(tmp_path, random):
    book = annual_policies(random, SIZE)
    claims, rows = claims_until(random, book, book["end"], RATE), with_later_rows(random, book)
    made = started(tmp_path, rows, claims, "claim_count", **DATED, **LISTED)
    assert made.totals == pytest.approx((years_until(book, book["end"]), len(claims)))
    assert made.data.overlaps == "changes" and "data.overlaps: changes" in made.roles["policy"]

    rows.loc[SIZE:, "region"] = "abroad"
    made = started(tmp_path, rows, claims, **DATED, **LISTED, filter=["region!=abroad"])
    moved = book["policy"].map(rows[SIZE:].set_index("policy")["start"])
    assert made.totals[0] == pytest.approx(years_until(book, moved.fillna(book["end"])))

    made = started(tmp_path, rows, claims, **DATED, **LISTED, set=["data.overlaps=side_by_side"])
    assert made.totals[0] == pytest.approx(years_until(rows, rows["end"]))


@pytest.mark.parametrize("plates", [False, True])
def test_a_fleet_runs_side_by_side(tmp_path, random, plates):
    """Each has two vehicles from the start, and most buy a third."""
    book = annual_policies(random, 800)
    rows = pd.concat([book, with_later_rows(random, book)], ignore_index=True)
    rows["kenteken"] = [f"V-{number}" for number in range(len(rows))]
    claims = claims_until(random, rows.assign(policy=rows["kenteken"]), rows["end"], RATE)
    by_plate = count_on(rows.assign(policy=rows["kenteken"]), claims)
    claims["kenteken"] = claims["policy"]
    claims["policy"] = claims["kenteken"].map(rows.set_index("kenteken")["policy"])
    dropped = [] if plates else ["kenteken"]
    files = (table.drop(columns=dropped) for table in (rows, claims))
    made = started(tmp_path, *files, "claim_count", **DATED, **LISTED)
    assert made.totals == pytest.approx((years_until(rows, rows["end"]), len(claims)))
    if plates:
        assert made.data.item == "kenteken"
        np.testing.assert_array_equal(made.portfolio.target, by_plate)
    else:
        assert made.data.overlaps == "side_by_side" and "side by side" in made.roles["policy"]


@pytest.mark.parametrize(
    ("overlaps", "expected"),
    [
        ("auto", [59, 214, 10, 365, 365, 184]),
        ("changes", [59, 204, 10, 0, 181, 184]),
        ("side_by_side", [273, 306, 10, 365, 365, 184]),
    ],
)
def test_each_reading_of_rows_that_overlap(overlaps, expected):
    """A is changed, interrupted, and cancelled on its first row. B is a fleet, or a correction."""
    rows = [
        ("A", "2023-01-01", "2024-01-01", "2023-10-01"),
        ("A", "2023-03-01", "2024-01-01", None),
        ("A", "2023-05-01", "2023-05-11", None),
        ("B", "2023-01-01", "2024-01-01", None),
        ("B", "2023-01-01", "2024-01-01", None),
        ("B", "2023-07-01", "2024-01-01", None),
    ]
    raw = from_frame(pd.DataFrame(rows, columns=["policy", "start", "end", "off"]))
    data = DataSettings(path="", target="n", **DATED, cancelled="off", overlaps=overlaps)
    np.testing.assert_allclose(read_cover(raw, data).earned * 365.25, expected)


@pytest.mark.parametrize("form", ["counts", "amounts", "file", "dated"])
def test_months_that_had_not_passed_are_no_exposure(tmp_path, random, capsys, form):
    book = annual_policies(random, 2 * SIZE)
    stop = book["end"].clip(upper=pd.Timestamp("2024-04-01" if form == "dated" else "2024-01-01"))
    claims = claims_until(random, book, stop, RATE)
    if form == "file":
        made = started(tmp_path, book, claims, **DATED, **LISTED)
    else:
        book["y"] = count_on(book, claims) * (812.5 if form == "amounts" else 1)
        book = book.assign(stand="2024-03-31") if form == "dated" else book
        made = started(tmp_path, book, None, "y", **DATED)
    assert made.totals[0] == pytest.approx(years_until(book, stop), rel=0.003)
    assert "data.window" in "".join(capsys.readouterr())


@pytest.mark.parametrize(("made_on", "warned"), [("2024-05-01", True), ("2025-06-01", False)])
def test_cleaning_warns_of_cover_in_force_only_if_the_claims_stop(random, made_on, warned):
    book = annual_policies(random, 4 * SIZE)
    stop = book["end"].clip(upper=pd.Timestamp(made_on))
    book["n"] = count_on(book, claims_until(random, book, stop, 2 * RATE))
    findings = cleaned(book, target="n", categorical=["region"], **DATED).findings.items
    assert any(i.action == "warning" and "data.window" in i.message for i in findings) == warned


def test_claims_on_the_last_day_name_its_key(tmp_path, random, capsys):
    book = annual_policies(random, SIZE)
    claims = claims_until(random, book, book["end"] + days(1), 3)
    started(tmp_path, book, claims, **DATED, **LISTED)
    assert "set data.last_day: included" in "".join(capsys.readouterr())


@pytest.mark.parametrize("premium", ["written", "refunded", "earned", "annual"])
def test_an_exact_price_stays_exact_when_its_cover_is_cut(random, premium):
    """The south has short terms, the west cancels, and there are changes and a window."""
    book, cancelled = lapsing(random)
    book["end"] -= days(270 * (book["region"] == "south"))
    rows = with_later_rows(random, book.assign(off=cancelled))
    rows = rows[rows["start"] < rows["end"]]
    following = rows.groupby("policy")["start"].shift(-1)
    stop = pd.concat([rows["end"], rows["off"], following], axis=1).min(axis=1)
    window = pd.Timestamp("2022-07-01"), pd.Timestamp("2023-07-01")
    time = {
        "written": rows["end"] - rows["start"],
        "refunded": stop - rows["start"],
        "earned": stop.clip(*window) - rows["start"].clip(*window),
        "annual": pd.Series(days(365.25), rows.index),
    }[premium]
    rate = rows["region"].map({"north": 200, "south": 300, "west": 450})
    rows = rows.assign(today=rate * (time / days(365.25)), n=random.poisson(0.3, len(rows)))
    data = {"current": "today", "cancelled": "off", "window": ("2022-07-01", "2023-06-30")}
    table = cleaned(rows, target="n", categorical=["region"], **DATED, **data).portfolio.table
    expected = table["region"].astype(str).map({"north": 200, "south": 300, "west": 450})
    np.testing.assert_allclose(np.exp(table[CURRENT]), expected)


def test_monitor_expects_claims_for_the_time_that_was_covered(random):
    book, cancelled = lapsing(random)
    book["n"] = count_on(book, claims_until(random, book, cancelled.fillna(book["end"]), 2))
    rows = with_later_rows(random, book.assign(off=cancelled), n=0)
    rows = rows[~(rows["off"] <= rows["start"])].reset_index(drop=True)
    data = {"cancelled": "off", "overlaps": "changes", "categorical": ["region"]}
    model = saved(GlmSettings(), cleaned(rows, target="n", **DATED, **data))
    watch = watch_rows(model, [from_frame(rows)])
    checks = watch.table().set_index("measure")
    assert checks.loc["observed_over_expected", "value"] == pytest.approx(1, abs=0.05)
    assert not watch.doubt
    for parts in ([rows.drop(columns="off")], [rows[:SIZE], rows[SIZE:]]):
        assert "earned exposure" in watch_rows(model, map(from_frame, parts)).doubt


def test_beside_a_column_of_exposure_a_cancellation_is_still_no_feature(tmp_path, random, capsys):
    book, cancelled = lapsing(random)
    book = book.assign(dt3=cancelled, t=random.uniform(0.99, 1, SIZE), n=random.poisson(0.3, SIZE))
    assert started(tmp_path, book, None, "n", exposure="t").data.features == ["region"]
    started(tmp_path, book, None, "n", exposure="t", cancelled="dt3")
    assert "runs on after a cancellation" in "".join(capsys.readouterr())
