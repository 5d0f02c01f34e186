"""Columns that no quote would have: other outcomes, and today's premium."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ratecraft.cleaning.screening import looks_like_leak
from ratecraft.core.families import Family
from ratecraft.portfolio.names import words_of
from ratecraft.reading.raw import RawTable
from ratecraft.starting.roles import AMOUNT_NAMES, Guess

_OUTCOME = re.compile(
    r"\b(n?claims?|clm\w*|loss(es)?|accidents?|sinistres?|schade\w*|incurred|paid|payments?|pymnt"
    r"|payouts?|severity|recover\w*|reserves?|indemnity|settlement|deaths?|total rec|out prncp"
    r"|last credit pull)\b"
)
# A record of earlier years is known in time, and so is the way that a premium is paid.
_KNOWN = re.compile(
    r"\b(prev\w*|prior|past|hist\w*|free|since|no claims?|ncd|ncb|bonus|last (\d+\w*|years?)"
    r"|\d+ ?(y|yrs?|years)|freq\w* of pay\w*|pay\w* (freq\w*|method|mode|type|plan|terms?)"
    r"|pymnt plan|rider|deductible|limit)\b"
)
_PERIL = re.compile(
    r"\b(tpl|mtpl|liability|damage|collision|fire|theft|windscreen|glass"
    r"|hail|storm|water|injury|other)\b"
)
_PREMIUM = re.compile(r"\b(prem|premium|prime|praemie|premie)\b")
_TIME_TO_EXIT = re.compile(r"^(duration|time|survival\w*|time to \w+)$")
_SURPRISING = 15
HISTORY = (
    "named like an outcome, but taken as past claims, since it does not grow with the exposure"
)


def _cells(raw: RawTable, name: str, guess: Guess) -> pd.Series:
    if guess.role == "numeric":
        return pd.Series(raw.numbers(name))
    if guess.role == "categorical":
        return raw.levels(name).reset_index(drop=True)
    gaps = pd.isna(raw.dates(name)[0]) if guess.role == "dates" else raw.text(name) == ""
    return pd.Series(np.asarray(gaps, dtype=float))


def _tied_to_events(cells: pd.Series, event: np.ndarray) -> bool:
    """Whether its usual value is all that rows without an event have, or all that events have.

    The first is a detail of the claim, and the second a rival outcome.
    """
    codes = pd.factorize(cells)[0] + 1
    unusual = codes != np.bincount(codes).argmax()
    only_events = not unusual[~event].any() and unusual.sum() * (1 - event.mean()) > _SURPRISING
    never_events = not unusual[event].any() and unusual.sum() * event.mean() > 2 * _SURPRISING
    return bool(only_events or never_events)


def find_suspects(
    train: RawTable,
    title: str,
    target: np.ndarray,
    exposure: np.ndarray | None,
    family: Family,
    candidates: Mapping[str, Guess],
) -> dict[str, str]:
    """Why to leave each out, or `HISTORY`, judged on training rows. `title` names the target."""
    reasons, event = {}, target > 0
    for name, guess in candidates.items() if len(target) else []:
        cells, words = _cells(train, name, guess), words_of(name)
        if looks_like_leak(cells, target, family):
            reasons[name] = "looks like a leak of the target"
        elif family.has_events and _tied_to_events(cells, event):
            reasons[name] = "looks like another outcome, by its values"
        elif _OUTCOME.search(words) and not _KNOWN.search(words):
            past = guess.role == "numeric" and _is_history(cells.to_numpy(), event, exposure)
            reasons[name] = HISTORY if past else "looks like another outcome, by its name"
        elif (
            _PERIL.search(words_of(title))
            and _PERIL.search(words)
            and (cells.isin([0, "0"])).mean() > 0.7
        ):
            reasons[name] = "looks like the claims of another cover"
        elif family.multiplicative and guess.role == "numeric" and _PREMIUM.search(words):
            reasons[name] = "looks like today's premium, which --current compares with"
    if family.name == "bernoulli" and reasons:
        timed = (name for name in candidates if _TIME_TO_EXIT.search(words_of(name)))
        reasons |= dict.fromkeys(timed, "looks like the time until the outcome")
    return reasons


def _is_history(values: np.ndarray, event: np.ndarray, exposure: np.ndarray | None) -> bool:
    """Whether a column of claims is of earlier years: the target grows with time, and it does not.

    To keep an outcome is the worse mistake, so both must be beyond doubt.
    """
    if exposure is None:
        return False
    short, held = exposure < np.median(exposure), values > 0

    def share_of_short(rows: np.ndarray) -> tuple[float, float]:
        """Its bounds, against that of all rows."""
        share, error = short[rows].mean(), 1 / np.sqrt(rows.sum())
        return (share - error) / short.mean(), (share + error) / short.mean()

    if not all(0 < rows.mean() < 1 for rows in (short, held, event)):
        return False
    apart = np.corrcoef(held, event)[0, 1] < 0.1
    return bool(apart and share_of_short(held)[0] > 0.9 and share_of_short(event)[1] < 0.75)


def counts_the_claims(train: RawTable, name: str, amounts: np.ndarray) -> bool:
    """Whether this column holds the number of claims behind those amounts."""
    counts, paid = train.numbers(name), amounts > 0
    whole = (
        (counts % 1 == 0).all() and (counts >= 0).all() and not AMOUNT_NAMES.search(words_of(name))
    )
    return bool(
        whole
        and paid.any()
        and (counts[paid] > 0).all()
        and paid[counts > 0].mean() > 0.5
        and counts.sum() < amounts.sum() / 10
    )
