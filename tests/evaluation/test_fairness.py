"""The measures by group against plain formulas and statsmodels, their coverage, and proxies."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.stats.contingency_tables import Table2x2
from statsmodels.stats.weightstats import DescrStatsW

from attributes import ROLES, people
from ratecraft.core.families import Family
from ratecraft.evaluation.fairness.groups import Groups, find_groups
from ratecraft.evaluation.fairness.measures import Price, compute_measures, compute_trade_off
from ratecraft.evaluation.fairness.proxies import compute_proxies
from ratecraft.evaluation.scored import Scored
from ratecraft.portfolio.draws import Draws
from ratecraft.portfolio.table import EXPOSURE, TARGET, Portfolio, Schema
from support import cleaned

CUT_OFF = 0.4


def drawn(random, rows, family="poisson", each=1):
    """Group 1 pays more, and claims 1.2 times its price. A customer has `each` rows."""
    group, shared = (random.random(rows // each) < 0.3) * 1, random.normal(0, 0.4, rows // each)
    group, rate = group.repeat(each), np.exp(shared + 0.2 * group - 1.2).repeat(each)
    years = random.uniform(0.2, 1, rows)
    frailty = random.gamma(2, 0.5, rows // each).repeat(each) if each > 1 else 1
    target = random.poisson(rate * years * frailty * np.where(group, 1.2, 1)) * 1.0
    if family == "tweedie":
        target = random.gamma(target, 1.0)
    draws = Draws(clusters=np.arange(rows) // each) if each > 1 else Draws()
    scored = Scored(target, rate * years, years, np.ones(rows), Family(family), draws)
    return scored, Groups(group, ["a", "b"], 0)


def priced(scored):
    return Price(scored, scored.rate, scored.rate <= CUT_OFF)


def plainly(scored, groups):
    rate = scored.prediction / scored.exposure
    own, other = (groups.codes == code for code in (1, 0))
    first, second = (DescrStatsW(rate[rows], scored.exposure[rows]) for rows in (own, other))
    return {
        "mean": first.mean,
        "balance": scored.target[own].sum() / scored.prediction[own].sum(),
        "standardised": (first.mean - second.mean) / np.sqrt((first.var + second.var) / 2),
        "impact": (rate[own] <= CUT_OFF).mean() / (rate[other] <= CUT_OFF).mean(),
    }


def test_the_measures_equal_plain_formulas_and_statsmodels():
    scored, groups = drawn(np.random.default_rng(0), 5000)
    found, own = compute_measures(priced(scored), groups).iloc[1], groups.codes == 1
    assert found[list(wanted := plainly(scored, groups))].to_dict() == pytest.approx(wanted)
    passed = scored.rate <= CUT_OFF
    counts = [[(rows & passed).sum(), (rows & ~passed).sum()] for rows in (own, ~own)]
    interval = Table2x2(counts).riskratio_confint()
    assert found[["impact_lower", "impact_upper"]].tolist() == pytest.approx(interval, rel=1e-3)
    ones = np.ones(own.sum())
    mean = sm.WLS(scored.rate[own], ones, scored.exposure[own]).fit(cov_type="HC1", use_t=True)
    assert found[["mean_lower", "mean_upper"]].tolist() == pytest.approx(mean.conf_int()[0])
    level = sm.GLM(scored.target[own], ones, sm.families.Poisson(), exposure=scored.prediction[own])
    interval = np.exp(level.fit(cov_type="HC0").conf_int()[0])
    assert found[["balance_lower", "balance_upper"]].tolist() == pytest.approx(interval, rel=1e-3)


def flatter(scored, groups):
    prediction = scored.prediction / np.exp(0.1 * groups.codes)
    return Scored(
        scored.target, prediction, scored.exposure, scored.weight, scored.family, scored.draws
    )


@pytest.mark.parametrize(("family", "each"), [("poisson", 1), ("tweedie", 1), ("poisson", 4)])
def test_the_intervals_cover(family, each):
    random, runs = np.random.default_rng(1), 200
    many, groups = drawn(random, 400_000)
    truth = plainly(many, groups) | {"balance": 1.2}
    truth["gain"] = truth["standardised"] - plainly(flatter(many, groups), groups)["standardised"]
    covered = dict.fromkeys(truth, 0)
    for _ in range(runs):
        scored, groups = drawn(random, 2000, family, each)
        found = compute_measures(priced(scored), groups).iloc[1].to_dict()
        found |= compute_trade_off(priced(scored), priced(flatter(scored, groups)), groups)
        for key, value in truth.items():
            covered[key] += found[f"{key}_lower"] <= value <= found[f"{key}_upper"]
    assert {key: n / runs for key, n in covered.items()} == pytest.approx(
        dict.fromkeys(truth, 0.95), abs=0.045
    )


def test_a_counted_row_measures_as_its_copies_do():
    scored, groups = drawn(np.random.default_rng(2), 400)
    copies = np.random.default_rng(3).integers(1, 5, 400)
    each, arrays = (
        np.arange(400).repeat(copies),
        (scored.target, scored.prediction, scored.exposure),
    )
    counted = Scored(*arrays, copies * 1.0, scored.family, Draws(copies=copies * 1.0))
    written = Scored(*(own[each] for own in arrays), np.ones(len(each)), scored.family)
    pd.testing.assert_frame_equal(
        compute_measures(priced(counted), groups),
        compute_measures(priced(written), groups.rows(each)),
    )


def proxies_in(book):
    """Of an unaware price that has the true effects of area and power, and the car's raw one."""
    kinds = {"numeric": ["power", "age"], "categorical": ["car", "area", "badge"]}
    table = book.astype(dict.fromkeys(kinds["numeric"], float) | {"sex": "category"})
    table = table.assign(**{TARGET: book["claims"] * 1.0, EXPOSURE: book["years"]})
    rows = Portfolio(table, Schema(**kinds), Family("poisson"))
    link = 0.3 * (book["area"] == "north") + 0.005 * book["power"]
    sums = table.assign(expected=np.exp(link) * book["years"]).groupby("car")
    link += np.log(sums["claims"].transform("sum") / sums["expected"].transform("sum"))
    found = compute_proxies(rows, link.to_numpy(), rows.schema.columns, find_groups(rows, "sex"))
    return found.set_index("factor")


