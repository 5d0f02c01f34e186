"""How large a claim usually is in each class, so that its threshold can move with that.

One threshold for all would cap more of a class whose claims are all dearer, and so flatten a real
relativity. Logarithms of sizes show such a class long before the amounts do.
"""

import numpy as np
import pandas as pd
from scipy import special

from ratecraft.cleaning.bands import rough_bands
from ratecraft.cleaning.losses.perils import Losses
from ratecraft.portfolio.table import ROW, Portfolio

_BANDS, _SWEEPS, _FEWEST = 10, 3, 100
# A feature needs a chance below this to count, and no residual counts beyond so many deviations.
_LEVEL, _REACH = 1e-3, 3


def _effects(codes: np.ndarray, residuals: np.ndarray, size: int) -> np.ndarray:
    """Bühlmann's credibility for each code's mean, or zeros if the means differ by chance."""
    reach = _REACH * residuals.std()
    residuals = np.clip(residuals - residuals.mean(), -reach, reach)
    counts = np.bincount(codes, minlength=size)
    means = np.bincount(codes, residuals, size) / np.maximum(counts, 1)
    freedom, rest = np.count_nonzero(counts) - 1, len(codes) - np.count_nonzero(counts)
    between, within = counts @ means**2, np.sum((residuals - means[codes]) ** 2) / max(rest, 1)
    if min(freedom, rest) < 1 or not between > 1e-9:
        return np.zeros(size)
    if special.fdtrc(freedom, rest, between / freedom / max(within, 1e-12)) > _LEVEL:
        return np.zeros(size)
    variance = (between - freedom * within) / (len(codes) - counts @ counts / len(codes))
    return means * counts / np.maximum(counts + within / variance, 1e-12)


def _scales(table: pd.DataFrame, sizes: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """By backfitting. Their geometric mean is 1 on the `fitted` claims."""
    features = [rough_bands(table[name], _BANDS, fitted) for name in table]
    effects, logs = [np.zeros(codes.max() + 1) for codes in features], np.zeros(len(table))
    for _ in range(_SWEEPS):
        for codes, effect in zip(features, effects, strict=True):
            logs -= effect[codes]
            effect[:] = _effects(codes[fitted], (np.log(sizes) - logs)[fitted], len(effect))
            logs += effect[codes]
    return np.exp(logs - logs[fitted].mean())


def with_scales(
    sizes: pd.DataFrame, losses: Losses, portfolio: Portfolio, fitted: np.ndarray
) -> pd.DataFrame:
    """With each claim's `scale`, by which an automatic threshold is multiplied."""
    schema, rows = portfolio.schema, portfolio.table[ROW]
    names = [name for name in schema.numeric + schema.categorical if name not in schema.optional]
    table = portfolio.table[names].set_axis(pd.Index(rows))[~rows.duplicated().to_numpy()]
    scales, learning = np.ones(len(sizes)), sizes["row"].isin(rows[fitted]).to_numpy()
    for peril in (peril for peril in losses.perils if not peril.asked):
        own = ((sizes["peril"] == peril.name) & sizes["row"].isin(table.index)).to_numpy()
        if learning[own].sum() >= _FEWEST:
            claims = sizes[own]
            scales[own] = _scales(
                table.loc[claims["row"]], claims["size"].to_numpy(), learning[own]
            )
    return sizes.assign(scale=scales)
