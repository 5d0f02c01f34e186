"""Signs that the latest claims are not complete. They only warn, so every row has a say."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from ratecraft.extracts.movements import OCCURRED, REPORTED
from ratecraft.future.development import NoTriangle, valued_at
from ratecraft.future.fitting import (
    Experience,
    as_counts,
    fit_development,
    movements_of,
    of_amounts,
)
from ratecraft.future.months import day_before, to_months
from ratecraft.future.projection import Development
from ratecraft.future.spans import Spans, is_earned
from ratecraft.future.trend import fit_slopes
from ratecraft.portfolio.future import DevelopmentSettings
from ratecraft.portfolio.table import Portfolio

Features = Callable[[Portfolio], Sequence[np.ndarray]]
# A shortfall must be this many standard errors, in a year that is due so many rows with claims.
_CLEAR, _FEWEST = 3, 30
MATURE, _MOST_ROWS = 0.95, 200_000


def latest_year(spans: Spans, as_at: float = np.inf) -> Spans:
    """The last twelve months of the cover, without a stray row that lies beyond all others."""
    spans = spans.dated
    end = min(np.quantile(spans.stop, 0.995, weights=spans.volume, method="inverted_cdf"), as_at)
    first, stop = spans.first.clip(min=end - 12), spans.stop.clip(max=end)
    share = (stop - first) / (spans.stop - spans.first)
    return Spans(*(own[share > 0] for own in (first, stop, share * spans.volume)))


def latest_share(development: Development, spans: Spans) -> tuple[float, float]:
    """What has been seen of the latest year's losses, and its relative standard error."""
    latest = latest_year(spans, development.as_at)
    if not len(latest.first):
        return 1.0, 0.0
    return latest.mean(development.seen(latest)[0]), development.error(latest)


def _by_the_triangle(rows: Portfolio, movements: pd.DataFrame) -> str:
    experience = Experience(rows, np.ones(len(rows), dtype=bool), [], movements)
    development = fit_development(DevelopmentSettings(), experience)
    share, error = latest_share(development, Spans.of(rows))
    if share > MATURE or -np.log(share) < 2 * error:
        return ""
    what = "cost" if of_amounts(rows.family) else "claims"
    return (
        f"The latest year is immature: by {day_before(development.as_at)} it shows about "
        f"{share:.0%} of its final {what}, as earlier claims developed. So prices are too low. Set "
        "data.development: auto."
    )


def _by_the_last_quarter(rows: Portfolio, movements: pd.DataFrame) -> str:
    """Against the three before it, and that against the year before, to allow for the seasons."""
    if not movements["exact"].iloc[0] or (as_at := valued_at(movements)) is None:
        return ""
    claims = movements_of(rows, movements).drop_duplicates("claim")
    spans = Spans.of(rows).until(as_at if is_earned(rows, as_at) else None)
    edges = as_at - np.array([24, 15, 12, 3, 0])
    counts = np.histogram(to_months(claims["occurred"].to_numpy() + 0.5), edges)[0]
    volumes = np.add.reduceat(spans.by_month(edges[:1], 24)[0], [0, 9, 12, 21])
    if volumes.min() <= 0 or counts[:3].min() < 20:
        return ""
    rates = np.maximum(counts, 0.5) / volumes
    ratio = rates[3] / rates[2] / (rates[1] / rates[0])
    if ratio > 0.8 or -np.log(ratio) < _CLEAR * np.sqrt((1 / np.maximum(counts, 1)).sum()):
        return ""
    return f"its last three months have {1 - ratio:.0%} fewer claims than the earlier ones suggest"


def _shortfall(rows: Portfolio, features: Sequence[np.ndarray], clear: float) -> float:
    """How far the latest year lies below the course of the earlier ones; 0 unless that is clear."""
    spans = Spans.of(rows)
    end = latest_year(spans).stop.max()
    latest, years = spans.share_after(end - 12), spans.middle / 12
    share = spans.mean(latest)
    if not 0.02 < share < 0.8 or share * np.count_nonzero(rows.target) < _FEWEST:
        return 0.0
    long = spans.mean(1 - spans.share_after(end - 24)) > 0.1
    fit = fit_slopes(rows, [years, 1.0 * latest] if long else [1.0 * latest], features)
    gap, fall = fit.values[-1], fit.values.sum()
    # A steady fall is a trend, and a year that only ends a rise is no shortfall.
    short = gap < np.log(0.9 if long else 0.85) and fall < np.log(0.97)
    return float(-np.expm1(gap)) if short and -gap > clear * fit.errors[-1] else 0.0


def by_the_outcomes(portfolio: Portfolio, features: Features) -> str:
    """The features' bands take time to make, so they are asked for only if the rates alone fall."""
    rows = portfolio.rows(~np.isnan(Spans.of(portfolio).stop)).sample(_MOST_ROWS, 0)
    what = "cost" if of_amounts(rows.family) else "number of claims"
    for own, words in ((rows, what), (as_counts(rows), "number of claims")):
        if own and _shortfall(own, [], 1.5) and (gap := _shortfall(own, features(own), _CLEAR)):
            return f"for like risks, its {words} is {gap:.0%} below what the earlier years suggest"
    return ""


def warning_of_immaturity(
    portfolio: Portfolio, features: Features, movements: pd.DataFrame | None
) -> str:
    """For rows that are not developed. Empty where they look complete."""
    sign = ""
    if movements is not None:
        source = movements["source"].iloc[0]
        with suppress(NoTriangle):
            warning = "" if source == OCCURRED else _by_the_triangle(portfolio, movements)
            # Dates of report cannot show reserves that are too low.
            if warning or source not in (OCCURRED, REPORTED):
                return warning
        sign = _by_the_last_quarter(portfolio, movements)
    if sign := sign or by_the_outcomes(portfolio, features):
        return (
            f"The latest year may be immature: {sign}. If claims are still to be reported or "
            "settled, prices are too low. Give factors in data.development, or leave that year out."
        )
    return ""
