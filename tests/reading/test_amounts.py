"""Amounts as accountants write them, and as each country does."""

import numpy as np
import pandas as pd
import pytest

from ratecraft import RatecraftError
from ratecraft.reading.formats import from_frame
from ratecraft.reading.settings import ReadSettings
from ratecraft.starting.roles import guess_role

BELOW_ZERO = (
    "$(1,602.84)|($1,602.84)|$ (1,602.84)|( 1,602.84 )|(1,602.84) USD|(1.602,84 €)|(1.602,84) €|"
    "1,602.84-|1.602,84 -|1.602,84- €|1.602,84 €-|-$1,602.84|$-1,602.84|- R$ 1.602,84|"
    "−1 602,84 kr|▲1,602.84|1,602.84 CR|1,602.84Cr.|£1,602.84 cr|Rs. (1,602.84)|(-1,602.84)"
)
ABOVE_ZERO = (
    "Rs. 1,602.84|Rs.1602.84|₨ 1,602.84|₹1,602.84|INR 1,602.84|Rp 1.602,84|RM1,602.84|R 1 602,84|"
    "R1,602.84|1 602,84 Kč|1 602,84 Ft|1.602,84 lei|1.602,84 TL|₺1.602,84|1 602,84 руб.|₪1,602.84|"
    "1,602.84元|￥1,602.84|฿1,602.84|₦1,602.84|KSh 1,602.84|S/ 1,602.84|S/. 1,602.84|Fr. 1'602.84|"
    "AED 1,602.84|1,602.84 ر.س|١٬٦٠٢٫٨٤|MXN$1,602.84|1602,84 euros|1,602.84 DR"
)


def table(*cells, **read):
    raw = from_frame(pd.DataFrame({"balance": cells}))
    raw.settings = ReadSettings(**read)
    return raw


@pytest.mark.parametrize(("cells", "value"), [(BELOW_ZERO, -1602.84), (ABOVE_ZERO, 1602.84)])
def test_one_amount_in_many_hands(cells, value):
    for cell in cells.split("|"):
        assert table(cell).numbers("balance").tolist() == [value], cell
        others = [cell.replace("4", digit).replace("٤", digit) for digit in "123"]
        assert guess_role(table(cell, *others), "balance").role == "numeric", cell


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("₹12,34,56,789.50", 123456789.5),
        ("Rs. 1,00,000/-", 100_000),
        ("1.500,-", 1500),
        ("kr 1 500,–", 1500),
        ("Fr. 1'500.--", 1500),
        ("€ -1.500,-", -1500),
        (" $ -   ", 0),
        ("- €", 0),
        ("-", np.nan),
        ("(5)%", -5),
    ],
)
def test_round_amounts_and_dashes(cell, value):
    np.testing.assert_array_equal(table(cell).numbers("balance"), [value])


@pytest.mark.parametrize(
    "cell", ["(500", "500)", "$((5))", "1.5万", "2 lakh", "5+", "XYZ 5", "5 - 6", "R-"]
)
def test_what_is_no_amount_is_refused(cell):
    with pytest.raises(RatecraftError, match=r"row 2.*is not a number"):
        table("1", cell).numbers("balance")


@pytest.mark.parametrize(
    "codes", ["R11 R24 R52", "RM1 RM7 RM10", "Q1 Q2 Q3", "N1 N7 N19", "1R 2R 3R", "R-1 R-2 R-3"]
)
def test_codes_that_begin_like_a_currency_stay_categories(codes):
    assert guess_role(table(*codes.split() * 5), "balance").role == "categorical"


def test_credit_is_negative_with_a_warning_until_the_user_says():
    for negative, values in ((None, [-5, 7, 2]), ("CR", [-5, 7, 2]), ("DR", [5, -7, 2])):
        raw = table("5.00 CR", "7.00 Dr", "2.00", negative=negative)
        assert [raw.numbers("balance").tolist() for _ in "12"] == [values] * 2
        warned = ["data.read.negative" in item.message for item in raw.findings.items]
        assert warned == ([] if negative else [True])


@pytest.mark.parametrize(
    ("cells", "warnings"),
    [("$5|€5", 1), ("6 months|2 years", 1), ("1 year|2 yrs|3", 0), ("Rs 5|Rs. 6|RS 7", 0)],
)
def test_a_column_of_mixed_units_is_warned_of(cells, warnings):
    raw = table(*cells.split("|"))
    raw.numbers("balance")
    assert [item.action for item in raw.findings.items] == ["warning"] * warnings


def test_one_slip_does_not_make_a_category_of_numbers():
    assert guess_role(table(*map(str, range(18, 80)), "x5"), "balance").role == "numeric"
