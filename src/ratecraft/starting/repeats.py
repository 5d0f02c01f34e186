"""Claims that are listed more than once: as payments that add up, or as views of one amount."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.extracts.identity import RUNNING_TOTALS, Lines, run_on, steps
from ratecraft.extracts.matching import paired
from ratecraft.extracts.periods import holds_years
from ratecraft.extracts.views import read_valuations
from ratecraft.reading.files.binary import is_nested
from ratecraft.reading.raw import RawTable
from ratecraft.starting.cover_names import CLAIM_NUMBER, PAID_ON, TOTAL_SO_FAR, VALUED, named
from ratecraft.starting.roles import guess_role


def _distinct(codes: np.ndarray) -> int:
    return len(np.unique(codes))


def find_claim_number(claims: RawTable, lines: Lines, free: list[str]) -> str | None:
    """A column that repeats within a policy, and then keeps its date of loss."""
    found, days = {}, _distinct(paired(lines.policy, lines.occurred))
    for name in (name for name in free if not is_nested(claims.frame[name])):
        cells = claims.cells(name)
        codes, values = pd.factorize(cells)
        given, own = codes >= 0, paired(lines.policy, codes)
        count = _distinct(own[given])
        if given.mean() < 0.5 or count == given.sum():
            continue
        role, by_name = guess_role(claims, name).role, named(name, CLAIM_NUMBER)
        if role == "dates" or (role == "numeric" and (claims.numbers(name) % 1 > 0).any()):
            continue
        one_day = count > 0.9 * _distinct(paired(own, lines.occurred)[given])
        one_policy = len(values) > 0.9 * count
        # A customer's number has one policy too, but fewer values than there are days of loss.
        complete = count > _distinct(lines.policy[given]) and count >= 0.98 * days * given.mean()
        serial = role != "numeric" and pd.to_numeric(cells, errors="coerce").notna().any()
        if by_name and (one_policy or (one_day and (role == "numeric" or serial))):
            found[name] = (True, one_policy, len(values))
        elif one_day and one_policy and complete:
            found[name] = (False, True, len(values))
    return max(found, key=lambda name: found[name], default=None)


@dataclass(frozen=True)
class Reading:
    valued: str | None
    """The column of valuations; None for payments."""
    sure: bool
    repeats: int
    suspect: str | None = None
    """For payments, the column that would order them if they were views."""
    parts: bool = False
    """Whether rows of one claim and valuation are its parts."""


def _times(claims: RawTable, codes: np.ndarray, free: list[str]) -> dict[str, np.ndarray]:
    """The columns of dates, periods or counted views that differ between a claim's rows."""
    found, repeats = {}, len(codes) - _distinct(codes)
    for name in (name for name in free if not is_nested(claims.frame[name])):
        with suppress(RatecraftError):
            # Most columns fail on their first rows, which is quick.
            read_valuations(claims.rows(np.arange(len(codes)) < 200), name, "dmy")
            values, dated = read_valuations(claims, name)
            distinct = _distinct(values)
            # Other whole numbers, such as reserves, may look like days or counts.
            written = guess_role(claims, name).role == "dates" or distinct < 200
            moves = _distinct(paired(codes, values)) - _distinct(codes) > 0.3 * repeats
            if moves and written and (dated or distinct < 60) and np.isnan(values).mean() < 0.3:
                found[name] = values
    return found


def _on_a_calendar(claims: RawTable, name: str, values: np.ndarray) -> bool:
    """Whether all claims share a few days, as they do when the whole file is valued."""
    if holds_years(claims, name):
        return True
    if not read_valuations(claims, name)[1]:
        return False
    days = np.unique(values[~np.isnan(values)])
    if len(days) < 2:
        return False
    return bool(np.median(np.diff(days)) >= 27 and len(values) > 3 * len(days))


def has_parts(lines: Lines, values: np.ndarray) -> bool:
    """Parts of a claim share each of its valuations, and a correction shares only one."""
    rows = pd.DataFrame({"claim": paired(lines.alike, lines.cover.codes), "valued": values})
    rows = rows.assign(amount=lines.amount)[(lines.number >= 0) & (lines.amount >= 0)]
    tied = rows.groupby(["claim", "valued"])["amount"].nunique() > 1
    claims = tied.groupby("claim").agg(["sum", "size"])
    claims = claims[(claims["sum"] > 0) & (claims["size"] > 1)]
    return bool(len(claims) and claims["sum"].sum() > 0.75 * claims["size"].sum())


def read_repeats(claims: RawTable, lines: Lines, amount: str, free: list[str]) -> Reading | None:
    """Views seldom fall by much and share their dates. Payments rise and fall, on any day."""
    codes = paired(lines.alike, lines.cover.codes)
    repeats, times = len(codes) - _distinct(codes), _times(claims, codes, free)
    if not repeats:
        return None
    if not times:
        ratios = steps(codes, np.arange(len(codes)), lines.amount)
        return Reading(None, run_on(ratios) < RUNNING_TOTALS, repeats)
    calendar = {name: _on_a_calendar(claims, name, values) for name, values in times.items()}
    name = max(times, key=lambda n: (named(n, VALUED), calendar[n], read_valuations(claims, n)[1]))
    views = paired(codes, times[name])
    first = np.unique(views, return_index=True)[1]
    ratios = steps(
        codes[first], times[name][first], np.bincount(views, np.nan_to_num(lines.amount))
    )
    kept, unchanged = run_on(ratios), np.mean(ratios == 1) if len(ratios) else 1.0
    as_valued = named(name, VALUED) and not named(name, PAID_ON)
    as_paid, as_total = named(name, PAID_ON) and not as_valued, named(amount, TOTAL_SO_FAR)
    # Equal instalments never fall either.
    totals = kept > RUNNING_TOTALS or (kept > 0.75 and 0.15 < unchanged < 0.7 and calendar[name])
    payments = Reading(None, not (totals or as_valued or as_total), repeats, name)
    if as_valued and (kept > 0.7 or as_total or not len(ratios)):
        sure = totals or as_total
    elif totals and (as_total or (calendar[name] and not as_paid and len(ratios) >= 10)):
        sure = unchanged < 0.9 and len(ratios) >= 20
    else:
        # Estimates of a claim's cost swing both ways, while a year's payments mostly fall.
        steady = calendar[name] and kept > (0.7 if as_paid else 0.5)
        return replace(payments, sure=payments.sure and not steady)
    return Reading(name, bool(sure), repeats, parts=has_parts(lines, times[name]))
