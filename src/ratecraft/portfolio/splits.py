"""Dealing rows to training, validation and test."""

from contextlib import suppress

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.portfolio.settings import SplitSettings
from ratecraft.reading.levels import match_levels, number_levels
from ratecraft.reading.raw import RawTable

SPLITS = ("train", "validation", "test")
TRAIN, VALIDATION, TEST = range(3)

_LABELS = {
    **dict.fromkeys(["train", "training", "learn", "learning", "l", "fit"], TRAIN),
    **dict.fromkeys(["validation", "valid", "validate", "val", "v", "dev"], VALIDATION),
    **dict.fromkeys(["test", "testing", "holdout", "t"], TEST),
}


def split_rows(
    raw: RawTable, settings: SplitSettings, *, seed: int, target: pd.Series
) -> np.ndarray:
    """The split of each row of `raw`, as a position in `SPLITS`.

    Only a split stratified by the target reads it. Rows are dealt before unusable ones are
    dropped, so no other split moves when a target changes or goes missing.
    """
    split = np.full(len(raw.frame), TRAIN, dtype=np.int8)
    if settings.method == "column":
        split = _labelled(raw, settings)
    keys = _keys(raw, settings, target)
    for part, share in ((TEST, settings.test), (VALIDATION, settings.validation)):
        if not (split == part).any():
            free = np.flatnonzero(split == TRAIN)
            random = np.random.default_rng([seed, part])
            split[free[ranks(keys[free], settings.method, random) >= 1 - share]] = part
    return split


def chances(raw: RawTable, settings: SplitSettings) -> np.ndarray:
    """(rows, splits): where a row would go, were it drawn on its own and at random."""
    given = np.full(len(raw.frame), TRAIN)
    if settings.method == "column":
        given = _labelled(raw, settings)
    result = np.eye(len(SPLITS))[given]
    for part, share in ((TEST, settings.test), (VALIDATION, settings.validation)):
        if not (given == part).any():
            result[:, part] = result[:, TRAIN] * share
            result[:, TRAIN] *= 1 - share
    return result


def ranks(keys: np.ndarray, method: str, random: np.random.Generator) -> np.ndarray:
    """A place in [0, 1) for each row, such that any interval is a fair share of the rows.

    Rows of one group, or of one moment, have the same place.
    """
    count = len(keys)
    if method == "time":
        return np.searchsorted(np.sort(keys), keys) / max(count, 1)
    if method == "group":
        codes, groups = pd.factorize(keys)
        places = random.permutation(len(groups))[codes]
        sizes = np.bincount(places)
        return ((np.cumsum(sizes) - sizes / 2) / max(count, 1))[places]
    shuffled = pd.Series(random.permutation(count))
    if method != "stratified":
        return (shuffled.to_numpy() + 0.5) / max(count, 1)
    codes, strata = pd.factorize(keys)
    within = shuffled.groupby(codes).rank().to_numpy() - 1
    return (within + random.random(len(strata))[codes]) / np.bincount(codes)[codes]


def _keys(raw: RawTable, settings: SplitSettings, target: pd.Series) -> np.ndarray:
    if settings.method == "time" and settings.column:
        return _times(raw, settings.column)
    if settings.method in ("group", "stratified") and settings.column:
        return number_levels(raw.levels(settings.column))[0]
    if settings.method == "stratified":
        values = target.reindex(raw.frame.index).fillna(0).to_numpy()
        cuts = [0, *np.quantile(values, [0.2, 0.4, 0.6, 0.8])]
        return np.searchsorted(np.unique(cuts), values)
    return np.zeros(len(raw.frame), dtype=np.int8)


def _times(raw: RawTable, column: str) -> np.ndarray:
    times = None
    with suppress(RatecraftError):
        times = raw.numbers(column)
    if times is None:
        times = raw.dates(column)[0]
    raw.refuse(column, pd.isna(times), "gives the row no place in a split by time. Fill it in")
    return times


def _labelled(raw: RawTable, settings: SplitSettings) -> np.ndarray:
    column = str(settings.column)
    labels = raw.levels(column)
    found = match_levels(labels, list(_LABELS))
    split = np.array(list(_LABELS.values()), dtype=np.int8)[found]
    if settings.test_values is None:
        raw.refuse(
            column,
            found < 0,
            "is not train, validation or test. Correct it, or name the labels of the test rows "
            "in split.test_values",
        )
        return split
    test = match_levels(labels, settings.test_values) >= 0
    if not test.any():
        raise RatecraftError(
            f"{raw.name}, column '{column}' never holds {settings.test_values}. "
            "Correct split.test_values."
        )
    validation = (found >= 0) & (split == VALIDATION)
    return np.select([test, validation], [TEST, VALIDATION], TRAIN).astype(np.int8)
