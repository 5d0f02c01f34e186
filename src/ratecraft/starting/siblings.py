"""Columns that are akin to the target: the same thing in other years, or for other covers."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import takewhile
from typing import Literal

import numpy as np

from ratecraft.portfolio.names import plain_words

# A record of earlier years is known in time, and so is the way that a premium is paid.
_KNOWN = re.compile(
    r"\b(prev\w*|prior|past|old(claim\w*)?|hist\w*|free|since|no claims?|ncd|ncb|bonus"
    r"|last (\d+|years?|yr)"
    r"|\d+ (y|yrs?|years|ans?|jahren?|j|jaar|anos|anni)|lag|ly|py|ant|anteri\w+|anteced\w+"
    r"|prec|preced\w+|passee?s?|passat\w+|pasad\w+|dernier\w*|sans|depuis"
    r"|vor((sch|jahr|vers|ig|her)\w*)?|vj|fruh\w+|frueh\w+|letzte\w*"
    r"|\w*frei(heit\w*|e[nrs]?)?|\w*vrij\w*|eerder\w*|verleden|ultim[aeio]s?|pregress\w+|storic\w+|senza"
    r"|freq\w* of pay\w*|pay\w* (freq\w*|method|mode|type|plan|terms?)"
    r"|pymnt plan|rider|deductible|limit|franchise|franquicia|franchigia)\b|\w(hist|prev)\b"
)
_PERIL = re.compile(
    r"\b(tpl|mtpl|liability|damage|collision|fire|theft|windscreen|glass|hail|storm|water|injury"
    r"|other|rc|rca|vol|bdg|bris|incendi[eo]|dommages?|dom|haftpflicht|\w*kasko|casco|diebstahl"
    r"|glas|brand|feuer|hagel|sturm|wa|diefstal|ruit|robo|lunas|danos|furto|cristalli)\b"
)
# What a policy counts or has, in the languages that the outcomes are known in.
_BELONGINGS = re.compile(
    r"child|kid|enf|kind|hij[oa]|figli|depend|driver|drv|cond|fahrer|bestuurder|veh|\bcars?\b"
    r"|fahrz|voertuig|veic|door|port[ea]|tur(en)?\b|deur|puerta|room|piece|zimmer|kamer|seat"
    r"|polic|poliz|contra|vertr|employ|person|card|cover|option|garage|alarm|trailer|park"
)
_COUNTERS = {"n", "nb", "nbr", "nbre", "no", "nr", "num", "number", "numero", "nombre", "cnt"}
_COUNTERS |= {"count", "anz", "anzahl", "aant", "aantal", "tot", "total"}
_AMOUNTS = {"amount", "amt", "value", "val", "montant", "mt", "betrag", "bedrag", "importe"}
_EVENTS = re.compile(r"claim|clm|loss|sin|schad|schaed|accid|default")
_FILLERS = {"of", "de", "di", "is", "has", "flag", "flg", "ind", "yn", "cd", "code", "status"}
_FILLERS |= {"m", "y", "yr", "year", "months"}
_PERIODS = {"y", "yr", "year", "t", "an", "annee", "jahr", "jaar", "ano", "anno", "q", "m", "p"}
_NEXT = re.compile(r"\b(next|future|lead|suivante?|folge\w*|volgend\w*|siguiente|successivo)\b")

When = Literal["earlier", "later"]


@dataclass(frozen=True)
class Suspicion:
    reason: str
    kept: bool = False
    """Whether the column stays a feature all the same."""


def spoken(name: str) -> str:
    return " ".join(plain_words(name))


def is_known_in_time(name: str, target: str) -> bool:
    """By a mark in its name that the target's lacks."""
    ours, theirs = ({mark[0] for mark in _KNOWN.finditer(spoken(own))} for own in (name, target))
    return bool(ours - theirs)


def names_a_peril(name: str) -> bool:
    return bool(_PERIL.search(spoken(name)))


