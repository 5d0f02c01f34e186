"""The level of the prices under a control, and what `monitor` then expects."""

import numpy as np
import pandas as pd
import pytest

from ratecraft import Model
from ratecraft.evaluation.monitoring.drift import compute_baseline
from ratecraft.evaluation.monitoring.watching import watch_rows
from ratecraft.evaluation.scored import Scored
from ratecraft.models.settings import FrequencySeveritySettings, GlmSettings
from ratecraft.reading.formats import from_frame
from support import cleaned, saved

ROLES = {"target": "y", "numeric": ["income"], "categorical": ["cover", "sex"]}
CONTROL = {"control": True}


def book(family="poisson", rows=6000):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"cover": random.choice(["A", "B"], rows)})
    frame["sex"], frame["income"] = random.choice(["f", "m"], rows), random.normal(50, 15, rows)
    link = 0.025 * (frame["income"] - 50) + 0.6 * (frame["sex"] == "m") - 1
    frame["n"] = random.poisson(np.exp(link))
    outcomes = {
        "poisson": frame["n"],
        "bernoulli": 1 * (frame["n"] > 0),
        "gamma": random.gamma(2, np.exp(link)),
        "gaussian": random.normal(10 + 5 * link),
        "tweedie": random.gamma(2 * frame["n"], np.exp(link)),
    }
    return frame.assign(y=outcomes[family], income=frame["income"].mask(frame.index % 9 == 0))


def balance(settings, result):
    train = result.portfolio.part("train")
    link = saved(settings, result).predictor.link(train.table)
    return train.mean(link).sum() / train.target.sum()


@pytest.mark.parametrize("family", ["poisson", "bernoulli", "gamma", "gaussian", "tweedie"])
@pytest.mark.parametrize(
    ("control", "shape"),
    [
        ("income", {"interactions": "auto"}),
        ("income", {"numbers": "linear", "penalty": "none"}),
        ("sex", {"interactions": [["sex", "cover"]]}),
    ],
)
def test_a_control_without_a_base_leaves_the_prices_adding_up(family, control, shape):
    result = cleaned(book(family), **ROLES, family=family)
    assert balance(GlmSettings(**shape, factors={control: CONTROL}), result) == pytest.approx(1)


def test_so_it_does_in_both_parts_of_a_pure_premium():
    part = {"kind": "glm", "factors": {"income": CONTROL}}
    result = cleaned(book("tweedie"), **ROLES, family="tweedie", claims="n")
    settings = FrequencySeveritySettings(frequency=part, severity=part)
    assert balance(settings, result) == pytest.approx(1)


def test_a_stated_base_holds_beside_an_averaged_control():
    frame = book()
    result = cleaned(frame, **ROLES)
    rules = {"income": CONTROL, "sex": CONTROL | {"base": "f"}}
    held, free = (Model(saved(GlmSettings(factors=own), result)) for own in (rules, {}))
    train = frame.loc[result.portfolio.part("train").table.index]
    assert held.predict(train[["cover"]])["prediction"].sum() == pytest.approx(
        free.predict(train.assign(sex="f"))["prediction"].sum()
    )


def years(random, year, rate=0.3):
    frame = pd.DataFrame({"cover": random.choice(["A", "B"], len(year)), "year": year})
    return frame.assign(y=random.poisson(rate * 1.15 ** (np.minimum(year, 2023) - 2023.0)))


@pytest.mark.parametrize("role", ["categorical", "numeric", "calendar"])
def test_monitor_sees_a_fall_from_the_latest_year_and_none_in_the_earlier_years(role):
    random = np.random.default_rng(1)
    roles = {"categorical": ["cover"]}
    roles[role] = "year" if role == "calendar" else [*roles.get(role, []), "year"]
    result = cleaned(years(random, random.integers(2019, 2024, 40_000)), target="y", **roles)
    rules = {} if role == "calendar" else {"year": CONTROL | {"base": "2023"}}
    model = saved(GlmSettings(factors=rules), result)
    train, held = map(result.portfolio.part, ("train", "validation"))
    link, held_link = (model.predictor.link(part.table) for part in (train, held))
    model.baseline = compute_baseline(
        model.predictor, Scored.of(train, link), link, held, held_link
    )

    def alarmed(frame):
        checks = watch_rows(model, [from_frame(frame)]).table().set_index("measure")
        return checks.loc["observed_over_expected", "alert"]

    later = np.full(40_000, 2024)
    steady, fallen = years(random, later), years(random, later, 0.24)
    assert alarmed(fallen)
    assert alarmed(fallen.drop(columns="year"))
    assert not alarmed(steady)
    assert not alarmed(steady.drop(columns="year"))
    assert not alarmed(years(random, random.integers(2019, 2022, 40_000)))
    assert alarmed(years(random, random.integers(2019, 2022, 40_000), 0.36))
