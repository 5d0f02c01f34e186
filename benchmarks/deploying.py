"""The SQL's time beside `predict`'s, and a quote's beside the second release's price of one row.

The first needs Debian's postgresql package, and the second the git history.
"""

import io
import os
import sys
import tempfile
import timeit
from pathlib import Path

import numpy as np
import pandas as pd

import ratecraft
from common import choose, run, show, timed

SECOND_RELEASE, CHECKOUT = "aec0bd4", Path(__file__).parents[1]
ROWS, TOWNS = int(os.environ.get("ROWS", 1_000_000)), 20_000
sys.path.append(str(CHECKOUT / "tests"))


def _models():
    """A tariff in which every town has a relativity of its own, with and without a premium."""
    from ratecraft.models.settings import GlmSettings
    from ratecraft.pricing.formula import PremiumFormula
    from support import cleaned, policies, saved

    frame, random = policies(ROWS, 300).drop(columns="note"), np.random.default_rng(0)
    frame["town"] = np.char.add("Saint-Étienne ", random.integers(TOWNS, size=ROWS).astype(str))
    frame["today"] = (frame["true_mean"] * 5000).round(2)
    result = cleaned(
        frame.head(400_000),
        target="claims",
        exposure="exposure",
        id="policy",
        numeric=["age", "power", "vehicle_age"],
        categorical=["town", "make", "colour"],
    )
    model = saved(GlmSettings(max_levels=20, interactions=[["age", "make"]], compact=False), result)
    # Only the time matters here, so the towns' relativities are drawn and not fitted.
    town = next(term for term in model.predictor.terms if term.name == "town")
    count = len(town.index.levels)
    town.index.slots, town.effects = np.arange(count), random.normal(0, 0.3, count)
    town.volume, town.errors, town.groups = np.ones(count), np.zeros(0), []
    formula = PremiumFormula(
        claim_cost=1200, current="today", cap_up=0.2, cap_down=0.1, minimum=50, rounding=0.01
    )
    columns = ["policy", "exposure", "today", *result.cleaner.numeric, *result.cleaner.categorical]
    models = {"prediction": model, "and premium": model.model_copy(update={"pricing": formula})}
    return frame[columns], models


def _best(function, *arguments):
    return min((timed(function, *arguments) for _ in range(2)), key=lambda pair: pair[0])


def sql():
    from engines import connect, lay_table, running_postgres
    from ratecraft.exports.sql import write_query
    from ratecraft.ratebook.building import build_book
    from ratecraft.ratebook.distillation import tabulate

    (frame, models), records = _models(), {}
    with running_postgres() as server, connect("postgres", server) as database:
        lay_table(database, frame.head(1))
        database.execute("TRUNCATE policies")
        with database.cursor().copy("COPY policies FROM STDIN (FORMAT csv)") as copy:
            frame.to_csv(text := io.StringIO(), index=False, header=False)
            copy.write(text.getvalue())
        database.execute("CREATE INDEX ON policies (policy); ANALYZE policies")

        stored = "DROP TABLE IF EXISTS priced; CREATE TEMPORARY TABLE priced AS"

        def ask(query):
            return database.execute(query, prepare=False).fetchone()

        for name, model in models.items():
            query = write_query(build_book(model, tabulate(model))).text.rstrip(";\n")
            python, prices = _best(ratecraft.Model(model).predict, frame)
            seconds = _best(database.execute, f"{stored} {query}")[0]
            outputs = [column for column in ("prediction", "premium") if column in prices]
            sums = ", ".join(f"SUM({column})" for column in outputs)
            totals = ask(f"SELECT {sums} FROM priced")
            np.testing.assert_allclose(totals, prices[outputs].sum(), rtol=1e-9)
            one = _best(ask, f"SELECT * FROM ({query}) AS own WHERE policy = 7")[0]
            records[name] = {"predict": python, "SQL": seconds, "ratio": seconds / python}
            records[name]["SQL, one policy"] = one
    title = f"Seconds for {ROWS:,} rows of {frame['town'].nunique():,} towns in PostgreSQL"
    show(title, pd.DataFrame(records).T, 2)


ONE_ROW = """
import sys, timeit
sys.path.insert(0, "src")
import pandas, ratecraft
assert ratecraft.__version__ == "0.2.0" and not hasattr(ratecraft.Model, "quote")
model, row = ratecraft.load_model(sys.argv[1]), pandas.read_csv(sys.argv[2]).iloc[[1]]
print(min(timeit.repeat(lambda: model.predict(row), number=10)) / 10)
"""


def quote():
    """On the two tariffs that the second release stored for the tests."""
    stored, records = CHECKOUT / "tests/fixtures/format-2", {}
    risk = pd.read_csv(stored / "rows.csv").to_dict("records")[1]
    with tempfile.TemporaryDirectory() as old:
        run(CHECKOUT, "git", "archive", SECOND_RELEASE, "src", "--output", f"{old}/second.tar")
        run(old, "tar", "-xf", "second.tar")
        for name in ("tariff", "card"):
            then = float(
                run(old, sys.executable, "-c", ONE_ROW, stored / name, stored / "rows.csv")
            )
            model = ratecraft.load_model(stored / name)
            now = min(timeit.repeat(lambda own=model: own.quote(risk), number=1000)) / 1000
            records[name] = {
                "predict of 0.2.0": 1e6 * then,
                "quote": 1e6 * now,
                "ratio": then / now,
            }
    show("Microseconds for one row", pd.DataFrame(records).T, 1)


if __name__ == "__main__":
    choose({"sql": sql, "quote": quote})
