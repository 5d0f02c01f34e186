"""SHAP values of any model, from the shap library."""

import warnings

import numpy as np
import pandas as pd

from ratecraft.core.startup import without
from ratecraft.evaluation.explanations import long_form
from ratecraft.models.interface import Predictor
from ratecraft.tables.portfolio import Portfolio


def compute_shap(
    model: Predictor, rows: Portfolio, background: pd.DataFrame, *, seed: int
) -> pd.DataFrame:
    """Kernel SHAP on the link scale. A category, an embedding or a text is one player.

    shap mixes rows of numbers, so it is given row numbers: entry j of a mixed row says which
    row's feature j to take.
    """
    with without("matplotlib"), warnings.catch_warnings():
        # Its plotting code, which is not used here, lags behind Matplotlib.
        warnings.simplefilter("ignore", PendingDeprecationWarning)
        import shap

    table, coordinates = rows.table, rows.schema.coordinates
    names = list(dict.fromkeys(model.columns))
    pool = pd.concat([background, table], ignore_index=True)
    # Coordinates that only serve to place a new level travel with that level.
    riders = {name: level for level, pair in coordinates.items() for name in pair if level in names}
    pool = pool[list(dict.fromkeys([*names, *riders]))]

    def link(sources: np.ndarray) -> np.ndarray:
        taken = dict(zip(names, sources.astype(int).T, strict=True))
        columns = {
            name: pool[name].array.take(taken[name if name in taken else riders[name]])
            for name in pool
        }
        return model.link(pd.DataFrame(columns))

    numbers = np.repeat(np.arange(len(pool), dtype=float)[:, None], len(names), axis=1)
    np.random.seed(seed)  # shap draws its coalitions from NumPy's global generator.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        explainer = shap.KernelExplainer(link, numbers[: len(background)])
        values = explainer.shap_values(
            numbers[len(background) :], nsamples=4 * len(names) + 64, l1_reg=False, silent=True
        )
    return long_form(table, pd.DataFrame(values, columns=names), "shap")
