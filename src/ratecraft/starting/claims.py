"""What `init` makes of a file of claims: its columns, and how it is joined."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ratecraft.core.errors import RatecraftError
from ratecraft.core.validation import validated
from ratecraft.extracts.claims import CLAIM_AMOUNT, CLAIM_COUNT, join_claims
from ratecraft.extracts.identity import Lines, restated
from ratecraft.extracts.matching import find_rows, number_ids
from ratecraft.extracts.periods import CoverDates, day_numbers, holds_years
from ratecraft.extracts.views import read_valuations
from ratecraft.portfolio.names import YEAR_NAMES, words_of
from ratecraft.portfolio.settings import PerilSettings
from ratecraft.reading.files.binary import is_nested
from ratecraft.reading.findings import Findings
from ratecraft.reading.raw import RawTable
from ratecraft.starting import cover_names as names
from ratecraft.starting.claim_dates import find_claim_dates
from ratecraft.starting.cover import cover_settings, settle_cover
from ratecraft.starting.defaults import Content
from ratecraft.starting.draft import Draft
from ratecraft.starting.overlaps import DatedClaims
from ratecraft.starting.perils import name_the_perils
from ratecraft.starting.repeats import Reading, find_claim_number, has_parts, read_repeats
from ratecraft.starting.request import Request, raw_name
from ratecraft.starting.roles import guess_role

_NOT_OF_LOSS = (names.REPORTED, names.PAID_ON, names.VALUED)


def year_column(raw: RawTable) -> str | None:
    named = (
        name
        for name in raw.frame
        if YEAR_NAMES.search(words_of(name)) and not is_nested(raw.frame[name])
    )
    return next((name for name in named if holds_years(raw, name)), None)


def _date_of_loss(claims: RawTable, valued: str | None) -> str | None:
    dates = [
        name
        for name in claims.frame
        if names.named(name, names.LOSS)
        and not any(names.named(name, meaning) for meaning in _NOT_OF_LOSS)
        and name != valued
        and guess_role(claims, name).role == "dates"
    ]
    found = dates[0] if len(dates) == 1 else year_column(claims)
    return None if found == valued else found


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
    valued = own["valued"] = request.claim_valued and claims.header(request.claim_valued)
    own["date"] = (
        claims.header(request.claim_date) if request.claim_date else _date_of_loss(claims, valued)
    )
    if request.covers:
        column, colon, covers = request.covers.partition(":")
        if not colon:
            raise RatecraftError(f"--covers {request.covers} is not of the form COL:A,B.")
        own |= {"cover": claims.header(column), "covers": covers.split(",")}
    own |= {"unpaid": "count", "recoveries": "net", "large_loss": None, "excess": "leave"}
    return own | {"read": claims.settings.model_dump(exclude_unset=True)}


def _lines(draft: Draft, claims: RawTable) -> Lines:
    data = cover_settings(draft)
    if data.claims_file is None:
        raise RatecraftError("--set data.claims_file undoes --claims-file. Leave one out.")
    return Lines.read(claims, data.claims_file, str(data.id))


def _say(draft: Draft, claims: RawTable, reading: Reading, own: Content) -> str:
    """The reading in words, with a warning where it is in doubt."""
    number = own["claim"]
    again = f"{reading.repeats:,} rows of {claims.name} repeat " + (
        f"a claim's number ('{number}')"
        if number
        else "a policy" + " and date of loss" * bool(own["date"])
    )
    if reading.valued:
        words = f"each claim's latest view by '{reading.valued}' counts"
        remedy = "If they are payments that add up, give --set data.claims_file.valued=null."
    else:
        words = "they add up as payments" if number else "each is a claim, and they add up"
        remedy = (
            "If each is the claim's total so far, prices are too high: name the date of each view "
            f"with --claim-valued {reading.suspect or 'COL'}."
        )
    # The join itself warns of payments that look like totals, but cannot name the column.
    joined = not reading.valued and not reading.suspect and restated(_lines(draft, claims))
    if not reading.sure and not joined:
        message = f"{again}, and it is not clear why. As it is set, {words}. {remedy}"
        draft.findings.add("warning", own["amount"], message)
    if not number and not reading.valued and reading.repeats > 0.1 * len(claims.frame):
        message = (
            f"{again}, and each counts as a claim. If they are payments of one claim, name its "
            "number with --set data.claims_file.claim=COL."
        )
        draft.findings.add("warning", own["amount"], message)
    return f"; {again}: {words}"


def _settle_repeats(draft: Draft, claims: RawTable) -> str:
    """Find the claims' numbers and valuations. Gives the reading in words."""
    own, given = draft.data["claims_file"], draft.settled("data.claims_file")
    chosen = draft.chosen("data.claims_file")
    taken = [given.get(key) for key in ("id", "amount", "date", "cover", "valued", "claim")]
    free, lines = [name for name in claims.frame if name not in taken], _lines(draft, claims)
    if not given["claim"] and "claim" not in chosen:
        own["claim"] = find_claim_number(claims, lines, free)
        free, lines = [name for name in free if name != own["claim"]], _lines(draft, claims)
    given = draft.settled("data.claims_file")
    if given["valued"]:
        own["ties"] = (
            "add" if has_parts(lines, read_valuations(claims, given["valued"])[0]) else "last"
        )
        return f"; each claim's latest view by '{given['valued']}' counts"
    if "valued" in chosen:
        return "; its rows add up"
    reading = read_repeats(claims, lines, given["amount"], free)
    if reading is None:
        return ""
    if not given["claim"] and not reading.valued:
        # Without a day of loss, a policy's several claims look like one that repeats.
        vague = not given["date"] or holds_years(claims, given["date"])
        suspected = reading.suspect and names.named(reading.suspect, names.VALUED)
        if not suspected and (vague or reading.repeats < 0.02 * len(claims.frame)):
            return ""
    if reading.valued:
        own |= {"valued": reading.valued, "ties": "add" if reading.parts else "last"}
    return _say(draft, claims, reading, given)


