"""Triangles and their factors, against the chainladder package, by hand and by a known truth."""

import numpy as np
import pandas as pd
import pytest

from developing import Book
from ratecraft import RatecraftError
from ratecraft.core.validation import validated
from ratecraft.future.pattern import given_pattern
from ratecraft.future.triangle import Triangle, extrapolated_tail
from ratecraft.portfolio.settings import DataSettings
from ratecraft.portfolio.table import LEVEL, ROW

# Automatic facultative general liability, 1981 to 1990. From "Historical Loss Development", by the
# Reinsurance Association of America (1991, p. 96), as the chainladder package has it.
RAA = [
    [5012, 8269, 10907, 11805, 13539, 16181, 18009, 18608, 18662, 18834],
    [106, 4285, 5396, 10666, 13782, 15599, 15496, 16169, 16704],
    [3410, 8992, 13873, 16141, 18735, 22214, 22863, 23466],
    [5655, 11555, 15766, 21266, 23425, 26083, 27067],
    [1092, 9565, 15836, 22169, 25955, 26180],
    [1513, 6445, 11702, 12935, 15852],
    [557, 4020, 10946, 12314],
    [1351, 6947, 13112],
    [3133, 5395],
    [2063],
]
# From chainladder 0.10.1: Development().fit(raa).ldf_ and Chainladder().fit(raa).ultimate_.
RAA_FACTORS = [2.999358651, 1.623522754, 1.270888115, 1.171674633, 1.113384886, 1.041934638]
RAA_FACTORS += [1.033263554, 1.016936481, 1.009216590]
RAA_ULTIMATES = [18834.0, 16858.0, 24083.4, 28703.1, 28926.7, 19501.1, 17749.3, 24019.2, 16045.0]
RAA_ULTIMATES += [18402.4]
AUTO = {"development": "auto"}


def raa_lines(form):
    """Each year's losses as ten like claims, on ten policies."""
    lines = []
    for age_0, totals in enumerate(RAA):
        year, amounts = 1981 + age_0, np.diff(totals, prepend=0) if form == "paid_on" else totals
        for claim in range(10 * age_0, 10 * age_0 + 10):
            own = {"policy": claim, "claim": claim, "occurred": f"{year}-0{claim % 9 + 1}-15"}
            lines += [
                own | {form: f"{year + age}-12-31", "amount": amount / 10}
                for age, amount in enumerate(amounts)
            ]
    return pd.DataFrame(lines)


