"""What `init` makes of the perils, and of the columns that say who holds each cover."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from ratecraft.cleaning.losses.naming import FEWEST_CLAIMS
from ratecraft.cleaning.losses.perils import read_held
from ratecraft.cleaning.losses.sizes import read_sizes, with_total
from ratecraft.cleaning.outcomes import is_yes_or_no, target_words
from ratecraft.core.errors import RatecraftError
from ratecraft.extracts.claims import CLAIM_AMOUNT
from ratecraft.portfolio.names import plain_words
from ratecraft.portfolio.settings import DataSettings
from ratecraft.portfolio.table import EXPOSURE, ROW, SPLIT, TARGET
from ratecraft.reading.findings import Findings
from ratecraft.reading.levels import match_labels
from ratecraft.reading.raw import RawTable
from ratecraft.starting.cover_names import named
from ratecraft.starting.defaults import Content
from ratecraft.starting.draft import Draft
from ratecraft.starting.request import names_in
from ratecraft.starting.roles import guess_role
from ratecraft.starting.siblings import names_a_peril

_PERIL = re.compile(
    r"\b(perils?|cover|coverages?|cause|nature|(claim|loss) type|type of (claim|loss))\b"
    r"|gu?aran[tz]|deckung|dekking|gefahr|schade(n?art|soort)|cobertura|ryzyk"
)
_PREMIUM = re.compile(r"\b(prem\w*|prim[ae]|praemie|gwp|cotisation)\b")
_NOT_A_PERIL = {"claim", "claims", "amount", "paid", "loss", "losses", "cost", "incurred", "cover"}
_MOST_LEVELS = 40
# The most that those who lack a cover may claim on it, against its holders: with a column that is
# named after the peril, and with any other.
_IF_NAMED, _IF_NOT = 0.35, 0.02


def _column_of_perils(draft: Draft, claims: RawTable) -> str | None:
    """One that is named like that, or else most of whose claims have the names of perils."""
    own, by_name, by_levels = draft.settled("data.claims_file"), [], []
    if own.get("cover"):
        return own["cover"] if len(own.get("covers") or "all") > 1 else None
    for name in (name for name in claims.frame if name not in own.values()):
        if guess_role(claims, name).role != "categorical":
            continue
        levels = claims.levels(name)
        counts = levels.value_counts()
        if (counts >= FEWEST_CLAIMS).sum() < 2 or len(counts) > _MOST_LEVELS:
            continue
        by_name += [name] * named(name, _PERIL)
        known = [names_a_peril(level) for level in counts.index]
        by_levels += [name] * bool(sum(known) > 1 and counts[known].sum() > counts.sum() / 2)
    both = [name for name in by_name if name in by_levels]
    return next(iter(both + by_name + by_levels), None)


def name_the_perils(draft: Draft, claims: RawTable | None) -> None:
    """From the options, or from a column of the claims file. It comes before the join."""
    request, raw = draft.request, draft.raw
    perils: Content = {}
    amounts = (request.target or CLAIM_AMOUNT) == CLAIM_AMOUNT and request.family in (
        None,
        "tweedie",
    )
    if request.perils and claims is not None:
        raise RatecraftError(
            "--perils names columns of the portfolio. With --claims-file, give --peril COL."
        )
    if request.perils:
        perils = {"amounts": names_in(raw, request.perils)}
        draft.raw = with_total(raw, request.target or CLAIM_AMOUNT, perils["amounts"])
        for name in perils["amounts"]:
            draft.roles[name] = "amounts of a peril"
            draft.guesses.pop(name, None)
    elif request.peril and claims is None:
        raise RatecraftError(
            "--peril is a column of --claims-file. For a column of amounts for each peril, give "
            "--perils A,B."
        )
    elif request.peril and claims is not None:
        perils = {"column": claims.header(request.peril)}
    elif claims is not None and amounts and "perils" not in draft.chosen("data"):
        column = _column_of_perils(draft, claims)
        perils = {"column": column} if column else {}
    if request.held and not perils:
        raise RatecraftError("--held needs perils. Give --peril COL, or --perils A,B.")
    held = {}
    for option in request.held:
        peril, colon, column = option.rpartition(":")
        if not colon or not peril:
            raise RatecraftError(f"--held {option} is not of the form --held NAME:COL.")
        held[peril] = raw.header(column)
    if "column" in perils:
        # Two perils of one claim are then no two views of it.
        draft.data["claims_file"].setdefault("cover", perils["column"])
    if perils:
        draft.data["perils"] = perils | {"held": held}
    for peril, column in (draft.settled("data.perils").get("held") or {}).items():
        _give(draft, peril, raw.header(column), "")


def _give(draft: Draft, peril: str, column: str, why: str) -> None:
    others = f"{draft.roles[column]}; " if column in draft.roles else ""
    draft.roles[column] = f"{others}who holds {peril}{why}"
    draft.guesses.pop(column, None)


def _shares_a_name(peril: str, column: str) -> bool:
    """Whether a word of one begins a word of the other, as in `Damage` and `PremDamAll`."""
    ours = [word for word in plain_words(peril) if word not in _NOT_A_PERIL]
    return any(
        min(len(a), len(b)) >= 3 and (a.startswith(b) or b.startswith(a))
        for a in ours
        for b in plain_words(column)
    )


def _candidates(draft: Draft, train: RawTable, claimed: np.ndarray) -> dict[str, np.ndarray]:
    """Columns of yes or no, and premiums. One whose holders mostly claim is an outcome."""
    found = {}
    for name, guess in draft.guesses.items():
        if name in draft.declared or guess.role not in ("numeric", "categorical"):
            continue
        if named(name, _PREMIUM) or is_yes_or_no(target_words(train.levels(name))):
            with suppress(RatecraftError):
                held = read_held(train, name) > 0
                if 0.01 < held.mean() < 0.99 and claimed[held].mean() < 0.5:
                    found[name] = held
    return found


def _against_holders(held: np.ndarray, counts: np.ndarray, exposure: np.ndarray) -> float:
    """The upper 99% bound of the others' claim frequency over the holders'."""
    share = special.betaincinv(counts[~held].sum() + 1, max(counts[held].sum(), 1e-9), 0.99)
    return float(share / max(1 - share, 1e-9) * exposure[held].sum() / exposure[~held].sum())


def find_held(draft: Draft, raw: RawTable, outcomes: pd.DataFrame, data: DataSettings) -> None:
    """For each peril with no --held, a column without which a policy seldom claims for it."""
    if data.perils is None or "perils" not in draft.data:
        return
    training = (outcomes[SPLIT] == "train").to_numpy()
    train, rows = replace(raw.rows(training), findings=Findings()), outcomes[training]
    sizes = read_sizes(raw, outcomes, training, data, {})[0]
    exposure = rows[EXPOSURE].to_numpy() if EXPOSURE in rows else np.ones(len(rows))
    candidates = _candidates(draft, train, rows[TARGET].to_numpy() > 0)
    asked = "held" in draft.chosen("data.perils")
    for peril, own in [] if asked else sizes.groupby("peril"):
        if match_labels([str(peril)], list(data.perils.held))[0] >= 0:
            continue
        counts = rows[ROW].map(own.groupby("row")["count"].sum()).fillna(0).to_numpy()
        ratios = {
            name: (not alike, ratio)
            for name, held in candidates.items()
            for alike in [_shares_a_name(str(peril), name)]
            if (ratio := _against_holders(held, counts, exposure))
            < (_IF_NAMED if alike else _IF_NOT)
        }
        if ratios:
            column = min(ratios, key=ratios.__getitem__)
            draft.data["perils"]["held"][peril] = column
            _give(draft, str(peril), column, " (the others seldom claim for it)")
    if data.perils.column:
        guessed = "" if draft.request.peril else "; --set data.perils=null prices them as one"
        draft.remarks[CLAIM_AMOUNT] = draft.remarks.get(CLAIM_AMOUNT, "") + (
            f"; priced by the perils in '{data.perils.column}'{guessed}"
        )
