"""The premium's arithmetic. Expected values are worked out by hand."""

import numpy as np
import pytest

from ratecraft.models.saved import SavedModel
from ratecraft.models.settings import GlmSettings
from ratecraft.pricing.formula import PremiumFormula
from ratecraft.reading.formats import from_frame
from support import cleaned, policies, saved

CAPS = {"cap_up": 0.15, "cap_down": 0.1}


@pytest.mark.parametrize(
    ("terms", "prediction", "exposure", "today", "premium", "remark"),
    [
        ({"claims_expense": 0.1, "fixed_expense": 20, "profit": 0.2}, 100, 0.5, 1, 150, ""),
        ({"claim_cost": 2000, "variable_expense": 0.5, "factor": 1.5}, 0.25, 1, 1, 1500, ""),
        ({"rounding": 5}, 12.5, 1, 1, 15, ""),
        (CAPS | {"rounding": 0.01}, 500, 1, 100, 115, "cap on rises"),
        (CAPS | {"rounding": 1}, 500, 1, 105, 120, "cap on rises"),
        (CAPS | {"rounding": 1}, 5, 1, 105, 95, "cap on falls"),
        (CAPS | {"rounding": 5}, 500, 1, 12, 12, "cap on rises"),
        (CAPS | {"rounding": 1, "current_per_exposure": True}, 500, 0.5, 200, 115, "on rises"),
        (CAPS, 500, 1, np.nan, 500, "not capped"),
        (CAPS, 500, 1, 0, 500, "not capped"),
        ({"minimum": 52, "rounding": 5}, 10, 0.5, 1, 55, "minimum"),
        ({"minimum": 50, "minimum_per_exposure": True}, 10, 0.5, 1, 25, "minimum"),
        (CAPS | {"minimum": 50}, 10, 1, 20, 50, "past the cap"),
    ],
)
def test_a_premium_by_hand(terms, prediction, exposure, today, premium, remark):
    formula = PremiumFormula(**terms)
    prediction, exposure, today = np.array([[prediction], [exposure], [today]], dtype=float)
    charged, remarks = formula.charge(prediction, exposure, formula.today(today, exposure))
    assert charged[0] == pytest.approx(premium, abs=1e-12)
    made = [text for text, rows in remarks.items() if rows[0]]
    assert [remark in text for text in made] == [True] * bool(remark)


def test_a_stored_model_charges_with_or_without_the_column_of_todays_price(tmp_path):
    frame = policies(1500).assign(paid=100.0)
    result = cleaned(frame, target="amount", family="tweedie", exposure="exposure", numeric=["age"])
    model = saved(GlmSettings(kind="glm"), result)
    assert "premium" not in model.score(from_frame(frame))
    model.pricing = PremiumFormula(profit=0.2, current="paid", **CAPS)
    model.save(tmp_path)
    model = SavedModel.load(tmp_path)
    renewals, quotes = (model.score(from_frame(f)) for f in (frame, frame.drop(columns="paid")))
    assert list(renewals) == ["prediction", "premium", "note"]
    assert np.allclose(quotes["premium"], quotes["prediction"] / 0.8)
    assert quotes["note"].str.contains("not capped").all()
    assert np.allclose(renewals["premium"], quotes["premium"].clip(90, 115))
