"""The policy row that each line of a claims file belongs to."""

import numpy as np

from ratecraft.core.errors import RatecraftError, listing
from ratecraft.extracts.identity import days_of_loss
from ratecraft.extracts.matching import (
    CANCELLED,
    NO_PERIOD,
    UNOBSERVED,
    find_rows,
    number_ids,
    paired,
)
from ratecraft.extracts.periods import CoverDates, Periods, as_date, calendar_years, holds_years
from ratecraft.portfolio.settings import ClaimsFileSettings, DataSettings
from ratecraft.reading.raw import RawTable


def _ids(
    policies: RawTable, claims: RawTable, key: str, own: ClaimsFileSettings
) -> tuple[np.ndarray, np.ndarray]:
    ids, wanted = number_ids(policies.cells(key), claims.cells(own.id or key))
    if (wanted < 0).all() and not policies.is_lot:
        raise RatecraftError(
            f"No id of {claims.name} ({listing(claims.cells(own.id or key).head(3))}) is in "
            f"{policies.name} ({listing(policies.cells(key).head(3))}). Spell them alike, or "
            "correct data.id and data.claims_file.id."
        )
    return ids, wanted


def _with_items(
    policies: RawTable, claims: RawTable, item: str, ids: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Codes of policy and item. A claim that names none of its policy's items gets -1."""
    items = np.concatenate(number_ids(policies.cells(item), claims.cells(item)))
    both = paired(np.r_[ids, wanted], items)
    own, sought = both[: len(ids)], both[len(ids) :]
    return own, np.where(np.isin(sought, own), sought, -1)


def place(
    policies: RawTable,
    claims: RawTable,
    data: DataSettings,
    own: ClaimsFileSettings,
    standing: np.ndarray,
) -> np.ndarray:
    """Each line's position among the policies, or why it has none.

    Findings count the lines that are `standing`, and so no claim once for each of its views.
    """
    key, findings = str(data.id), policies.findings
    ids, wanted = _ids(policies, claims, key, own)
    codes = [(ids, wanted)]
    if data.item and claims.find(data.item):
        codes.append(_with_items(policies, claims, data.item, ids, wanted))
    periods, days, cover = (
        Periods(np.zeros(len(ids)), np.ones(len(ids))),
        np.zeros(len(wanted)),
        None,
    )
    if own.date and (data.start or data.year):
        yearly = holds_years(claims, own.date)
        if yearly and not data.year:
            raise RatecraftError(
                f"{claims.name}, column '{own.date}' holds years, which cannot choose among "
                "periods with a start and an end. Name a column of dates, or set data.year."
            )
        days = days_of_loss(claims, own.date)
        if yearly or not data.start:
            periods = calendar_years(policies, str(data.year))
        else:
            cover = CoverDates.fit(policies, data).read(policies)
            periods = cover.observed
    elif any(data.window) or _repeats(*codes[-1]):
        raise RatecraftError(
            f"{policies.name} has several rows for one '{key}', or a window, so a claim "
            "needs a period. Name its date with data.claims_file.date, and the periods with "
            "data.start and data.end, or data.year."
        )

    def found(within: Periods) -> tuple[np.ndarray, np.ndarray]:
        rows, twice = find_rows(ids, within.first, within.stop, wanted, days)
        for held, sought in codes[1:]:
            closer = find_rows(held, within.first, within.stop, sought, days)
            rows, twice = (
                np.where(sought >= 0, closer[0], rows),
                np.where(sought >= 0, closer[1], twice),
            )
        return rows, twice

    rows, twice = found(periods)
    if undated := np.isnan(days[standing]).sum():
        message = f"{undated:,} claims have no date, and so lie outside any period."
        findings.add("warning", own.date or "", message)
    if cover is not None:
        # The row that a temporary change interrupts earns nothing meanwhile.
        twice &= cover.chains[rows.clip(min=0)] < 0
        if any(data.window):
            rows[(rows == NO_PERIOD) & ((days < cover.opens) | (days >= cover.closes))] = UNOBSERVED
        outside = rows == NO_PERIOD
        if data.cancelled and outside.any():
            rows[outside & (found(cover.uncancelled.observed)[0] >= 0)] = CANCELLED
        if data.last_day == "excluded" and (outside := standing & (rows == NO_PERIOD)).any():
            longer = Periods(periods.first, periods.stop + (periods.stop == cover.expiry))
            if lost := np.count_nonzero(outside & (found(longer)[0] >= 0)):
                message = (
                    f"{lost:,} claims fall on the day in '{data.end}', and are left out. If that "
                    "day is covered, set data.last_day: included."
                )
                findings.add("warning", str(data.end), message)
        _warn_of_unobserved_cover(policies, periods, days[rows >= 0], data)
    if doubled := np.count_nonzero(twice & standing):
        message = (
            f"{doubled:,} claims lie in two periods of one policy. Each counts once, in the later "
            "period. If the two periods are the same, it goes to the first row."
        )
        if not data.item:
            message += " If both files name the insured item, data.item puts each claim on its own."
        elif not claims.find(data.item):
            message += f" A column '{data.item}' in {claims.name} would put each on its own item."
        if cover is not None and data.last_day == "included":
            message += (
                " If a period ends on the day that the next starts, set data.last_day: excluded."
            )
        findings.add("warning", key, message)
    return rows


def _repeats(ids: np.ndarray, wanted: np.ndarray) -> bool:
    """Whether any claim's policy has several rows. So it may be for one whose item is unknown."""
    return bool(np.bincount(ids[ids >= 0])[wanted[wanted >= 0]].max(initial=0) > 1)


def share_unobserved(periods: Periods, first: float, last: float, claims: int) -> float:
    """The share of the exposure beyond these days, or 0 if so few claims may leave it by chance."""
    seen = np.clip(periods.stop, first, last) - np.clip(periods.first, first, last)
    share = 1 - np.nansum(seen.clip(min=0)) / np.nansum((periods.stop - periods.first).clip(min=0))
    return float(share) if share > 0.02 + 8 / claims else 0.0


def _warn_of_unobserved_cover(
    policies: RawTable, periods: Periods, days: np.ndarray, data: DataSettings
) -> None:
    if len(days) and (share := share_unobserved(periods, days.min(), days.max(), len(days))):
        remedy = "narrow data.window to those days" if any(data.window) else "set data.window"
        if data.exposure:
            remedy += ", and let the dates take the place of data.exposure"
        message = (
            f"Claims run from {as_date(days.min())} to {as_date(days.max())}, and {share:.0%} of "
            "the exposure lies outside. If that time was not observed, prices are too low: "
            f"{remedy}."
        )
        policies.findings.add("warning", "", message)
