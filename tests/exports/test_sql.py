"""What the query owes to databases. Its prices are held to `predict` in test_agreement.py."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import sqlglot

from engines import DATABASE_ERRORS, connect, lay_table, run_query
from hostile import CASES, SHORT, book_of, fitted, hostile_rows
from ratecraft import Model, RatecraftError
from ratecraft.exports.dialects import DIALECTS
from ratecraft.exports.sql import write_query
from ratecraft.models.glm.terms import Glm
from ratecraft.models.settings import GlmSettings
from ratecraft.ratebook.building import build_book
from ratecraft.ratebook.distillation import tabulate
from support import cleaned, saved

GRAPHS, CARD = next(iter(CASES)), "bernoulli, with a control"


def predicted(case, rows):
    return Model(fitted(case)[0]).predict(rows)["prediction"]


def model_of(columns, **roles):
    """A GLM in which each level of each column has a risk of its own."""
    frame = pd.DataFrame(columns).rename_axis("id").reset_index()
    ranks = sum(pd.factorize(frame[name])[0] % 7 for name in columns)
    frame["y"] = 1 + ranks + np.random.default_rng(0).random(len(frame))
    result = cleaned(frame, target="y", family="gaussian", id="id", **roles)
    model = saved(GlmSettings(penalty="ridge", strength=0.001), result)
    return model, write_query(build_book(model, tabulate(model))).text


def test_the_columns_and_the_direction_of_the_score(database):
    found = run_query(database, write_query(book_of(CARD)).text, hostile_rows(CARD, "double"))
    assert list(found) == ["policy", "prediction", "score"]
    odds = (1 - found["prediction"]) / found["prediction"]
    np.testing.assert_allclose(found["score"], 600 + 20 * np.log2(odds / 50))


@pytest.mark.parametrize(
    "style", ["SQL, DMY", "SQL, MDY", "German", "Postgres, DMY", "Postgres, MDY"]
)
def test_dates_do_not_hang_on_the_date_style(postgres, style):
    postgres.execute(f"SET DateStyle = '{style}'")
    for kind in ("double", "decimal", "integer"):  # Timestamps, dates and text.
        rows = hostile_rows(SHORT, kind)
        found = run_query(postgres, write_query(book_of(SHORT)).text, rows)
        np.testing.assert_allclose(found["prediction"], predicted(SHORT, rows), rtol=1e-9)


def test_a_filter_reaches_the_index_of_the_table(postgres):
    lay_table(postgres, hostile_rows(GRAPHS, "double"))
    postgres.execute("CREATE INDEX by_policy ON policies (policy); SET enable_seqscan = off")
    query = write_query(book_of(GRAPHS)).text.rstrip(";\n")
    plan = postgres.execute(f"EXPLAIN SELECT * FROM ({query}) AS priced WHERE policy = 7")
    assert any("Index Cond: (policy = 7)" in line for (line,) in plan)


def test_a_long_list_of_levels_is_joined_by_an_index_in_sqlite():
    towns = [f"town {number}" for number in range(300)]
    query = model_of({"town": towns * 10}, categorical=["town"])[1]
    assert query.count("WHEN") < 10
    with connect("sqlite") as database:
        lay_table(database, pd.DataFrame({"id": [1], "town": "x"}))
        plan = [row[-1] for row in database.execute(f"EXPLAIN QUERY PLAN {query}")]
    assert [line.split()[0] for line in plan if "LEFT-JOIN" in line] == ["SEARCH"] * 2


def test_more_categories_than_sqlite_joins_at_once():
    random = np.random.default_rng(0)
    columns = {f"c{n}": random.choice(list("ABCDEFGHIJKLMN"), 1000) for n in range(66)}
    model, query = model_of(columns, categorical=list(columns))
    rows = pd.DataFrame(columns).head(20).map(str.lower).rename_axis("id").reset_index()
    with connect("sqlite") as database:
        found = run_query(database, query, rows)
    np.testing.assert_allclose(found["prediction"], Model(model).predict(rows)["prediction"])


def test_codes_that_differ_only_in_their_zeros_stay_apart(database):
    model, query = model_of(
        {"code": ["01", "1", "7", "2.1", "2.10", "A"] * 50}, categorical=["code"]
    )
    codes = ["01", " 01", "1", "1.0", "001", "007", "2.1", "2.10", "7.00", "a"]
    rows = pd.DataFrame({"id": range(len(codes)), "code": codes})
    wanted = Model(model).predict(rows)["prediction"]
    assert wanted.nunique() == 7
    np.testing.assert_allclose(run_query(database, query, rows)["prediction"], wanted)


def test_a_row_that_predict_refuses_gets_no_price(database):
    rows = hostile_rows(GRAPHS, "integer").head(6).assign(exposure=1.0, discount=1.0)
    rows.loc[:1, "exposure"], rows.loc[2:3, "discount"] = [np.nan, -1], [0, np.nan]
    rows.loc[4, "since"] = "soon"
    for row in range(5):
        with pytest.raises(RatecraftError):
            predicted(GRAPHS, rows.loc[[row]])
    found = run_query(database, write_query(book_of(GRAPHS)).text, rows)
    for name in ("prediction", "premium"):
        assert found[name].isna().tolist() == [True] * 5 + [False]


def test_infinity_is_a_gap(database):
    rows = hostile_rows(SHORT, "double").head(2).assign(age=[np.inf, -np.inf])
    found = run_query(database, write_query(book_of(SHORT)).text, rows)
    np.testing.assert_allclose(found["prediction"], predicted(SHORT, rows.assign(age=np.nan)))


def test_without_an_id_the_rows_keep_their_order(database):
    rows = hostile_rows(GRAPHS, "double")
    lay_table(database, rows)
    found = database.execute(write_query(replace(book_of(GRAPHS), id=None)).text).fetchall()
    # PostgreSQL puts a short row where an earlier page has room, so its order is not the frame's.
    stored = [row[0] for row in database.execute("SELECT policy FROM policies").fetchall()]
    wanted = pd.Series(np.asarray(predicted(GRAPHS, rows)), rows["policy"])[stored]
    np.testing.assert_allclose([row[0] for row in found], wanted, rtol=1e-9)


def test_a_flat_rate_needs_no_column(database):
    model = fitted("gaussian")[0]
    flat = {
        "predictor": Glm(intercept=5, terms=[]),
        "cleaner": model.cleaner.model_copy(update={"id": None}),
    }
    model = model.model_copy(update=flat)
    query = write_query(build_book(model, tabulate(model))).text
    assert run_query(database, query, pd.DataFrame({"x": [1, 2]}))["prediction"].tolist() == [5, 5]


def test_a_missing_column_is_an_error(database):
    with pytest.raises(DATABASE_ERRORS, match="age"):
        rows = hostile_rows(SHORT, "double").drop(columns="age")
        run_query(database, write_query(book_of(SHORT)).text, rows)


def test_what_sql_cannot_do_is_stated():
    query = write_query(book_of(GRAPHS))
    assert any("new level of 'town'" in limit for limit in query.limits)
    assert all(f"-- {limit}\n" in query.text for limit in query.limits)


@pytest.mark.parametrize("dialect", DIALECTS, ids=lambda dialect: dialect.name)
def test_each_dialect_is_run_or_says_that_it_was_only_parsed(dialect, request):
    """A dialect with no database here is read back by sqlglot, and run in DuckDB."""
    query, rows = write_query(book_of(SHORT), dialect=dialect.name), hostile_rows(SHORT, "decimal")
    assert any("never run" in limit for limit in query.limits) != dialect.was_run
    text, name = query.text, dialect.name if dialect.name in ("sqlite", "postgres") else "duckdb"
    if not dialect.was_run:
        tree = sqlglot.parse_one(text, read=dialect.name)
        for collated in list(tree.find_all(sqlglot.exp.Collate)):
            collated.replace(collated.this)
        # sqlglot takes SQL Server's FLOAT, which is a double, for a single.
        text = tree.sql("duckdb", comments=False).replace("AS REAL", "AS DOUBLE")
    with connect(name, request.getfixturevalue("server") if name == "postgres" else None) as own:
        found = run_query(own, text, rows)
    np.testing.assert_allclose(found["prediction"], predicted(SHORT, rows), rtol=1e-9)


def test_an_unknown_dialect_gets_the_list():
    with pytest.raises(RatecraftError, match=r"Choose from: .*snowflake"):
        write_query(book_of(SHORT), dialect="snowflak")
