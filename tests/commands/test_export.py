"""`ratecraft export` of SQL and PMML, from the folders of models that earlier releases stored."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from engines import connect, run_query
from ratecraft import RatecraftError, load_model
from support import ROOT, ratecraft

STORED = ROOT / "tests/fixtures/format-1"


def test_a_folder_alone_gives_sql_and_pmml(tmp_path):
    ratecraft(tmp_path, "export", "--model", STORED / "premium", "--dialect", "DuckDB")
    ratecraft(tmp_path, "export", "--model", STORED / "premium", "--format", "pmml")
    rows = pd.read_csv(STORED / "rows.csv").assign(latitude=np.nan, longitude=np.nan)
    with connect("duckdb") as database:
        found = run_query(
            database, (tmp_path / "exports/tariff_premium.sql").read_text("utf-8"), rows
        )
    wanted = load_model(STORED / "premium").predict(rows)["prediction"]
    np.testing.assert_allclose(found["prediction"], wanted, rtol=1e-9)
    assert (
        ElementTree.parse(tmp_path / "exports/tariff_premium.pmml").getroot().get("version")
        == "4.4"
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["gbm", "--format", "sql"], "needs the project's rows"),
        (["premium"], "needs the project's rows"),
        (["premium", "--format", "pmml", "--dialect", "mysql"], "--dialect is for SQL"),
        (["premium", "--dialect", "oracle"], "no dialect 'oracle'"),
    ],
)
def test_what_cannot_be_exported_is_refused_before_anything_is_written(tmp_path, words, message):
    with pytest.raises(RatecraftError, match=message):
        ratecraft(tmp_path, "export", "--model", STORED / words[0], *words[1:])
    assert list(tmp_path.iterdir()) == []
