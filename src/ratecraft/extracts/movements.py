"""When each claim became known, and when its amount changed: what a triangle is made from."""

import numpy as np
import pandas as pd

from ratecraft.extracts.identity import days_of_loss
from ratecraft.extracts.matching import paired
from ratecraft.extracts.periods import day_numbers, holds_years
from ratecraft.extracts.views import ClaimViews, read_valuations
from ratecraft.portfolio.settings import ClaimsFileSettings, DataSettings
from ratecraft.reading.findings import Findings
from ratecraft.reading.raw import RawTable

# What dates the movements. Each is a key of data.claims_file.
VALUED, PAID, REPORTED = "valued", "paid", "reported"
# With none of them, a claim's one movement stands on its day of loss.
OCCURRED = "date"
# Amounts with no date of payment beyond this share are reserves, which payments would count again.
_UNDATED = 0.02


def _days(claims: RawTable, column: str | None) -> np.ndarray:
    """A year, a quarter or a month stands for its last day."""
    if column is None or claims.cells(column).isna().all():
        return np.full(len(claims.frame), np.nan)
    days, dated = read_valuations(claims, column)
    return days if dated else day_numbers(claims.dates(column)[0])


def count_days(claims: RawTable, own: ClaimsFileSettings) -> pd.Series:
    """How often each date stands in the file."""
    found = [_days(claims, column) for column in (own.reported, own.paid)]
    if own.valued and (valued := read_valuations(claims, own.valued))[1]:
        found.append(valued[0])
    if own.date and not holds_years(claims, own.date):
        found.append(days_of_loss(claims, own.date))
    days = np.concatenate(found)
    return pd.Series(days[np.isfinite(days)]).value_counts()


def last_of(counts: pd.Series) -> float:
    """The latest date, without strays such as 2099. NaN if there is none."""
    counts = counts.groupby(level=0).sum()
    days, lines = counts.index.to_numpy(), counts.to_numpy()
    strays = (np.diff(days) > 400) & (np.cumsum(lines)[:-1] >= 0.99 * lines.sum())
    return float(days[np.flatnonzero(strays).min(initial=len(days) - 1)]) if len(days) else np.nan


def _entries(
    views: ClaimViews, reported: np.ndarray, paid: np.ndarray, column: str, findings: Findings
) -> tuple[str, np.ndarray, np.ndarray, np.ndarray]:
    """The best source of dates, and for each movement its entry, its day and its amount."""
    entry, stands = np.arange(len(views)), views.superseded == np.inf
    if len(np.unique(views.valued[np.isfinite(views.valued)])) > 1:
        # A view adds its amount, and takes it away again when the next takes its place.
        real = entry[stands | (views.valued < views.superseded)]
        ended = real[~stands[real]]
        days = np.r_[views.valued[real], views.superseded[ended]]
        return VALUED, np.r_[real, ended], days, np.r_[views.amount[real], -views.amount[ended]]
    reported, paid, amounts = reported[stands], paid[stands], views.amount[stands]
    if np.isfinite(paid).any():
        undated = np.abs(amounts[np.isnan(paid)]).sum() / max(np.abs(amounts).sum(), 1e-300)
        if undated <= _UNDATED:
            return PAID, entry[stands], np.where(np.isnan(paid), reported, paid), amounts
        message = (
            f"{undated:.0%} of the amount has no date of payment. It may be reserves, so these "
            "dates are not used to develop the claims."
        )
        findings.add("note", column, message)
    if np.isfinite(reported).any():
        return REPORTED, entry[stands], reported, amounts
    return OCCURRED, entry[stands], views.occurred[stands], amounts


def find_movements(
    claims: RawTable, views: ClaimViews, data: DataSettings, findings: Findings
) -> pd.DataFrame | None:
    """A line for each claim and day, with days from 1970. None if the file has no dates.

    A claim's `amount` and `count` add up to what the policy row holds of it. Where perils are told
    apart, its part for each is a claim of its own.
    """
    own = data.claims_file
    if not own or not len(views) or not (own.date or own.valued or own.paid or own.reported):
        return None
    counts_paid, perils = data.has_amounts or own.unpaid == "ignore", None
    if data.perils and data.perils.column:
        perils = pd.Categorical(claims.levels(data.perils.column).loc[views.line])
    places = claims.frame.index.get_indexer(pd.Index(views.line))
    reported, paid = (_days(claims, column)[places] for column in (own.reported, own.paid))
    source, entry, day, amount = _entries(views, reported, paid, str(own.paid), findings)
    if own.recoveries == "ignore":
        amount = amount * (views.amount[entry] >= 0)
    claim = (views.claim if perils is None else paired(views.claim, perils.codes))[entry]
    kept = ~np.isin(claim, claim[np.isnan(day)])
    if source != OCCURRED and (lost := len(np.unique(claim[~kept]))):
        message = f"{lost:,} claims lack this date. They are priced, but left out of the triangle."
        findings.add("note", getattr(own, source), message)
    if not kept.any():
        return None
    entry, day, amount, claim = (values[kept] for values in (entry, day, amount, claim))
    if source == REPORTED:
        day = pd.Series(day).groupby(claim).transform("min").to_numpy()
    lines = pd.DataFrame({"claim": claim, "day": day, "entry": entry, "amount": amount})
    lines = lines.groupby(["claim", "day"], as_index=False).agg({"entry": "first", "amount": "sum"})
    entry, claim = lines["entry"].to_numpy(), lines["claim"].to_numpy()
    total = lines.groupby("claim")["amount"].cumsum().to_numpy().round(7)
    first = np.r_[True, np.diff(claim) > 0]

    def changes(values: np.ndarray) -> np.ndarray:
        return values - np.where(first, 0, np.roll(values, 1))

    table = pd.DataFrame(
        {
            "row": views.row[entry],
            "claim": claim,
            "occurred": views.occurred[entry],
            "day": lines["day"],
            "amount": changes(total.clip(0, own.large_loss if own.excess == "leave" else None)),
            "count": changes(1.0 * (total > 0)) if counts_paid else 1.0 * first,
        }
    )
    if perils is not None:
        table["peril"] = perils[entry]
    if source == PAID and not counts_paid and (np.isnan(paid) & ~np.isnan(reported)).any():
        # The file lists claims that have no payment yet, so each counts from its report.
        opened = table.assign(day=np.fmin(reported[entry], table["day"]), amount=0.0)[first]
        table = pd.concat([table.assign(count=0.0), opened], ignore_index=True)
    exact = own.date is not None and not holds_years(claims, own.date)
    sources = pd.Categorical.from_codes(np.zeros(len(table), dtype=int), pd.Index([source]))
    return table.assign(source=sources, exact=exact, last_day=last_of(count_days(claims, own)))
