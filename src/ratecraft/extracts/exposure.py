"""The exposure that dates give, with a finding for each thing that shortened it."""

from dataclasses import dataclass, replace

import numpy as np

from ratecraft.core.errors import listing
from ratecraft.extracts.overlaps import days_doubled
from ratecraft.extracts.periods import DAYS_IN_A_YEAR, Cover, CoverDates, as_date
from ratecraft.portfolio.settings import DataSettings
from ratecraft.reading.raw import RawTable

# A log-likelihood ratio that leaves no doubt, and one that rules a reading out in practice.
CERTAIN, CLEAR = 10, 3
# Hardly a claim is dated after the day of the extract.
_STRAY = 0.002


def support(claims: np.ndarray, shorter: np.ndarray, longer: np.ndarray, stray: float) -> float:
    """How much better the shorter exposures explain the rows' claims: a log-likelihood ratio.

    Under either reading the claims are Poisson at one rate, which is estimated. An amount counts as
    one claim. Some are booked to time without cover, at the share `stray` of that rate.
    """
    rows = longer > 0
    claims, longer = np.nan_to_num(claims[rows]), longer[rows]
    counted = claims.max(initial=0) < 20 and not (claims % 1).any()
    claims = claims.clip(0, 3) if counted else 1.0 * (claims > 0)
    if not claims.any():
        return 0.0
    shorter = (1 - stray) * shorter[rows].clip(min=0) + stray * longer
    return float(claims @ np.log(shorter / shorter.sum() / (longer / longer.sum())))


@dataclass(frozen=True)
class InForce:
    """Cover that runs on after the day on which the file seems to have been made."""

    day: float
    share: float
    """Of the exposure."""
    certain: bool
    """Whether the claims show that nothing after this very day was observed."""


def find_in_force(cover: Cover, claims: np.ndarray, day: float | None = None) -> InForce | None:
    """Judged by each row's claims. `day` is a date of the extract; by default, the last start."""
    whole = cover.observed.years
    if not (whole > 0).any():
        return None
    day = float(np.max(cover.first[whole > 0])) if day is None else day

    def judged(last: float) -> tuple[float, InForce]:
        seen = replace(cover, closes=last + 1).observed.years
        share = 1 - seen[whole > 0].sum() / whole[whole > 0].sum()
        return support(claims, seen, whole, _STRAY), InForce(last, share, certain=False)

    evidence, found = judged(day)
    if found.share < 0.02:
        return None
    # Renewals are written ahead and sales may have stopped, so the extract may be of another day.
    others = (judged(day + days) for days in (-90, -60, -30, 30, 60, 90, 135, 180, 240))
    best, other = max(others, key=lambda pair: pair[0])
    if evidence > max(best - CLEAR, -CLEAR):
        return replace(found, certain=evidence > CERTAIN)
    return other if best > CLEAR and other.share >= 0.02 else None


def warn_of_in_force(raw: RawTable, cover: Cover, claims: np.ndarray, data: DataSettings) -> None:
    if data.window[1] is None and (found := find_in_force(cover, claims)):
        message = (
            f"The file may have been made about {as_date(found.day)}, with policies still in "
            f"force. {found.share:.0%} of the exposure lies after that day. If that time was not "
            "observed, prices are too low: set data.window to the days observed."
        )
        raw.findings.add("warning", str(data.end), message)


