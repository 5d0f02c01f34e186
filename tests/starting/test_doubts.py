"""Extracts that can be read in two ways: the claims decide, or `init` says that they cannot."""

import numpy as np
import pandas as pd
import pytest

from books import DATED, LISTED, annual_policies, claims_until, count_on, days, started, years_until
from ratecraft.starting.request import Request
from ratecraft.starting.survey import survey

RATE, SIZE = 0.4, 2500


@pytest.fixture
def random():
    return np.random.default_rng(5)


@pytest.fixture
def book(random):
    return annual_policies(random, SIZE)


def with_later_rows(random, book):
    later = book.sample(frac=0.6, random_state=0)
    later = later.assign(start=later["start"] + days(random.integers(20, 340, len(later))))
    return pd.concat([book, later], ignore_index=True)


def counts_by_row(random, rows, stop):
    return random.poisson(RATE * (stop - rows["start"]).dt.days / 365.25)


@pytest.mark.parametrize("plates", [False, True])
@pytest.mark.parametrize("fleet", [False, True])
def test_the_claims_tell_a_second_car_from_a_change_of_car(
    tmp_path, random, book, capsys, fleet, plates
):
    rows = with_later_rows(random, book)
    insured = rows if fleet else book
    claims = claims_until(random, insured, insured["end"], RATE)
    rows = rows.assign(vin=[f"V{number}" for number in rows.index]) if plates else rows
    made = started(tmp_path, rows, claims, "claim_count", **DATED, **LISTED)
    assert made.totals == pytest.approx((years_until(insured, insured["end"]), len(claims)))
    assert made.data.features == ["region"]
    assert ("data.overlaps" in capsys.readouterr().err) == (fleet and not plates)


@pytest.mark.parametrize("fleet", [False, True])
def test_counts_that_look_like_a_fleet_get_a_warning(tmp_path, random, book, capsys, fleet):
    """The policy's number has a name that says nothing."""
    rows = with_later_rows(random, book)
    cut = rows.groupby("policy")["start"].shift(-1).fillna(rows["end"])
    rows["count"] = counts_by_row(random, rows, rows["end"] if fleet else cut)
    made = started(tmp_path, rows.rename(columns={"policy": "smlouva"}), None, "count")
    assert made.data.id == made.params.split.column == "smlouva"
    assert made.totals[0] == pytest.approx(years_until(book, book["end"]))
    assert ("data.overlaps=side_by_side" in capsys.readouterr().err) == fleet


@pytest.mark.parametrize("fleet", [False, True])
def test_versions_of_a_policy_with_its_own_dates_get_a_warning(
    tmp_path, random, book, capsys, fleet
):
    rows = pd.concat([book, book.head(1000)], ignore_index=True)
    insured = rows if fleet else book
    claims = claims_until(random, insured, insured["end"], RATE)
    started(tmp_path, rows, claims, **DATED, **LISTED)
    assert ("versions of one risk" in capsys.readouterr().err) != fleet
    made = started(tmp_path, rows, claims, **DATED, **LISTED, set=["data.overlaps=changes"])
    assert made.totals[0] == pytest.approx(years_until(book, book["end"]))


@pytest.mark.parametrize("dated", [False, True])
def test_dates_as_numbers_under_names_in_no_known_language(tmp_path, random, book, dated):
    book["off"] = (book["start"] + days(random.integers(1, 200, SIZE))).where(book.index % 3 == 0)
    stop = book["off"].fillna(book["end"])
    claims = claims_until(random, book, stop, RATE)
    claims["told"] = claims["occurred"] + days(random.integers(2, size=len(claims)))
    claims["since"] = claims["policy"].map(book.set_index("policy")["start"])
    claims = claims if dated else claims[["policy", "paid"]]
    names = {"start": "起保", "end": "终保", "off": "退保", "occurred": "出险"}
    files = (
        table.apply(lambda own: own.dt.strftime("%Y%m%d") if own.dtype.kind == "M" else own).rename(
            columns=names
        )
        for table in (book, claims)
    )
    made = started(tmp_path, *files, id="policy", claim_amount="paid")
    assert made.totals == pytest.approx((years_until(book, stop), claims["paid"].sum()))
    assert made.data.features == ["region"]
    assert made.data.claims_file.date == ("出险" if dated else None)


@pytest.mark.parametrize("cause", ["in force", "cancelled"])
@pytest.mark.parametrize("earned", [False, True])
def test_a_column_of_exposure_is_checked_by_unused_dates(
    tmp_path, random, book, capsys, cause, earned
):
    stop = book["end"].clip(upper=pd.Timestamp("2024"))
    if cause == "cancelled":
        book["lapse"] = (book["start"] + days(100)).where(book.index % 3 == 0)
        stop = book["lapse"].fillna(book["end"])
    book["count"] = counts_by_row(random, book, stop)
    book["years"] = (stop - book["start"]).dt.days / 365 if earned else 1.0
    started(tmp_path, book, None, "count", exposure="years")
    assert ("The exposure runs on" in capsys.readouterr().err) != earned


