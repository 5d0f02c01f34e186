"""Checks on training rows: useless columns, leaks of the target, thin levels and outliers."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ratecraft.cleaning.settings import CleanSettings
from ratecraft.core.errors import listing
from ratecraft.core.families import Family
from ratecraft.portfolio.table import Portfolio
from ratecraft.reading.findings import Findings
from ratecraft.reading.levels import MISSING, number_levels
from ratecraft.reading.raw import RawTable

_MOST_ROWS = 200_000
_COLLINEAR = 0.999


def _gaps(cells: pd.Series) -> pd.Series:
    return cells.isna() if cells.dtype == float else cells.isin([MISSING, ""])


def useless_columns(train: pd.DataFrame, settings: CleanSettings, findings: Findings) -> list[str]:
    """Columns to drop as constant, mostly missing or highly correlated."""
    reasons: dict[str, str] = {}
    for name, cells in train.items():
        missing = float(_gaps(cells).mean())
        if cells.dtype == float and missing == 1:
            reasons[name] = "it has no value in the training rows"
        elif settings.drop_missing_above is not None and missing > settings.drop_missing_above:
            reasons[name] = f"{missing:.0%} of the training rows lack it"
        elif settings.drop_constant and cells.nunique(dropna=False) == 1:
            reasons[name] = "it is constant in the training rows"
    numbers = train.iloc[:: 1 + len(train) // _MOST_ROWS].select_dtypes(float)
    correlations = numbers.drop(columns=list(reasons), errors="ignore").corr().abs()
    limit = settings.drop_correlated_above
    for position, name in enumerate(correlations.columns):
        earlier = correlations[name].iloc[:position].drop(list(reasons), errors="ignore").dropna()
        if earlier.empty:
            continue
        twin = f"its correlation with '{earlier.idxmax()}' is {earlier.max():.3f}"
        if limit is not None and earlier.max() >= limit - 1e-12:
            reasons[name] = twin
        elif earlier.max() > _COLLINEAR:
            message = f"Collinear: {twin}, so they share one effect. Keep one of them."
            findings.add("warning", name, message)
    for name, reason in reasons.items():
        findings.add("dropped", name, f"Column dropped: {reason}.")
    return list(reasons)


def _bins(cells: pd.Series) -> np.ndarray:
    """Levels, or quantile bins beside one for gaps and one for the commonest value."""
    if cells.dtype != float:
        return pd.factorize(cells)[0]
    values = cells.to_numpy()
    common = cells.mode().min()
    rest = values[~np.isnan(values) & (values != common)]
    count = int(np.clip(len(rest) // 30, 1, 50))
    cuts = np.unique(np.quantile(rest, np.arange(1, count) / count)) if len(rest) else rest
    return np.select(
        [np.isnan(values), values == common], [0, 1], 2 + np.searchsorted(cuts, values)
    )


def looks_like_leak(cells: pd.Series, target: np.ndarray, family: Family) -> bool:
    """Whether one column all but gives the target away.

    For events: a third of the rarer outcome lies in bins that hold hardly anything else. For
    other targets: the ranks of a number agree with the target's almost perfectly.
    """
    step = 1 + len(cells) // _MOST_ROWS
    cells, target = cells.iloc[::step], target[::step]
    if cells.dtype == float and cells.nunique() > 2 and np.ptp(target) > 0:
        ranks = pd.DataFrame({"cells": cells.to_numpy(), "target": target})
        if abs(ranks.corr(method="spearman", min_periods=30).iloc[0, 1]) > 0.995:
            return True
    if not family.has_events:
        return False
    rare = (target > 0) == ((target > 0).mean() < 0.5)
    bins = _bins(cells)
    rows, hits = np.bincount(bins), np.bincount(bins, rare)
    pure = (hits >= 0.99 * rows) & (rare.mean() ** rows < 1e-6)
    return bool(hits[pure].sum() > rare.sum() / 3 > 0)


def far_spikes(values: np.ndarray) -> list[float]:
    """Values that many rows share, far from all the others: 999, or -1 among counts."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    spikes = []
    for end, inward in ((0, 1), (-1, -1)):
        for depth in range(min(3, len(distinct) - 5)):
            place = end + inward * depth
            rest = distinct[depth + 1 :] if inward > 0 else distinct[: -depth - 1]
            value, gap = distinct[place], abs(distinct[place] - distinct[place + inward])
            low, high = np.quantile(rest, [0.02, 0.98])
            usual = bool(re.fullmatch(r"0|-1|-?9+[678]?", f"{value:.12g}"))
            apart = gap > (high - low) * (0.25 if usual else 1) and gap > 5 * np.median(
                np.diff(rest)
            )
            apart = apart and (usual or len(rest) > 15)
            if not max(3, 0.002 * counts.sum()) <= counts[place] < 0.7 * counts.sum():
                break
            if apart or (usual and value < 0 <= rest[0]):
                spikes += (
                    distinct[: depth + 1].tolist()
                    if inward > 0
                    else distinct[-depth - 1 :].tolist()
                )
                break
    return spikes


