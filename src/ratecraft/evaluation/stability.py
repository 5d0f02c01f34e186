"""Each factor's effect in each period, and whether it moves by more than noise."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from ratecraft.core.families import Z95
from ratecraft.evaluation.calibration import signed_roots
from ratecraft.evaluation.scored import FEWEST_EVENTS, Scored
from ratecraft.evaluation.segments import Segments, holm, segment
from ratecraft.portfolio.table import PERIOD, Portfolio
from ratecraft.reading.levels import number_levels

_BANDS, _LEVELS, _OWN_SHARE = 5, 12, 0.04
_THIRDS = ["others, low risk", "others, middling", "others, high risk"]


def _coarse(cells: pd.Series, scored: Scored) -> Segments:
    """Few enough segments to be seen period by period. Small levels go by their price."""
    if cells.dtype == float or cells.nunique() <= _LEVELS:
        return segment(cells, scored.volume, _BANDS)
    codes, levels = number_levels(cells)
    volume = np.bincount(codes, scored.volume)
    large = volume >= _OWN_SHARE * volume.sum()
    order = np.argsort(np.bincount(codes, scored.weight * scored.prediction) / volume)
    small = (volume * ~large)[order]
    places = np.empty(len(levels), dtype=int)
    places[order] = large.sum() + 3 * (np.cumsum(small) - small / 2) / (small.sum() or 1)
    places[large] = np.arange(large.sum())
    labels = [level for level, own in zip(levels, large, strict=True) if own] + _THIRDS
    used, places = np.unique(places, return_inverse=True)
    return Segments(places[codes], [labels[place] for place in used])


def _interaction_test(cells: pd.DataFrame) -> float:
    """The weighted sum of squares that effects of segment and of period leave, as a χ²."""
    design = np.hstack([pd.get_dummies(cells[key], dtype=float) for key in ("place", "time")])
    design = design / cells[["error"]].to_numpy()
    solution, _, rank, _ = np.linalg.lstsq(design, cells["root"])
    left = cells["root"].to_numpy() - design @ solution
    return float(special.chdtrc(len(cells) - rank, left @ left)) if len(cells) > rank else np.nan


def _by_period(scored: Scored, cut: Segments, times: np.ndarray) -> pd.DataFrame:
    family, width = scored.family, times.max() + 1
    keys, codes = np.unique(cut.codes.astype(int) * width + times, return_inverse=True)
    totals = scored.totals(codes)
    # One large loss must not pass for a change.
    totals = replace(totals, variance=totals.widest)
    observed, expected = totals.observed / totals.volume, totals.expected / totals.volume
    thick = np.bincount(codes, scored.draws.copies) >= FEWEST_EVENTS
    thick &= (
        replace(totals, variance=np.bincount(codes, scored.variances)).events(family)
        >= FEWEST_EVENTS
    )
    table = pd.DataFrame({"place": keys // width, "time": keys % width})
    table["departure"] = family.link(observed) - family.link(expected)
    table["error"] = np.sqrt(totals.variance) / (totals.volume * family.slope(expected))
    table["root"] = signed_roots(scored, totals)
    table = table[thick & (table["error"] > 0)]
    table["p_value"] = _interaction_test(table) if len(table) and scored.testable else np.nan
    # A cell without an event counts in the test, but has no finite effect to draw.
    drawn = (table["departure"].abs() < 10) | (family.name == "gaussian")
    return table.assign(departure=table["departure"].where(drawn))


def compute_stability(
    rows: Portfolio, link: np.ndarray, effects: pd.DataFrame, sample: np.ndarray
) -> pd.DataFrame:
    """`effects` has each factor's part of the link, for the rows at the positions in `sample`.

    Each period is balanced first, so a trend in the overall level moves no factor. An effect is
    the model's for the segment, plus the period's departure from it, with all else held.
    """
    times, names = rows.table[PERIOD].cat.codes.to_numpy(), rows.table[PERIOD].cat.categories
    link = link.copy()
    for time in np.unique(times):
        own = times == time
        link[own] += rows.rows(own).balancing_shift(link[own])
    scored, tables = Scored.of(rows, link), []
    for name, effect in effects.items():
        cut = _coarse(rows.table[name], scored)
        # Rows without a period are one of their own, which is tested but not drawn.
        table = _by_period(scored, cut, times.astype(int) + 1).query("time > 0")
        means = (effect - effect.mean()).groupby(cut.codes[sample]).mean()
        centre = table["place"].map(means).fillna(0) + table["departure"]
        tables.append(
            table[["place", "time", "p_value"]].assign(
                feature=name,
                segment=np.array(cut.labels, dtype=object)[table["place"]],
                period=names[table["time"] - 1],
                effect=centre,
                margin=Z95 * table["error"],
            )
        )
    table = pd.concat(tables, ignore_index=True)
    tested = table.groupby("feature")["p_value"].first().dropna()
    adjusted = dict(zip(tested.index, holm(tested.to_numpy()), strict=True))
    return table.assign(adjusted_p_value=table["feature"].map(adjusted).astype(float))
