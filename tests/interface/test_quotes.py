"""`Model.quote` beside `predict`. Its prices of hostile rows are in exports/test_agreement.py."""

import datetime
import json
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from hostile import CASES, QUOTED, fitted, hostile_rows, table
from ratecraft import Model, RatecraftError, load_model
from ratecraft.models.saved import SavedModel
from ratecraft.models.settings import GlmSettings
from support import MOTOR, ROOT, cleaned, policies, saved

CASE = next(iter(CASES))
STORED = sorted(file.parent for file in ROOT.glob("tests/fixtures/format-*/*/model.json"))


@pytest.fixture(scope="module")
def model():
    return Model(fitted(CASE)[0])


@pytest.fixture
def risk():
    return table().dropna().query("0 < score < 999").head(1).to_dict("records")[0]


@pytest.fixture
def unaided(monkeypatch):
    """Make a quote fail if it goes to `predict`."""
    return lambda: monkeypatch.delattr(SavedModel, "score")


def predicted(model, risk):
    return model.predict(pd.DataFrame([risk])).to_dict("records")[0]


def assert_same(quote, wanted):
    assert list(quote) == list(wanted)
    for name in wanted.keys() - {"note"}:
        assert quote[name] == pytest.approx(wanted[name], rel=1e-9)


PLAIN = [
    {},
    {"age": "42", "ratio": "0.7", "score": "", "since": "2020-02-29", "code": "03001"},
    {"age": np.int8(30), "ratio": np.float32(0.7), "excess": Decimal("1.234"), "fleet": "Yes"},
    {"age": pd.NA, "since": pd.NaT, "colour": None, "score": "-1", QUOTED: np.str_("été")},
    {"age": np.inf, "since": datetime.date(9999, 12, 31), "model": "new", "exposure": 3},
]


@pytest.mark.parametrize("change", PLAIN, ids=str)
def test_plain_cells_need_no_pandas(model, risk, change, unaided):
    wanted = predicted(model, risk | change)
    unaided()
    assert_same(model.quote(risk | change), wanted)


def test_names_are_matched_as_predict_matches_them(model, risk, unaided):
    risk = {f" {name.upper()}": cell for name, cell in risk.items()}
    wanted = predicted(model, risk)
    unaided()
    assert_same(model.quote(risk), wanted)


@pytest.mark.parametrize(
    "change",
    [{"power": "1 200"}, {"ratio": "0,7"}, {"since": "31 Dec 2019"}, {"town": "new"}],
    ids=str,
)
def test_other_cells_get_the_price_of_predict(model, risk, change):
    assert_same(model.quote(risk | change), predicted(model, risk | change))


REFUSED = [{"exposure": -1}, {"exposure": None}, {"discount": 0}, {"age": "old"}, {"age": [1]}]
REFUSED += [
    {"since": "2021-02-30"},
    {"since": "1500-01-01"},
    {"latitude": 400},
    {"longitude": "?!"},
]


@pytest.mark.parametrize("change", [*REFUSED, "age", "exposure", "colour"], ids=str)
def test_it_refuses_what_predict_refuses(model, risk, change):
    risk = risk | change if isinstance(change, dict) else {k: risk[k] for k in risk if k != change}
    with pytest.raises(RatecraftError) as refusal:
        predicted(model, risk)
    with pytest.raises(RatecraftError) as own:
        model.quote(risk)
    assert str(own.value) == str(refusal.value).replace("the table", "the risk")


def test_a_table_is_no_risk(model):
    with pytest.raises(RatecraftError, match="use predict"):
        model.quote(table())


def test_the_note_names_what_was_not_priced_as_given(model, risk):
    risk |= {"exposure": 0.5, "it's \\ <100%> & more": 20}
    assert "in " not in model.quote(risk)["note"]
    note = model.quote(risk | {"age": None, "power": 1e6, "colour": "plaid", "exposure": 2})["note"]
    for words in ("age: missing", "power: out of range", "unseen level of colour", "capped at 0.9"):
        assert words in note


def test_a_premium_has_the_notes_of_predict():
    case = "frequency × severity, with a premium"
    model, rows = Model(fitted(case)[0]), hostile_rows(case, "double")
    notes = [model.quote(risk)["note"] for risk in rows.to_dict("records")]
    own, wanted = (
        [[part for part in note.split(" | ") if "premium" in part] for note in each]
        for each in (notes, model.predict(rows)["note"])
    )
    assert own == wanted
    assert len(set(map(tuple, own))) >= 5


def test_a_gap_that_is_imputed_by_regression_gets_the_price_of_predict():
    model = Model(
        saved(GlmSettings(), cleaned(policies(), clean={"impute": "regression"}, **MOTOR))
    )
    risk = policies().to_dict("records")[0] | {"age": None, "power": 200}
    assert_same(model.quote(risk), predicted(model, risk))


def test_a_model_that_has_quoted_can_be_sent_to_another_process(model, risk):
    wanted = model.quote(risk)
    assert pickle.loads(pickle.dumps(model)).quote(risk) == wanted


@pytest.mark.parametrize("folder", STORED, ids=lambda folder: f"{folder.parent.name}/{folder.name}")
def test_models_of_earlier_releases_quote_their_stored_prices(folder):
    wanted = json.loads((folder.parent / "predictions.json").read_text())[folder.name]
    model, risks = load_model(folder), pd.read_csv(folder.parent / "rows.csv").to_dict("records")
    quotes = [model.quote(risk)["prediction"] for risk in risks[:4]]
    np.testing.assert_allclose(quotes, wanted[:4], rtol=1e-6)


def test_dates_of_cover_give_the_exposure(unaided):
    folder = ROOT / "tests/fixtures/format-2"
    model, risk = load_model(folder / "tariff"), pd.read_csv(folder / "rows.csv").iloc[1].to_dict()
    wanted = predicted(model, risk)
    with pytest.raises(RatecraftError, match="before the start"):
        model.quote(risk | {"last": "2001-01-01"})
    unaided()
    assert_same(model.quote(risk), wanted)