def warn_of_spikes(train: pd.DataFrame, findings: Findings) -> None:
    """Before gaps are filled."""
    for name, cells in train.select_dtypes(float).items():
        if spikes := far_spikes(cells.to_numpy()):
            codes = listing(f"{spike:.12g}" for spike in spikes)
            message = (
                f"{codes} lies far from all other values, like a code. If it is one, add "
                f"'{name}:{spikes[0]:.12g}' to data.read.missing."
            )
            findings.add_rows("warning", str(name), message, cells.index[cells.isin(spikes)])


def warn_of_lost_rows(
    raw: RawTable, kept: np.ndarray, filtered: np.ndarray, columns: list[str]
) -> None:
    """A large share of the rows, or every row of one kind. A filter is meant to lose some."""
    if kept.all():
        return
    lost = 1 - kept.mean()
    if lost > 0.25 or lost - filtered.mean() > 0.05:
        message = (
            f"{lost:.0%} of the rows are left out. Prices hold only for rows like those that "
            "remain."
        )
        raw.findings.add("warning", "", message)
    for name in columns:
        levels = raw.levels(name)
        rows, left = (np.bincount(levels.cat.codes, weight) for weight in (None, kept))
        gone = levels.cat.categories[(left == 0) & (rows >= max(20, len(kept) / 200))]
        if len(gone):
            raw.findings.add("warning", name, f"Every row with {listing(gone)} is left out.")


def warn_of_columns(portfolio: Portfolio, findings: Findings) -> None:
    schema = portfolio.schema
    portfolio = replace(portfolio, table=portfolio.table.drop(columns=schema.text))
    train, others = portfolio.part("train"), portfolio.part("validation", "test")
    for name in schema.numeric + schema.categorical:
        if name not in schema.optional and looks_like_leak(
            train.table[name], train.target, train.family
        ):
            message = (
                "Looks like a leak: on its own it almost gives the target away. If it is not "
                "known at the time of pricing, remove it from the features."
            )
            findings.add("warning", name, message)
    for name in schema.categorical:
        codes, labels = number_levels(train.table[name])
        if len(labels) > max(len(train) / 2, 20):
            message = "Most rows have a level of their own, as in an id. Remove it."
            findings.add("warning", name, message)
        idle = np.flatnonzero(np.bincount(codes, train.target > 0) == 0)
        if len(idle) and train.family.has_events:
            message = (
                f"Levels with no event in the training rows: {listing(labels[i] for i in idle)}. "
                "Penalised models shrink them to the average; an unpenalised GLM cannot price them."
            )
            findings.add_rows("note", name, message, train.table.index[np.isin(codes, idle)])
        unseen = others.table.index[~others.table[name].isin(labels)]
        message = "A level that no training row has; priced from a graph, or at the average."
        findings.add_rows("note", name, message, unseen)
        gaps = portfolio.table.index[portfolio.table[name] == MISSING]
        findings.add_rows("changed", name, f"Missing; kept as the level {MISSING}.", gaps)


def find_outliers(numbers: pd.DataFrame, method: str, seed: int) -> np.ndarray:
    """Flag rows over 3 interquartile ranges beyond the quartiles, or the 1% easiest to isolate."""
    if numbers.shape[1] == 0:
        return np.zeros(len(numbers), dtype=bool)
    if method == "iqr":
        low, high = numbers.quantile(0.25), numbers.quantile(0.75)
        fence = 3 * (high - low).replace(0, np.inf)
        return ((numbers < low - fence) | (numbers > high + fence)).any(axis=1).to_numpy()
    from sklearn.ensemble import IsolationForest

    forest = IsolationForest(contamination=0.01, random_state=seed)
    return forest.fit_predict(numbers.to_numpy()) < 0
