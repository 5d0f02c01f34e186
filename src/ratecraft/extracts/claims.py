"""A file of claims, summed onto the policy rows that cover them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError, listing, suggestion
from ratecraft.extracts.ledger import IN_THE_FILE, MATCHED, Ledger
from ratecraft.extracts.matching import NO_PERIOD, NO_POLICY, find_rows, number_ids
from ratecraft.extracts.periods import CoverDates, Periods, calendar_years, day_numbers
from ratecraft.portfolio.settings import ClaimsFileSettings, DataSettings
from ratecraft.portfolio.table import EXCESS
from ratecraft.reading.levels import match_labels, match_levels
from ratecraft.reading.raw import RawTable

CLAIM_COUNT, CLAIM_AMOUNT = "claim_count", "claim_amount"
# Losing more than this share of the claims, or of their amount, is a warning.
_WORRYING = 0.02


def holds_years(raw: RawTable, column: str) -> bool:
    cells = raw.cells(column).dropna().head(1000).astype(str)
    return bool(len(cells) and cells.str.fullmatch(r"(19|20)\d\d(\.0)?").all())


def _repeated(claims: RawTable, ids: np.ndarray, days: np.ndarray) -> int:
    """Only rows of one policy and day are compared, as whole rows are slow to hash."""
    keys = ids * 1e6 + days
    ordered = np.sort(keys[ids >= 0])
    alike = pd.Series(keys).isin(ordered[1:][np.diff(ordered) == 0]).to_numpy()
    return int(claims.frame[alike].astype(str).duplicated().sum())


def _place(
    policies: RawTable, claims: RawTable, data: DataSettings, own: ClaimsFileSettings
) -> np.ndarray:
    """Each claim's position among the policies, or why it has none."""
    key = str(data.id)
    ids, wanted = number_ids(policies.cells(key), claims.cells(own.id or key))
    if (wanted < 0).all():
        raise RatecraftError(
            f"No id of {claims.name} ({listing(claims.cells(own.id or key).head(3))}) is in "
            f"{policies.name} ({listing(policies.cells(key).head(3))}). Spell them alike, or "
            "correct data.id and data.claims_file.id."
        )
    periods, days = Periods(np.zeros(len(ids)), np.ones(len(ids))), np.zeros(len(wanted))
    if own.date and (data.start or data.year):
        if not holds_years(claims, own.date):
            days = day_numbers(claims.dates(own.date)[0])
        elif data.year:
            days = calendar_years(claims, own.date).first
        else:
            raise RatecraftError(
                f"{claims.name}, column '{own.date}' holds years, which cannot choose among "
                "periods with a start and an end. Name a column of dates, or set data.year."
            )
        by_year = data.year and (not data.start or holds_years(claims, own.date))
        periods = (
            calendar_years(policies, str(data.year))
            if by_year
            else CoverDates.fit(policies, data).observed(policies)
        )
    elif any(data.window) or np.bincount(ids[ids >= 0])[wanted[wanted >= 0]].max() > 1:
        raise RatecraftError(
            f"{policies.name} has several rows for one '{key}', or a window, so a claim "
            "needs a period. Name its date with data.claims_file.date, and the periods with "
            "data.start and data.end, or data.year."
        )
    if undated := np.isnan(days).sum():
        message = f"{undated:,} claims have no date, and so lie outside any period."
        policies.findings.add("warning", own.date or "", message)
    if own.date and (copies := _repeated(claims, wanted, days)):
        message = f"{copies:,} rows of {claims.name} repeat another in full. Each is counted."
        policies.findings.add("warning", own.amount, message)
    rows, twice = find_rows(ids, periods, wanted, days)
    if twice.any():
        message = (
            f"{twice.sum():,} claims lie in two periods of one policy. Each counts once, in the "
            "later period, or of two alike in the first row."
        )
        policies.findings.add("warning", key, message)
    if own.date and data.start and (dated := days[rows >= 0]).size:
        _warn_of_unobserved_cover(policies, periods, dated)
    return rows


def _warn_of_unobserved_cover(policies: RawTable, periods: Periods, days: np.ndarray) -> None:
    seen = np.clip(periods.stop, days.min(), days.max()) - np.clip(
        periods.first, days.min(), days.max()
    )
    share = 1 - np.nansum(seen.clip(min=0)) / np.nansum((periods.stop - periods.first).clip(min=0))
    # Among few claims, some cover lies beyond the first and the last by chance.
    if share > 0.02 + 8 / len(days):
        first, last = (np.datetime64(int(day), "D") for day in (days.min(), days.max()))
        message = (
            f"Claims run from {first} to {last}, and {share:.0%} of the exposure lies outside. If "
            "that time was not observed, prices are too low: set data.window."
        )
        policies.findings.add("warning", "", message)