def _dated(draft: Draft, claims: RawTable) -> DatedClaims:
    """The first line of each claim."""
    given, lines = draft.settled("data.claims_file"), _lines(draft, claims)
    key = draft.data["id"]
    ids, wanted = number_ids(draft.raw.cells(key), claims.cells(given["id"] or key))
    rows = np.full(ids.max(initial=0) + 2, -1)
    rows[ids[ids >= 0]] = np.flatnonzero(ids >= 0)
    first = np.unique(lines.alike, return_index=True)[1]
    dated = given["date"] and not holds_years(claims, given["date"])
    return DatedClaims(rows[wanted[first]], np.where(dated, lines.occurred[first], np.nan))


def _date_within_cover(draft: Draft, claims: RawTable) -> str | None:
    """Whatever its name, the date of loss is the earliest that lies in its policy's cover."""
    own, means = draft.settled("data.claims_file"), {}
    ids, wanted = number_ids(draft.raw.cells(draft.data["id"]), claims.cells(own["id"]))
    cover = CoverDates.fit(draft.raw, cover_settings(draft)).read(draft.raw).uncancelled
    stop = np.minimum(cover.expiry + 1, cover.closes)
    for name in claims.frame:
        other = any(names.named(name, meaning) for meaning in _NOT_OF_LOSS)
        if other or name == own["valued"] or guess_role(claims, name).role != "dates":
            continue
        with suppress(RatecraftError):
            days = day_numbers(claims.dates(name)[0])[wanted >= 0]
            rows = find_rows(ids, cover.first, stop, wanted[wanted >= 0], days)[0]
            # The file may repeat the policy's own dates.
            inside = (days > cover.first[rows.clip(0)]) & (days < stop[rows.clip(0)] - 2)
            if len(rows) >= 20 and (rows >= 0).mean() > 0.99 and inside.mean() > 0.8:
                means[name] = np.nanmean(days)
    return min(means, key=lambda name: means[name], default=None)


def join(draft: Draft, claims: RawTable) -> None:
    """Describe the claims file, settle the cover by its claims, and add their sums to the table."""
    request, data = draft.request, draft.data
    if not data["id"]:
        raise RatecraftError("--claims-file is joined on the policies' id. Name it with --id.")
    data["claims_file"] = describe_claims(draft.raw, claims, request, data["id"])
    if data["claims_file"]["date"] and not data.get("start") and not data.get("year"):
        data["year"] = year_column(draft.raw)
    found = None
    undated = not data["claims_file"]["date"] and "date" not in draft.chosen("data.claims_file")
    if undated and data.get("start") and data.get("end"):
        found = data["claims_file"]["date"] = _date_within_cover(draft, claims)
    name_the_perils(draft, claims)
    reading = _settle_repeats(draft, claims) + find_claim_dates(draft, claims)
    if data.get("start"):
        settle_cover(draft, _dated(draft, claims))
    findings = Findings()
    named = draft.settled("data").get("perils")
    perils = validated(PerilSettings, named, "data.perils") if named else None
    settings = cover_settings(draft).model_copy(update={"perils": perils})
    joined = join_claims(replace(draft.raw, findings=findings), claims, settings)[0]
    draft.raw = replace(joined, findings=draft.raw.findings)
    draft.findings.items += findings.items
    for name in (CLAIM_COUNT, CLAIM_AMOUNT):
        draft.guesses.pop(name, None)
        draft.roles[name] = "from the claims file"
    dated = f"; '{found}' is taken as the date of loss, since it lies within the cover"
    draft.remarks[CLAIM_AMOUNT] = dated * bool(found) + reading
