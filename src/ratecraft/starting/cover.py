"""What `init` makes of the dates that bound the cover."""

from contextlib import suppress
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd

from ratecraft.cleaning.outcomes import outcome_numbers
from ratecraft.core.errors import RatecraftError
from ratecraft.core.validation import validated
from ratecraft.extracts.exposure import (
    CERTAIN,
    CLEAR,
    find_in_force,
    support,
    warn_of_uncut_exposure,
)
from ratecraft.extracts.matching import find_rows
from ratecraft.extracts.overlaps import days_doubled, fleets
from ratecraft.extracts.periods import Cover, CoverDates, as_date
from ratecraft.extracts.placing import share_unobserved
from ratecraft.portfolio.settings import DataSettings
from ratecraft.reading.raw import RawTable
from ratecraft.starting import cancellations, overlaps
from ratecraft.starting.cover_names import CANCELLED, END, START, named
from ratecraft.starting.draft import Draft
from ratecraft.starting.overlaps import STRAY, DatedClaims
from ratecraft.starting.roles import Guess, guess_family

_KEYS = "path id start end year cancelled last_day window overlaps item exposure claims_file"


def cover_settings(draft: Draft) -> DataSettings:
    """The keys of `data` that bear on cover and claims, as they stand."""
    own = {key: value for key, value in draft.settled("data").items() if key in _KEYS.split()}
    return validated(DataSettings, own | {"target": ""}, "The options")


