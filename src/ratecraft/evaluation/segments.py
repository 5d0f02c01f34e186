"""Features cut into segments, and a model's bias within each."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ratecraft.evaluation.calibration import signed_roots
from ratecraft.evaluation.metrics import compute_rates
from ratecraft.evaluation.profiles import number_label
from ratecraft.evaluation.scored import FEWEST_EVENTS, Scored
from ratecraft.features.bands import band_codes, find_bands
from ratecraft.portfolio.table import Portfolio
from ratecraft.reading.levels import natural_order, number_levels

_BANDS, _LEVELS, _TERRITORY_STRIPS = 12, 24, 4


@dataclass(frozen=True)
class Segments:
    codes: np.ndarray
    labels: list[str]


def segment(cells: pd.Series, volume: np.ndarray, bands: int = _BANDS) -> Segments:
    """Quantile bands of a number, or a category's largest levels beside all the others."""
    if cells.dtype == float:
        starts = find_bands(cells.to_numpy(), bands).starts
        codes = band_codes(starts, cells.to_numpy())
        ends = cells.groupby(codes).max()
        labels = [
            number_label(start) + (f"–{number_label(end)}" if end > start else "")
            for start, end in zip(starts, ends, strict=True)
        ]
        return Segments(codes, labels)
    codes, levels = number_levels(cells)
    largest = np.argsort(-np.bincount(codes, volume), kind="stable")[:_LEVELS].tolist()
    largest.sort(key=lambda code: natural_order(levels[code]))
    places = np.full(len(levels), len(largest))
    places[largest] = np.arange(len(largest))
    others = ["(others)"] if len(levels) > len(largest) else []
    return Segments(places[codes], [levels[code] for code in largest] + others)


def _territories(table: pd.DataFrame, latitude: str, longitude: str) -> Segments:
    """A grid of about equal size: strips from south to north, each cut from west to east."""
    north = np.ceil(table[latitude].rank(pct=True) * _TERRITORY_STRIPS)
    east = np.ceil(table[longitude].groupby(north).rank(pct=True) * _TERRITORY_STRIPS)
    cells, codes = np.unique((north * 10 + east).fillna(0).astype(int), return_inverse=True)
    return Segments(codes, [f"N{c // 10} E{c % 10}" if c else "(no place)" for c in cells])


def segment_features(rows: Portfolio) -> dict[str, Segments]:
    schema = rows.schema
    names = [name for name in schema.numeric + schema.categorical if name not in schema.optional]
    segments = {name: segment(rows.table[name], rows.volume) for name in names}
    for name, pair in schema.coordinates.items():
        segments[f"{name} (by area)"] = _territories(rows.table, *pair)
    return segments


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's adjustment, which holds the chance of any false alarm to the nominal level.

    statsmodels has it too, but would add a second of imports for each model.
    """
    order = np.argsort(p_values)
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def compute_bias(scored: Scored, segments: Mapping[str, Segments]) -> pd.DataFrame:
    """Observed against expected in every segment. Those too thin to test have no p-value."""
    tables = []
    for name, cut in segments.items():
        totals = scored.totals(cut.codes)
        thick = (totals.events(scored.family) >= FEWEST_EVENTS) & scored.testable
        thick &= np.bincount(cut.codes, scored.draws.copies) >= FEWEST_EVENTS
        p_values = np.where(thick, 2 * special.ndtr(-np.abs(signed_roots(scored, totals))), np.nan)
        rates = compute_rates(scored, cut.codes)
        tables.append(rates.assign(feature=name, segment=cut.labels, p_value=p_values))
    if not tables:
        return pd.DataFrame()
    table = pd.concat(tables, ignore_index=True).assign(adjusted_p_value=np.nan)
    tested = table["p_value"].notna()
    table.loc[tested, "adjusted_p_value"] = holm(table.loc[tested, "p_value"].to_numpy())
    return table
