"""Telling the calendar year of experience from the year of a car, a house or a birth."""

import re
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd

from ratecraft.cleaning.calendar import Calendar, fit_calendar, read_years
from ratecraft.core.errors import RatecraftError
from ratecraft.portfolio.names import plain_words
from ratecraft.portfolio.settings import DataSettings
from ratecraft.portfolio.table import LEVEL, YEAR, Portfolio
from ratecraft.reading.raw import RawTable
from ratecraft.starting.draft import Draft
from ratecraft.starting.roles import Guess

_YEAR = r"year|yr|yyyy|yy|annee|anne|an|jahr|jaar|jr|ano|anio|anyo|anno"
_EXPERIENCE = (
    r"cal|calend[a-z]*|kalender|civile?|solare|natural|expo?|exposure|exposition|experience|acc"
    r"|accident|loss|claims?|occ|occurrence|surv|survenance|schaden?|anfall|ocurrencia|siniestro"
    r"|accadimento|sinistro|fiscal|fin|financial|geschafts|geschaefts|boek|statistik|obs"
    r"|observation|beobachtungs|report|reporting|berichts?|data|ref|reference|riferimento"
    r"|competenza|accounting|comptable|exercice|ejercicio|esercizio|snapshot|study|coverage"
)
# Counted from 1, these are the age of a policy.
_CONTRACT = (
    r"policy|pol|polis|police|poliza|polizza|uw|underwriting|issue|souscription|zeichnungs"
    r"|versicherungs|teken|suscripcion|sottoscrizione|renewal|effective|eff"
)
_ONE_WORD = r"exercice|exerc?|ejercicio|esercizio|cy|ay|fy|uwy|uy|yoa|gj|kj"
# These name a year only if the values are years, since they may be other things too.
_IF_DATED = (
    r"period[eo]?|rok|a?ar|vuosi|yil|yıl|ev|god(ina)?|leto|metai|gads|aasta|tahun|nam"
    r"|год|година|рік|ετοσ|年度|年份|年"
)
_JOINS = {"of", "de", "d", "di", "del", "van"}
_THINGS = re.compile(
    r"birth|born|dob|yob|naiss|geb|nacim|nascit|veh|car|auto|model|manuf|fabri|built|build"
    r"|constr|costr|bau|bouw|regist|matric|circul|zulass|licen|permis|patente|carnet|schein"
    r"|rijbew|roof|renov|purchas|found|since|first|join"
)
_VEHICLE = {"make", "model", "marque", "modele", "marke", "modell", "merk", "marca", "modelo"}
_LONGEST, _LONGEST_IF_EVEN = 12, 40


def _named(name: str, kind: str) -> bool:
    """Whether the name is a word for a year, with only words of this kind beside it."""
    squashed = "".join(word for word in plain_words(name) if word not in _JOINS)
    return bool(re.fullmatch(rf"({kind})*({_YEAR})({kind})*", squashed))


def _years(draft: Draft, name: str) -> np.ndarray | None:
    """Its values, if they are a few whole numbers or labels of years, in nearly every row."""
    try:
        if not 1 < draft.raw.cells(name).nunique() <= 150:
            return None
        years = read_years(draft.raw, name)
    except RatecraftError:
        return None
    # A year that most rows lack, such as that of a claim, would give the outcome away.
    given = years[years > 0]
    return years if len(given) > 0.9 * len(years) and np.ptp(given) > 0 else None


def _steps_within_ids(draft: Draft, years: np.ndarray) -> bool | None:
    """Whether the rows of one policy are in different years. None where ids do not repeat."""
    if not draft.data["id"]:
        return None
    rows = pd.DataFrame({"id": draft.raw.cells(draft.data["id"]).to_numpy(), "year": years})
    rows = rows.dropna()
    again = rows["id"].duplicated().sum()
    return bool(rows.duplicated().sum() < again / 2) if again >= max(20, len(rows) / 50) else None


def _judge(draft: Draft, name: str, splits_by_it: bool) -> tuple[bool, str]:
    """Whether this is the year of experience, and any doubt about that."""
    squashed = "".join(plain_words(name))
    if _THINGS.search(squashed) or (years := _years(draft, name)) is None:
        return False, ""
    distinct, rows = np.unique(years[~np.isnan(years)], return_counts=True)
    dated = np.average((distinct >= 1950) & (distinct <= 2100), weights=rows) > 0.99
    counted = bool((np.diff(distinct) == 1).all()) and len(distinct) <= _LONGEST
    bare = bool(re.fullmatch(_YEAR, squashed))
    contract = _named(name, _CONTRACT) and not bare
    named = _named(name, f"{_EXPERIENCE}|{_CONTRACT}") or re.fullmatch(_ONE_WORD, squashed)
    if not dated:
        if not (named and counted):
            return False, ""
        if contract and not splits_by_it:
            return False, "taken as the age of the policy"
        return True, "its values are no dates"
    steps, bare = _steps_within_ids(draft, years), bare or bool(re.fullmatch(_IF_DATED, squashed))
    if splits_by_it or (named and not bare) or steps:
        return True, ""
    # Cars and houses thin out over many years, while a book has a few years of like size.
    even = len(distinct) <= _LONGEST_IF_EVEN and np.quantile(rows, 0.15) > 0.3 * rows.max()
    few = len(distinct) <= _LONGEST
    of_a_car = not few and any(set(plain_words(other)) & _VEHICLE for other in draft.raw.frame)
    if bare and steps is None and (few or even) and not of_a_car:
        return True, "" if len(distinct) <= _LONGEST // 2 else "it could be the year of a vehicle"
    return False, "taken as the year of what is insured" if bare or few else ""


