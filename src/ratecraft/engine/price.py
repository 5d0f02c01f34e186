"""The one place where a final price is put together."""

from collections.abc import Callable

import pandas as pd

from ratecraft.cleaning.refitting import at_levels_of
from ratecraft.engine.premium import add_premium
from ratecraft.engine.values import EVERY_ROW, Fitted
from ratecraft.evaluation.monitoring.drift import compute_baseline
from ratecraft.evaluation.scored import Scored
from ratecraft.models.correction import Recalibration
from ratecraft.models.saved import SavedModel
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import Portfolio
from ratecraft.pricing.policies import Policies


def final_price(
    params: Params,
    fitted: Fitted,
    portfolio: Portfolio,
    correction: Recalibration | None,
    book: Callable[[], Policies],
) -> SavedModel:
    """The fit or its refit, with its recalibration, points, premium and baseline for `monitor`."""
    model = fitted.model.model_copy(update={"recalibration": correction})
    train, validation = (model.recalibrated(fitted.links[s]) for s in ("train", "validation"))
    baseline = compute_baseline(
        model.predictor,
        Scored.of(portfolio.part("train"), train),
        train,
        portfolio.part("validation"),
        validation,
    )
    if fitted.refit is not None:
        model, link = fitted.refit.model_copy(), fitted.links[EVERY_ROW]
        if correction is not None:
            # The refit keeps the shape of the recalibration, and balances on every row.
            rows = at_levels_of(model.cleaner, portfolio)
            shifts = correction.shifts + rows.balancing_shift(correction.apply(link))
            model.recalibration = correction.model_copy(update={"shifts": shifts})
        # A refit spreads the same rows a little differently.
        counts = baseline.score.count(pd.Series(model.recalibrated(link)))
        baseline.score.rows = counts * baseline.score.rows.sum() / len(link)
    model.baseline = baseline
    model.score_scale = params.scorecard.scale if params.data.family == "bernoulli" else None
    model.whole_points = params.scorecard.whole_points
    add_premium(params, model, book)
    return model
