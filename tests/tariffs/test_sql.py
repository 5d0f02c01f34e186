"""The exported query gives `predict`'s prices in three databases."""

import os
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from functools import cache
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import psycopg
import pytest

from ratecraft import Model
from ratecraft.graphs.building import build_graph
from ratecraft.graphs.engines import embed_graph
from ratecraft.graphs.settings import EmbeddingSettings, HierarchyGraph
from ratecraft.models.settings import FrequencySeveritySettings, GlmSettings
from ratecraft.ratebook.distillation import tabulate
from ratecraft.tariffs.sql.query import write_query
from support import cleaned, policies, saved, town_embedding

QUOTED, COMMENTED = 'a"; DROP TABLE policies; --', "it's \\ 100%"
ODD = ["O'Brien", "back\\slash\\", "'); DROP TABLE policies; --", "ÉTÉ"]
ODD += ["two  spaces", "50\N{NO-BREAK SPACE}m²"]


@pytest.fixture(scope="module")
def postgres():
    programs = next(iter(sorted(Path("/usr/lib/postgresql").glob("*/bin"))), None)
    if programs is None or not (programs / "initdb").exists():
        assert not os.environ.get("CI"), "CI must have PostgreSQL"
        pytest.skip("needs Debian's postgresql package")
    user = "postgres" if os.geteuid() == 0 else None  # It refuses to run as root.
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *words):
            subprocess.run(
                [programs / program, "-D", f"{folder}/data", *words],
                user=user,
                cwd=folder,
                check=True,
                stdout=subprocess.DEVNULL,
            )

        run("initdb", "-U", "tests", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync")
        run("pg_ctl", "-w", "-l", f"{folder}/log", "-o", f"-k {folder} -h ''", "start")
        try:
            yield {"host": folder, "user": "tests", "dbname": "postgres", "autocommit": True}
        finally:
            run("pg_ctl", "-m", "immediate", "stop")


@pytest.fixture(params=["sqlite", "duckdb", "postgres"])
def database(request):
    if request.param == "postgres":
        connection = psycopg.connect(**request.getfixturevalue("postgres"))
    else:
        connection = (sqlite3 if request.param == "sqlite" else duckdb).connect(":memory:")

    def run(query, frame):
        types = {"f": "DOUBLE PRECISION", "i": "BIGINT", "b": "BOOLEAN", "M": "DATE"}
        columns = [
            '"' + name.replace('"', '""') + '" ' + types.get(cells.dtype.kind, "TEXT")
            for name, cells in frame.items()
        ]
        connection.execute(f"CREATE TEMPORARY TABLE policies ({', '.join(columns)})")
        frame = frame.assign(since=frame["since"].dt.strftime("%Y-%m-%d"))
        marks = ", ".join(["%s" if request.param == "postgres" else "?"] * frame.shape[1])
        for row in frame.astype(object).where(frame.notna(), None).to_numpy().tolist():
            connection.execute(f"INSERT INTO policies VALUES ({marks})", row)
        return np.array(sorted(connection.execute(query).fetchall()), dtype=float)

    with closing(connection):
        yield run


@cache
def table():
    frame, random = policies(6000).drop(columns=["note", "true_mean"]), np.random.default_rng(0)
    count = len(frame)
    frame[QUOTED], frame[COMMENTED] = random.choice(ODD, count), random.lognormal(3, 1, count)
    frame["code"] = random.integers(1, 13, count) * 1000.0 + random.integers(5, size=count)
    frame["since"] = pd.Timestamp("2015") + pd.to_timedelta(random.integers(3000, size=count), "D")
    frame["score"] = random.choice([np.nan, -1, 999, 400, 500, 600, 700, 750], count)
    frame["fleet"], frame["discount"] = random.random(count) < 0.3, random.choice([0.8, 1], count)
    for name in ("age", "colour", "since"):
        frame[name] = frame[name].mask(random.random(count) < 0.03)
    frame["zone"] = random.choice(["1", "2", "6", "10", "A"], count)
    frame["ratio"] = random.choice([0.1, 0.2, 0.7, 1.1, 1.3], count)
    frame["loans"] = frame["claims"] + random.integers(1, 5, count)
    return frame


def quotes():
    frame = table().head(150).copy()
    frame.loc[:3, "make"], frame.loc[2:6, "model"], frame.loc[7:9, "age"] = "new", "new", 200
    frame.loc[10, ["town", "latitude", "longitude"]], frame.loc[11, "code"] = (
        ["new", np.nan, np.nan],
        3999,
    )
    frame.loc[12:30, "colour"] = " " + frame["colour"].str.upper()
    frame.loc[31, ["colour", "code", "exposure"]] = ["n/a", np.nan, 0]
    frame.loc[40:90, "zone"] = frame["zone"].str.zfill(3)
    return frame


LOGS = {COMMENTED: {"log": True, "max": 100}, "code_prefix": {"source": "code", "prefix": 2}}
DERIVED = {
    "old": {"source": "vehicle_age", "bins": [2, 8]},
    "rank": {"source": QUOTED, "values": dict(zip(ODD, range(6), strict=True))},
    "make": {"groups": 3},
}
PAIRS = [["age", "model"], ["town", "colour"], ["power", "age"]]
CASES = {
    "tariff": (
        {"target": "claims", "offset": "discount"},
        {"transforms": LOGS, "max_exposure": 0.9},
        GlmSettings(
            interactions=PAIRS,
            compact=False,
            embeddings=["town", "model"],
            include=["code_prefix"],
            max_levels=20,
        ),
    ),
    "lines": (
        {"target": "claims", "family": "bernoulli", "trials": "loans"},
        {"transforms": LOGS | DERIVED, "cyclic_months": True},
        GlmSettings(numbers="linear", penalty="ridge", strength=0.01, include=["old", "rank"]),
    ),
    "amounts": (
        {"target": "amount", "family": "gaussian", "exposure": None},
        {},
        GlmSettings(interactions="auto"),
    ),
    "premium": (
        {"target": "amount", "family": "tweedie", "claims": "claims"},
        {},
        FrequencySeveritySettings(
            frequency={"kind": "glm", "interactions": [["age", "make"]]}, large_loss=4000
        ),
    ),
}


@cache
def exported(case):
    data, clean, settings = CASES[case]
    roles = {
        "id": "policy",
        "exposure": "exposure",
        "numeric": ["age", "power", "vehicle_age", "score", "ratio", COMMENTED],
        "categorical": ["town", "make", "model", "colour", "code", "fleet", "zone", QUOTED],
        "dates": ["since"],
        "coordinates": {"town": ("latitude", "longitude")},
        "read": {"missing": ["score:-1", "999"]},
    }
    result = cleaned(table(), clean=clean, **roles | data)
    train, embeddings = result.portfolio.part("train"), {}
    if case == "tariff":
        graph = build_graph(HierarchyGraph(kind="hierarchy", column="model", parent="make"), train)
        embeddings["model"] = embed_graph(
            graph, EmbeddingSettings(graph="g", dimensions=4), seed=1, device="cpu"
        )
        embeddings["town"] = town_embedding(result.portfolio)
    model = saved(settings, result, embeddings=embeddings)
    return model, write_query(model, list(tabulate(model, train).parts.values()), [], (500, 30))


@pytest.mark.parametrize("case", CASES)
def test_the_query_gives_the_prices(case, database):
    model, query = exported(case)
    # Single precision would cost a straight line its last digits, but must move no band.
    single = {"ratio": quotes()["ratio"].astype("float32").astype(float)} if case != "lines" else {}
    found = database(query.text, quotes().assign(**single))
    assert found[:, 0].tolist() == quotes()["policy"].tolist()
    np.testing.assert_allclose(found[:, 1], Model(model).predict(quotes())["prediction"], rtol=1e-9)


def test_what_sql_cannot_do_is_stated():
    query = exported("tariff")[1]
    assert any("new level of 'town'" in limit for limit in query.limits)
    assert all(f"-- {limit}\n" in query.text for limit in query.limits)


def test_a_missing_column_is_an_error(database):
    with pytest.raises((sqlite3.Error, duckdb.Error, psycopg.Error), match="age"):
        database(exported("tariff")[1].text, quotes().drop(columns="age"))
