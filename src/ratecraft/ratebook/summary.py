"""The summary that explains an export's tables, and says what they lose against the model."""

import numpy as np

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.evaluation.comparison import compute_difference
from ratecraft.evaluation.grading.backtest import offset_of
from ratecraft.evaluation.scored import Scored
from ratecraft.future.remarks import described
from ratecraft.models.saved import SavedModel
from ratecraft.portfolio.table import Portfolio
from ratecraft.ratebook.book import Line, RateBook
from ratecraft.ratebook.distillation import Tabulated
from ratecraft.ratebook.listing import NOT_LISTED, OTHER
from ratecraft.ratebook.points import Evidence, in_points, scores_of
from ratecraft.reading.levels import MISSING


def derived_factors(cleaner: Cleaner) -> dict[str, str]:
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


def _grading(model: SavedModel, tabulated: Tabulated, test: Portfolio) -> dict[str, object]:
    summary: dict[str, object] = {}
    if (long_run := model.long_run) is not None:
        summary["Long-run default rate"] = (
            f"{100 * long_run.rate:g}%. For it, the base multiplies all odds by "
            f"{np.exp(long_run.shift):.4f}. The deviances here leave that out."
        )
    if model.grades is None:
        return summary
    how = (
        "Take the first grade whose lowest score the row's score reaches, on the sheet Grades. The "
        "bounds beside it are probabilities for one unit of exposure."
    )
    if offset := model.cleaner.offset:
        how += f" First take {model.points().factor:.10g} × ln({offset}) off the score."
    if model.whole_points:
        how += (
            " Use the scorecard's whole points: near a bound, a probability may differ from them."
        )
    summary["How to grade"] = how
    table, plain = test.table, {"recalibration": None, "predictor": tabulated.parts.get("")}
    tables = model.model_copy(update=plain) if "" in tabulated.parts else model
    own = model.grade_codes(table, model.recalibrated(model.predictor.link(table)), offset_of(test))
    alike = tables.grade_codes(table, tabulated.link(table), offset_of(test)) == own
    if not alike.all():
        share = np.floor(1000 * np.average(alike, weights=test.weight)) / 1000
        summary["Grades as in predict"] = f"{share:.1%} of the test rows"
    return summary


def how_to_price(cleaner: Cleaner, tabulated: Tabulated) -> str:
    times = "".join(f", and by {name}" for name in (cleaner.exposure, cleaner.offset) if name)
    how = f"Multiply the base by one relativity from each factor{times}."
    if cleaner.family.name == "bernoulli":
        how += " That gives the odds; the probability is odds / (1 + odds)."
        how += f" Multiply that by {cleaner.trials}." if cleaner.trials else ""
    elif cleaner.family.name == "gaussian":
        how = "Add to the base one amount, in the column relativity, from each factor."
    if tabulated.perils:
        how += " Do so for each peril that the policy holds, and add up their prices."
    elif cleaner.columns.perils:
        how += " A peril's price is that times its share. Add up those that the policy holds."
    return how


def summarise(model: SavedModel, tabulated: Tabulated, test: Portfolio) -> dict[str, object]:
    cleaner = model.cleaner
    shift = model.long_run_shift
    own = Scored.of(test, model.recalibrated(model.predictor.link(test.table)) - shift)
    tariff = Scored.of(test, tabulated.link(test.table) - shift)
    lost = compute_difference(tariff, own)
    summary: dict[str, object] = {
        "Model": model.name,
        "Fitted on": "every row, after evaluation" if model.refitted else "the training rows",
        "How to price": how_to_price(model.cleaner, tabulated),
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
    summary |= _grading(model, tabulated, test)
    used = {name for glm in tabulated.parts.values() for name in glm.columns}
    summary |= {name: text for name, text in derived_factors(cleaner).items() if name in used}
    summary |= {score.column: score.described for score in tabulated.texts}
    if any(glm.pairs for glm in tabulated.parts.values()):
        summary["Two-way tables"] = (
            "Each is one more factor. Look a number up by its band, and a level by the `class` "
            "that it has in its own table."
        )
    if any(len(pair.axes) == 3 for glm in tabulated.parts.values() for pair in glm.pairs):
        summary["Three-way tables"] = "Each is one more factor, and is read like a two-way table."
    for glm in tabulated.parts.values():
        for term in glm.controls:
            level = "the portfolio's average" if term.name in glm.averaged else "its base"
            summary[f"The control {term.name}"] = f"Fitted, and priced at {level} for every row."
    if cleaner.future:
        summary["Development and trend"] = described(cleaner.future)
    if cleaner.calendar:
        summary[f"The year, {cleaner.calendar.column}"] = cleaner.calendar.described(cleaner.family)
    for peril in cleaner.losses.perils if cleaner.losses else []:
        if peril.threshold:
            summary[f"Large losses{f' for {peril.name}' * bool(peril.name)}"] = (
                f"Capped at {peril.threshold:,g}. "
                f"Prices include {peril.loading - 1:.1%} for the excess."
            )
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


def _rounding(book: RateBook, rows: Evidence, test: Portfolio, shift: float) -> dict[str, object]:
    """What whole points cost against exact ones, on the test rows."""
    assert book.score_scale is not None
    start, factor = book.score_scale
    exact, whole = (scores_of(in_points(book, whole=own), rows) for own in (False, True))
    links = ((start - own) / factor - shift for own in (whole, exact))
    lost = compute_difference(*(Scored.of(test, link) for link in links))
    moved = np.abs(whole - exact)
    mean = np.average(moved, weights=test.weight)
    return {
        "Cost of rounding": f"Whole points move a test row's score by {mean:.2f} on average and "
        f"by {moved.max():.2f} at most, which is {np.expm1(moved.max() / factor):.1%} of its odds. "
        f"Deviance lost: {lost.difference:.2g}, with standard error {lost.standard_error:.2g}.",
        "Deviance lost to rounding": lost.difference,
    }


def summarise_card(
    book: RateBook, tariff: dict[str, object], rows: Evidence, test: Portfolio, shift: float = 0.0
) -> dict[str, object]:
    """The summary of a tariff, reworded for its scorecard. `rows` are those of `test`.

    `shift` is the one to a long-run default rate, which deviances leave out.
    """
    assert book.score_scale is not None
    start, factor = book.score_scale
    summary: dict[str, object] = {
        "How to score": "Add to the base the points of one bin of each factor. The odds of the "
        f"event are exp(({start:.10g} - score) / {factor:.10g}), times any exposure and offset.",
        "Gaps": f"A gap takes the bin {MISSING}, unless its code has a bin. Where gaps were too "
        "few to be told apart, that bin has the points of the median, whose bin counts those rows.",
    }
    if book.whole_points:
        summary |= _rounding(book, rows, test, shift)
    elif any(isinstance(own, Line) for part in book.parts for own in part.factors):
        summary["Straight lines"] = (
            "The card cuts them into bands, so its scores differ a little from those of predict. "
            "With scorecard.whole_points, predict follows the card."
        )
    if book.texts:
        summary["Evidence for a text"] = (
            "The words' weights were learnt from the rows that the card counts. So a text's event "
            "rates and information value overstate it. Its points do not."
        )
    others = ("How to price", "Intervals", "Two-way tables", "Three-way tables")
    return summary | {key: value for key, value in tariff.items() if key not in others}
