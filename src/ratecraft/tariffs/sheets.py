"""A tariff's workbook: its sheets, and the summary that explains them."""

import numpy as np
import pandas as pd

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.evaluation.comparison import compute_difference
from ratecraft.evaluation.scored import Scored
from ratecraft.exports.tables import BASE
from ratecraft.models.saved import SavedModel
from ratecraft.portfolio.table import Portfolio
from ratecraft.ratebook.distillation import Tabulated
from ratecraft.ratebook.listing import NOT_LISTED, OTHER
from ratecraft.tariffs.grids import as_grid


def _derived(cleaner: Cleaner) -> dict[str, str]:
    """How to get each factor that is no column of the user's."""
    parts = {"year": "The year of {}.", "month": "The month of {}."}
    parts |= {
        f"month_{wave}": f"{wave}(π × (the month of {{}} − 1) / 6)." for wave in ("sin", "cos")
    }
    texts = {
        cleaner.made(f"{name}_{part}"): text.format(name)
        for name in cleaner.dates
        for part, text in parts.items()
    }
    for name in cleaner.flagged:
        texts[cleaner.made(f"{name}_missing")] = f"Whether {name} is missing, or its code if so."
    for step in cleaner.steps:
        bounds = (("at least", step.low), ("at most", step.high))
        words = [f"held to {side} {bound:g}" for side, bound in bounds if bound is not None]
        if step.prefix:
            words.append(f"its first {step.prefix} characters")
            words += [f"with zeros in front up to {step.width}"] * bool(step.width)
        if step.cuts:
            words.append("in bins: (a, b] holds numbers above a, up to and including b")
        if words or step.source != step.name:
            texts[step.name] = ", ".join([f"From {step.source}", *words]) + "."
    return texts


def summarise(model: SavedModel, tabulated: Tabulated, test: Portfolio) -> dict[str, object]:
    cleaner = model.cleaner
    own = Scored.of(test, model.recalibrated(model.predictor.link(test.table)))
    tariff = Scored.of(
        test, np.sum([glm.link(test.table) for glm in tabulated.parts.values()], axis=0)
    )
    lost = compute_difference(tariff, own)
    times = "".join(f", and by {name}" for name in (cleaner.exposure, cleaner.offset) if name)
    how = f"Multiply the base by one relativity from each factor{times}."
    if cleaner.family.name == "bernoulli":
        how += " That gives the odds; the probability is odds / (1 + odds)."
        how += f" Multiply that by {cleaner.trials}." if cleaner.trials else ""
    elif cleaner.family.name == "gaussian":
        how = "Add to the base one amount, in the column relativity, from each factor."
    summary: dict[str, object] = {
        "Model": model.name,
        "Fitted on": "every row, after evaluation" if model.refitted else "the training rows",
        "How to price": how,
        "Bands": "A band holds numbers from `from` up to, but not including, `to`.",
        "Other levels": f"An unlisted level takes the row {OTHER}, or {NOT_LISTED} if any.",
        "Intervals": "None: the table is distilled from the model's predictions, not from claims."
        if tabulated.distilled
        else "95%, against the factor's base, and free of shrinkage. Empty where none would hold.",
        "Test deviance of the model": own.deviance,
        "Test deviance of this tariff": tariff.deviance,
        "Deviance lost": round(lost.difference, 12) or 0.0,
        "Standard error of the loss": round(lost.standard_error, 12),
    }
    used = {name for glm in tabulated.parts.values() for name in glm.columns}
    summary |= {name: text for name, text in _derived(cleaner).items() if name in used}
    if any(glm.pairs for glm in tabulated.parts.values()):
        summary["Two-way tables"] = (
            "Each is one more factor. Look a number up by its band, and a level by the `class` "
            "that it has in its own table."
        )
    for glm in tabulated.parts.values():
        for term in glm.controls:
            level = "the portfolio's average" if term.name in glm.averaged else "its base"
            summary[f"The control {term.name}"] = f"Fitted, and priced at {level} for every row."
    if cleaner.calendar:
        summary[f"The year, {cleaner.calendar.column}"] = cleaner.calendar.described(cleaner.family)
    if cleaner.max_exposure is not None:
        summary["Cap on exposure"] = cleaner.max_exposure
    if cleaner.imputer is not None:
        used |= {step.source for step in cleaner.steps if step.name in used}
        medians = zip(cleaner.imputer.columns, cleaner.imputer.medians.tolist(), strict=True)
        summary |= {f"A missing {name} counts as": value for name, value in medians if name in used}
        if cleaner.imputer.method != "median":
            summary["Missing numbers"] = (
                f"predict fills them by {cleaner.imputer.method}, so it differs for those rows."
            )
    return summary


def workbook_sheets(table: pd.DataFrame, summary: dict[str, object]) -> dict[str, pd.DataFrame]:
    is_base = table["factor"].str.endswith(BASE)
    sheets = {
        "Summary": pd.DataFrame(list(summary.items()), columns=["item", "value"]),
        "Base": table[is_base].dropna(axis=1, how="all"),
    }
    for factor, rows in table[~is_base].groupby("factor", sort=False):
        sheet = rows.dropna(axis=1, how="all")
        if "first" in sheet:
            corner = f"{rows['first'].iloc[0]} (down) × {rows['second'].iloc[0]} (across)"
            sheet = as_grid(rows).reset_index(names=corner)
        sheets[factor + " " * (factor in sheets)] = sheet
    return sheets
