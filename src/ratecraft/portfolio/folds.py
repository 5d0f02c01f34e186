"""Dealing rows into folds. No outcome has a say in the fold that a row goes to."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.portfolio.settings import SplitSettings
from ratecraft.portfolio.splits import SPLITS, TEST, TRAIN, VALIDATION, has_rows_to_learn, ranks
from ratecraft.portfolio.table import COPIES, GROUP, ID, SPLIT, TARGET
from ratecraft.portfolio.weights import deal_copies
from ratecraft.reading.levels import number_levels
from ratecraft.reading.raw import RawTable

Way = Literal["rows", "strata", "policies", "groups", "labels"]
_DEALS = 100


@dataclass(frozen=True)
class Deal:
    raw: RawTable
    outcomes: pd.DataFrame
    folds: np.ndarray
    """Each row's, from 0."""
    way: Way
    units: np.ndarray | None = None
    """Codes of the policies or groups whose rows stay together."""


def _units(outcomes: pd.DataFrame) -> np.ndarray | None:
    """A policy that moves between groups goes with the group of its first row."""
    if GROUP not in outcomes:
        return None
    units = outcomes[GROUP].to_numpy()
    if ID in outcomes:
        ids = pd.factorize(outcomes[ID])[0]
        units = np.where(ids < 0, units, pd.Series(units).groupby(ids).transform("first"))
    return pd.factorize(units)[0]


def _whole_units(units: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    folds = (ranks(units, "group", random) * count).astype(int)
    if len(np.unique(folds)) == count:
        return folds
    # A large unit has left a fold empty. So each goes to the smallest fold, the largest first.
    sizes, filled = np.bincount(units), np.zeros(count)
    own = np.empty(len(sizes), dtype=int)
    for unit in np.argsort(-sizes, kind="stable"):
        own[unit] = filled.argmin()
        filled[own[unit]] += sizes[unit]
    return own[units]


def deal_folds(
    raw: RawTable, outcomes: pd.DataFrame, split: SplitSettings, count: int, seed: int
) -> Deal:
    """The usable rows in `count` folds. Rows that count several are dealt as if written out."""
    random, units = np.random.default_rng(seed), _units(outcomes)
    if split.column and split.method == "column" and split.test_values:
        codes, labels = number_levels(raw.levels(split.column))
        whole = units is None or pd.Series(codes).groupby(units).nunique().max() == 1
        if len(labels) == count and whole:
            return Deal(raw, outcomes, codes, "labels", units)
    if units is not None:
        way: Way = "groups" if split.method == "group" else "policies"
        if units.max() + 1 < count:
            raise RatecraftError(
                f"{raw.name} has only {units.max() + 1} {way}, whose rows stay together, so it "
                f"cannot be dealt into {count} folds. Ask for fewer folds."
            )
        return Deal(raw, outcomes, _whole_units(units, count, random), way, units)
    if COPIES in outcomes:
        positions, outcomes, folds = deal_copies(outcomes, [1 / count] * count, random)
        return Deal(raw.taken(positions), outcomes, folds, "rows")
    if split.column and split.method == "stratified":
        places = ranks(number_levels(raw.levels(split.column))[0], "stratified", random)
        return Deal(raw, outcomes, (places * count).astype(int), "strata")
    places = ranks(np.zeros(len(outcomes)), "random", random)
    return Deal(raw, outcomes, (places * count).astype(int), "rows")


def _by_rows(
    deal: Deal, fold: int, share: float, random: np.random.Generator, *, whole: bool
) -> np.ndarray:
    others, split = np.flatnonzero(deal.folds != fold), np.full(len(deal.folds), TEST)
    if deal.units is not None and whole:
        places = ranks(deal.units[others], "group", random)
    else:
        places = ranks(deal.outcomes[TARGET].to_numpy()[others] != 0, "stratified", random)
    split[others] = np.where(places >= 1 - share, VALIDATION, TRAIN)
    return split


def hold_out(deal: Deal, fold: int, share: float, seed: int) -> tuple[RawTable, pd.DataFrame]:
    """The rows with this fold as the test rows, and this share of the others for validation.

    Policies and groups stay whole there too, unless that leaves nothing to learn or to validate on.
    """
    raw, outcomes = deal.raw, deal.outcomes
    for attempt in range(_DEALS):
        random = np.random.default_rng([seed, fold, attempt])
        if COPIES in deal.outcomes and deal.units is None:
            shares = np.where((deal.folds == fold)[:, None], [0, 0, 1], [1 - share, share, 0])
            positions, outcomes, split = deal_copies(deal.outcomes, shares, random)
            raw = deal.raw.taken(positions)
        else:
            split = _by_rows(deal, fold, share, random, whole=attempt < _DEALS / 2)
        if has_rows_to_learn(split, outcomes[TARGET].to_numpy()):
            break
    return raw, outcomes.assign(**{SPLIT: pd.Categorical.from_codes(split, SPLITS)})
