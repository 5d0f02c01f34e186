"""What `init` makes of the dates that bound the cover."""

import re

import numpy as np
import pandas as pd

from ratecraft.portfolio.names import words_of
from ratecraft.reading.raw import RawTable
from ratecraft.starting.draft import Draft
from ratecraft.starting.roles import Guess, guess_family

_START = re.compile(
    r"\b(start\w*|beg|begin\w*|incept\w*|effective|eff|from|debut)\b|(start|begin)date"
)
_END = re.compile(
    r"\b(end|ends|expir\w*|exp|to|until|thru|stop|fin|cancel\w*|terminat\w*)\b|enddate"
)


def find_cover_dates(raw: RawTable, dates: list[str]) -> tuple[str, str] | None:
    """The start and the end of cover, by their names and their order."""
    for start in (name for name in dates if _START.search(words_of(name))):
        for end in (name for name in dates if name != start and _END.search(words_of(name))):
            if np.mean(raw.dates(end)[0] < raw.dates(start)[0]) < 0.05:
                return start, end
    return None


def ends_on_the_last_day(raw: RawTable, start: str, end: str) -> bool:
    """Whether whole years end on the day before their anniversary, as 1 January to 31 December."""
    first, last = (pd.DatetimeIndex(raw.dates(name)[0][:100_000]) for name in (start, end))
    exact, short = (
        ((later.month == first.month) & (later.day == first.day) & (later > first)).sum()
        for later in (last, last + pd.Timedelta(days=1))
    )
    return bool(short > max(2 * exact, 0.02 * len(first)))


def find_periods(draft: Draft) -> None:
    """Dates of cover give the exposure where nothing else does, and are never features."""
    raw, data, request = draft.raw, draft.data, draft.request
    dates = [
        n for n, guess in draft.guesses.items() if guess.role == "dates" and n not in draft.declared
    ]
    found = None if data.get("start") or data.get("end") else find_cover_dates(raw, dates)
    timed = request.family in (None, "poisson", "tweedie") and not (
        data["exposure"] or request.trials
    )
    for name, role in zip(found or (), ("start", "end"), strict=False):
        draft.guesses[name] = Guess("ignored", "bounds the cover; --start and --end would use it")
        if request.claims_file or (timed and _counts_over_time(draft)):
            draft.give(name, role, f"{role} of cover, by its name")
    if data.get("start") and (own := raw.find("exposure")) in draft.guesses.keys() - draft.declared:
        draft.guesses[str(own)] = Guess(
            "ignored", "the dates give the exposure; --exposure would use it"
        )
    if data.get("start") and data.get("end"):
        last = ends_on_the_last_day(raw, data["start"], data["end"])
        data |= {"last_day": "included" if last else "excluded", "window": [None, None]}
        draft.roles[data["end"]] += f" (that day is {'' if last else 'not '}covered)"


def _counts_over_time(draft: Draft) -> bool:
    if draft.request.family or draft.data["weight"]:
        return not draft.data["weight"]
    return guess_family(draft.filtered(), draft.request.target, exposure=True)[0] in (
        "poisson",
        "tweedie",
    )
