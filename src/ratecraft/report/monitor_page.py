"""The page of `ratecraft monitor`."""

import pandas as pd

from ratecraft.report import blocks as form
from ratecraft.report.blocks import Section, Text, table
from ratecraft.report.page import Heading, render
from ratecraft.report.sections.grades import JEFFREYS, tests_table
from ratecraft.report.verdict import Verdict

_TITLES = {
    "psi": (
        "Shifts",
        "How far each feature, and the score, has moved since training: the population stability "
        "index.",
    ),
    "unseen": (
        "Unseen levels",
        "The share of the rows with a level that the training rows did not have.",
    ),
    "missing": ("Missing numbers", "The share of the rows in which a number was imputed."),
    "out_of_range": ("Numbers out of range", "The share of the rows beyond the training range."),
    "observed_over_expected": ("Observed against expected", "In the rows that have an outcome."),
    "gini": ("Power to rank", "The Gini over ten bands of the score."),
}


def alert_text(check: pd.Series) -> str:
    return f"{check['column'] or check['measure']}: {check['message']}"


def grades_section(tests: pd.DataFrame, *, shifted: bool) -> Section:
    note = JEFFREYS if "p_value" in tests else "The share of the rows in each grade."
    return Section("Grades", [Text(note), tests_table(tests, shifted=shifted)])


def render_monitor_page(
    checks: pd.DataFrame, title: str, sentences: list[str], more: list[Section]
) -> str:
    columns: dict[str, form.Column] = {"column": "Column", "value": ("Now", form.fixed)}
    columns |= {"baseline": ("Before", form.fixed), "p_value": ("p", form.p_value)}
    columns |= {"alert": ("Alert", form.yes_no), "message": "Detail"}
    sections = [
        Section(_TITLES[measure][0], [Text(_TITLES[measure][1]), table(rows, columns)])
        for measure, rows in checks.groupby("measure", sort=False)
        if measure != "jeffreys"
    ]
    worries = [alert_text(check) for _, check in checks[checks["alert"]].iterrows()]
    headline = (
        f"{len(worries)} alert{'s' * (len(worries) > 1)}." if worries else "Nothing is amiss."
    )
    return render(Heading(title), Verdict(headline, sentences, worries), sections + more)
