"""Which lines of a claims file are one claim, and which of them still stand."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ratecraft.extracts.matching import paired
from ratecraft.extracts.periods import calendar_years, day_numbers, holds_years
from ratecraft.extracts.views import next_views, read_valuations, turn_within
from ratecraft.portfolio.settings import ClaimsFileSettings
from ratecraft.reading.findings import Findings
from ratecraft.reading.raw import RawTable

# The value of `run_on` above which amounts are taken as totals so far.
RUNNING_TOTALS = 0.88


@dataclass(frozen=True)
class Lines:
    """The columns of a claims file as numbers."""

    policy: np.ndarray
    number: np.ndarray
    """A code for the claim's number, or -1."""
    occurred: np.ndarray
    """A year of loss stands as its first day. Without the column, all are 0."""
    cover: pd.Categorical
    amount: np.ndarray

    @classmethod
    def read(cls, claims: RawTable, own: ClaimsFileSettings, key: str) -> "Lines":
        size = len(claims.frame)
        return cls(
            pd.factorize(claims.cells(own.id or key), use_na_sentinel=False)[0],
            pd.factorize(claims.cells(own.claim))[0] if own.claim else np.full(size, -1),
            days_of_loss(claims, own.date) if own.date else np.zeros(size),
            pd.Categorical(claims.levels(own.cover))
            if own.cover
            else pd.Categorical.from_codes(np.zeros(size, dtype=int), ["all"]),
            claims.numbers(own.amount, shared=False),
        )

    @cached_property
    def alike(self) -> np.ndarray:
        """A code for the lines that may be one claim: by its number, or else by its day."""
        by_day, numbered = self.number < 0, paired(self.policy, self.number)
        # Numbers that start again with each policy may also do so with each of its years.
        known = np.count_nonzero(np.bincount(numbered[~by_day]))
        by_day = by_day | (2 * (self.number.max(initial=-1) + 1) < known)
        return paired(numbered, np.where(by_day, self.occurred, 0))


def days_of_loss(claims: RawTable, column: str) -> np.ndarray:
    if holds_years(claims, column):
        return calendar_years(claims, column).first
    return day_numbers(claims.dates(column)[0])


def steps(codes: np.ndarray, order: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """The ratio of each paid line to the one before it in its claim."""
    rows = np.lexsort((order, codes))
    before, after = amounts[rows[:-1]], amounts[rows[1:]]
    paid = (np.diff(codes[rows]) == 0) & (before > 0) & (after != 0) & ~np.isnan(after)
    return after[paid] / before[paid]


def run_on(ratios: np.ndarray) -> float:
    """The share of steps that keep most of the amount: nearly 1 for totals, 0.6 for payments."""
    return float(np.mean(ratios >= 0.72)) if len(ratios) else 0.0


@dataclass(frozen=True)
class Standing:
    claim: np.ndarray
    """A code that joins a claim's lines, or -1 for a payment without a number."""
    valued: np.ndarray
    superseded: np.ndarray


def restated(lines: Lines) -> int:
    """The rows that list a claim again, if they are many and look like its totals so far."""
    size = len(lines.amount)
    ratios = steps(lines.alike, np.arange(size), lines.amount)
    return len(ratios) * (len(ratios) > max(20, 0.1 * size) and run_on(ratios) > RUNNING_TOTALS)


def _payments(lines: Lines, own: ClaimsFileSettings, findings: Findings) -> Standing:
    size = len(lines.amount)
    if (own.claim or own.date) and (again := restated(lines)):
        message = (
            f"{again:,} rows list a claim again, and are added up as payments. But the amounts "
            "seldom fall. If each is the claim's total so far, prices are too high: name the date "
            "of each view in data.claims_file.valued (--claim-valued)."
        )
        findings.add("warning", own.amount, message)
    numbered = paired(lines.number, lines.policy)
    return Standing(numbered, np.full(size, np.nan), np.full(size, np.inf))


def find_standing(
    claims: RawTable, lines: Lines, own: ClaimsFileSettings, findings: Findings
) -> Standing:
    if not own.valued:
        return _payments(lines, own, findings)
    valued, dated = read_valuations(claims, own.valued)
    if gaps := np.isnan(valued).sum():
        message = f"{gaps:,} rows have no valuation, and count only if their claim has no other."
        findings.add("warning", own.valued, message)
    order = np.where(np.isnan(valued) | np.isnan(lines.amount), -np.inf, valued)
    claim, covers, recovery = lines.alike, lines.cover.codes, lines.amount < 0
    # Without a number, lines of one day and valuation are several claims, always in one order.
    unnumbered = lines.number < 0
    turns = turn_within(paired(claim, valued, covers, recovery)) * unnumbered
    claim = paired(claim, turns, np.where(unnumbered, covers, 0))
    # Where no claim has two covers at once, a new cover corrects the old one.
    views = paired(claim, order)
    several = paired(views, covers).max(initial=0) > views.max(initial=0)
    parts = paired(claim, covers) if several else claim
    superseded = next_views(parts, order)
    if own.ties == "last":
        tied = pd.Series(paired(parts, order, recovery)).duplicated(keep="last").to_numpy()
        superseded = np.where(tied, order, superseded)
        if tied.any():
            message = (
                f"{tied.sum():,} rows share their claim and valuation with a later row, which "
                "stands in their place. If they are parts of the claim, set "
                "data.claims_file.ties: add."
            )
            findings.add("warning", own.valued, message)
    if not dated:
        valued = np.full(len(valued), np.nan)
        superseded = np.where(superseded == np.inf, np.inf, np.nan)
    valued = np.where(np.isnan(lines.amount) & (superseded != np.inf), np.nan, valued)
    return Standing(claim, valued, superseded)


def hosts_of_recoveries(
    rows: np.ndarray, days: np.ndarray, sizes: np.ndarray, stray: np.ndarray, anywhere: np.ndarray
) -> np.ndarray:
    """For each claim, itself; for a `stray` recovery, the claim that it most likely belongs to.

    That is the largest of its policy row and day of loss, or if it may lie `anywhere`, of its row.
    """
    hosts, by_size = np.arange(len(rows)), np.argsort(sizes, kind="stable")
    by_size = by_size[~stray[by_size]]
    for codes, seeking in ((rows, stray & anywhere), (paired(rows, days), stray)):
        largest = np.full(codes.max(initial=0) + 1, -1)
        largest[codes[by_size]] = by_size
        hosts = np.where(seeking & (largest[codes] >= 0), largest[codes], hosts)
    return hosts
