"""The search for pairs where interactions are many, small or alike, on known truths."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from ratecraft.models.settings import GlmSettings
from support import cleaned, fit

TARIFF = GlmSettings(interactions="auto")
FACTORS = ["zone", "make", "use", "cover"]


def cells(seed, size):
    """Counts by cell. Four strong factors, every two of which interact with this size."""
    random = np.random.default_rng(seed)
    codes = pd.DataFrame(product(range(6), repeat=4), columns=FACTORS)
    link = sum(random.normal(0, 0.3, 6)[codes[name]] for name in FACTORS)
    for first, second in combinations(FACTORS, 2):
        link += random.normal(0, size, (6, 6))[codes[first], codes[second]]
    frame = codes.map("abcdef".__getitem__).assign(y=random.poisson(20 * np.exp(link)))
    return cleaned(frame, target="y", categorical=FACTORS).portfolio


def test_many_small_interactions_are_kept_together_though_few_pass_the_bar():
    fits = [fit(TARIFF, cells(seed, 0.04)) for seed in range(8)]
    tried = pd.concat(done.tables["candidates"] for done in fits)
    assert (tried["evidence"] > tried["bar"]).mean() < 0.5
    assert tried["kept"].mean() > 0.7


def test_strong_factors_that_do_not_interact_get_no_table():
    assert sum(bool(fit(TARIFF, cells(seed, 0)).predictor.pairs) for seed in range(20)) <= 2


def test_a_table_that_scales_a_factors_own_effect_is_found_from_few_rows():
    """Fleets feel their town's effect more, and private cars less."""
    errors = []
    for seed in range(6):
        random = np.random.default_rng(seed)
        town, fleet = random.integers(0, 24, 4000), random.choice([-1, 1], 4000)
        scaled = 0.3 * fleet * (own := random.normal(0, 0.5, 24)[town])
        frame = pd.DataFrame({"town": town, "fleet": fleet})
        frame["y"] = own + 0.2 * fleet + scaled + random.normal(0, 1.5, 4000)
        rows = cleaned(frame, target="y", family="gaussian", categorical=[*frame][:2]).portfolio
        model = fit(TARIFF, rows).predictor
        found = sum(pair.effect(rows.table, model.terms) for pair in model.pairs)
        errors.append(np.var(found - scaled) / np.var(scaled))
    assert np.mean(errors) < 0.35


def test_a_fitted_table_does_not_hide_that_of_a_related_factor():
    """A car's value and its power go together, and each interacts with age in a way of its own."""
    both = []
    for seed in range(4):
        random = np.random.default_rng(seed)
        age, value, apart = random.normal(size=(3, 6000))
        power = 0.95 * value + 0.31 * apart
        frame = pd.DataFrame({"age": age, "value": value, "power": power}).round(2)
        mean = 0.5 * (age + value + power) + 0.4 * np.sign(age) * (value + 0.4 * power)
        frame["y"] = random.normal(mean)
        rows = cleaned(frame, target="y", family="gaussian", numeric=[*frame][:3]).portfolio
        names = {pair.name for pair in fit(TARIFF, rows).predictor.pairs}
        both.append(names >= {"age × value", "age × power"})
    assert sum(both) >= 3


@pytest.mark.parametrize("levels", [(16, 16), (24, 10), (7, 7, 7)])
def test_a_table_of_large_categories_can_take_any_pattern(levels):
    random, names = np.random.default_rng(0), FACTORS[: len(levels)]
    frame = pd.DataFrame(random.integers(0, levels, (15_000, len(levels))), columns=names)
    own = sum(
        random.normal(0, 0.3, size)[frame[name]] for name, size in zip(names, levels, strict=True)
    )
    truth = own + random.normal(0, 0.5, levels)[tuple(frame[names].T.to_numpy())]
    frame["y"] = random.normal(truth, 0.5)
    rows = cleaned(frame, target="y", family="gaussian", categorical=names).portfolio
    model = fit(GlmSettings(interactions=[names]), rows).predictor
    assert np.var(model.link(rows.table) - truth) < 0.1 * 0.5**2
