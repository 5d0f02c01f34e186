"""Judge one model on held-out rows, and make its final price."""

from collections.abc import Callable, Sequence

import pandas as pd

from ratecraft.engine.grades import backtest, learning_rows
from ratecraft.engine.judging import judge, measure, price_held_out
from ratecraft.engine.pooling import Pooled, judge_pooled
from ratecraft.engine.price import Whole, final_price, held_out_price
from ratecraft.engine.values import Fitted, Made, Tables
from ratecraft.evaluation import calibration
from ratecraft.evaluation.scored import Scored
from ratecraft.models.anchored import Anchored
from ratecraft.models.glm.terms import Glm
from ratecraft.models.saved import SavedModel
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import Portfolio
from ratecraft.pricing.policies import Policies


def calibrate_model(
    params: Params,
    fitted: Fitted,
    portfolio: Portfolio,
    book: Callable[[], Policies],
    pooled: Pooled | None = None,
    folds: Sequence[Tables] = (),
    whole: Whole | None = None,
) -> Made[SavedModel]:
    """With `split.folds` the tests are of the `pooled` rows, at the prices from their `folds`."""
    model, tables = price_held_out(params, fitted, portfolio)
    links, parts, groups = fitted.links, portfolio.parts(), params.calibration.groups
    lines = []
    for split, rows in parts.items():
        scored = Scored.of(rows, model.recalibrated(links[split]))
        lines.append(measure(params, split, rows, scored, correlations=split == "test"))
    if pooled is None:
        losses = model.cleaner.losses
        tables |= judge(params, parts["test"], tables, losses.error if losses else 0.0)
    else:
        tables.pop("stand_in", None)
        lines.append(judge_pooled(params, pooled, folds))
        tables |= lines[-1]
    del tables["methods"]
    tables |= {n: pd.concat([own[n] for own in lines], ignore_index=True) for n in lines[0]}
    glm = model.predictor.changes if isinstance(model.predictor, Anchored) else model.predictor
    if isinstance(glm, Glm):
        in_sample = Scored.of(parts["train"], links["train"])
        tables["fitted_test"] = calibration.compute_fitted_tests(
            in_sample, groups=groups, classical=glm.classical
        )
    held_out = held_out_price(params, fitted, portfolio, model.recalibration)
    if held_out.grades is not None:
        tables["grades"] = backtest(held_out, parts["test"], links["test"])
        tables["learning_grades"] = backtest(held_out, *learning_rows(portfolio, links))
    parts.clear()
    price = final_price(params, fitted, portfolio, held_out, book, whole)
    if price.long_run is not None:
        tables["long_run"] = pd.DataFrame([price.long_run.model_dump()])
    if price.no_premium:
        tables["no_premium"] = pd.DataFrame({"reason": [price.no_premium]})
    return Made(price, tables)
