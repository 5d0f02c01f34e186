"""What PMML owes to rating engines. Its prices are held to `predict` in test_agreement.py."""

from xml.etree import ElementTree

import numpy as np

from engines import run_pmml
from hostile import CASES, SHORT, book_of, fitted, hostile_rows
from ratecraft import Model
from ratecraft.exports.pmml import write_pmml

SPACE = "{http://www.dmg.org/PMML-4_4}"


def test_names_are_distinct_and_every_field_is_defined_before_its_use():
    for case in CASES:
        root = ElementTree.fromstring(write_pmml(book_of(case)).text)
        assert (root.tag, root.get("version")) == (f"{SPACE}PMML", "4.4")
        known = [field.get("name") for field in root.iter(f"{SPACE}DataField")]
        for field in [*root.iter(f"{SPACE}DerivedField"), *root.iter(f"{SPACE}OutputField")]:
            assert {own.get("field") for own in field.iter()} <= {None, *known}
            known.append(field.get("name"))
        assert len(set(known)) == len(known)
        assert "prediction" in known


def test_an_output_gives_way_to_a_column_of_its_name():
    document = write_pmml(book_of("bernoulli, with a control"))
    assert 'OutputField name="output_score"' in document.text
    assert any("'output_score'" in limit for limit in document.limits)


def test_single_rows_and_rows_without_a_price(load_pmml):
    model, rows = load_pmml(write_pmml(book_of(SHORT)).text), hostile_rows(SHORT, "integer").head(4)
    risk = {"age": 30, "since": "2020-05-01", "colour": "Red", "zone": 6.0, "exposure": 0.5}
    wanted = Model(fitted(SHORT)[0]).predict(rows.head(1).assign(**risk, today=np.nan)).iloc[0]
    for name, found in dict(model.predict(risk)).items():
        np.testing.assert_allclose(found, wanted[name], rtol=1e-9)
    rows = rows.assign(exposure=[np.nan, -1, 1, 1], since=["2020-01-01"] * 2 + ["soon", None])
    assert run_pmml(model, rows).isna().to_numpy().tolist() == [[True] * 2] * 3 + [[False] * 2]
