"""Out-of-fold links: each row's link from a fit that did not see that row.

They let the blend's weights and the champion rest on all learning rows. The validation rows alone
are a twelfth of a portfolio, and among amounts a few claims decide what they show.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.core.progress import tell
from ratecraft.engine.steps.fit import fit_single
from ratecraft.engine.values import FOLDS, Fitted, Prepared
from ratecraft.models.interface import Resources
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.splits import SPLITS, TEST, TRAIN, VALIDATION
from ratecraft.portfolio.table import SPLIT, Portfolio


def out_of_fold(
    params: Params, name: str, prepared: Prepared, rows: Portfolio, count: int, resources: Resources
) -> np.ndarray:
    """For each of `rows`. A fold is fitted afresh, with all its searches, on the other rows.

    Those of them that are validation rows stop its training. Cleaning, embeddings and
    autoencoders are the project's own, and are not made again.
    """
    folds, links = rows.folds(count, params.seed), np.empty(len(rows))
    others = np.where(rows.table[SPLIT] == "validation", VALIDATION, TRAIN)
    once = params.model_copy(update={"refit": False})
    for fold in np.unique(folds):
        split = pd.Categorical.from_codes(np.where(folds == fold, TEST, others), SPLITS)
        if len(split.unique()) < len(SPLITS):
            raise RatecraftError("A fold leaves no training rows, or no validation rows.")
        dealt = replace(rows, table=rows.table.assign(**{SPLIT: split}))
        prepare = partial(replace, prepared, portfolio=dealt)
        links[folds == fold] = fit_single(once, name, prepare, resources).links["test"]
    return links


def with_folds(
    params: Params, name: str, fitted: Fitted, prepared: Prepared, resources: Resources
) -> Fitted:
    """With the out-of-fold links of the learning rows, unless a fold is too small to fit."""
    assert params.choice.folds is not None
    rows = prepared.portfolio.part("train", "validation")
    try:
        links = out_of_fold(params, name, prepared, rows, params.choice.folds, resources)
    except RatecraftError as error:
        tell(
            f"Warning: {name} cannot be fitted on every fold of choice.folds, so the validation "
            f"rows choose among the models. {error}"
        )
        return fitted
    return replace(fitted, links=fitted.links | {FOLDS: links})
