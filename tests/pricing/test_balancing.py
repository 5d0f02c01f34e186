"""The off-balance, against totals that are added up here."""

import numpy as np
import pytest

from ratecraft.cleaning.settings import RowFilter
from ratecraft.core.errors import RatecraftError
from ratecraft.portfolio.settings import DataSettings
from ratecraft.pricing.balancing import OutOfReach, solve_formula
from ratecraft.pricing.policies import Policies, read_policies
from ratecraft.pricing.settings import PricingSettings
from ratecraft.reading.formats import from_frame
from support import cleaned, policies

LOSSES = {"target": "amount", "family": "tweedie", "current": "paid"}
CAPS = {"up": 0.2, "down": 0.2}


def solved(prediction, today, exposure=1.0, weight=1.0, **settings):
    prediction, today, exposure, weight = np.broadcast_arrays(
        *(np.asarray(values, dtype=float) for values in (prediction, today, exposure, weight))
    )
    book = Policies(None, exposure, weight, today, False, 0)
    data = DataSettings(path="table", **LOSSES)
    formula = solve_formula(PricingSettings(**settings), data, book, prediction)
    return formula, formula.charge(prediction, exposure, today)[0]


def test_the_others_make_up_for_a_capped_policy():
    # The first may pay 120 of the 315. That leaves 195 for expected losses of 60 and 70.
    formula, premium = solved([200, 60, 70, 50], [100, 100, 100, np.nan], change=0.05, caps=CAPS)
    assert formula.factor == pytest.approx(1.5)
    assert premium == pytest.approx([120, 90, 105, 75])


def test_where_no_limit_binds_the_indicated_premium_is_charged():
    formula, premium = solved([76, 84], [100, 100], profit=0.2, caps=CAPS, rounding=0.01)
    assert (formula.factor, premium.tolist()) == (1, [95, 105])


@pytest.mark.parametrize("seed", range(40))
def test_no_limit_is_broken_and_the_total_is_met(seed):
    random = np.random.default_rng(seed)
    exposure, weight = random.uniform(0.1, 1, 3000), random.integers(1, 4, 3000)
    today = random.lognormal(6, 0.6, 3000) * exposure
    prediction = today * random.lognormal(-0.5, random.uniform(0.05, 1), 3000)
    prediction[0] *= 1000
    today[random.random(3000) < 0.1] = np.nan
    up, down = random.uniform(0.1, 0.5, 2)
    step, minimum = random.choice([0.01, 0.05, 1, 5]), random.choice([0, 12.34, 50])
    change = random.uniform(-0.05, 0.07)
    terms = {"change": change, "caps": {"up": up, "down": down}, "fixed_expense": 20}
    _, premium = solved(
        prediction, today, exposure, weight, **terms, rounding=step, minimum=minimum
    )
    old, least = ~np.isnan(today), np.ceil(minimum / step - 1e-9) * step
    assert weight[old] @ premium[old] == pytest.approx(
        weight[old] @ today[old] * (1 + change), rel=5e-5
    )
    assert premium.min() >= minimum
    assert not (premium < today * (1 - down) - 1e-9).any()
    assert not (premium > np.maximum(today * (1 + up), least) + 1e-9).any()
    assert (np.isclose(premium / step, np.rint(premium / step)) | (premium == today)).all()


@pytest.mark.parametrize("change", [0.2, -0.2])
def test_a_change_at_the_very_cap_leaves_new_business_a_sane_price(change):
    formula, premium = solved([50, 100, 80], [100, 100, np.nan], change=change, caps=CAPS)
    assert premium[:2] == pytest.approx(100 * (1 + change))
    assert formula.factor == pytest.approx(2.4 if change > 0 else 0.8, rel=1e-5)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"change": 0.3, "caps": CAPS}, r"change is \+30.00%.*from -20.00% to \+20.00%"),
        ({"caps": CAPS}, r"indicated change is -50.00%.*from -20.00% to \+20.00%"),
        ({"change": 0, "minimum": 110}, r"of \+10.00% or more"),
        ({"change": 0, "minimum": 130, "caps": CAPS}, r"from \+30.00% to \+30.00%"),
        ({"change": 0.03, "rounding": 10}, r"jumps from \+0.00% to \+10.00%"),
    ],
)
def test_a_total_out_of_reach_is_refused_with_the_range(settings, words):
    with pytest.raises(OutOfReach, match=words):
        solved([50, 50], [100, 100], **settings)


def book_of(frame, clean=None, filters=(), **data):
    data = LOSSES | {"numeric": ["age"]} | data
    result = cleaned(frame, clean, **data)
    settings, kept = DataSettings(path="table", **data), result.portfolio.table.index
    return read_policies(from_frame(frame), result.cleaner, settings, list(filters), kept)


def test_the_book_has_every_row_that_can_be_priced():
    frame = policies(1000).assign(paid=300.0, kind="car").astype({"age": object})
    frame.loc[:9, "amount"] = np.nan
    frame.loc[10:19, "kind"] = "van"
    frame.loc[[12, 17], "age"] = "unknown age"
    frame.loc[20, "exposure"] = np.nan
    frame.loc[21, "paid"] = 0
    clean = {"filters": [{"column": "kind", "keep": ["car"]}]}
    book = book_of(frame, clean, exposure="exposure")
    assert (book.unpriced, book.per_exposure) == (3, True)
    assert book.total(book.today) == pytest.approx(300 * frame["exposure"].drop([12, 17, 21]).sum())
    cars = book_of(frame, clean, [RowFilter(column="kind", keep=["car"])], exposure="exposure")
    assert (len(cars.today), cars.unpriced) == (989, 1)
    with pytest.raises(RatecraftError, match=r"pricing\.filters leaves no row"):
        book_of(frame, clean, [RowFilter(column="kind", keep=["bus"])])


def test_a_window_cuts_the_exposure_to_fit_on_and_not_the_price():
    starts = np.datetime64("2020-01-01") + np.arange(1000) % 700
    days = np.where(np.arange(1000) % 2, 365, 182)
    frame = policies(1000).assign(first=starts, last=starts + days, paid=days * 1.0)
    frame = frame.drop(columns="exposure")
    frame.loc[0, "last"] = np.datetime64("2019-01-01")
    book = book_of(frame, start="first", end="last", window=("2020-06-01", "2021-06-01"))
    assert (book.unpriced, book.per_exposure) == (1, False)
    assert book.exposure == pytest.approx(days[1:] / 365.25)
    assert book.today == pytest.approx(days[1:])
