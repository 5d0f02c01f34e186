"""How large a claim usually is in each class, so that its threshold can move with that.

One threshold for all would cap more of a class whose claims are all dearer, and so flatten a real
relativity. Logarithms of sizes show such a class long before the amounts do.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from ratecraft.cleaning.bands import rough_cuts
from ratecraft.cleaning.losses.perils import Losses
from ratecraft.portfolio.backfitting import plus_effects
from ratecraft.portfolio.table import ROW, Portfolio
from ratecraft.reading.levels import match_levels, number_levels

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


@dataclass(frozen=True)
class Scales:
    """One peril's, by backfitting. Their geometric mean is 1 on the claims that were fitted."""

    classes: dict[str, np.ndarray | list[str]]
    """Each number's cuts, and each category's levels."""
    effects: list[np.ndarray]
    centre: float = 0.0

    @classmethod
    def fit(cls, table: pd.DataFrame, sizes: np.ndarray) -> "Scales":
        classes: dict[str, np.ndarray | list[str]] = {
            str(name): rough_cuts(cells.to_numpy(), _BANDS)
            if cells.dtype == float
            else number_levels(cells)[1]
            for name, cells in table.items()
        }
        # The last is for the numbers above all cuts, or the levels that no claim has.
        scales = cls(classes, [np.zeros(len(own) + 1) for own in classes.values()])
        features, logs = scales._codes(table), np.zeros(len(table))
        for _ in range(_SWEEPS):
            for codes, effect in zip(features, scales.effects, strict=True):
                logs -= effect[codes]
                effect[:] = _effects(codes, np.log(sizes) - logs, len(effect))
                logs += effect[codes]
        return replace(scales, centre=float(logs.mean()))

    def _codes(self, table: pd.DataFrame) -> list[np.ndarray]:
        return [
            match_levels(table[name], own)
            if isinstance(own, list)
            else np.searchsorted(own, table[name].to_numpy())
            for name, own in self.classes.items()
        ]

    def of(self, table: pd.DataFrame) -> np.ndarray:
        return np.exp(
            plus_effects(np.full(len(table), -self.centre), self._codes(table), self.effects)
        )


def _claims_of(peril: str, sizes: pd.DataFrame, rows: Portfolio) -> tuple[np.ndarray, pd.DataFrame]:
    """Which claims are the peril's and on these rows, and the features of each one's row."""
    schema, numbers = rows.schema, rows.table[ROW]
    names = [name for name in schema.numeric + schema.categorical if name not in schema.optional]
    table = rows.table[names].set_axis(pd.Index(numbers))[~numbers.duplicated().to_numpy()]
    own = ((sizes["peril"] == peril) & sizes["row"].isin(table.index)).to_numpy()
    return own, table.loc[sizes["row"][own]]


def fit_scales(sizes: pd.DataFrame, losses: Losses, train: Portfolio) -> dict[str, Scales]:
    """For the perils that have an automatic threshold, and claims enough."""
    scales = {}
    for name in (peril.name for peril in losses.perils if not peril.asked):
        own, table = _claims_of(name, sizes, train)
        if own.sum() >= _FEWEST:
            scales[name] = Scales.fit(table, sizes["size"].to_numpy()[own])
    return scales


def with_scales(sizes: pd.DataFrame, scales: dict[str, Scales], rows: Portfolio) -> pd.DataFrame:
    """With each claim's `scale`, by which an automatic threshold is multiplied."""
    found = np.ones(len(sizes))
    for name, fitted in scales.items():
        own, table = _claims_of(name, sizes, rows)
        found[own] = fitted.of(table)
    return sizes.assign(scale=found)
