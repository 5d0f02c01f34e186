"""Whether today's prices differ by a protected column, so that a prior must not read them."""

import numpy as np
import pandas as pd
from scipy import special

from ratecraft.core.piecewise.values import on_sample
from ratecraft.features.bands import band_codes, find_bands
from ratecraft.models.glm.terms import Glm
from ratecraft.portfolio.table import CURRENT, Portfolio

_FALSE_ALARM, _MOST_FREEDOM = 0.001, 12
# The standard deviation, on the link scale, from which a difference counts: over all rows, and
# within the bands of one factor, where the recovered tariff's own rounding shows more.
_OVERALL, _WITHIN = 0.005, 0.01
_BANDS, _LEVELS = 8, 24


def _left(recovered: Glm, table: pd.DataFrame) -> np.ndarray:
    """What the recovered tariff and its controls leave of today's link."""
    effects = sum(term.effect(table) for term in recovered.controls)
    return table[CURRENT].to_numpy() - recovered.link(table) - effects


def _coarse(cells: pd.Series) -> np.ndarray:
    """Codes up to `_LEVELS`: a number's quantile bands, or a category's commonest levels."""
    if cells.dtype == float:
        return band_codes(find_bands(cells.to_numpy(), _BANDS).starts, cells.to_numpy())
    codes = pd.factorize(cells, use_na_sentinel=False)[0]
    ranks = np.argsort(np.argsort(-np.bincount(codes), kind="stable"))
    return np.minimum(ranks, _LEVELS)[codes]


def _between(values: np.ndarray, codes: np.ndarray) -> tuple[float, int]:
    """The mean square of the groups' means over the rows, and the number of groups."""
    rows, sums = np.bincount(codes), np.bincount(codes, values)
    return float((sums**2 / np.maximum(rows, 1)).sum() / len(values)), int((rows > 0).sum())


def _within_a_factor(recovered: Glm, rows: Portfolio, name: str, unit: float) -> bool:
    """An analysis of variance, for loadings that cancel over the book: young men, old women."""
    left, schema = _left(recovered, rows.table), rows.schema
    own, draws = _coarse(rows.table[name]), min(rows.draws.count(len(rows)), len(rows))
    factors = [n for n in schema.numeric + schema.categorical if n not in schema.optional]
    for codes in (_coarse(rows.table[factor]) for factor in factors):
        (apart, levels), (both, cells) = (
            _between(left, groups) for groups in (codes, codes * (_LEVELS + 1) + own)
        )
        if levels == cells or cells >= draws:
            continue
        noise = max(np.mean(left**2) - both, 0) / (draws - cells)
        bar = special.fdtri(cells - levels, draws - cells, 1 - _FALSE_ALARM / len(factors))
        if both - apart > (_WITHIN * unit) ** 2 + bar * (cells - levels) * noise:
            return True
    return False


def find_rated(recovered: Glm, priced: Portfolio) -> list[str]:
    """The protected columns by which today's prices of like rows differ beyond chance."""
    table, volume, found = priced.table, priced.volume, []
    left = np.cov(_left(recovered, table), aweights=volume)
    unit = priced.link_unit
    for term in recovered.controls:
        variance = np.cov(term.effect(table), aweights=volume)
        bar = special.chdtri(np.clip(len(term.effects) - 1, 1, _MOST_FREEDOM), _FALSE_ALARM)
        clear = priced.draws.count(len(table)) * variance > bar * left
        if (clear and variance > (_OVERALL * unit) ** 2) or _within_a_factor(
            recovered, on_sample(priced), term.name, unit
        ):
            found.append(priced.schema.root(term.name))
    return list(dict.fromkeys(found))
