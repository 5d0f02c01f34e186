"""SHAP values of any model, by sampling the orders in which features arrive."""

import numpy as np
import pandas as pd

from ratecraft.evaluation.explaining.explanations import long_form
from ratecraft.models.anchored import TODAY
from ratecraft.models.interface import Predictor
from ratecraft.portfolio.table import CURRENT, Portfolio

_CELLS_AT_ONCE = 2**21


def compute_shap(
    model: Predictor, rows: Portfolio, background: pd.DataFrame, *, seed: int
) -> pd.DataFrame:
    """Interventional SHAP on the link scale. A category, an embedding or a text is one player.

    Each background row turns into the explained row one feature at a time, in an order of its
    own, and a feature's value is the mean change that it brings (Strumbelj and Kononenko). Kernel
    SHAP scores every coalition on the whole background, and so can afford only a small one.
    """
    table, names = rows.table, list(dict.fromkeys(model.columns))
    # Coordinates that only serve to place a new level travel with that level.
    riders = rows.schema.coordinates.items()
    players = {
        name: names.index(level) for level, pair in riders if level in names for name in pair
    }
    players |= {name: position for position, name in enumerate(names)}
    pool = pd.concat([background, table], ignore_index=True)[list(players)]
    ends, size = model.link(pool), len(background)
    random, steps = np.random.default_rng(seed), np.arange(1, len(names))

    def explain(own: np.ndarray) -> np.ndarray:
        # (rows, background, players): the step at which each player arrives.
        arrival = random.random((len(own), size, len(names))).argsort(axis=2)
        links = np.empty((len(own), size, len(names) + 1))
        links[:, :, 0], links[:, :, -1] = ends[:size], ends[own, None]
        mixed = {}
        for name, player in players.items():
            arrived = arrival[:, :, [player]] < steps
            sources = np.where(arrived, own[:, None, None], np.arange(size)[:, None])
            mixed[name] = pool[name].array.take(sources.ravel())
        if len(steps):
            links[:, :, 1:-1] = model.link(pd.DataFrame(mixed)).reshape(len(own), size, -1)
        return np.take_along_axis(np.diff(links), arrival, axis=2).mean(axis=1)

    parts = min(1 + len(table) * size * len(names) ** 2 // _CELLS_AT_ONCE, len(table))
    values = np.vstack([explain(own) for own in np.array_split(np.arange(size, len(pool)), parts)])
    return long_form(table, pd.DataFrame(values, columns=names), "shap").replace(
        {"feature": {CURRENT: TODAY}}
    )
