"""The outside programs that run what ratecraft exports."""

import datetime
import json
import os
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing, contextmanager
from decimal import Decimal
from pathlib import Path

import duckdb
import pandas as pd
import psycopg

POSTGRES = next((path.parent for path in Path("/usr/lib/postgresql").glob("*/bin/initdb")), None)
DATABASE_ERRORS = (sqlite3.Error, duckdb.Error, psycopg.Error)


@contextmanager
def running_postgres():
    """A server of our own on a private socket, and the arguments that connect to it."""
    user = "postgres" if os.geteuid() == 0 else None  # It refuses to run as root.
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *words):
            command = [POSTGRES / program, "-D", f"{folder}/data", *words]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        run("initdb", "-U", "tests", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync")
        run("pg_ctl", "-w", "-l", f"{folder}/log", "-o", f"-k {folder} -h ''", "start")
        try:
            yield {"host": folder, "user": "tests", "dbname": "postgres", "autocommit": True}
        finally:
            run("pg_ctl", "-m", "immediate", "stop")


def connect(name, server=None):
    if name == "postgres":
        return closing(psycopg.connect(**server))
    return closing((sqlite3 if name == "sqlite" else duckdb).connect(":memory:"))


def _type(cells):
    first = next(iter(cells.dropna()), None)
    if isinstance(first, Decimal):
        return "DECIMAL(14, 4)"
    if isinstance(first, datetime.date):
        return "TIMESTAMP" if isinstance(first, datetime.datetime) else "DATE"
    if cells.dtype == "float32":
        return "REAL"
    return {"f": "DOUBLE PRECISION", "i": "BIGINT", "b": "BOOLEAN"}.get(cells.dtype.kind, "TEXT")


def _plain(cell):
    if pd.isna(cell):
        return None
    return str(cell) if isinstance(cell, Decimal | datetime.date) else cell


def _cells(frame):
    return [list(map(_plain, row)) for row in frame.astype(object).to_numpy().tolist()]


def lay_table(connection, frame):
    """As the table `policies`, with the type in SQL that each column has in pandas."""
    quoted = ['"' + name.replace('"', '""') + '"' for name in frame]
    columns = [f"{own} {_type(frame[name])}" for own, name in zip(quoted, frame, strict=True)]
    connection.execute("DROP TABLE IF EXISTS policies")
    connection.execute(f"CREATE TEMPORARY TABLE policies ({', '.join(columns)})")
    if isinstance(connection, duckdb.DuckDBPyConnection):
        connection.register("given", pd.DataFrame(_cells(frame), dtype=object))
        connection.execute("INSERT INTO policies SELECT * FROM given")
        return
    marks = ", ".join(["?" if isinstance(connection, sqlite3.Connection) else "%s"] * len(columns))
    connection.cursor().executemany(f"INSERT INTO policies VALUES ({marks})", _cells(frame))


def _kinds(rows):
    return {name: float for name in rows if name != "grade"}


def run_query(connection, query, frame):
    """The query's rows, in the order of its first column."""
    lay_table(connection, frame)
    cursor = connection.execute(query)
    rows = pd.DataFrame(cursor.fetchall(), columns=[column[0] for column in cursor.description])
    return rows.sort_values(rows.columns[0], ignore_index=True).astype(_kinds(rows))


def run_pmml(model, frame):
    """Through JSON of our own, since pypmml's way with a DataFrame keeps only ten digits."""
    frame = frame[model.inputNames]
    given = json.dumps({"columns": list(frame), "data": _cells(frame)})
    scored = json.loads(model.predict(given))
    rows = pd.DataFrame(scored["data"], columns=scored["columns"])
    return rows.astype(_kinds(rows))