def _dated(name: str, *, short: bool) -> tuple[list[str], int | None]:
    """The other words, and the year. With `short`, two digits make a year as well."""
    words = plain_words(name)
    for place, word in reversed(list(enumerate(words))):
        if re.fullmatch(r"(19|20)\d\d" + r"|\d\d" * short, word):
            century = 0 if len(word) == 4 else 1900 if int(word) > 60 else 2000
            return words[:place] + words[place + 1 :], century + int(word)
    return words, None


def _numbered(name: str) -> tuple[list[str], int]:
    """The other words, and a period's number: `y3` has 3, `n-1` and `n1` have -1, and `n` has 0."""
    words = plain_words(name)
    if not (words and words[-1].isdigit()):
        return words, 0
    if words[-3:-1] in (["t", "m"], ["n", "m"]) or words[-2:-1] in (["minus"], ["moins"]):
        return words[:-2], -int(words[-1])
    back = re.search(r"(?i)(\b|_)([ntyj]-|n_?)\d$", name)
    return words[:-1], int(words[-1]) * (-1 if back else 1)


def period_of(name: str, target: str, exposure: str | None) -> When | None:
    """Whether its name puts a column before or after the period of the target."""
    year = _dated(target, short=False)[1] or _dated(exposure or "", short=False)[1]
    own = _dated(name, short=False)[1]
    if own is None or year is None:
        (stem, brief), (other, own) = _dated(target, short=True), _dated(name, short=True)
        year, own = brief or year, own if _shared(name, target) or stem == other else None
        # In `default_12m` and `dpd_90`, the number is no year.
        if not (plain_words(name)[-1:] or [""])[0].isdigit() or abs((own or 0) - (year or 0)) > 10:
            own = None
    if own is None or year is None:
        (stem, year), (other, own) = _numbered(target), _numbered(name)
        if _NEXT.search(spoken(name)) and not _NEXT.search(spoken(target)):
            return "later" if _shared(name, target) else None
        if own < 0 <= year and _shared(name, target):
            return "earlier"
        if stem != other or not stem or stem[-1] not in _PERIODS or year == 0:
            return None
    return None if own == year else "earlier" if own < year else "later"


def _same_start(first: str, second: str) -> str:
    pairs = takewhile(lambda pair: pair[0] == pair[1], zip(first, second, strict=False))
    return "".join(letter for letter, _ in pairs)


def _shared(first: str, second: str) -> set[str]:
    """The words that two names share, or else the letters that both start or end with."""
    ours, theirs = ([w for w in plain_words(n) if w not in _FILLERS] for n in (first, second))
    if common := {word for word in {*ours} & {*theirs} if not word.isdigit()}:
        return common
    squashed = ["".join(word for word in words if not word.isdigit()) for words in (ours, theirs)]
    start, end = _same_start(*squashed), _same_start(*(text[::-1] for text in squashed))[::-1]
    starts = len(start) >= 3 or (len(start) == 2 and start in _COUNTERS)
    return {start} if starts else {end} if len(end) >= 4 else set()


def growth(held: np.ndarray, exposure: np.ndarray | None) -> Literal["grows", "flat"] | None:
    """Whether the chance of these rows grows with the exposure, as that of a claim does.

    None where the rows are too few, or the exposures too alike, to tell.
    """
    if exposure is None or np.ptp(exposure) == 0 or not 0 < held.mean() < 1:
        return None
    ranks = np.searchsorted(np.sort(exposure), exposure) / len(exposure)
    rate = -np.log1p(-held.mean()) / exposure.mean()
    expected = np.average(ranks, weights=-np.expm1(-rate * exposure)) - ranks.mean()
    seen = ranks[held].mean() - ranks.mean()
    error = ranks.std() * np.sqrt((1 - held.mean()) / held.sum())
    if seen > max(3.5 * error, 0.6 * expected):
        return "grows"
    return "flat" if seen < min(expected - 3.5 * error, 0.4 * expected) else None