@pytest.mark.parametrize("form", ["valued", "paid_on"])
@pytest.mark.parametrize("only_years", [False, True])
def test_the_raa_triangle_has_the_chainladder_package_s_factors_and_ultimates(form, only_years):
    claims, number = raa_lines(form), np.arange(100)
    claims["occurred"] = claims["occurred"].str[: 4 if only_years else None]
    policies = pd.DataFrame({"policy": number, "year": 1981 + number // 10, "area": number % 2})
    chain = Book(size=1, dated=False).chain(
        claims, policies=policies, exposure=None, calendar=None, **AUTO
    )
    cleaner, rows = chain.clean().for_refit()
    pattern = cleaner.future.development.target
    np.testing.assert_allclose(pattern.factors, RAA_FACTORS, rtol=1e-9)
    for totals, published in zip(pattern.triangle, RAA, strict=True):
        np.testing.assert_allclose(totals[: len(published)], published)
    ultimates = np.bincount((rows.table[ROW] - 1) // 10, rows.target / np.exp(rows.table[LEVEL]))
    np.testing.assert_allclose(ultimates, RAA_ULTIMATES, atol=0.06)


def textbook(views, period):
    """The chain ladder in pandas, on the cells that were valued."""
    origin, valued = (views[name].dt.to_period(period) for name in ("occurred", "valued"))
    cells = views.groupby([origin, valued.astype(int) - origin.astype(int)])["amount"].sum()
    cells = cells.unstack()
    pairs = (cells[[age, age + 1]].dropna().sum() for age in cells.columns[:-1])
    return [pair.iloc[1] / pair.iloc[0] for pair in pairs]


@pytest.mark.parametrize(
    ("extract", "every", "since", "months"),
    [
        ("2023-12-31", "YE", "2019", 12),
        ("2023-12-31", "YE", "2022", 12),
        ("2023-06-30", "YE", "2019", 12),
        ("2021-09-30", "QE", "2019", 3),
    ],
)
def test_valuations_give_the_textbook_s_factors(extract, every, since, months):
    book = Book(size=600, extract=extract, dated=False)
    views = book.views(every, since)
    pattern = book.chain(views, **AUTO).clean().for_refit()[0].future.development.target
    in_step = views[views["valued"].dt.month % months == 0]
    assert pattern.months == months
    np.testing.assert_allclose(pattern.factors, textbook(in_step, every[0]), rtol=1e-9)


def test_a_pattern_shows_its_period_s_share_however_the_period_is_cut():
    random = np.random.default_rng(0)
    for months in (3, 6, 12):
        factors = random.uniform(0.9, 2.5, 5)
        pattern = given_pattern(list(factors), chained=True, months=months, tail=1.1, as_at=0)
        edges = months * np.arange(7.0)
        expected = [1 / factors[age:].prod() / 1.1 for age in range(6)]
        np.testing.assert_allclose(pattern.share(edges[:-1], edges[1:]), expected)
        straddling = pattern.share(np.array([0.0]), np.array([2.0 * months]))
        np.testing.assert_allclose(straddling, np.mean(expected[:2]))
        assert pattern.share(np.array([400.0]), np.array([412.0])) == pytest.approx(1)


def test_a_tail_carries_on_a_steady_decay_and_nothing_else():
    halving = np.exp([0.4, 0.2, 0.1])
    assert extrapolated_tail(halving, 12) == pytest.approx(np.exp(0.1))
    quarters = 0.1 * 0.8 ** np.arange(200)
    assert extrapolated_tail(np.exp(quarters[:9]), 3) == pytest.approx(np.exp(quarters[9:].sum()))
    for factors in (RAA_FACTORS, [1.5], [1.1, 1.2, 1.3], [1.3, 0.9, 1.1], [1.2, 0.95]):
        assert extrapolated_tail(np.array(factors), 12) == 1


def test_the_standard_error_of_a_factor_is_its_spread_over_samples():
    random, seen = np.random.default_rng(0), np.add.outer(range(3), range(3)) < 3
    claim = np.repeat(np.arange(900), 3)
    origin, age = claim // 300, np.tile(range(3), 900)
    kept, logs, errors = seen[origin, age], [], []
    for _ in range(300):
        change = random.gamma(2, 0.5**age)
        triangle = Triangle(claim, origin, age, change, seen).where(kept)
        logs.append(np.log(triangle.factors.prod()))
        errors.append(triangle.influences()[0][0])
    assert np.mean(errors) == pytest.approx(np.std(logs), rel=0.12)


def test_a_few_early_claims_do_not_set_the_factor_of_every_year():
    book = Book(size=600, dated=False)
    early = pd.DataFrame({"policy": [-1], "area": "town", "year": 2017, "exposure": 1.0})
    valued = pd.date_range("2019", "2024", freq="YE")
    late = {"policy": -1, "claim": -1, "occurred": pd.Timestamp("2017-05-01"), "valued": valued}
    views = pd.concat([book.views(), pd.DataFrame(late).assign(amount=[10, 10, 10, 10, 50])])
    chain = book.chain(views, policies=pd.concat([book.policies, early]), **AUTO)
    assert chain.clean().for_refit()[0].future.development.target.to_ultimate[3] < 1.1


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"development": [1.5, 1.1]}, "say what the factors are"),
        ({"development": {"age_to_age": [1.5], "to_ultimate": [1.5]}}, "not both"),
        ({"development": {"to_ultimate": [1.5, 0]}}, "factors above zero"),
        ({"development": {"to_ultimate": [1.5], "tail": 1.1}}, "include the tail"),
        ({"development": {2021: 1.1, 2023: 1.5}}, "no factor for 2022"),
        ({"development": {"counts": [1.2]}}, "`counts` needs"),
        ({"development": {"age_to_age": [1.5], "perils": {"a": {"age_to_age": [2]}}}}, "`perils`"),
        ({"trend": 0.05}, "mean date of future"),
        ({"trend": {"annual": 0.05}}, "mean date of future"),
        ({"trend": {"annual": 5, "to": "2025-07-01"}}, "0.05 is 5%"),
        ({"trend": {"to": "2025-07-01"}, "family": "gaussian"}, "Gaussian"),
    ],
)
def test_settings_that_cannot_work_are_refused(given, words):
    with pytest.raises(RatecraftError, match=words):
        validated(DataSettings, {"path": "p", "target": "y", "year": "year"} | given, "params.yaml")


def test_claims_that_show_no_development_are_refused_with_a_remedy():
    book = Book(size=400, dated=False)
    views = book.views()
    cases = {
        "several valuations": (views[views["valued"] == "2023-12-31"], "auto"),
        "needs a claims file": (None, "auto"),
        "3 months apart": (views, {"months": 3}),
        "runs to 2023-12-31": (views, {"as_at": "2022-12-31"}),
        "start later have claims": (None, {"to_ultimate": [1.5], "as_at": "2020-12-31"}),
    }
    for words, (claims, development) in cases.items():
        with pytest.raises(RatecraftError, match=words):
            book.chain(claims, development=development).clean()
