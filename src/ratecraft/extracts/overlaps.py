"""Rows of one policy that overlap: changes in mid-term, or risks that run side by side.

Rows that follow one another form a chain. Days are numbers, and an open end is infinite.
"""

import numpy as np
import pandas as pd

from ratecraft.extracts.matching import find_rows, paired
from ratecraft.portfolio.settings import Overlaps

ALONE = -1


def _shared(codes: np.ndarray) -> np.ndarray:
    return (codes >= 0) & (np.bincount(codes + 1)[codes + 1] > 1)


def _overlapping(codes: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The codes of which any two rows overlap, and `ALONE` elsewhere: most books have few such."""
    codes = np.where(stop > first, codes, ALONE)
    rows = np.flatnonzero(_shared(codes))
    rows = rows[np.argsort(codes[rows] * 1e6 + first[rows], kind="stable")]
    own, later = rows[:-1], rows[1:]
    found = np.zeros(codes.max(initial=0) + 2, dtype=bool)
    found[codes[own[(codes[own] == codes[later]) & (first[later] < stop[own])]]] = True
    return np.where(found[codes], codes, ALONE)


def fleets(ids: np.ndarray, first: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, bool]:
    """The rows of policies that begin a term with several rows, and whether that is the rule.

    It is the rule if most of the policies that have several rows to one expiry are such.
    """
    terms = paired(ids, stop)
    opening = first == pd.Series(first).groupby(terms).transform("min").to_numpy()
    together = np.unique(ids[_shared(np.where(opening, terms, ALONE))])
    return np.isin(ids, together), 2 * len(together) > len(np.unique(ids[_shared(terms)]))


def find_chains(
    ids: np.ndarray, first: np.ndarray, stop: np.ndarray, reading: Overlaps
) -> np.ndarray:
    """A code for each row's chain, or `ALONE`."""
    if reading == "side_by_side":
        return np.full(len(ids), ALONE)
    ids = _overlapping(ids, first, stop)
    if reading == "auto" and (ids >= 0).any():
        in_fleet, usual = fleets(ids, first, stop)
        ids = np.where(in_fleet | usual, ALONE, paired(ids, stop))
    return np.where(_shared(ids), ids, ALONE)


def successors(chains: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """For each row, the next of its chain to start within it and last as long; else `ALONE`.

    Of rows that start on one day, the last in the file is the later.
    """
    rows = np.flatnonzero(chains >= 0)
    rows = rows[np.lexsort((first[rows], chains[rows]))]
    found, waiting, step = np.full(len(chains), ALONE), np.arange(len(rows)), 0
    while len(waiting):
        step += 1
        waiting = waiting[waiting + step < len(rows)]
        own, later = rows[waiting], rows[waiting + step]
        within = (chains[own] == chains[later]) & (first[later] < stop[own])
        lasting = within & (stop[later] >= stop[own])
        found[own[lasting]] = later[lasting]
        waiting = waiting[within & ~lasting]
    return found


def handed_on(cancelled: np.ndarray, first: np.ndarray, later: np.ndarray) -> np.ndarray:
    """A cancellation that stands on a row which had been replaced by then is its successor's."""
    cancelled, rows = cancelled.copy(), np.flatnonzero(later >= 0)
    while len(rows):
        days, heirs = cancelled[rows], later[rows]
        passed = (first[heirs] < days) & (days < cancelled[heirs])
        cancelled[heirs[passed]] = days[passed]
        rows = heirs[passed & (later[heirs] >= 0)]
    return cancelled


def days_doubled(codes: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Each row's days on which a claim would go to another row with its code."""
    doubled = np.zeros(len(codes))
    rows = np.flatnonzero(_overlapping(codes, first, stop) >= 0)
    if not len(rows):
        return doubled
    codes, first, stop = codes[rows], first[rows], stop[rows]
    owners, days = np.tile(codes, 2), np.r_[first, stop]
    order = np.lexsort((days, owners))
    owners, days = owners[order], days[order]
    # No row starts or stops between two successive days, so one row has all that lies between.
    holders = find_rows(codes, first, stop, owners[:-1], days[:-1])[0]
    held = holders >= 0
    doubled[rows] = stop - first - np.bincount(holders[held], np.diff(days)[held], len(rows))
    return doubled