def with_badges(book, seed=0):
    return book.assign(
        badge=np.random.default_rng(seed + 999).integers(80, size=len(book)).astype(str)
    )


def test_a_proxy_is_named_with_the_size_that_theory_gives():
    found = proxies_in(with_badges(people(30_000)))
    assert found.index[found["named"]].tolist() == ["car"] == found.index[:1].tolist()
    # The chance of a man is 0.44 / 0.53 in a coupe, and 0.11 / 0.47 in a van.
    spread = (0.44 / 0.53 - 0.11 / 0.47) * np.sqrt(0.53 * 0.47)
    assert found.loc["car", "size"] == pytest.approx(0.6 * spread, rel=0.1)
    assert found.loc["car", "share"] == pytest.approx(spread**2 / (0.55 * 0.45), rel=0.05)


def test_two_factors_that_say_the_same_do_not_hide_each_other_nor_does_a_copy_hide():
    book = people(5000)
    assert proxies_in(book.assign(badge=book["car"]))["named"].sum() == 1
    book = with_badges(book).assign(car=book["sex"])
    assert proxies_in(book).loc["car", "named"]


@pytest.mark.parametrize("truth", [{"proxy": 0}, {"effect": 0}])
def test_without_a_proxy_none_is_named_in_19_runs_of_20(truth):
    books = (with_badges(people(3000, seed, **truth), seed) for seed in range(20))
    assert sum(proxies_in(book)["named"].any() for book in books) <= 1


def test_a_number_is_cut_into_fifths_and_rows_without_it_stand_apart():
    book = people(1000).assign(age=lambda own: own["age"].mask(own.index < 100))
    rows = cleaned(book, **ROLES | {"protected": ["age"]}).portfolio
    groups = find_groups(rows, "age", "20")
    assert (groups.codes < 0).tolist() == book["age"].isna().tolist()
    assert (len(groups.labels), groups.reference) == (5, 0)
