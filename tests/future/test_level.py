"""The level of the prices, against the known truth of simulations."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from developing import FIRST, FREQUENCY, QUOTES, TREND, Book, years
from ratecraft import Model, RatecraftError
from ratecraft.portfolio.table import LEVEL, SPLIT

BOTH = {"development": "auto", "trend": TREND}


def prices(chain, name="glm", quotes=QUOTES):
    fitted = chain.fit(name)
    return Model(fitted.refit or fitted.model).predict(quotes)["prediction"].to_numpy()


def off(book, chain, name="glm", **when):
    """The mean price over the truth, less 1."""
    return prices(chain, name).sum() / book.truth(**when).sum() - 1


def warnings(chain):
    found = chain.clean().tables["findings"]
    return " ".join(found.loc[found["action"] == "warning", "message"])


@cache
def usual(**options):
    return Book(**options)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("options", "claims"),
    [
        ({}, Book.views),
        ({"extract": "2023-06-30", "dated": False}, Book.views),
        ({"extract": "2022-08-17"}, lambda book: book.views("QE")),
        ({}, Book.payments),
    ],
    ids=["yearly", "years_to_june", "quarterly", "payments"],
)
def test_late_under_reserved_and_inflated_claims_give_the_future_level(options, claims, seed):
    book = Book(seed, **options)
    assert abs(off(book, book.chain(claims(book), {"refit": True}, **BOTH))) < 0.05


def test_left_as_they_are_such_claims_give_far_too_little_and_a_warning():
    book = usual()
    chain = book.chain(book.views())
    assert off(book, chain) < -0.3
    assert "The latest year is immature" in warnings(chain)


@pytest.mark.parametrize("claims", [Book.reports, Book.payments])
def test_a_frequency_is_developed_by_report_dates_and_trended(claims):
    book = usual(more_often=-0.05)
    counts = {"target": "claim_count", "claims": None, "family": "poisson"}
    chain = book.chain(claims(book), **counts, **BOTH)
    assert abs(off(book, chain, amounts=False)) < 0.05
    assert chain.clean().cleaner.future.trend.annual == pytest.approx(-0.05, abs=0.012)
    assert not warnings(chain)


@pytest.mark.parametrize(
    "model",
    [
        {"kind": "gbm"},
        {"kind": "network", "members": 1, "epochs": 6},
        {"kind": "frequency_severity", "frequency": {"kind": "glm"}, "severity": {"kind": "glm"}},
        {"kind": "blend", "models": ["glm", "other"]},
    ],
    ids=lambda model: model["kind"],
)
def test_every_model_is_at_the_future_level_with_large_losses_capped(model):
    book = usual(size=8000, dated=False, spread=1.0)
    models = {"glm": {"kind": "glm"}, "other": {"kind": "glm"}, "own": model}
    sections = {"models": models, "refit": True, "calibration": {"apply": "scale"}}
    chain = book.chain(
        book.views(), sections, **BOTH | {"trend": TREND | {"annual": 0.07}}, large_losses="auto"
    )
    found = Model(chain.calibrate("own").thing).predict(QUOTES)["prediction"]
    np.testing.assert_allclose(found, book.truth(), rtol=0.05)


def test_the_size_of_a_claim_is_not_raised_for_claims_that_are_late():
    book = usual(size=8000, delay=0.8)
    sizes = {"family": "gamma", "claims": None, "start": None, "end": None, "window": [None, None]}
    claims = book.views().assign(policy=lambda lines: lines["claim"])
    rows = book.reports().merge(book.policies[["policy", "area"]])
    rows = pd.DataFrame({"policy": rows["claim"], "area": rows["area"], "day": rows["occurred"]})
    chain = book.chain(claims, policies=rows, period="day", **sizes, **BOTH)
    np.testing.assert_allclose(prices(chain), book.truth()[0] / FREQUENCY, rtol=0.05)


def flat_years(shares):
    """Each area shows exactly its year's share of 100."""
    year = np.repeat(list(shares), 200)
    rows = {
        "policy": range(len(year)),
        "year": year,
        "area": ["country", "town"] * (len(year) // 2),
    }
    cost = np.resize([50.0, 50, 150, 150], len(year)) * pd.Series(year).map(shares)
    return pd.DataFrame(rows).assign(exposure=1.0, cost=cost)


def by_hand(rows, **data):
    return Book(size=1, dated=False).chain(None, {"refit": True}, rows, **{"claims": None} | data)


@pytest.mark.parametrize("calendar", [None, "year"])
@pytest.mark.parametrize(
    "development",
    [
        {"age_to_age": [1.6, 1.25]},
        {"age_to_age": [1.6], "tail": 1.25},
        {"to_ultimate": [2, 1.25]},
        {2022: 1.25, 2023: 2},
        {"to_ultimate": [9, 2, 1.25], "as_at": "2024-12-31"},
    ],
)
def test_each_form_of_the_user_s_factors_takes_a_column_of_amounts_to_ultimate(
    development, calendar
):
    rows = flat_years({2021: 1.25**-0.5 if "tail" in development else 1, 2022: 0.8, 2023: 0.5})
    chain = by_hand(rows, development=development, calendar=calendar)
    np.testing.assert_allclose(prices(chain), 100, rtol=1e-3)
    assert ("rests on its factor" in warnings(chain)) == bool(calendar)


@pytest.mark.parametrize("calendar", [None, "year"])
@pytest.mark.parametrize("annual", [0.1, "auto"])
def test_a_trend_is_counted_once_with_or_without_the_calendar_year(annual, calendar):
    rows = flat_years({year: 1.1 ** (year - 2023) for year in range(2020, 2024)})
    chain = by_hand(rows, trend={"annual": annual, "to": "2025-07-01"}, calendar=calendar)
    # An estimate is drawn a little towards zero.
    np.testing.assert_allclose(prices(chain), 121, rtol=0.01 if annual == "auto" else 1e-3)


def test_with_a_trend_an_odd_last_year_does_not_set_the_level_and_is_named():
    rows = flat_years({2020: 1, 2021: 1, 2022: 1, 2023: 1.4})
    chain = by_hand(rows, trend={"annual": 0, "to": "2025-07-01"})
    np.testing.assert_allclose(prices(chain), 110, rtol=0.015)
    assert "2023 stands" in warnings(chain)


def test_the_odds_of_an_event_are_developed_and_trended():
    random = np.random.default_rng(0)
    rows = flat_years({2022: 1, 2023: 1}).sample(40_000, replace=True, random_state=0)
    odds = 0.25 * np.where(rows["year"] == 2023, 0.5, 1 / 1.1)
    rows = rows.assign(
        policy=range(len(rows)), cost=1 * (random.random(len(rows)) < odds / (1 + odds))
    )
    trend = {"annual": 0.1, "to": "2024-07-01"}
    chain = by_hand(rows, family="bernoulli", development={2023: 2}, trend=trend)
    np.testing.assert_allclose(prices(chain), 0.275 / 1.275, rtol=0.04)


@pytest.mark.parametrize("exposure", ["exposure", "written", None])
def test_half_a_year_is_half_a_year_whether_its_exposure_is_earned_or_written(exposure):
    rows = flat_years({2022: 1, 2023: 0.5}).assign(written=1.0)
    rows["exposure"] = np.where(rows["year"] == 2023, 0.5, 1)
    development = {"to_ultimate": [1], "as_at": "2023-06-30"}
    chain = by_hand(rows, exposure=exposure, development=development)
    np.testing.assert_allclose(prices(chain, quotes=QUOTES.assign(written=1)), 100, rtol=1e-3)


def test_a_change_of_mix_or_one_huge_claim_is_no_trend():
    book = usual(inflation=0, delay=0, reserve=1, dated=False)
    rows = book.summed()
    by_year = rows.groupby("year")["cost"].mean()
    assert by_year[2023] > 1.15 * by_year[2019]
    rows.loc[rows.index[rows["year"] == 2023][:3], "cost"] = [1, 2e6, 1]
    trend = book.chain(policies=rows, trend=TREND).clean().for_refit()[0].future.trend
    assert abs(trend.annual) < 0.012


def test_the_interval_of_an_estimated_trend_covers_the_truth():
    gaps = []
    for seed in range(20):
        book = Book(seed, size=1000, delay=0, reserve=1, dated=False)
        trend = book.chain(trend=TREND, calendar=None).clean().cleaner.future.trend
        gaps.append((trend.slope - np.log(1.07)) / trend.error)
    assert 0.6 < np.sqrt(np.mean(np.square(gaps))) < 1.4


def test_a_date_among_the_features_does_not_hide_the_trend_or_repeat_it():
    book = usual(delay=0, reserve=1)
    chain = book.chain(trend=TREND, dates=["start"])
    quotes = pd.concat([QUOTES.assign(start=f"2025-{month:02}-01") for month in range(1, 13)])
    assert prices(chain, quotes=quotes).mean() == pytest.approx(book.truth().mean(), rel=0.05)


def test_an_estimate_too_steep_for_a_trend_is_doubted_or_refused():
    assert "seldom inflation" in warnings(by_hand(flat_years({2022: 0.6, 2023: 1}), trend=TREND))
    with pytest.raises(RatecraftError, match="no trend"):
        by_hand(flat_years({2022: 0.2, 2023: 1}), trend=TREND).clean()


def test_one_year_shows_no_trend():
    with pytest.raises(RatecraftError, match="too little time"):
        by_hand(flat_years({2023: 1}), trend=TREND).clean()


def test_test_rows_have_no_say_until_the_refit():
    book = usual(size=1500)
    views = book.views()
    before = book.chain(views, **BOTH, large_losses="auto").clean()
    table = before.portfolio.table
    tested = views["policy"].isin(table.index[table[SPLIT] == "test"])
    grown = views["amount"] * np.where(tested, 1.5 ** years(views["valued"] - FIRST), 1)
    after = book.chain(views.assign(amount=grown), **BOTH, large_losses="auto").clean()
    assert after.cleaner.future == before.cleaner.future
    np.testing.assert_array_equal(after.portfolio.table[LEVEL], table[LEVEL])
    old, new = (own.for_refit()[0].future for own in (before, after))
    assert new.development.target.factors[0] > 1.1 * old.development.target.factors[0]
    assert new.trend.annual != pytest.approx(old.trend.annual, abs=0.005)


def test_today_s_price_as_a_prior_does_not_bring_the_inflation_a_second_time():
    book = usual(delay=0, reserve=1)
    rows = book.summed()
    rows["today"] = np.where(rows["area"] == "town", 160, 100) * 1.07 ** years(
        rows["start"] - FIRST
    )
    sections = {"models": {"glm": {"kind": "glm", "prior": "current"}}}
    chain = book.chain(None, sections, rows, current="today", trend=TREND)
    quotes = QUOTES.assign(today=np.array([100, 160]) * 1.07**4.5)
    np.testing.assert_allclose(prices(chain, quotes=quotes), book.truth(), rtol=0.05)


def test_each_peril_has_its_own_pattern_and_trend():
    quick = Book(size=20_000, dated=False, inflation=0.02, delay=0.02, reserve=1)
    slow = Book(size=20_000, dated=False, inflation=0.1, delay=0.6, reserve=0.5)
    claims = pd.concat(
        [
            quick.views().assign(peril="glass"),
            slow.views().assign(peril="injury", claim=lambda lines: -1 - lines["claim"]),
        ]
    )
    chain = quick.chain(claims, {"refit": True}, perils={"column": "peril"}, **BOTH)
    found = Model(chain.calibrate("glm").thing).predict(QUOTES)
    np.testing.assert_allclose(found["prediction_glass"], quick.truth(), rtol=0.05)
    np.testing.assert_allclose(found["prediction_injury"], slow.truth(), rtol=0.05)


def test_the_bridge_runs_from_the_observed_rate_to_the_mean_price():
    book = usual(size=3000, dated=False)
    chain = book.chain(book.views(), {"refit": True}, **BOTH)
    report = chain.report()
    rates = report.results.portfolio["bridge"].set_index("step")["rate"]
    exposure = book.policies["exposure"].sum()
    assert rates["observed"] == pytest.approx(book.reports()["amount"].sum() / exposure)
    assert rates["late"] / rates["observed"] == pytest.approx(
        (book.claims["occurred"] <= book.end).sum() / len(book.reports()), rel=0.02
    )
    assert rates.iloc[-1] == pytest.approx(
        prices(chain, quotes=book.policies).sum() / exposure, rel=2e-3
    )
    first_factor = chain.calibrate("glm").thing.cleaner.future.development.target.factors[0]
    assert "Future level" in report.page
    assert f"{first_factor:.3f}" in report.page
