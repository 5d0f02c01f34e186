"""The section on rating grades, and on the long-run default rate."""

import numpy as np
import pandas as pd

from ratecraft.core.errors import listing
from ratecraft.evaluation.grading.backtest import ALL
from ratecraft.report import blocks as form
from ratecraft.report.blocks import Block, Charts, Column, Section, Table, Text, folded, table
from ratecraft.report.charts import INK, Chart, whiskers
from ratecraft.report.results import Results

JEFFREYS = (
    "The Jeffreys test asks whether a grade's probability of default (PD) is too low for its "
    "defaults. A small p says that it is, and a p near 1 that the PD is prudent. The test takes "
    "defaults to be independent, so a bad year can fail it."
)


def _rate(value: float) -> str:
    return "–" if pd.isna(value) else f"{form.number(100 * value, 3)}%"


def _bound(value: float) -> str:
    return "" if pd.isna(value) else np.format_float_positional(100 * value, 10, trim="-") + "%"


def _chance(value: float) -> str:
    return "> 0.999" if value > 0.999 else form.p_value(value)


def tests_table(tests: pd.DataFrame, *, shifted: bool) -> Table:
    """For the report and for `monitor`, which may have no outcomes."""
    columns: dict[str, Column] = {
        "grade": "Grade",
        "learning_share": ("Share in learning", form.percent),
        "share": ("Share here", form.percent),
        "rows": ("Rows", form.count),
        "defaults": ("Defaults", form.count),
        "default_rate": ("Default rate", _rate),
        "pd": ("Assigned PD" if "assigned_pd" in tests else "Mean PD", _rate),
        "p_value": ("Jeffreys p", _chance),
    }
    return table(tests, columns | ({"fitted": ("Before the shift", _rate)} if shifted else {}))


def long_run_sentence(results: Results) -> list[str]:
    if (found := results.models[results.champion].get("long_run")) is None:
        return []
    rate, before, shift = found.iloc[0][["rate", "before", "shift"]]
    return [
        f"Prices are shifted to a long-run default rate of {_bound(rate)}. All odds are multiplied "
        f"by {form.fixed(np.exp(shift))}, from a mean probability of {_rate(before)} on "
        f"{'all' if results.refit else 'the learning'} rows. Deviances and the tests of "
        "calibration are from before that shift, which is meant to depart from these rows' level."
    ]


def grade_worries(results: Results) -> list[str]:
    if results.grades is None:
        return []
    tests, worries = results.models[results.champion]["grades"], []
    failed = tests["p_value"] * tests["p_value"].count() < results.settings.significance
    if names := [
        f"grade {own}".replace(f"grade {ALL}", "all rows") for own in tests["grade"][failed]
    ]:
        worries.append(
            f"The probability of default is too low for {listing(names, 10)}, by the Jeffreys test "
            "on test rows, allowing for the number of grades."
            + " It includes the shift to the long-run rate."
            * ("long_run" in results.models[results.champion])
        )
    own = tests[tests["grade"] != ALL]
    if len(crowded := own["grade"][own["learning_share"] > results.grades.max_share + 1e-9]):
        worries.append(
            f"These grades are crowded, with over {results.grades.max_share:.0%} of the learning "
            f"rows each: {listing(crowded)}."
        )
    return worries


def _scale(results: Results, learning: pd.DataFrame) -> list[Block]:
    assert results.grades is not None
    note = "The master scale is your own."
    if results.grades.scale is None:
        note = (
            "The master scale was found on the learning rows, with default rates that rise from "
            f"grade to grade. It aims at {results.grades.count} grades, none with over "
            f"{results.grades.max_share:.0%} of the rows."
        )
    shares = learning["learning_share"]
    note += (
        f" The largest grade holds {form.percent(shares.max())}, and the Herfindahl index is "
        f"{form.fixed(shares @ shares)}. A row takes the first grade whose lowest score it reaches."
    )
    if "long_run" in results.models[results.champion]:
        note += " The bounds include the long-run shift, so a default rate may lie outside them."
    columns: dict[str, Column] = {
        "grade": "Grade",
        "pd_above": ("PD above", _bound),
        "pd_up_to": ("Up to", _bound),
        "assigned_pd": ("Assigned PD", _bound),
        "lowest_score": ("Lowest score", lambda score: "" if pd.isna(score) else f"{score:,.2f}"),
        "learning_share": ("Share in learning", form.percent),
        "default_rate": ("Default rate in learning", _rate),
    }
    return [Text(note), table(learning, columns)]


def _chart(results: Results, tests: pd.DataFrame) -> Chart:
    caption = "Default rates on test rows, with 95% Jeffreys intervals. Bars show the rows."
    chart, places = Chart(caption, "grade", "%"), np.arange(len(tests))
    labels, rates = tests["grade"].tolist(), 100 * tests["default_rate"]
    chart.volume(places, tests["rows"], "rows", labels)
    shade = results.colour(results.champion)
    chart.line(places, 100 * tests["pd"], shade, "PD", labels, marked=True)
    reach = whiskers(*np.maximum([rates - 100 * tests["lower"], 100 * tests["upper"] - rates], 0))
    chart.points(places, rates, INK, "observed", labels, error_y=reach)
    chart.label("x", labels)
    return chart


def _of_model(results: Results, name: str) -> Table:
    return tests_table(results.models[name]["grades"], shifted="long_run" in results.models[name])


def grades(results: Results) -> Section:
    if results.grades is None:
        return Section("Grades")
    tables = results.models[results.champion]
    learning, tests = (tables[key].iloc[:-1] for key in ("learning_grades", "grades"))
    filled = tests.dropna(subset="default_rate")
    fallen = filled["grade"][filled["default_rate"].diff() <= 0]
    order = "Their default rates rise from grade to grade."
    if len(fallen):
        order = f"The default rate is no higher than the grade before's in {listing(fallen, 10)}."
    shifted = " The PD includes the shift to the long-run rate." * ("long_run" in tables)
    others: list[Block] = [
        block
        for name in list(results.having("grades"))[1:]
        for block in (Text(name, "heading"), _of_model(results, name))
    ]
    blocks = [
        *_scale(results, learning),
        Text("Each grade on the test rows", "heading"),
        Text(f"{JEFFREYS} These are the test rows, graded by {results.champion}. {order}{shifted}"),
        _of_model(results, results.champion),
        Charts([_chart(results, tests)]),
    ]
    return Section("Grades", blocks + folded("The other models' grades", others))
