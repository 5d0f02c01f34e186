"""The way from the observed to the projected rate, and the triangles behind it, as tables."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.cleaning.levels import future_levels
from ratecraft.core.piecewise.values import total
from ratecraft.future.fitting import of_amounts
from ratecraft.future.pattern import Pattern
from ratecraft.future.projection import Future
from ratecraft.future.remarks import described
from ratecraft.future.spans import Spans
from ratecraft.portfolio.table import LEVEL, Portfolio

OBSERVED, LATE, GROWTH, DEVELOPMENT = "observed", "late", "growth", "development"
TREND, YEARS, PROJECTED = "trend", "years", "projected"


def _expected(cleaner: Cleaner, future: Future, rows: Portfolio, link: np.ndarray) -> pd.DataFrame:
    """Each row's expectation as observed, and after each step towards its price."""
    parts, development = future_levels(cleaner, rows), future.development
    steps = {OBSERVED: np.zeros(len(rows))}
    if development and development.counts and not development.per_claim:
        steps |= {LATE: parts.seen_counts, GROWTH: parts.seen - parts.seen_counts}
    elif development:
        steps[DEVELOPMENT] = parts.seen
    steps |= {TREND: parts.trend} if future.trend else {}
    steps |= {YEARS: rows.table[LEVEL].to_numpy() - parts.total} if cleaner.calendar else {}
    left = rows.table[LEVEL].to_numpy() - np.cumsum(list(steps.values()), axis=0)
    means = (replace(rows, table=rows.table.assign(**{LEVEL: own})).mean(link) for own in left)
    return pd.DataFrame(dict(zip(steps, means, strict=True))).mul(rows.weight, axis=0)


def _by_year(cleaner: Cleaner, future: Future, rows: Portfolio, link: np.ndarray) -> pd.DataFrame:
    volume = rows.volume if rows.family.multiplicative else rows.weight
    years = 1970 + future.middles(Spans.of(rows)) // 12
    each = _expected(cleaner, future, rows, link).assign(
        volume=volume, actual=rows.weight * rows.actual
    )
    return each.groupby(years, dropna=False).sum()


def _patterns(future: Future, amounts: bool) -> list[tuple[dict[str, str], Pattern]]:
    found = []
    for peril, own in {"": future, **future.perils}.items():
        if own.development:
            each = {"amounts" if amounts else "counts": own.development.target}
            each |= {"counts": own.development.counts} if own.development.counts else {}
            found += [({"peril": peril, "measure": name}, item) for name, item in each.items()]
    return found


def _factors(keys: dict[str, str], pattern: Pattern) -> pd.DataFrame:
    ages = pattern.months * np.arange(1, len(pattern.factors) + 2)
    table = pd.DataFrame({"age": ages, "factor": [*pattern.factors, pattern.tail]})
    errors = pd.Series(pattern.errors, dtype=float)
    return table.assign(**keys, to_ultimate=pattern.to_ultimate, error=errors)


def _cells(keys: dict[str, str], pattern: Pattern) -> list[dict[str, object]]:
    return [
        keys | {"origin": origin, "age": pattern.months * age, "total": total}
        for origin, totals in zip(pattern.origins, pattern.triangle, strict=True)
        for age, total in enumerate(totals, 1)
        if total is not None
    ]


def compute_bridge(cleaner: Cleaner, rows: Portfolio, link: np.ndarray) -> dict[str, pd.DataFrame]:
    """For the rows that a model was fitted on, at this cleaner's levels, with its links.

    Each step scales the observed rate as it scales the model's own expectation, so the mix of
    business is that of these rows throughout.
    """
    if (future := cleaner.future) is None:
        return {}
    sums = total(_by_year, cleaner, future, rows, link)
    expected = sums.drop(columns=["volume", "actual"])
    totals = expected.sum()
    rates = sums["actual"].sum() / sums["volume"].sum() * totals / totals[OBSERVED]
    bridge = pd.DataFrame({"step": rates.index, "rate": rates.to_numpy()})
    bridge["factor"] = bridge["rate"] / bridge["rate"].shift()
    sums = sums[sums.index.notna()]
    ultimate = sums[[name for name in expected if name not in (TREND, YEARS)][-1]]
    by_year = pd.DataFrame(
        {
            "year": [f"{year:g}" for year in sums.index],
            "volume": sums["volume"],
            "observed": sums["actual"] / sums["volume"],
            "development": ultimate / sums[OBSERVED],
            "trend": sums.get(TREND, ultimate) / ultimate,
        }
    )
    by_year["projected"] = by_year["observed"] * by_year["development"] * by_year["trend"]
    patterns = _patterns(future, of_amounts(rows.family))
    trends = [(name, own.trend.annual) for name, own in future.perils.items() if own.trend]
    counts = future.trend and future.trend.count_slope
    about = {"words": described(future), "count_trend": np.expm1(counts) if counts else np.nan}
    return {
        "bridge": bridge,
        "bridge_years": by_year.reset_index(drop=True),
        "future": pd.DataFrame([about]),
        "trends": pd.DataFrame(trends, columns=["peril", "annual"]),
        "development": pd.concat([pd.DataFrame(), *(_factors(*item) for item in patterns)]),
        "triangles": pd.DataFrame([cell for item in patterns for cell in _cells(*item)]),
    }
