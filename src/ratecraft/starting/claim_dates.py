"""The dates of report and of payment in a claims file, by which its claims can be developed."""

import re
from contextlib import suppress

import numpy as np

from ratecraft.core.errors import RatecraftError
from ratecraft.extracts.identity import days_of_loss
from ratecraft.extracts.views import read_valuations
from ratecraft.reading.files.binary import is_nested
from ratecraft.reading.raw import RawTable
from ratecraft.starting import cover_names as names
from ratecraft.starting.draft import Draft
from ratecraft.starting.roles import guess_role

_REPORTED = re.compile(
    r"report|notif|\b(fnol|rep|rpt|advised|open\w*|regist\w*|received)\b|declar|ouverture|meld"
    r"|denunc|aviso|apertura|particip|zglosz"
)
# The date of one payment says nothing of when the rest of the amount was paid.
_NO_PAYMENT = re.compile(r"\b(last|first|latest|final|due)\b|dernier|letzt|laatst|ultim")


def _follows_the_loss(claims: RawTable, name: str, occurred: np.ndarray | None) -> bool:
    """Whether it holds dates, years or quarters, and hardly any before the loss."""
    if is_nested(claims.frame[name]) or claims.cells(name).notna().mean() < 0.5:
        return False
    with suppress(RatecraftError):
        if guess_role(claims, name).role != "dates" and claims.cells(name).nunique() > 200:
            return False
        days, dated = read_valuations(claims, name)
        if occurred is None:
            return dated
        lags = (days - occurred)[~np.isnan(days - occurred)]
        return dated and len(lags) > 0 and (lags >= 0).mean() > 0.95 and np.median(lags) < 3650
    return False


def find_claim_dates(draft: Draft, claims: RawTable) -> str:
    """Give data.claims_file its `reported` and `paid`. Says so in words."""
    own, given = draft.data["claims_file"], draft.settled("data.claims_file")
    taken = [value for value in given.values() if isinstance(value, str)]
    occurred = days_of_loss(claims, given["date"]) if given["date"] else None
    meanings = {"reported": (_REPORTED, "report")}
    if not given["valued"] and not names.named(given["amount"], names.TOTAL_SO_FAR):
        meanings["paid"] = (names.PAID_ON, "payment")
    words = ""
    for key, (meaning, what) in meanings.items():
        if key in draft.chosen("data.claims_file"):
            continue
        found = (
            name
            for name in claims.frame
            if name not in taken
            and names.named(name, meaning)
            and not names.named(name, _NO_PAYMENT)
            and _follows_the_loss(claims, name, occurred)
        )
        if name := next(found, None):
            own[key], words = name, f"{words}; '{name}' has the dates of {what}"
            taken.append(name)
    return words