def _shape(values: np.ndarray) -> Literal["flag", "count", "amount"] | None:
    """What it could be of a cover's claims: those are mostly zero, and seldom several."""
    values = np.nan_to_num(values)
    some = values[values != 0]
    if not 0 < len(some) < 0.65 * len(values) or (some < 0).mean() > 0.1:
        return None
    if (some == 1).all():
        return "flag"
    if (some % 1 == 0).all() and (some == 1).mean() > 0.4:
        return "count"
    return "amount" if len(np.unique(some)) > min(len(some) / 4, 50) and some.mean() > 20 else None


def _go_together(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two columns are filled in the same rows, as a count and its amount are."""
    both, counts = (first & second).sum(), (first.sum(), second.sum())
    return bool(both >= max(5, 0.97 * min(counts), 0.6 * max(counts)))


def find_siblings(
    numbers: Mapping[str, np.ndarray],
    outcomes: Collection[str],
    title: str,
    target: np.ndarray,
    exposure: np.ndarray | None,
) -> dict[str, Suspicion]:
    """Other outcomes of the target's period among `numbers`, beside the known `outcomes`.

    A name like the target's is not enough, as `nb_children` shows, and nor is a column of mostly
    zeros. It takes two signs to leave a column out, and one gets it a warning.
    """
    if not (target > 0).any():
        return {}
    shapes = {name: shape for name, values in numbers.items() if (shape := _shape(values))}
    held = {name: np.nan_to_num(numbers[name]) != 0 for name in shapes}
    family, found = [title, *outcomes], {}
    timed = growth(target > 0, exposure) != "flat"
    # Counts come first, since an amount may be akin only to its own count.
    for name in sorted(shapes.keys() - {*outcomes}, key=lambda n: (shapes[n] == "amount", n)):
        shape, words = shapes[name], spoken(name)
        trend = growth(held[name], exposure) if timed else None
        shared = _shared(name, title)
        akin = [other for other in family if _shared(name, other)]
        partners = [
            other
            for other in shapes
            if (shapes[other] == "amount") != (shape == "amount")
            and _go_together(held[name], held[other])
        ]
        belongs = bool(_BELONGINGS.search(words)) and not names_a_peril(name)
        rest = re.sub("|".join([*shared, r"[\d ]"]), "", words)
        telling = shared - _COUNTERS - _AMOUNTS
        # Beside `nb_rc`, `nb_bg` is a code for a cover. Beside `nb_claims`, `nb_pets` is not.
        coded = len(rest) <= 4 and not _EVENTS.search(spoken(title))
        cryptic = coded or names_a_peril(name) or bool(telling)
        includes = held[name][target > 0].mean() > 0.97 and (target > 0).sum() >= 20
        sparse = held[name].mean() < 0.3 and (shape != "flag" or target.max() > 1)
        if belongs and (trend != "grows" or shape == "flag" or not akin):
            continue
        if trend == "flat":
            if telling:
                reason = "named like the target, but it does not grow with the exposure"
                found[name] = Suspicion(reason, kept=True)
        elif {*partners} & {*family} or (akin and (partners or trend)) or (telling and includes):
            like = (akin or [other for other in partners if other in family])[0]
            found[name] = Suspicion(f"looks like an outcome akin to {like}, by name and values")
        elif shared and cryptic and sparse:
            reason = f"may be an outcome: it is named like {title} and mostly zero"
            found[name] = Suspicion(reason)
        elif trend and sparse and (partners or shape != "flag"):
            reason = "may be an outcome: it is mostly zero, and grows with the exposure"
            found[name] = Suspicion(reason)
        elif shared:
            reason = f"it is named like {title}, so check that a quote would have it"
            found[name] = Suspicion(reason, kept=True)
        if name in found and not found[name].kept:
            family.append(name)
    return found
