"""A blend's tables for each peril, and one set of tables for them all."""

import duckdb
import numpy as np
import pytest

from perils import PERILS, book_and_claims, project
from ratecraft.exports.sql import write_query
from ratecraft.ratebook.building import build_book
from ratecraft.ratebook.distillation import tabulate
from ratecraft.ratebook.summary import summarise
from ratecraft.reading.formats import from_frame

BOOK, CLAIMS = book_and_claims(8000)
PARTS = [f"prediction_{name}" for name in PERILS]


@pytest.fixture(scope="module")
def chain():
    models = {"premium": {"kind": "frequency_severity", "by_peril": True}, "glm": {"kind": "glm"}}
    return project(BOOK, CLAIMS, models=models | {"blend": {"kind": "blend", "models": [*models]}})


def exported(chain, name, **options):
    model, rows = chain.calibrate(name).thing, chain.clean().portfolio
    tabulated = tabulate(model, rows.part("train"), **options)
    book = build_book(model, tabulated)
    with duckdb.connect() as database:
        database.register("policies", BOOK)
        prices = database.sql(write_query(book, []).text).df().set_index("policy")
    own = model.score(from_frame(BOOK)).set_index("policy")
    return prices.loc[own.index], own, book, summarise(model, tabulated, rows.part("train"))


def test_a_blend_is_distilled_for_each_peril(chain):
    prices, own, _, _ = exported(chain, "blend")
    combined = exported(chain, "blend", combined=True)[0]
    apart, together = ((one[PARTS] - own[PARTS]).abs().sum() for one in (prices, combined))
    assert (apart < 0.05 * own[PARTS].sum()).all()
    assert (apart < together / 2).all()


def test_combined_tables_keep_the_total_and_say_what_they_lose(chain):
    prices, own, book, summary = exported(chain, "premium", combined=True)
    assert len([part for part in book.parts if part.factors]) == 1
    np.testing.assert_allclose(prices[PARTS].sum(axis=1), prices["prediction"])
    assert prices["prediction"].sum() == pytest.approx(own["prediction"].sum(), rel=0.01)
    assert summary["Deviance lost"] > 0


def test_the_base_is_no_surer_than_the_loading(chain):
    model = chain.calibrate("glm").thing
    sure = model.model_copy(deep=True)
    sure.cleaner.losses.error = 0.0
    wide, narrow = (build_book(own, tabulate(own)).parts[0] for own in (model, sure))
    added = (wide.bounds[1] - wide.base) ** 2 - (narrow.bounds[1] - narrow.base) ** 2
    assert added > 0
    assert np.sqrt(added) == pytest.approx(1.96 * model.cleaner.losses.error, rel=1e-3)
