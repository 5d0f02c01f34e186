"""What `init` makes of a file of claims: its columns, and how it is joined."""

import re

from ratecraft.core.errors import RatecraftError
from ratecraft.core.validation import validated
from ratecraft.extracts.claims import CLAIM_AMOUNT, CLAIM_COUNT, holds_years, join_claims
from ratecraft.extracts.matching import number_ids
from ratecraft.portfolio.names import YEAR_NAMES, words_of
from ratecraft.portfolio.settings import DataSettings
from ratecraft.reading.binary import is_nested
from ratecraft.reading.raw import RawTable
from ratecraft.starting.defaults import Content
from ratecraft.starting.draft import Draft
from ratecraft.starting.request import Request, apply_settings, raw_name
from ratecraft.starting.roles import guess_role

_LOSS_DATE = re.compile(r"occur|loss|accident|incident|event|claim|sinistre|^date$")


def year_column(raw: RawTable) -> str | None:
    named = (
        name
        for name in raw.frame
        if YEAR_NAMES.search(words_of(name)) and not is_nested(raw.frame[name])
    )
    return next((name for name in named if holds_years(raw, name)), None)


def describe_claims(policies: RawTable, claims: RawTable, request: Request, key: str) -> Content:
    """The section data.claims_file."""
    if request.claims_file is None or request.claim_amount is None:
        raise RatecraftError("--claims-file needs --claim-amount, its column of amounts.")
    own: Content = {
        "path": f"data/raw/{raw_name(request.claims_file)}",
        "amount": claims.header(request.claim_amount),
    }
    named, alike = request.claim_id and claims.header(request.claim_id), claims.find(key)
    if not named and not alike:
        raise RatecraftError(
            f"{claims.name} has no column '{key}'. Name its column of policy ids with --claim-id."
        )
    # --claim-id names the policy's id, unless the file has that already under the name of --id.
    candidates = list(dict.fromkeys(filter(None, [alike, named])))
    own["id"] = max(
        candidates,
        key=lambda name: (number_ids(policies.cells(key), claims.cells(name))[1] >= 0).sum(),
    )
    own["claim"] = named if named != own["id"] else None
    if request.claim_date:
        own["date"] = claims.header(request.claim_date)
    else:
        dates = [
            name
            for name in claims.frame
            if _LOSS_DATE.search(words_of(name)) and guess_role(claims, name).role == "dates"
        ]
        dates = [
            name for name in dates if not re.search("report|notif|clos|pay|settl", name.lower())
        ]
        own["date"] = dates[0] if len(dates) == 1 else year_column(claims)
    if request.covers:
        column, colon, covers = request.covers.partition(":")
        if not colon:
            raise RatecraftError(f"--covers {request.covers} is not of the form COL:A,B.")
        own |= {"cover": claims.header(column), "covers": covers.split(",")}
    own |= {"unpaid": "count", "recoveries": "net", "large_loss": None, "excess": "leave"}
    return own | {"read": claims.settings.model_dump(exclude_unset=True)}


def join(draft: Draft, claims: RawTable) -> None:
    request, data = draft.request, draft.data
    if not data["id"]:
        raise RatecraftError("--claims-file is joined on the policies' id. Name it with --id.")
    data["claims_file"] = describe_claims(draft.raw, claims, request, data["id"])
    if data["claims_file"]["date"] and not data.get("start") and not data.get("year"):
        data["year"] = year_column(draft.raw)
    given = apply_settings(
        {"data": data | {"target": CLAIM_AMOUNT, "family": "tweedie"}}, request.set
    )
    draft.raw = join_claims(
        draft.raw, claims, validated(DataSettings, given["data"], "The options")
    )[0]
    for name in (CLAIM_COUNT, CLAIM_AMOUNT):
        draft.guesses.pop(name, None)
        draft.roles[name] = "from the claims file"
