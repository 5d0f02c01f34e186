import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ratecraft import RatecraftError
from ratecraft.reading.formats import from_frame
from ratecraft.reading.levels import match_labels
from ratecraft.reading.settings import ReadSettings
from ratecraft.starting.roles import guess_family, guess_role


def column(*cells, name="x", **settings):
    raw = from_frame(pd.DataFrame({name: cells}))
    raw.settings = ReadSettings(**settings)
    return raw


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1,234,567.5", 1234567.5),
        ("1.234.567", 1234567),
        ("12,34,567.5", 1234567.5),
        ("1'234.5", 1234.5),
        ("EUR 12,5", 12.5),
        ("-$5", -5),
        ("$-5", -5),
        ("(12.50)", -12.5),
        ("12.5-", -12.5),
        ("−3", -3),
        ("10.65%", 10.65),
        (" 36 months", 36),
        ("1,5E-03", 0.0015),
        (",5", 0.5),
        ("TRUE", 1),
        *((blank, np.nan) for blank in ("NA", "n/a", "NULL", ".", "-", " ", "#DIV/0!", "None")),
    ],
)
def test_numbers(cell, value):
    np.testing.assert_equal(column(cell).numbers("x")[0], value)


@pytest.mark.parametrize(
    "cell", ["18-25", "10+ years", "1.2.3", "12k", "1,23,4", "0x10", "2020-01-01"]
)
def test_what_is_not_a_number_is_placed(cell):
    with pytest.raises(RatecraftError, match="column 'x', row 2"):
        column("1", cell).numbers("x")


def test_two_decimal_marks_in_a_column_are_refused():
    with pytest.raises(RatecraftError, match=r"row 2: '2,5'.*decimal"):
        column("1.5", "2,5").numbers("x")


def test_own_spellings_of_missing():
    assert np.isnan(column("-999", "-999.0", "tbd", missing=["-999", "TBD"]).numbers("x")).all()


@pytest.mark.parametrize(
    ("cell", "day"),
    [
        ("2011-12-31T10:00:00Z", "2011-12-31"),
        ("31/12/2011", "2011-12-31"),
        ("12/31/11 1:00 PM", "2011-12-31"),
        ("31.12.2011", "2011-12-31"),
        ("31DEC2011", "2011-12-31"),
        ("December 31, 2011", "2011-12-31"),
        ("31 décembre 2011", "2011-12-31"),
        ("20111231", "2011-12-31"),
        ("40908", "2011-12-31"),
        ("Dec-11", "2011-12-01"),
        ("Sep-62", "1962-09-01"),
        ("2011-12", "2011-12-01"),
        ("n/a", "NaT"),
    ],
)
def test_dates(cell, day):
    assert str(column(cell).dates("x")[0][0]) == day


def test_day_and_month_in_doubt():
    with pytest.raises(RatecraftError, match=r"'01/02/2024'.*date_order"):
        column("01/02/2024").dates("x")
    assert str(column("01/02/2024", "13/02/2024").dates("x")[0][0]) == "2024-02-01"
    assert str(column("01/02/2024", date_order="mdy").dates("x")[0][0]) == "2024-01-02"


@given(
    st.dates(datetime.date(1936, 1, 1), datetime.date(2035, 12, 31)),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%d.%m.%y", "%d-%b-%y", "%Y%m%d", "%d %B %Y"]),
)
def test_dates_round_trip(day, form):
    assert column(day.strftime(form), date_order="dmy").dates("x")[0][0].item() == day


def test_codes_stay_codes():
    levels = column("01000", "1000", "1000.0", "1E3", "NA", "None", "", "2a004", "2A004").levels(
        "x"
    )
    assert levels.tolist() == [
        "01000",
        "1000",
        "1000",
        "1E3",
        "NA",
        "None",
        "(missing)",
        "2a004",
        "2a004",
    ]


def test_matching_forgives_a_spreadsheet_but_never_guesses_between_two():
    assert match_labels(["1000", "TRUE", "NA"], ["01000", "1", "(missing)"]).tolist() == [0, 1, 2]
    assert match_labels(["001000", "1000", "(missing)"], ["01000", "1000", "NA"]).tolist() == [
        -1,
        1,
        -1,
    ]


RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("name", "cells", "role"),
    [
        ("age", RANDOM.integers(18, 90, 500), "numeric"),
        ("income", RANDOM.choice(10**6, 500, replace=False), "numeric"),
        ("rate", [f"{value:.2f}%" for value in RANDOM.uniform(5, 20, 500)], "numeric"),
        ("postcode", RANDOM.integers(1000, 1100, 500), "categorical"),
        ("place", [f"{value:05}" for value in RANDOM.integers(9950, 10050, 500)], "categorical"),
        ("age", RANDOM.choice(["18-25", "26-35", "65+"], 500), "categorical"),
        ("band", RANDOM.choice(["1-2", "3-5", "6-10"], 500), "categorical"),
        ("fleet", RANDOM.integers(0, 2, 500), "categorical"),
        ("start", RANDOM.choice(["Dec-11", "Jan-09"], 500), "dates"),
        ("note", [f"a loan for project {number} this year" for number in range(500)], "text"),
        ("reference", [f"P{number:06}" for number in range(500)], "ignored"),
        ("n", np.arange(500), "ignored"),
        ("country", ["BE"] * 500, "ignored"),
    ],
)
def test_roles(name, cells, role):
    assert guess_role(column(*cells, name=name), name).role == role


@pytest.mark.parametrize(
    ("cells", "exposure", "expected"),
    [
        ([0, 1, 0, 2], True, ("poisson", None)),
        ([0, 1, 0, 0], True, ("poisson", None)),
        ([0, 1, 0, 0], False, ("bernoulli", None)),
        (["Yes", "no", "NO"], True, ("bernoulli", None)),
        (["Fully Paid", "Charged Off", "Fully Paid"], False, ("bernoulli", "Charged Off")),
        ([0, 1200, 0, 90], True, ("tweedie", None)),
        ([10.5, 1200, 90], False, ("gamma", None)),
        ([-1.5, 2, 0.3], False, ("gaussian", None)),
    ],
)
def test_family(cells, exposure, expected):
    assert guess_family(column(*cells), "x", exposure=exposure) == expected
