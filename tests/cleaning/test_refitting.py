"""A refit has the range and the years of all its rows."""

import numpy as np
import pandas as pd
import pytest

from ratecraft import Model
from ratecraft.cleaning.refitting import for_refit, unheld
from ratecraft.engine.chain import Chain
from ratecraft.models.fitting import fit_model
from ratecraft.models.interface import Resources
from ratecraft.models.saved import SavedModel
from ratecraft.models.settings import GbmSettings, GlmSettings
from ratecraft.parameters.schema import Params
from support import cleaned, fit

BY_TIME = {"method": "time", "column": "t"}


def rising(rows=40_000):
    """Frequency rises by 15% in each of ten periods, to 0.4."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"cover": random.choice(["A", "B"], rows)})
    frame["t"] = random.integers(2014, 2024, rows)
    return frame.assign(y=random.poisson(0.4 * 1.15 ** (frame["t"] - 2023)))


def refitted(settings, result):
    cleaner, rows = for_refit(result.cleaner, unheld(result.portfolio, result.beyond))
    first, validation = fit(settings, result.portfolio), result.portfolio.part("validation")
    again = fit_model(settings, rows, validation, Resources(device="cpu"), first)
    return Model(SavedModel(name="model", cleaner=cleaner, predictor=again.predictor))


@pytest.mark.parametrize(
    "settings",
    [
        GlmSettings(),
        GlmSettings(interactions="auto"),
        GlmSettings(interactions="auto", factors={"t": {"monotone": "increasing"}}),
        GbmSettings(rounds=40, learning_rate=0.2),
    ],
)
@pytest.mark.parametrize("role", [{"numeric": ["t"]}, {"calendar": "t"}])
def test_a_refit_prices_the_periods_that_were_held_out(role, settings):
    if "calendar" in role:
        settings = settings.model_copy(update={"factors": {}})
    result = cleaned(rising(), split=BY_TIME, target="y", categorical=["cover"], **role)
    before = result.cleaner.model_copy(deep=True)
    prices = refitted(settings, result).predict(pd.DataFrame({"cover": ["A", "B"], "t": 2023}))
    np.testing.assert_allclose(prices["prediction"], 0.4, rtol=0.09)
    assert prices["note"].eq("").all()
    assert (result.cleaner.ranges, result.cleaner.calendar) == (before.ranges, before.calendar)


def test_a_refit_keeps_the_users_caps_and_takes_no_logarithm_of_a_negative():
    frame = rising(2000)
    frame = frame.assign(size=np.where(frame["t"] == 2023, -5.0, frame["t"] - 2000))
    clean = {"transforms": {"t": {"max": 2022}, "size": {"log": True}}}
    result = cleaned(frame, clean, BY_TIME, target="y", numeric=["t", "size"])
    cleaner, rows = for_refit(result.cleaner, unheld(result.portfolio, result.beyond))
    assert cleaner.ranges == {"t": (2014, 2022), "size": (14, 22)}
    assert rows.table["t"].tolist() == frame["t"].clip(upper=2022).tolist()


@pytest.mark.parametrize("apply", ["none", "scale"])
def test_a_blend_and_a_recalibration_keep_the_refits_level(apply, tmp_path):
    rising().to_parquet(tmp_path / "book.parquet")
    data = {"path": str(tmp_path / "book.parquet"), "target": "y", "categorical": ["cover"]}
    models = {"glm": {"kind": "glm"}, "tariff": {"kind": "glm", "interactions": "auto"}}
    content = {"data": data | {"calendar": "t"}, "split": BY_TIME, "refit": True}
    content["models"] = models | {"blend": {"kind": "blend", "models": list(models)}}
    chain = Chain(Params.model_validate(content | {"calibration": {"apply": apply}}))
    prices = Model(chain.calibrate("blend").thing).predict(pd.DataFrame({"cover": ["A", "B"]}))
    np.testing.assert_allclose(prices["prediction"], 0.4, rtol=0.05)
    assert chain.fit("blend").model.cleaner.calendar.years[-1] < 2023
