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

# A whole period or group is held out for validation only if it has at most this share of the rows.
_LARGEST_HELD_OUT, _DEALS = 0.4, 200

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
            places = ranks(keys[free], settings.method, random)
            chosen = places >= 1 - share
            if len(free) and not chosen.any() and settings.method in ("time", "group"):
                chosen = _last_of_few(raw, settings, places, part, random)
            split[free[chosen]] = part
    return split


def _last_of_few(
    raw: RawTable,
    settings: SplitSettings,
    places: np.ndarray,
    part: int,
    random: np.random.Generator,
) -> np.ndarray:
    """The rows to hold out where the last period or group is larger than the share asked for."""
    last, count = places == places.max(), len(np.unique(places))
    share = settings.test if part == TEST else settings.validation
    unit, column = "period" if settings.method == "time" else "group", str(settings.column)
    if count > 1 and (part == TEST or (count > 2 and last.mean() <= _LARGEST_HELD_OUT)):
        message = (
            f"The {SPLITS[part]} rows are one whole {unit}: {last.mean():.0%} of the rows left, "
            f"where split.{SPLITS[part]} asks for {share:.0%}."
        )
        raw.findings.add("note", column, message)
        return last
    message = (
        f"There are too few {unit}s to hold a whole one out, so the {SPLITS[part]} rows are drawn "
        f"at random from a {unit} that also has training rows."
    )
    raw.findings.add("warning" if part == TEST else "note", column, message)
    drawn = random.permutation(np.flatnonzero(last))[: round(share * len(places))]
    return np.isin(np.arange(len(places)), drawn)


def has_rows_to_learn(split: np.ndarray, target: np.ndarray) -> bool:
    """Whether the training rows differ in their outcome, and the validation rows have an event."""
    train, validation = target[split == TRAIN], target[split == VALIDATION]
    return bool(min(len(train), len(validation)) > 1 and np.ptp(train) > 0 and validation.any())


def redealt(
    raw: RawTable, settings: SplitSettings, split: np.ndarray, target: pd.Series, *, seed: int
) -> np.ndarray:
    """The split, drawn again if rare events have all missed the training or the validation rows.

    The test rows stay, unless they were drawn at random and leave the others under two events.
    Validation rows that the user labelled stay too.
    """
    values, method = target.to_numpy(), settings.method
    if has_rows_to_learn(split, values) or np.count_nonzero(values) < 2 or np.ptp(values) == 0:
        return split
    if method == "column" and (_labelled(raw, settings, present=False) == VALIDATION).any():
        return split
    parts = [(VALIDATION, settings.validation)]
    if method not in ("column", "time") and np.count_nonzero(values[split != TEST]) < 2:
        parts.insert(0, (TEST, settings.test))
    start = np.where(np.isin(split, [part for part, _ in parts]), TRAIN, split).astype(np.int8)
    groups = _keys(raw, settings, target) if method == "group" else None
    for deal in range(_DEALS if np.count_nonzero(values[start == TRAIN]) > 1 else 0):
        random, again = np.random.default_rng([seed, len(SPLITS), deal]), start.copy()
        # Groups stay whole, unless the events lie in too few of them.
        keys = groups if groups is not None and deal < _DEALS / 2 else values != 0
        way = "group" if keys is groups else "stratified"
        for part, share in parts:
            free = np.flatnonzero(again == TRAIN)
            again[free[ranks(keys[free], way, random) >= 1 - share]] = part
        if has_rows_to_learn(again, values):
            across = {"time": ", across periods", "group": ", across groups"}.get(method, "")
            message = (
                "The first split left the training or the validation rows without an event, so "
                f"the {' and '.join(SPLITS[part] for part, _ in parts)} rows were drawn again"
                f"{across * (way != 'group')}. "
                "Training and validation now have "
                f"{np.count_nonzero(values[again == TRAIN]):,} and "
                f"{np.count_nonzero(values[again == VALIDATION]):,} rows with an event."
            )
            raw.findings.add("warning", "", message)
            return again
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


def _labelled(raw: RawTable, settings: SplitSettings, *, present: bool = True) -> np.ndarray:
    """`present` requires some of these rows to have a label of the test rows."""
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
    if present and not test.any():
        raise RatecraftError(
            f"{raw.name}, column '{column}' never holds {settings.test_values}. "
            "Correct split.test_values."
        )
    validation = (found >= 0) & (split == VALIDATION)
    return np.select([test, validation], [TEST, VALIDATION], TRAIN).astype(np.int8)
