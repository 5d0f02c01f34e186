"""`ratecraft export --recovered` gives today's tariff back from its prices."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from ratecraft.core.errors import RatecraftError
from support import new_project, ratecraft

ZONES = {"a": 1.0, "b": 1.5, "c": 0.8}
MODELS = "{glm: {kind: glm}, anchored: {kind: glm, prior: current}}"


def test_todays_tariff_comes_back_as_tables_and_as_a_query(tmp_path, capsys):
    random, rows = np.random.default_rng(0), 1500
    frame = pd.DataFrame(
        {
            "zone": random.choice([*ZONES], rows, p=[0.5, 0.3, 0.2]),
            "age": random.integers(18, 70, rows),
            "years": random.choice([0.5, 1.0], rows),
        }
    )
    frame["paid"] = 300 * frame.years * frame.zone.map(ZONES) * np.where(frame.age < 25, 2, 1)
    frame["claims"] = random.poisson(0.3 * frame.years)
    options = ["--target", "claims", "--exposure", "years", "--current", "paid"]
    options += ["--set", f"models={MODELS}", "--set", "autoencoders={}", "--set", "tuning={}"]
    project = new_project(tmp_path, frame, options)
    for form in ("tariff", "sql"):
        ratecraft(project, "export", "--model", "anchored", "--recovered", "--format", form)
    assert "within 5% of today's price for 100.0% of the test rows" in capsys.readouterr().out
    tables = pd.read_csv(project / "exports/tariff_anchored_recovered.csv")
    zones = tables.query("factor == 'zone'").set_index("level")["relativity"]
    assert zones[[*ZONES]].to_dict() == pytest.approx(ZONES, rel=0.002)
    with closing(sqlite3.connect(":memory:")) as database:
        frame.drop(columns="paid").to_sql("policies", database, index=False)
        query = (project / "exports/tariff_anchored_recovered.sql").read_text("utf-8")
        assert np.allclose(pd.read_sql(query, database)["prediction"], frame.paid, rtol=0.005)
    with pytest.raises(RatecraftError, match="has recovered no tariff"):
        ratecraft(project, "export", "--model", "glm", "--recovered")
