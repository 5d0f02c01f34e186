"""Changing or removing a protected column at scoring changes nothing that any model gives."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from test_agreement import PRICERS, Subject

from attributes import AVERAGE, QUICK, chain_for, people
from ratecraft.ratebook.building import build_book
from ratecraft.ratebook.distillation import is_tables, tabulate
from ratecraft.reading.formats import from_frame

BOTH = AVERAGE | {"age": AVERAGE["sex"]}
GRAPH = {"embeddings": ["area"]}
KINDS = {
    "tariff": {"kind": "glm", "interactions": "auto"} | GRAPH,
    "gbm": {"kind": "gbm", "rounds": 15, "min_rows": 30},
    "network": {"kind": "network", "autoencoder": "a", "glm": None} | QUICK | GRAPH,
    "localglmnet": {"kind": "localglmnet"} | QUICK,
}
FREE = {f"free_{name}": own | {"factors": AVERAGE} for name, own in KINDS.items()}
FREE["free_tariff"] |= {"factors": BOTH, "interactions": [["sex", "car"], ["age", "power"]]}
SCORED = KINDS | FREE | {"blend": {"kind": "blend", "models": ["tariff", "free_gbm"]}}
SCORED |= {"anchored": {"kind": "glm", "prior": "current"}}
SCORED |= {
    "words": {"kind": "glm", "text_scores": True, "factors": {"remark": {"max_bands": 3}} | AVERAGE}
}
PRODUCT = {"kind": "frequency_severity", "by_peril": True}
PRICED = {"perils": PRODUCT, "free_perils": PRODUCT | {"factors": BOTH}}
PRICED["free_trees"] = PRODUCT | {"by_peril": False, "frequency": KINDS["gbm"], "factors": AVERAGE}


@cache
def book():
    rows, random = people(1200), np.random.default_rng(3)
    for name in ("sex", "age", "power"):
        rows[name] = rows[name].mask(random.random(len(rows)) < 0.1)
    rows["policy"] = rows.index
    rows["today"] = rows["years"] * np.where(rows["sex"] == "m", 600, 400)
    rows["remark"] = np.where(rows["claims"] > random.random(len(rows)) * 3, "fast car", "slow")
    return rows.assign(
        glass=rows["amount"] * (rows.index % 2), theft=rows["amount"] * (1 - rows.index % 2)
    )


@cache
def chain(amounts):
    data = {"protected": ["sex", "age"], "numeric": ["power", "age"], "current": "today"}
    data |= {"id": "policy", "read": {"missing": ["age:-1"]}}
    sections = {"clean": {"impute": "regression", "filters": [{"column": "age", "min": 19}]}}
    if amounts:
        data |= {"target": "total", "family": "tweedie", "large_losses": "auto"}
        data |= {"perils": {"amounts": ["glass", "theft"]}, "claims": "claims"}
        sections |= {"pricing": {"caps": {"up": 0.2}, "change": 0}, "refit": True}
        return chain_for(book(), PRICED, data, **sections)
    data |= {"target": "event", "family": "bernoulli", "text": ["remark"]}
    sections["graphs"] = {"area": {"kind": "order", "column": "area"}}
    sections["embeddings"] = {"area": {"graph": "area", "dimensions": 2}}
    sections["autoencoders"] = {"a": {"members": 1, "categories": {"epochs": 2}}}
    sections["calibration"] = {"apply": "scale", "long_run_rate": 0.1}
    return chain_for(book(), SCORED, data, grades={"count": 3, "max_share": 1}, **sections)


def disguises():
    """The same 30 rows, with the protected columns as they are, and changed in each way."""
    rows, random = book().head(30), np.random.default_rng(0)
    yield rows
    yield rows.drop(columns=["sex", "age"])
    yield rows.assign(sex=random.choice(["m", "f", "x", None], 30), age=random.normal(0, 1e4, 30))
    yield rows.assign(sex=1.5, age="no number")


@pytest.mark.parametrize("name", SCORED | PRICED)
def test_no_price_note_grade_contribution_or_reason_changes(name):
    model, reasons = chain(name in PRICED).calibrate(name).thing, None if name in PRICED else 3
    first, *others = (
        model.score(from_frame(r), explain=True, reasons=reasons) for r in disguises()
    )
    assert first["prediction"].nunique() > 5
    assert first["premium" if name in PRICED else "grade"].nunique() > 1
    for other in others:
        pd.testing.assert_frame_equal(other, first, check_exact=True)
    words = " ".join([*first, *first.select_dtypes("str").to_numpy().ravel()])
    assert not {"sex", "age"} & set(words.replace("_", " ").replace(":", " ").split())


@cache
def exported(name):
    own = chain(name in PRICED)
    model = own.calibrate(name).thing
    return model, build_book(model, tabulate(model, own.clean().fitted_rows(model)))


EVERY_WAY = [("free_tariff", way) for way in PRICERS if way != "postgres"]
EVERY_MODEL = [(name, "sqlite") for name in SCORED | PRICED if name not in ("free_tariff", "words")]


@pytest.mark.parametrize(("name", "way"), EVERY_WAY + EVERY_MODEL)
def test_no_export_needs_the_columns(name, way, request):
    model, rate_book = exported(name)
    price = PRICERS[way](Subject(model, rate_book, request))
    _, without, changed, _ = disguises()
    found = price(without)
    # A workbook is slow to recalculate, and has no cell for a column that it does not read.
    if way != "workbook":
        pd.testing.assert_frame_equal(price(changed), found, check_exact=True)
    if is_tables(model) and "prediction" in found:
        # Tables fill a gap with the median, and not by regression.
        wanted, whole = model.score(from_frame(changed)), changed["power"].notna().to_numpy()
        for column in {"prediction", "premium", "grade"} & {*found}:
            own, other = (table[column][whole].astype(float) for table in (found, wanted))
            np.testing.assert_allclose(own, other, rtol=1e-9)
