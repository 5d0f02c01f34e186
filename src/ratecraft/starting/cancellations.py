"""Finding the date of cancellation: by where it lies in the term, by the claims, and by name."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.extracts.exposure import CERTAIN, CLEAR
from ratecraft.extracts.periods import Cover, CoverDates, codes_for_none, day_numbers
from ratecraft.portfolio.settings import DataSettings
from ratecraft.reading.files.binary import is_nested
from ratecraft.reading.raw import RawTable
from ratecraft.starting.cover_names import CANCELLED, named
from ratecraft.starting.draft import Draft
from ratecraft.starting.request import names_in
from ratecraft.starting.roles import Guess

# From each row's first day without cover, how strongly the claims say that the cover ends there.
Witness = Callable[[np.ndarray], float]


@dataclass(frozen=True)
class _Candidate:
    name: str
    by_name: bool
    partial: bool
    """Whether many rows have no such date within their term."""
    support: float

    @property
    def plausible(self) -> bool:
        return self.by_name or self.support > (0 if self.partial else CERTAIN)


def _numbered(raw: RawTable, name: str) -> bool:
    """Whether its dates, if it holds any, are written as 20240131 or as numbers of days."""
    cells = raw.cells(name).dropna().head(200).astype(str)
    return bool(cells.str.fullmatch(r"(0+|\d{5}|\d{7,8})(\.0)?").all())


def free_dates(draft: Draft, order: str | None) -> dict[str, np.ndarray]:
    """The days in each column that may hold dates and that the user has not made a feature."""
    raw, found = draft.raw, {}
    ignored = names_in(raw, draft.request.ignore)
    in_numbers = _numbered(raw, draft.data["start"]) if draft.data.get("start") else False
    for name, guess in draft.guesses.items():
        if (name in draft.declared and name not in ignored) or is_nested(raw.frame[name]):
            continue
        dated = guess.role == "dates" or named(name, CANCELLED)
        if _numbered(raw, name) and not (dated or in_numbers):
            continue
        if dated or in_numbers or guess.role == "ignored":
            with suppress(RatecraftError):
                raw.rows(np.arange(len(raw.frame)) < 200).dates(name, order or "dmy")
                found[name] = day_numbers(raw.dates(name, order)[0])
    return {name: days for name, days in found.items() if not np.isnan(days).all()}


def _judge(name: str, days: np.ndarray, cover: Cover, witness: Witness) -> _Candidate | None:
    days = np.where(np.isin(days, codes_for_none(days, cover.first)), np.nan, days)
    # Where there is no cancellation, the column may hold the expiry or a day that never comes.
    early = days < np.minimum(cover.expiry - 1, cover.closes + 366)
    inside, before = early & (days >= cover.first), early & (days < cover.first)
    by_name = named(name, CANCELLED) and before.sum() < 0.7 * np.count_nonzero(~np.isnan(days))
    # One day in every row is that of the extract.
    if not by_name and (inside.sum() <= before.sum() or (days == days[0]).all()):
        return None
    stops = np.where(early, np.maximum(days, cover.first), np.inf)
    return _Candidate(name, by_name, early.mean() < 0.95, witness(stops))


def _words(found: _Candidate) -> str:
    words = "date of cancellation, which ends the cover"
    if found.by_name and found.support < -CERTAIN:
        return (
            f"{words} (warning: claims go on after it; --set data.cancelled=null lets them count)"
        )
    if found.by_name or found.support > CLEAR:
        return f"{words} (by {'its name' if found.by_name else 'its values: claims stop there'})"
    return f"{words} (warning: too few claims to be sure; --set data.cancelled=null undoes it)"


def find_cancellation(draft: Draft, cover: Cover, order: str | None, witness: Witness) -> None:
    """Even an ignored column ends the cover, since to ignore it only keeps it from the models."""
    judged = (_judge(name, days, cover, witness) for name, days in free_dates(draft, order).items())
    candidates = sorted(filter(None, judged), key=lambda own: (not own.by_name, -own.support))
    for found in candidates:
        if found.plausible and "cancelled" not in draft.settled("data"):
            draft.give(found.name, "cancelled", _words(found))
        elif found.name not in draft.declared:
            reason = "warning: a day within the term, which no quote has"
            if not draft.request.cancelled and "cancelled" not in draft.chosen("data"):
                reason += "; if it ends the cover, name it with --cancelled"
            draft.guesses[found.name] = Guess("ignored", reason)


def leave_out_unused(draft: Draft, bounds: tuple[str, str] | None) -> list[str]:
    """Where dates give no exposure there is nothing to cut, but a cancellation is no feature.

    `bounds` are the columns of start and end, if the file has them. Gives those left out.
    """
    raw, found = draft.raw, set()
    dates = [name for name, guess in draft.guesses.items() if guess.role == "dates"]
    if bounds:
        data = DataSettings(path="", target="", start=bounds[0], end=bounds[1])
        cover = CoverDates.fit(raw, data)
        for name, days in free_dates(draft, cover.orders[0]).items():
            own = _judge(name, days, cover.read(raw), lambda _: 0.0)
            found |= {name} if own and own.partial else set()
    unused = [n for n in dates if n not in draft.declared and (named(n, CANCELLED) or n in found)]
    for name in unused:
        draft.guesses[name] = Guess(
            "ignored", "looks like a date of cancellation; --keep uses it all the same"
        )
    return unused


def leave_out_statuses(draft: Draft, cover: Cover) -> None:
    """A status or a reason tells which rows were cancelled, and no quote has that either."""
    cancelled = cover.cancelled < cover.expiry
    if min(cancelled.sum(), (~cancelled).sum()) < 20:
        return
    for name, guess in draft.guesses.items():
        if guess.role != "categorical" or name in draft.declared:
            continue
        counts = pd.crosstab(draft.raw.levels(name).to_numpy(), cancelled).to_numpy()
        if len(counts) < 20 and counts.min(axis=1).sum() < 0.05 * counts.sum(axis=0).min():
            draft.guesses[name] = Guess(
                "ignored", "tells which policies were cancelled; --keep uses it all the same"
            )