def _covered(claims: RawTable, own: ClaimsFileSettings) -> np.ndarray:
    if own.cover is None or own.covers is None:
        return np.ones(len(claims.frame), dtype=bool)
    levels = claims.levels(own.cover)
    known = levels.cat.categories.tolist()
    for cover in np.array(own.covers)[match_labels(own.covers, known) < 0]:
        raise RatecraftError(
            f"data.claims_file.covers: {claims.name}, column '{own.cover}' never holds '{cover}'. "
            f"{suggestion(cover, known)}"
        )
    return match_levels(levels, own.covers) >= 0


def _account(
    claims: RawTable, rows: np.ndarray, own: ClaimsFileSettings, size: int
) -> tuple[Ledger, np.ndarray]:
    """The ledger, and each policy row's excess over the cap."""
    ledger, covered = Ledger(), _covered(claims, own)
    amounts = np.nan_to_num(claims.numbers(own.amount, shared=False))
    ledger.note(IN_THE_FILE, amounts)
    ledger.note("Of other covers", amounts[~covered])
    ledger.note("No policy has the id", amounts[covered & (rows == NO_POLICY)])
    ledger.note("Outside any period", amounts[covered & (rows == NO_PERIOD)])
    matched = covered & (rows >= 0)
    rows, amounts = rows[matched], amounts[matched]
    ledger.note(MATCHED, amounts)
    if own.recoveries == "ignore":
        ledger.note("Recoveries, ignored", amounts[amounts < 0], 0)
        amounts = amounts.clip(min=0)
    if own.claim:
        numbers = pd.factorize(claims.cells(own.claim))[0][matched]
        numbers = np.where(numbers < 0, numbers.max(initial=0) + 1 + np.arange(len(rows)), numbers)
        codes, keys = pd.factorize(numbers.astype(np.int64) * size + rows)
        ledger.note("Further payments of a claim", np.zeros(len(rows) - len(keys)))
        rows, amounts = keys % size, np.bincount(codes, amounts, len(keys))
    counted = amounts > 0 if own.unpaid == "ignore" else np.ones(len(rows), dtype=bool)
    ledger.note("Unpaid, and not counted", np.zeros(np.count_nonzero(~counted)))
    capped = np.minimum(amounts, own.large_loss or np.inf)
    ledger.note(
        f"Above the cap, in {np.count_nonzero(capped < amounts):,} claims", amounts - capped, 0
    )
    totals = np.bincount(rows, capped, size)
    ledger.note("Recoveries beyond a row's payments", totals[totals < 0], 0)
    ledger.rows, ledger.sizes = rows, amounts
    ledger.counts, ledger.amounts = np.bincount(rows, counted, size), totals.clip(min=0)
    return ledger, np.bincount(rows, amounts - capped, size)


def join_claims(
    policies: RawTable, claims: RawTable, data: DataSettings
) -> tuple[RawTable, Ledger]:
    """The policies, with the columns `claim_count` and `claim_amount`."""
    own, findings = data.claims_file, policies.findings
    if own is None:
        raise ValueError("data.claims_file is not set")
    for item in claims.findings.items:
        rows = f" ({len(item.rows):,} rows)" * bool(len(item.rows))
        findings.add(
            item.action if item.action != "dropped" else "warning",
            item.column,
            f"In {claims.name}: {item.message}{rows}",
        )
    if gaps := np.isnan(claims.numbers(own.amount, shared=False)).sum():
        findings.add("warning", own.amount, f"{gaps:,} claims have no amount, and count as unpaid.")
    ledger, excess = _account(claims, _place(policies, claims, data, own), own, len(policies.frame))
    (_, count, amount), _, *lost = ledger.lines[:4]
    for reason, own_count, own_amount in lost:
        if own_count:
            large = own_count > _WORRYING * count or own_amount > _WORRYING * amount
            message = f"{reason}: {own_count:,} claims, worth {own_amount:,.2f}, are left out."
            findings.add("warning" if large else "note", own.amount, message)
    if excess.any() and own.excess == "leave":
        message = (
            f"Prices leave out the {excess.sum():,.2f} that lies above the cap. "
            "data.claims_file.excess: spread would load it."
        )
        findings.add("warning", own.amount, message)
    made = {CLAIM_COUNT: ledger.counts, CLAIM_AMOUNT: ledger.amounts}
    made |= {EXCESS: excess} if own.excess == "spread" else {}
    renamed = {name: f"{name}_of_policy_file" for name in made if name in policies.frame}
    for name, other in renamed.items():
        findings.add(
            "note", name, f"The claims file gives this column; the policies' own is '{other}'."
        )
    frame = policies.frame.rename(columns=renamed).assign(**made)
    # Rows are found by their number, which skipped rows of the file also take.
    numbers = frame.index.to_numpy()
    ledger.rows = numbers[ledger.rows]
    ledger.counts, ledger.amounts = (
        np.bincount(numbers, sums) for sums in (ledger.counts, ledger.amounts)
    )
    return replace(policies, frame=frame), ledger
