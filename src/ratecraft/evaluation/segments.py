"""Features cut into segments: their profiles, and a model's bias within each."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ratecraft.evaluation.calibration import signed_roots
from ratecraft.evaluation.metrics import compute_rates
from ratecraft.evaluation.scored import Scored
from ratecraft.features.bands import band_codes, find_bands
from ratecraft.tables.levels import natural_order, number_levels
from ratecraft.tables.portfolio import Portfolio

_BANDS, _LEVELS, _TERRITORY_STRIPS = 12, 24, 4
_FEWEST_EVENTS = 5


@dataclass(frozen=True)
class Segments:
    codes: np.ndarray
    labels: list[str]


def number_label(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.4g}"


def segment(cells: pd.Series, volume: np.ndarray) -> Segments:
    """Quantile bands of a number, or a category's largest levels beside all the others."""
    if cells.dtype == float:
        starts = find_bands(cells.to_numpy(), _BANDS).starts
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
    """Holm's adjustment, which holds the chance of any false alarm to the nominal level."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def compute_bias(scored: Scored, segments: Mapping[str, Segments]) -> pd.DataFrame:
    """Observed against expected in every segment. Those too thin to test have no p-value."""
    tables = []
    for name, cut in segments.items():
        totals = scored.totals(cut.codes)
        # Expected squared over variance is the expected count for Poisson, and its like otherwise.
        thick = totals.expected**2 >= _FEWEST_EVENTS * totals.variance
        if scored.family.name == "gaussian":
            thick = np.bincount(cut.codes) >= _FEWEST_EVENTS
        p_values = np.where(thick, 2 * special.ndtr(-np.abs(signed_roots(scored, totals))), np.nan)
        rates = compute_rates(scored, cut.codes)
        tables.append(rates.assign(feature=name, segment=cut.labels, p_value=p_values))
    if not tables:
        return pd.DataFrame()
    table = pd.concat(tables, ignore_index=True).assign(adjusted_p_value=np.nan)
    tested = table["p_value"].notna()
    table.loc[tested, "adjusted_p_value"] = holm(table.loc[tested, "p_value"].to_numpy())
    return table


def compute_profiles(train: Portfolio) -> pd.DataFrame:
    schema, records = train.schema, []
    for name in (name for name in schema.columns if name not in schema.optional):
        cells = train.table[name]
        if name in schema.numeric:
            low, middle, high = map(number_label, cells.quantile([0, 0.5, 1]))
            kind, summary = "number", f"{low} to {high}, median {middle}"
        elif name in schema.categorical:
            shares = cells.value_counts(normalize=True).head(3)
            kind = "category"
            summary = ", ".join(
                f"{level} ({share:.0%})" for level, share in shares.items() if share
            )
        else:
            kind = "text"
            summary = f"{(cells == '').mean():.0%} empty, {cells.str.len().mean():.0f} characters"
        records.append((name, kind, cells.nunique(), summary))
    return pd.DataFrame(records, columns=["feature", "kind", "distinct", "summary"])


def compute_split_sizes(portfolio: Portfolio, splits: tuple[str, ...]) -> pd.DataFrame:
    records = []
    for split in splits:
        part = portfolio.part(split)
        volume = Scored.of(part, 0.0).volume.sum()
        total = part.weight @ part.target
        records.append((split, len(part), volume, total, total / volume))
    return pd.DataFrame(records, columns=["split", "rows", "exposure", "total", "rate"])
