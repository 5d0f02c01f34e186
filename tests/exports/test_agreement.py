"""Every way to deploy a model gives the prices of `predict`, on rows that are hard to look up.

To add a way, write a function from a `Subject` to a function that prices a table of raw rows, and
mark it with `@pricer`. It may leave out outputs that it does not offer, or skip a case.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from calc import price_in_calc
from cards import card_reader
from engines import connect, run_pmml, run_query
from hostile import CASES, SHORT, TYPES, book_of, fitted, hostile_rows
from ratecraft import Model
from ratecraft.exports.pmml import write_pmml
from ratecraft.exports.spreadsheets import write_spreadsheet_csv
from ratecraft.exports.sql import write_query
from ratecraft.exports.tables import inputs_table, tariff_table
from ratecraft.exports.workbook import write_tariff_workbook
from ratecraft.models.correction import Recalibration
from ratecraft.models.grades import MasterScale
from ratecraft.models.saved import SavedModel
from ratecraft.pricing.formula import PremiumFormula
from ratecraft.ratebook.book import Line, RateBook
from ratecraft.ratebook.building import build_book
from ratecraft.ratebook.distillation import is_tables, tabulate
from ratecraft.ratebook.quoting import Quoter
from ratecraft.reading.formats import from_frame
from rating_engine import price_raw_rows
from support import ROOT

PRICERS = {}


@dataclass
class Subject:
    model: SavedModel
    book: RateBook
    request: pytest.FixtureRequest

    def fixture(self, name):
        return self.request.getfixturevalue(name)

    @property
    def has_lines(self):
        parts = [part for peril in self.book.perils for part in peril.parts]
        return any(isinstance(factor, Line) for part in parts for factor in part.factors)


def pricer(function):
    PRICERS[function.__name__] = function
    return function


@pricer
def quote(subject):
    # The quoter itself, since Model.quote would hand a row that it cannot read to predict.
    # Its check of coordinates goes, as the rows have none by which to place a new town.
    quoter = Quoter(replace(subject.book, places=()))

    def price(rows):
        cells = [rows[name].array for name in rows]
        quotes = [
            quoter.price(dict(zip(rows, row, strict=True))) for row in zip(*cells, strict=True)
        ]
        return pd.DataFrame(quotes).drop(columns="note")

    return price


@pricer
def csv(subject):
    if subject.has_lines:
        pytest.skip("a file of tables cuts straight lines into bands")
    files = [subject.fixture("tmp_path") / name for name in ("tariff.csv", "inputs.csv")]
    write_spreadsheet_csv(tariff_table(subject.book), files[0])
    write_spreadsheet_csv(inputs_table(subject.book), files[1])
    return lambda rows: price_raw_rows(*files, rows, subject.book.family.name)


def _in_database(subject, name):
    server = subject.fixture("server") if name == "postgres" else None
    query = write_query(subject.book).text

    def price(rows):
        with connect(name, server) as connection:
            return run_query(connection, query, rows)

    return price


@pricer
def sqlite(subject):
    return _in_database(subject, "sqlite")


@pricer
def duckdb(subject):
    return _in_database(subject, "duckdb")


@pricer
def postgres(subject):
    return _in_database(subject, "postgres")


@pricer
def pmml(subject):
    model = subject.fixture("load_pmml")(write_pmml(subject.book).text)
    return lambda rows: run_pmml(model, rows).rename(columns={"output_score": "score"})


@pricer
def workbook(subject):
    file = subject.fixture("tmp_path") / "tariff.xlsx"
    write_tariff_workbook(subject.book, {}, file)
    edges = [
        edge
        for part in subject.book.parts
        for table in part.tables
        for side in table.sides
        for edge in getattr(side.key, "edges", ())
    ]
    recalculate = subject.fixture("recalculate")
    return lambda rows: price_in_calc(file, rows, recalculate, edges)


@pricer
def scorecard(subject):
    if subject.book.score_scale is None or subject.book.anchor or len(subject.book.perils) > 1:
        pytest.skip("a scorecard is for the tables of a Bernoulli target")
    if subject.has_lines and not subject.book.whole_points:
        pytest.skip("a card cuts straight lines into bands")
    return card_reader(subject.book, subject.fixture("tmp_path"))


def expected(model, rows):
    prices = Model(model).predict(rows)
    if model.cleaner.family.name == "bernoulli":
        # 600 points at odds of 50 to 1 against the event, and 20 more for each doubling.
        cleaned = model.cleaner.apply(model.prepared(from_frame(rows)), model.predictor.columns)
        against = np.exp(-model.recalibrated(model.predictor.link(cleaned)))
        prices["score"] = 600 + 20 * np.log2(against / 50)
    return prices


@cache
def expected_of(case, kind):
    return expected(fitted(case)[0], hostile_rows(case, kind))


def assert_agree(found, wanted, tolerance=1e-9):
    assert {"prediction", "score"} & set(found)
    for name in found:
        np.testing.assert_allclose(found[name], wanted[name], rtol=tolerance, err_msg=name)


@pytest.mark.parametrize("way", PRICERS)
@pytest.mark.parametrize("case", CASES)
def test_hostile_rows_get_the_prices_of_predict(case, way, request):
    subject = Subject(fitted(case)[0], book_of(case), request)
    price = PRICERS[way](subject)
    # A spreadsheet has one type of number, and is slow to start. One case gives it dates as text.
    for kind in TYPES if way != "workbook" else ["double", *["integer"] * (case == SHORT)]:
        rows = hostile_rows(case, kind)
        found, wanted = price(rows), expected_of(case, kind)
        money = [name for name in wanted if name.startswith(("premium", "prediction_"))]
        assert set(money) <= set(found)
        # Single precision costs a straight line its last digits, but must move no band.
        assert_agree(found, wanted, 1e-6 if kind == "single" and subject.has_lines else 1e-9)


@pytest.mark.parametrize("case", ["gaussian", "bernoulli, with a control"])
def test_the_cases_with_a_budget_have_unlisted_levels_and_a_three_way_table(case):
    glm = fitted(case)[0].predictor
    assert any(len(glm.unlisted(term)) for term in glm.terms)
    assert any(pair.third for pair in glm.pairs)
    assert len(tariff_table(book_of(case))) <= CASES[case][2].max_entries


def test_the_cases_with_text_have_scores_for_the_exports_to_read():
    found = [
        [score.column for score in book_of(case).texts]
        for case in CASES
        if "text" in CASES[case][0]
    ]
    perils = [
        f"remark_score_{part}_{peril}"
        for peril in ("fire", "theft", "glass")
        for part in ("frequency", "severity")
    ]
    assert found == [["remark_score"], ["remark_score"], perils, ["remark_score"]]


@pytest.mark.parametrize("way", PRICERS)
def test_a_premium_is_rounded_alike_at_the_edges(way, request):
    """The exposure is chosen so that the loss is a half, a cap or the minimum, to the last bit."""
    formula = PremiumFormula(current="today", cap_up=0.15, cap_down=0.1, minimum=20, rounding=0.01)
    model = fitted(SHORT)[0].model_copy(update={"pricing": formula})
    losses = [100.005, 100.015, 1234.565, 0.004, 500, 1, 115, 114.995, 89.995, 20.004, 77, 77]
    today = [np.nan, 0, 1200, np.nan, 100, 100, 100, 100, 100, 10, 0.004, 33.33]
    right = [100.01, 100.02, 1234.57, 20, 115, 90, 115, 115, 90, 20, 20, 38.32]
    rows = hostile_rows(SHORT, "double").head(len(losses)).assign(exposure=1.0, today=today)
    rows["exposure"] = losses / Model(model).predict(rows)["prediction"]
    assert Model(model).predict(rows)["premium"].tolist() == right
    found = PRICERS[way](Subject(model, build_book(model, tabulate(model)), request))(rows)
    np.testing.assert_allclose(found["premium"], right, rtol=1e-13)


@pytest.mark.parametrize("way", PRICERS)
def test_perils_are_given_apart_and_added_up(way, request):
    cases = {"fire": SHORT, "theft": "frequency × severity, with a premium"}
    perils = tuple(replace(book_of(case).perils[0], name=name) for name, case in cases.items())
    book = replace(book_of(SHORT), perils=perils, premium=PremiumFormula(profit=0.2), current=None)
    rows = hostile_rows(SHORT, "double")
    wanted = pd.DataFrame(
        {
            f"prediction_{n}": Model(fitted(c)[0]).predict(rows)["prediction"]
            for n, c in cases.items()
        }
    )
    wanted = wanted.assign(prediction=wanted.sum(axis=1), premium=wanted.sum(axis=1) / 0.8)
    found = PRICERS[way](Subject(fitted(SHORT)[0], book, request))(rows)
    assert_agree(found[wanted.columns], wanted)


@pytest.mark.parametrize("way", [way for way in PRICERS if way not in ("quote", "csv")])
@pytest.mark.parametrize("case", ["binomial, with straight lines", "bernoulli, with a control"])
def test_whole_points_give_one_score_everywhere(case, way, request):
    model = fitted(case)[0].model_copy(update={"whole_points": True})
    rows = hostile_rows(case, "double")
    found = PRICERS[way](Subject(model, build_book(model, tabulate(model)), request))(rows)
    assert found["score"].tolist() == model.score(from_frame(rows), reasons=0)["score"].tolist()
    if "prediction" in found:
        assert_agree(found[["prediction"]], expected_of(case, "double"))


def _graded_from_file(file, found, rows, model):
    """As the manual says: by the score, or by the probability that the tables give."""
    scale = pd.read_csv(file, dtype={"grade": str})
    if "score" in found:
        score = found["score"] - 20 * np.log2(rows["discount"] if model.cleaner.offset else 1)
        reached = score.to_numpy()[:, None] >= scale["lowest_score"].fillna(-np.inf).to_numpy()
    else:
        reached = found[["prediction"]].to_numpy() <= scale["pd_up_to"].to_numpy()
    return scale["grade"][reached.argmax(axis=1)]


@pytest.mark.parametrize("way", PRICERS)
@pytest.mark.parametrize(
    ("case", "whole", "offset"),
    [
        ("bernoulli, with a control", False, "discount"),
        ("binomial, with straight lines", True, None),
        ("binomial, from today's chance", True, None),
    ],
)
def test_a_row_has_one_grade_everywhere(case, whole, offset, way, request, tmp_path):
    if whole and way == "csv":
        pytest.skip("whole points are on the scorecard, and not in the tariff's file")
    model, rows = fitted(case)[0], hostile_rows(case, "double")
    shift = Recalibration(method="scale", knots=np.zeros(1), shifts=np.array([-0.4]))
    cleaner = model.cleaner.model_copy(update={"offset": offset})
    changes = {"whole_points": whole, "recalibration": shift, "cleaner": cleaner}
    model = model.model_copy(update=changes)
    scores = model.score(from_frame(rows), reasons=0)["score"]
    # With whole points, some rows lie exactly on each cut-off.
    cutoffs = scores.quantile([0.8, 0.5, 0.2], "lower").round()
    bounds, names = 1 / (1 + 50 * 2 ** ((cutoffs - 600) / 20)), ["AA+", "02", "b (watch)", "É-"]
    model.grades = MasterScale(names=names, bounds=bounds.tolist())
    scores -= 20 * np.log2(rows["discount"] if offset else 1)
    wanted = [names[(score < cutoffs).sum()] for score in scores]
    assert Model(model).predict(rows)["grade"].tolist() == wanted
    assert set(wanted) == set(names)
    subject = Subject(model, build_book(model, tabulate(model)), request)
    found = PRICERS[way](subject)(rows)
    if way in ("csv", "scorecard"):
        write_spreadsheet_csv(subject.book.grades.table, tmp_path / "grades.csv")
        found["grade"] = _graded_from_file(tmp_path / "grades.csv", found, rows, model).tolist()
    assert found["grade"].tolist() == wanted


STORED = [
    folder
    for folder in sorted(ROOT.glob("tests/fixtures/format-*/*/"))
    if (folder / "model.json").exists() and is_tables(SavedModel.load(folder))
]


@pytest.mark.parametrize("way", PRICERS)
@pytest.mark.parametrize("folder", STORED, ids=lambda folder: f"{folder.parent.name}/{folder.name}")
def test_models_of_earlier_releases_are_deployed(folder, way, request):
    model, rows = SavedModel.load(folder), pd.read_csv(folder.parent / "rows.csv")
    rows = rows.assign(latitude=np.nan, longitude=np.nan)
    if model.cleaner.cover is not None:
        rows[model.cleaner.exposure] = 0.5
    subject = Subject(model, build_book(model, tabulate(model)), request)
    wanted = expected(model, rows)
    if way != "quote":
        rows = rows.join(wanted.filter(regex="_score$"))
    found = pd.DataFrame(PRICERS[way](subject)(rows))
    if "grade" in found:
        assert found["grade"].astype(str).tolist() == wanted["grade"].tolist()
    assert_agree(found.drop(columns=["policy", "grade"], errors="ignore"), wanted)