def _record_cuts(raw: RawTable, dates: CoverDates, cover: Cover) -> None:
    rows, add = raw.frame.index, raw.findings.add_rows
    cancelled, column = cover.cancelled < np.minimum(cover.expiry, cover.replaced), dates.cancelled
    void = cancelled & (cover.cancelled <= cover.first)
    add("changed", column or "", "Cover ends at the cancellation.", rows[cancelled & ~void])
    add("changed", column or "", "Cancelled on or before the start, so never covered.", rows[void])
    if dates.never_cancelled:
        message = f"Taken as no cancellation: {listing(map(as_date, dates.never_cancelled))}."
        raw.findings.add("note", str(column), message)
    message = (
        "Ended by a later row of the policy, as a change in mid-term. If such rows run side by "
        "side, as a fleet's do, set data.overlaps: side_by_side."
    )
    replaced = cover.replaced < np.minimum(cover.expiry, cover.cancelled + 1)
    add(
        "warning" if dates.overlaps == "auto" else "changed", str(dates.id), message, rows[replaced]
    )
    own, earned = cover.observed, cover.earned
    message = "Interrupted by a temporary change, whose days are not counted twice."
    add("changed", str(dates.id), message, rows[earned < own.years])
    if dates.overlaps == "auto":
        doubled = days_doubled(cover.risks, own.first, own.stop) / DAYS_IN_A_YEAR
        share = doubled.sum() / max(earned[earned > 0].sum(), 1e-9)
        message = (
            f"Rows of one policy run side by side, as a fleet's do, for {share:.1%} of the "
            "exposure. If a later row replaces the earlier, set data.overlaps: changes."
        )
        add("warning" if share > 0.005 else "note", str(dates.id), message, rows[doubled > 0])


def _record(raw: RawTable, dates: CoverDates, cover: Cover) -> None:
    """Say how the dates were read, and which rows earn less than their written term."""
    rows, last = raw.frame.index, as_date(dates.closes - 1)
    message = (
        f"Exposure is the days of cover over {DAYS_IN_A_YEAR}, observed until {last} "
        f"(data.window). The day in '{dates.end}' is {'' if dates.last_day else 'not '}covered "
        "(data.last_day)."
    )
    raw.findings.add("note", dates.start, message)
    if dates.far_off:
        message = (
            "These lie far from all other dates, so they are taken as an open end or as not yet "
            f"observed: {listing(map(as_date, dates.far_off))}. If cover was observed after "
            f"{last}, end data.window later."
        )
        raw.findings.add("warning", dates.end, message)
    stop = np.minimum.reduce([cover.expiry, cover.cancelled, cover.replaced])
    message = f"An open end; covered until {last}."
    raw.findings.add_rows("changed", dates.end, message, rows[np.isinf(stop)])
    cut = (cover.first < dates.opens) | ((stop > dates.closes) & np.isfinite(stop))
    cut &= cover.observed.years > 0
    raw.findings.add_rows("changed", dates.start, "Cut to the window.", rows[cut])
    _record_cuts(raw, dates, cover)


def read_cover(raw: RawTable, data: DataSettings, book: RawTable | None = None) -> Cover | None:
    """The cover to fit on, if there are dates. `book` is the table before any filter."""
    if not data.start:
        return None
    dates = CoverDates.fit(raw, data)
    cover = dates.read(raw, book)
    if not data.exposure:
        _record(raw, dates, cover)
    return cover


def _uncut(given: np.ndarray, term: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The rows whose exposure is that of the term and not of the time kept, if most such are."""
    cut, whole = (kept < term) & (given > 0), (kept == term) & (term > 0) & (given > 0)
    unit = np.median(given[whole] / term[whole]) if whole.any() else 1
    uncut = cut & (given / unit > (term + kept) / 2)
    return uncut & (uncut.sum() > cut.sum() / 2)


def warn_of_uncut_exposure(
    raw: RawTable, cover: Cover, given: np.ndarray, column: str, claims: np.ndarray | None
) -> None:
    """A column of exposure is taken as it is, though it may be that of the written term."""
    term, kept = cover.years_until(), cover.years_until(cover.cancelled, cover.replaced)
    remedy = "Remove data.exposure (--exposure), so that the dates give the time that was earned."
    message = "The exposure runs on after a cancellation or a change, so prices are too low."
    rows = raw.frame.index
    raw.findings.add_rows("warning", column, f"{message} {remedy}", rows[_uncut(given, term, kept)])
    if claims is not None and (found := find_in_force(cover, claims)) and found.certain:
        seen = cover.years_until(np.full(len(term), found.day + 1)).clip(min=0)
        message = (
            f"The exposure runs on after {as_date(found.day)}, where the claims seem to stop. If "
            f"policies were still in force then, prices are too low. {remedy}"
        )
        raw.findings.add_rows("warning", column, message, rows[_uncut(given, term, seen)])
