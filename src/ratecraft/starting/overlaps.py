"""What `init` makes of a policy's rows that overlap: changes in mid-term, or a fleet."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ratecraft.extracts.exposure import CERTAIN, CLEAR, support
from ratecraft.extracts.matching import find_rows, paired
from ratecraft.extracts.overlaps import days_doubled
from ratecraft.extracts.periods import Cover
from ratecraft.reading.files.binary import is_nested
from ratecraft.starting.cover_names import ITEM, named
from ratecraft.starting.draft import Draft

# The share of the usual rate at which claims may be booked to time without cover.
STRAY = 0.05


@dataclass(frozen=True)
class DatedClaims:
    """One entry for each claim of a claims file."""

    rows: np.ndarray
    """Any row of its policy, or -1."""
    days: np.ndarray
    """NaN where the file has no day of loss."""


def _linked(codes: np.ndarray, cover: Cover) -> float:
    """Of the rows that repeat a code, the share that run to its last expiry or start from it."""
    rows = np.lexsort((cover.first, codes))
    again = (np.diff(codes[rows]) == 0) & (codes[rows[1:]] >= 0)
    own, later = rows[:-1][again], rows[1:][again]
    same, follows = cover.expiry[own] == cover.expiry[later], cover.first[later] - cover.expiry[own]
    return float(np.mean(same | (np.abs(follows) <= 1))) if len(own) >= 20 else 0.0


def find_policy_number(draft: Draft, cover: Cover) -> str | None:
    """Whatever its name: a code whose rows share an expiry or follow on, as no feature's do."""
    found, ends = {}, len(np.unique(cover.expiry))
    for name, guess in draft.guesses.items():
        if name in draft.declared or guess.role == "dates" or is_nested(draft.raw.frame[name]):
            continue
        codes, values = pd.factorize(draft.raw.cells(name))
        # The days left to run would share the expiry too, but have no more values than it has.
        if len(values) < max(len(codes) / 8, 1.2 * ends):
            continue
        if guess.role == "numeric" and not pd.Series(values).astype(str).str.isdecimal().all():
            continue
        by_chance = _linked(np.random.default_rng(0).permutation(codes), cover)
        if _linked(codes, cover) > 0.8 and by_chance < 0.3:
            found[name] = np.count_nonzero(codes >= 0) - len(values)
    return max(found, key=lambda name: found[name], default=None)


def find_item(draft: Draft, cover: Cover, *, usual: bool) -> str | None:
    """A column that names the vehicle, where rows that overlap are of different ones."""
    rows = days_doubled(cover.risks, cover.first, np.minimum(cover.expiry, cover.closes)) > 0
    rows = np.isin(cover.risks, cover.risks[rows])
    for name in (name for name in draft.guesses if named(name, ITEM)):
        items = draft.raw.levels(name).cat.codes.to_numpy()
        key = cover.first if usual else cover.expiry
        apart = len(np.unique(paired(cover.risks, items, key)[rows])) / rows.sum()
        if apart > 0.98:
            return name
    return None


def support_of_changes(ends: Cover, counts: np.ndarray, claims: DatedClaims | None) -> float:
    """How strongly the claims say that a row which starts later ends the one before it.

    `ends` is the cover if it does. A second vehicle would double the rate of claims from that day.
    Only policies with such rows are compared, since they may differ in risk from the others.
    """
    terms = pd.Series(ends.first).groupby(paired(ends.risks, ends.expiry))
    size = terms.transform("size").to_numpy()
    rows = (ends.risks >= 0) & (size > 1) & (terms.transform("nunique").to_numpy() == size)
    if claims is None:
        whole = replace(ends, replaced=np.full(len(rows), np.inf)).observed.years
        return support(counts[rows], ends.observed.years[rows], whole[rows], STRAY)
    last = np.nanmax(claims.days, initial=-np.inf)
    if np.isinf(last):
        return 0.0
    own = replace(ends, closes=min(ends.closes, last + 1)).observed
    risks = np.where(claims.rows >= 0, ends.risks[claims.rows], -1)
    found = find_rows(ends.risks, own.first, own.stop, risks, claims.days)[0]
    counts, running = np.bincount(found[found >= 0], minlength=len(rows)), terms.rank().to_numpy()
    return support(counts[rows], own.years[rows], (own.years * running)[rows], 0)


def warn_of_idle_rows(
    draft: Draft, ends: Cover, counts: np.ndarray, claims: DatedClaims | None
) -> None:
    """Rows with the same dates are taken as a fleet's, but may be versions of one policy."""
    if claims is not None:
        counts = np.bincount(claims.rows[claims.rows >= 0], minlength=len(counts))
    whole = replace(ends, replaced=np.full(len(counts), np.inf)).observed.years
    known = ends.risks >= 0
    claimed, shorter, longer = (
        np.bincount(ends.risks[known], np.nan_to_num(values[known]).clip(min=0))
        for values in (counts, ends.earned, whole)
    )
    if support(claimed, shorter, longer, 0) > CERTAIN:
        message = (
            "Rows of one policy run side by side, but such policies have hardly more claims than "
            "those of one row. If these rows are versions of one risk, prices are too low: name "
            "the day from which each holds with --start, or let the last count with "
            "--set data.overlaps=changes."
        )
        draft.findings.add("warning", draft.data["id"], message)


def say_doubt(draft: Draft, evidence: float, *, ended: bool) -> None:
    """Warn where the claims do not bear out the reading. `ended` is that of changes."""
    if ended and evidence < 0:
        message = (
            "A policy's later row is taken to end the earlier, as a change in mid-term does. But "
            f"the claims {'look' if evidence < -CLEAR else 'could also be'} like those of risks "
            "that run side by side. If the rows are a fleet's, prices are too high: give "
            "--set data.overlaps=side_by_side."
        )
    elif not ended and (evidence > -CLEAR or not draft.data.get("item")):
        undo = "data.item=null --set " * bool(draft.data.get("item"))
        sign = (
            "The claims rise with each" if evidence < -CLEAR else "The claims are too few to tell"
        )
        message = (
            f"A policy's later row is taken as one more insured item, as in a fleet. {sign}. If "
            f"it replaces the earlier row, prices are too low: give --set {undo}"
            "data.overlaps=changes."
        )
    else:
        return
    draft.findings.add("warning", draft.data["id"], message)