def find_cover_dates(raw: RawTable, dates: list[str]) -> tuple[str, str, str] | None:
    """The start and the end of cover, and what tells them: their names, or terms of a year."""
    starts = [name for name in dates if named(name, START) and not named(name, CANCELLED)]
    ends = [name for name in dates if named(name, END) and not named(name, CANCELLED)]
    lapses = [name for name in dates if named(name, CANCELLED)]

    def days(start: str, end: str) -> np.ndarray:
        return (raw.dates(end)[0] - raw.dates(start)[0]) / np.timedelta64(1, "D")

    def in_order(ends: list[str]) -> tuple[str, str, str] | None:
        pairs = ((start, end, "its name") for start in starts for end in ends if start != end)
        return next((pair for pair in pairs if np.mean(days(*pair[:2]) < 0) < 0.05), None)

    if found := in_order(ends):
        return found
    with suppress(RatecraftError):
        sample = raw.rows(np.arange(len(raw.frame)) % (1 + len(raw.frame) // 20_000) == 0)
        read = {name: sample.dates(name)[0] for name in dates if name not in lapses}
        yearly = {
            (start, end): np.isin(
                (read[end] - read[start]).astype(np.int64), (364, 365, 366)
            ).mean()
            for start, end in permutations(read, 2)
        }
        if yearly and max(yearly.values()) > 0.4:
            return *max(yearly, key=lambda pair: yearly[pair]), "its terms of a year"
    return in_order(lapses)


def ends_on_the_last_day(raw: RawTable, start: str, end: str) -> bool:
    """Whether whole years end on the day before their anniversary, as 1 January to 31 December.

    Terms of 365 days do that too where they hold a leap day, and so those say nothing.
    """
    first, last = (pd.DatetimeIndex(raw.dates(name)[0][:100_000]) for name in (start, end))
    exact, short = (
        (later.month == first.month) & (later.day == first.day) & (later > first)
        for later in (last, last + pd.Timedelta(days=1))
    )
    if exact.sum() > (plain := short & ((last - first).days != 365)).sum():
        short = plain
    return bool(short.sum() > max(2 * exact.sum(), 0.02 * len(first)))


def find_periods(draft: Draft) -> None:
    """Dates of cover give the exposure where nothing else does, and are never features."""
    raw, data, request = draft.raw, draft.data, draft.request
    cancelled = draft.settled("data").get("cancelled")
    dates = [
        n for n, guess in draft.guesses.items() if guess.role == "dates" and n not in draft.declared
    ]
    found = None if data.get("start") or data.get("end") else find_cover_dates(raw, dates)
    timed = request.family in (None, "poisson", "tweedie") and not (
        data["exposure"] or request.trials
    )
    if found:
        for name, role in zip(found, ("start", "end"), strict=False):
            draft.guesses[name] = Guess(
                "ignored", "bounds the cover; --start and --end would use it"
            )
            if request.claims_file or cancelled or (timed and _counts_over_time(draft)):
                draft.give(name, role, f"{role} of cover, by {found[2]}")
    if cancelled:
        _take_cancellation(draft, raw.header(cancelled), dates)
    if data.get("start") and (own := raw.find("exposure")) in draft.guesses.keys() - draft.declared:
        reason = "the dates give the exposure; --exposure would use it"
        draft.guesses[str(own)] = Guess(
            "ignored", "a second exposure" if data["exposure"] else reason
        )
    if data.get("start") and data.get("end"):
        last = ends_on_the_last_day(raw, data["start"], data["end"])
        data |= {"last_day": "included" if last else "excluded", "window": [None, None]}
        last = draft.settled("data")["last_day"] == "included"
        draft.roles[data["end"]] += f" (that day is {'' if last else 'not '}covered: data.last_day)"
        if not request.claims_file:
            settle_cover(draft, None)
    else:
        unused = cancellations.leave_out_unused(draft, found and found[:2])
        if found and data["exposure"]:
            _check_exposure(draft, *found[:2], next(iter(unused), None))


def _check_exposure(draft: Draft, start: str, end: str, cancelled: str | None) -> None:
    """Dates that have no role still show whether a column of exposure is the time observed."""
    raw, column = replace(draft.raw, findings=draft.findings), draft.data["exposure"]
    dates = {"start": start, "end": end, "cancelled": cancelled, "id": draft.data["id"]}
    with suppress(RatecraftError):
        cover = CoverDates.fit(draft.raw, DataSettings(path="", target="", **dates)).read(draft.raw)
        given = outcome_numbers(draft.raw, column)
        warn_of_uncut_exposure(raw, cover, given, column, _claims_by_row(draft))


def _take_cancellation(draft: Draft, name: str, dates: list[str]) -> None:
    """A policy that runs until it is cancelled has no other end."""
    data, starts = draft.data, [date for date in dates if named(date, START)]
    if not data.get("start") and not data.get("end") and len(starts) == 1:
        draft.give(starts[0], "start", "start of cover, by its name")
    if data.get("start") and not data.get("end"):
        data["end"] = name
    draft.give(name, "cancelled", "date of cancellation, which ends the cover")


def _counts_over_time(draft: Draft) -> bool:
    if draft.request.family or draft.data["weight"]:
        return not draft.data["weight"]
    return guess_family(draft.filtered(), draft.request.target, exposure=True)[0] in (
        "poisson",
        "tweedie",
    )


def _read(draft: Draft) -> tuple[CoverDates, Cover]:
    dates = CoverDates.fit(draft.raw, cover_settings(draft))
    return dates, dates.read(draft.raw)


def _claims_by_row(draft: Draft) -> np.ndarray:
    """Counts or amounts, where a column of the policies has them."""
    if draft.request.target:
        with suppress(RatecraftError):
            return outcome_numbers(draft.raw, draft.request.target)
    return np.zeros(len(draft.raw.frame))


def _witness(draft: Draft, cover: Cover, claims: DatedClaims | None) -> cancellations.Witness:
    whole, counts = cover.observed, _claims_by_row(draft)
    if claims is not None:
        counts = np.bincount(claims.rows[claims.rows >= 0], minlength=len(counts))

    def by_rows(stops: np.ndarray) -> float:
        # Policies that are cancelled may differ in risk, so they are also judged by themselves.
        kept = replace(cover, cancelled=stops).observed.years
        cut = kept < whole.years
        parts = (np.ones(len(cut), dtype=bool), cut)
        return sum(support(counts[own], kept[own], whole.years[own], STRAY) for own in parts)

    if claims is None or np.isnan(claims.days).all():
        return by_rows
    risks = np.where(claims.rows >= 0, cover.risks[claims.rows], -1)
    rows = find_rows(cover.risks, whole.first, whole.stop, risks, claims.days)[0]
    rows, days = rows[rows >= 0], claims.days[rows >= 0]
    seen = replace(cover, closes=min(cover.closes, days.max(initial=-np.inf) + 1))

    def by_days(stops: np.ndarray) -> float:
        if not len(days):
            return 0.0
        kept, years = replace(seen, cancelled=stops).observed.years, seen.observed.years
        # A claim on the day itself may be what ended the cover.
        late = days > stops[rows]
        counts = np.concatenate([np.bincount(rows, own, len(kept)) for own in (~late, late)])
        cut = np.tile(kept < years, 2)
        shorter, longer = np.r_[kept, np.zeros(len(kept))], np.r_[kept, years - kept]
        return support(counts[cut], shorter[cut], longer[cut], STRAY)

    return by_days


def _settle_overlaps(draft: Draft, claims: DatedClaims | None) -> None:
    given, key, (dates, cover) = draft.settled("data"), draft.data["id"], _read(draft)
    stop = np.minimum(cover.expiry, np.maximum(cover.closes, cover.first))
    if "overlaps" in given or not days_doubled(cover.risks, cover.first, stop).any():
        return
    usual, counts = fleets(cover.risks, cover.first, cover.expiry)[1], _claims_by_row(draft)
    ends = dates.model_copy(update={"overlaps": "changes"}).read(draft.raw)
    evidence = overlaps.support_of_changes(ends, counts, claims)
    item = None if "item" in given else overlaps.find_item(draft, cover, usual=usual)
    if item and not usual and evidence > CLEAR:
        # Each change is one of car.
        if item not in draft.declared:
            draft.guesses[item] = Guess("ignored", "names the insured item")
    elif item:
        kept = draft.guesses[item] if item in draft.declared else None
        draft.give(item, "item", "insured item: a policy's items run side by side, as a fleet's do")
        if kept:
            draft.guesses[item] = kept
        if not usual:
            overlaps.say_doubt(draft, evidence, ended=False)
        cover, usual = _read(draft)[1], False
    elif usual:
        overlaps.warn_of_idle_rows(draft, ends, counts, claims)
    elif claims is not None and evidence < -CERTAIN:
        # Counts on rows cannot settle it, since a write-off brings a change as well as a claim.
        overlaps.say_doubt(draft, evidence, ended=False)
        draft.data["overlaps"] = "side_by_side"
        cover, usual = _read(draft)[1], True
    else:
        overlaps.say_doubt(draft, evidence, ended=True)
    own = cover.observed
    changes = np.count_nonzero(np.isfinite(cover.replaced))
    beside = np.count_nonzero(days_doubled(cover.risks, own.first, own.stop))
    said = []
    if changes:
        said.append(f"{changes:,} rows are ended by a later row, as changes in mid-term")
    if beside:
        said.append(f"{beside:,} rows run side by side with another, as a fleet's do")
    # Where neither reading is plain, `auto` stands, and cleaning warns of what it does.
    reading = "side_by_side" if usual else "changes" if changes and not beside else "auto"
    draft.data["overlaps"] = reading
    if said:
        draft.roles[key] += f"; {' and '.join(said)} (data.overlaps: {reading})"


def _close_window(draft: Draft, day: float, share: float, sign: str) -> None:
    draft.data["window"] = [None, as_date(day)]
    draft.findings.add(
        "warning",
        draft.data["end"],
        f"{sign} So policies were still in force, and data.window ends on {as_date(day)}, which "
        f"leaves out {share:.0%} of the exposure. If the file was made on another day, correct it.",
    )


def _settle_window(draft: Draft, claims: DatedClaims | None) -> None:
    """Months that had not passed when the file was made are no exposure."""
    (dates, cover), given = _read(draft), draft.settled("data")
    if "window" in draft.chosen("data") or given.get("exposure"):
        return
    if claims is not None:
        days = claims.days[(claims.rows >= 0) & (claims.days < cover.closes)]
        if len(days) and (
            share := share_unobserved(cover.observed, -np.inf, days.max(), len(days))
        ):
            _close_window(draft, days.max(), share, "The claims stop before the cover does.")
        return
    columns = cancellations.free_dates(draft, dates.orders[0]).values()
    made = [float(days[0]) for days in columns if (days == days[0]).all()]
    for day in [*made, None]:
        if (found := find_in_force(cover, _claims_by_row(draft), day)) and found.certain:
            sign = "The latest policies have claims for only a part of their term."
            _close_window(draft, found.day, found.share, sign)
            return


def settle_cover(draft: Draft, claims: DatedClaims | None) -> None:
    """All that shortens the written terms: changes, cancellations, and the day of the extract."""
    unnamed = not draft.data["id"] and "id" not in draft.chosen("data")
    if unnamed and (key := overlaps.find_policy_number(draft, _read(draft)[1])):
        draft.give(key, "id", "id, by the dates of its rows")
        draft.keep_ids_together()
    if draft.data["id"]:
        _settle_overlaps(draft, claims)
    dates, cover = _read(draft)
    order = dates.orders[1] or dates.orders[0]
    cancellations.find_cancellation(draft, cover, order, _witness(draft, cover, claims))
    cancellations.leave_out_statuses(draft, _read(draft)[1])
    _settle_window(draft, claims)