def _set_by_hand(draft: Draft, name: str) -> bool:
    """Whether an option treats the column as a feature, as a rule on it does."""
    word = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)")
    chosen = [draft.chosen(path) for path in ("models", "autoencoders", "clean.transforms")]
    chosen += [draft.chosen("data").get(kind, {}) for kind in ("numeric", "categorical")]
    return name in draft.declared or bool(word.search(str(chosen)))


def find_calendar(draft: Draft, split_column: str | None) -> None:
    """Take the year of experience out of the features. `split_column` has the time of a split."""
    data, guesses = draft.data, draft.guesses
    if "calendar" in draft.chosen("data"):
        return
    usable = [
        name
        for name, guess in guesses.items()
        if guess.role in ("numeric", "categorical")
        or (guess.role == "dates" and _named(name, _EXPERIENCE))
    ]
    found: dict[str, str] = {}
    for name in dict.fromkeys(filter(None, [data.get("year"), split_column, *usable])):
        if name not in draft.raw.frame or _set_by_hand(draft, name):
            continue
        if name == data.get("year"):
            found |= {} if _years(draft, name) is None else {name: ""}
        elif name in usable or draft.roles.get(name) == "split":
            is_calendar, doubt = _judge(draft, name, name == split_column)
            if is_calendar:
                found[name] = doubt
            elif doubt and name in usable:
                reason = doubt
                if not data.get("year"):
                    reason += "; if it is the year of experience, say so with --year"
                guesses[name] = Guess(guesses[name].role, reason)
    for name, doubt in found.items():
        if data.get("calendar"):
            reason = "a second year of experience; --keep uses it all the same"
            guesses[name] = Guess("ignored", reason)
            continue
        words = "prices are at the latest year's level, and quotes do without it"
        words = f"warning: {doubt}; {words}" if doubt else words
        words += "; --keep makes it a feature" * (name in guesses)
        draft.give(name, "calendar", f"calendar year ({words})")


def keep_a_lone_year(draft: Draft) -> None:
    """With nothing else to model, the user must want the years' own effects."""
    name = draft.data.get("calendar")
    if name and all(guess.role == "ignored" for guess in draft.guesses.values()):
        del draft.data["calendar"], draft.roles[name]
        draft.guesses[name] = Guess("categorical", "a calendar year, but the only feature")


def warn_of_an_old_level(draft: Draft, calendar: Calendar, portfolio: Portfolio) -> None:
    """For a project with no refit, whose split holds the latest years out."""
    if (portfolio.table[YEAR] > calendar.years[-1]).mean() > 0.01:
        message = (
            f"The latest years are held out, so prices are at the level of {calendar.years[-1]:g}. "
            "To price at the latest level, add --set refit=true."
        )
        draft.findings.add("warning", calendar.column, message)


def warn_of_a_trend(draft: Draft, raw: RawTable, portfolio: Portfolio, data: DataSettings) -> None:
    """Dates of cover alone give the years' average level, which a rise in claims leaves behind.

    A fall is no reason to advise the latest level: it may be of claims that are still to come.
    """
    table = portfolio.table
    if not data.start or LEVEL in table or "calendar" in draft.chosen("data"):
        return
    years = pd.DatetimeIndex(raw.dates(data.start)[0]).year.to_numpy(float)
    years = years[raw.frame.index.get_indexer(table.index)]
    rows = pd.Series(years).value_counts()
    # The few rows of a last year are changes to the policies of the year before.
    full = rows.index[rows > rows.max() / 4]
    if not portfolio.family.multiplicative or len(full) < 2:
        return
    dated = replace(portfolio, table=table.assign(**{YEAR: years.clip(max=full.max())}))
    calendar = fit_calendar(data.start, dated.part("train"))
    if -calendar.unknown > max(0.05, 3 * calendar.error):
        option = shlex.quote(f"data.calendar={data.start}")
        message = (
            f"Cover that starts in {calendar.years[-1]:g} has {np.exp(-calendar.unknown):.2f} "
            "times the claims of the average year, and prices are at the average. To price at the "
            f"latest year's level, add --set {option}."
        )
        draft.findings.add("warning", data.start, message)
