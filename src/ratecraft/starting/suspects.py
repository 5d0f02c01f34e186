"""Columns that no quote would have: other outcomes, and today's premium."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ratecraft.cleaning.screening import looks_like_leak
from ratecraft.core.families import Family
from ratecraft.portfolio.names import words_of
from ratecraft.portfolio.settings import DataSettings
from ratecraft.reading.levels import MISSING
from ratecraft.reading.raw import RawTable
from ratecraft.starting.roles import AMOUNT_NAMES, Guess
from ratecraft.starting.siblings import (
    Suspicion,
    find_siblings,
    is_known_in_time,
    names_a_peril,
    period_of,
    spoken,
)

_OUTCOME = re.compile(
    r"\b(n?claims?|clm\w*|loss(es)?|accidents?|sinistres?|schade\w*|incurred|paid|payments?|pymnt"
    r"|payouts?|severity|recover\w*|reserves?|indemnity|settlement|deaths?|total rec|out prncp"
    r"|last credit pull|\w*sinist\w*|\w*siniestr\w*|\w*schae?den\w*|\w+schades?|nb?sin|nbclaims?"
    r"|accidente?s|incidenti|unfae?lle|ongevallen|uitkering\w*|indemni[sz]\w+|risarcim\w+)\b"
)
_PREMIUM = re.compile(r"\b(prem|premium|prime|praemie|premie)\b")
_TIME_TO_EXIT = re.compile(r"^(duration|time|survival\w*|time to \w+)$")
_SURPRISING = 15
_HISTORY = Suspicion(
    "named like an outcome, but taken as past claims, since it does not grow with the exposure",
    kept=True,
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


def _as_numbers(cells: pd.Series, guess: Guess) -> np.ndarray | None:
    """A count that never passes 1 is read as a category."""
    if guess.role == "numeric":
        return cells.to_numpy()
    if guess.role == "categorical" and cells.isin(["0", "1", MISSING]).all():
        return (cells == "1").to_numpy(float)
    return None


def find_suspects(
    train: RawTable,
    data: DataSettings,
    target: np.ndarray,
    exposure: np.ndarray | None,
    candidates: Mapping[str, Guess],
) -> dict[str, Suspicion]:
    """Why to leave each out, or to doubt it, judged on training rows."""
    family, title, event = Family(data.family), data.target, target > 0
    numbers: dict[str, np.ndarray] = {}
    found, outcomes = {}, []
    # A word in the name of the target's own count, such as the Nordic `ant`, marks no earlier year.
    counts = (name for name, guess in candidates.items() if guess.role == "numeric")
    tweedie = family.name == "tweedie"
    own = " ".join([title, *(n for n in counts if tweedie and counts_the_claims(train, n, target))])
    past = {
        name: train.numbers(name) > 0
        for name, guess in candidates.items()
        if guess.role == "numeric" and is_known_in_time(name, own)
    }
    for name, guess in candidates.items() if len(target) else []:
        cells, words = _cells(train, name, guess), words_of(name)
        values, period = _as_numbers(cells, guess), period_of(name, title, data.exposure)
        if looks_like_leak(cells, target, family):
            found[name] = Suspicion("looks like a leak of the target")
        elif family.has_events and _tied_to_events(cells, event):
            found[name] = Suspicion("looks like another outcome, by its values")
        elif (
            family.name == "tweedie"
            and guess.role == "numeric"
            and (cells == 0).mean() > 0.2
            and counts_the_claims(train, name, target)
        ):
            found[name] = Suspicion("looks like the number of claims, including unpaid ones")
        elif period == "later":
            found[name] = Suspicion("belongs to a later period than the target, by its name")
            continue
        elif family.multiplicative and guess.role == "numeric" and _PREMIUM.search(words):
            hint = "" if data.current else ", which --current compares with"
            found[name] = Suspicion(f"looks like today's premium{hint}")
            continue
        elif period == "earlier" or is_known_in_time(name, own):
            continue
        elif _OUTCOME.search(spoken(name)):
            found[name] = Suspicion("looks like another outcome, by its name")
            if values is not None and _is_history(values, event, exposure):
                found[name] = _HISTORY
            elif values is not None and (twin := _twin(values > 0, past)):
                found[name] = Suspicion(
                    f"taken as past claims, since it goes with {twin}", kept=True
                )
        elif names_a_peril(title) and names_a_peril(name) and cells.isin([0, "0"]).mean() > 0.7:
            found[name] = Suspicion("looks like the claims of another cover")
        if name in found and found[name].kept:
            continue
        outcomes += [name] * (name in found)
        numbers |= {} if values is None else {name: values}
    if family.name == "bernoulli" and outcomes:
        timed = (name for name in candidates if _TIME_TO_EXIT.search(words_of(name)))
        found |= dict.fromkeys(timed, Suspicion("looks like the time until the outcome"))
    if numbers and family.name != "gaussian":
        found = find_siblings(numbers, outcomes, title, target, exposure) | found
    return found


def _twin(held: np.ndarray, others: Mapping[str, np.ndarray]) -> str | None:
    """The column that is filled in the very same rows, where those are a minority."""
    alike = (name for name, rows in others.items() if (rows != held).sum() < 0.02 * held.sum())
    return next(alike, None) if held.mean() < 0.5 else None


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
        and paid[counts > 0].mean() > 0.3
        and counts.sum() < amounts.sum() / 10
    )