def test_claims_without_dates_still_show_policies_in_force(tmp_path, random, book, capsys):
    claims = claims_until(random, book, book["end"].clip(upper=pd.Timestamp("2024")), RATE)
    started(tmp_path, book, claims[["policy", "paid"]], **DATED, claim_amount="paid")
    assert "still in force" in capsys.readouterr().err


@pytest.mark.parametrize("rise", [1, 1.8])
def test_a_rise_in_claims_under_dates_of_cover(tmp_path, random, book, capsys, rise):
    rate = RATE * np.where(book["start"].dt.year == 2023, rise, 1)
    book["count"] = count_on(book, claims_until(random, book, book["end"], rate))
    started(tmp_path, book, None, "count")
    assert ("--set data.calendar=start" in capsys.readouterr().err) == (rise > 1)
    made = started(tmp_path, book, None, "count", set=["data.calendar=start"])
    assert made.data.start == "start" and "data.calendar" not in capsys.readouterr().err
    assert made.cleaned.cleaner.calendar.levels[0] == pytest.approx(-np.log(rise), abs=0.15)


def test_estimates_that_swing_are_not_added_up_in_silence(tmp_path, random, book, capsys):
    claims = claims_until(random, book, book["end"], RATE).assign(claim_no=lambda own: own.index)
    views = [
        claims.assign(v=f"{year}-12-31", paid=claims["paid"] * random.lognormal(0, sd, len(claims)))
        for year, sd in ((2024, 1), (2025, 0.6), (2026, 0))
    ]
    started(tmp_path, book, pd.concat(views), **DATED, **LISTED)
    assert "--claim-valued v" in capsys.readouterr().err


def test_no_advice_to_set_what_is_set(tmp_path, random, book, capsys):
    stop = book["end"].clip(upper=pd.Timestamp("2023-07"))
    claims = claims_until(random, book, stop, RATE)
    for name in ("lapse", "visit"):
        book[name] = (book["start"] + days(random.integers(1, 300, SIZE))).where(book.index % 9 < 1)
    book["part"] = book["fold"] = random.choice(["train", "test"], SIZE)
    chosen = [f"data.{role}={name}" for role, name in (DATED | {"cancelled": "lapse"}).items()]
    chosen.append("data.window=[null, 2024-06-30]")
    made = started(tmp_path, book, claims, **LISTED, split_column="part", set=chosen)
    said = capsys.readouterr().err + " ".join(made.roles.values())
    assert "narrow data.window" in said and made.data.features == ["region"]
    for advice in ("set data.window", "--cancelled", "--start", "--split-column"):
        assert advice not in said


def test_set_settles_the_reading_of_both_files(tmp_path, random, book, capsys):
    claims = claims_until(random, book, book["end"], RATE)
    claims["paid"] = claims["paid"].astype(str) + " CR"
    book["age"] = np.where(book.index % 20, random.integers(18, 80, SIZE), 999)
    for name, table in (("policies", book), ("claims", claims)):
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    chosen = ["data.read.missing=['age:999']", "data.claims_file.read.negative=DR"]
    request = Request("", **DATED, **LISTED, claims_file=tmp_path / "claims.csv", set=chosen)
    assert survey(tmp_path / "policies.csv", request)[0]["data"]["read"] == {"missing": ["age:999"]}
    assert "data.read" not in capsys.readouterr().err


@pytest.mark.parametrize("name", ["rok", "År", "Год", "年度", "periode", "fy"])
def test_the_year_in_further_languages(tmp_path, random, name):
    years = random.integers(2019, 2024, SIZE)
    table = {name: [f"FY{year % 100}" for year in years] if name == "fy" else years}
    table |= {"period": random.integers(1, 5, SIZE), "count": random.poisson(RATE, SIZE)}
    made = started(tmp_path, pd.DataFrame(table), None, "count")
    assert made.data.features == ["period"]
    assert made.cleaned.cleaner.calendar.years == [2019, 2020, 2021, 2022, 2023]


def test_counts_named_like_the_count_behind_the_target_are_outcomes(tmp_path, random):
    """`ant` is short for a number in Norwegian, and for an earlier year in Spanish."""
    table = pd.DataFrame({"tid": random.uniform(0.1, 1, 5000), "alder": random.normal(40, 9, 5000)})
    for cover in "ABG":
        table[f"SK_ANT_{cover}"] = random.poisson(0.15 * table["tid"])
    table["SK_BEL_A"] = table["SK_ANT_A"] * random.gamma(2, 600, 5000)
    made = started(tmp_path, table, None, "SK_BEL_A", exposure="tid")
    assert made.data.features == ["alder"] and made.data.claims == "SK_ANT_A"
