"""The one place where a final price is put together."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from functools import cache
from typing import TYPE_CHECKING

import pandas as pd

from ratecraft.cleaning.refitting import at_levels_of
from ratecraft.core.piecewise.values import kept
from ratecraft.engine.grades import learning_rows, master_scale, shift_to_long_run
from ratecraft.engine.premium import add_premium
from ratecraft.engine.values import EVERY_ROW, Fitted
from ratecraft.evaluation.monitoring.drift import compute_baseline
from ratecraft.evaluation.scored import Scored
from ratecraft.models.correction import Recalibration
from ratecraft.models.saved import SavedModel
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import Portfolio
from ratecraft.pricing.policies import Policies

if TYPE_CHECKING:
    from ratecraft.engine.whole_book import WholeBook

# Opens every row, where the portfolio is only a sample of them.
Whole = Callable[[], AbstractContextManager["WholeBook"]]


def held_out_price(
    params: Params, fitted: Fitted, portfolio: Portfolio, correction: Recalibration | None
) -> SavedModel:
    """The fit with its recalibration, points, long-run level and grades. It reads no test row."""
    model = fitted.model.model_copy(update={"recalibration": correction})
    model.score_scale = params.scorecard.scale if params.data.family == "bernoulli" else None
    model.whole_points = params.scorecard.whole_points
    if (rate := params.calibration.long_run_rate) is not None:
        shift_to_long_run(model, rate, *learning_rows(portfolio, fitted.links))
    if params.grades is not None:
        model.grades = master_scale(params.grades, model, *learning_rows(portfolio, fitted.links))
    return model


def _refitted(
    held_out: SavedModel,
    fitted: Fitted,
    portfolio: Portfolio,
    whole: "Callable[[], WholeBook] | None",
) -> SavedModel:
    """The refit keeps the points, the grades and the shape of the recalibration.

    Its level is set on every row.
    """
    assert fitted.refit is not None
    same = {key: getattr(held_out, key) for key in ("score_scale", "whole_points", "grades")}
    model, link = fitted.refit.model_copy(update=same), fitted.links[EVERY_ROW]
    if (correction := held_out.recalibration) is None:
        return model
    if (long_run := held_out.long_run) is not None:
        correction = correction.model_copy(update={"shifts": correction.shifts - long_run.shift})
    if whole is None:
        rows = at_levels_of(model.cleaner, portfolio)
    else:
        rows = whole().rows(model.cleaner, model.predictor.columns)
        link = kept(model.predictor.link(rows.table))
    shifts = correction.shifts + rows.balancing_shift(correction.apply(link))
    model.recalibration = correction.model_copy(update={"shifts": shifts})
    if long_run is not None:
        shift_to_long_run(model, long_run.rate, rows, link)
    return model


def final_price(
    params: Params,
    fitted: Fitted,
    portfolio: Portfolio,
    held_out: SavedModel,
    book: Callable[[], Policies],
    whole: Whole | None = None,
) -> SavedModel:
    """`held_out_price` or its refit, with its premium and its baseline for `monitor`."""
    model = held_out.model_copy()
    train, validation = (model.recalibrated(fitted.links[s]) for s in ("train", "validation"))
    baseline = compute_baseline(
        model.predictor,
        Scored.of(portfolio.part("train"), train),
        train,
        portfolio.part("validation"),
        validation,
    )
    with ExitStack() as stack:
        opened = whole and cache(lambda: stack.enter_context(whole()))
        if fitted.refit is not None:
            model, link = _refitted(held_out, fitted, portfolio, opened), fitted.links[EVERY_ROW]
            # A refit spreads the same rows a little differently.
            counts = baseline.score.count(pd.Series(model.recalibrated(link)))
            baseline.score.rows = counts * baseline.score.rows.sum() / len(link)
        model.baseline = baseline
        add_premium(params, model, book, opened)
    return model
