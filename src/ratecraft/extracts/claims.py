"""A file of claims, summed onto the policy rows that cover them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError, suggestion
from ratecraft.extracts.identity import Lines, Standing, find_standing, hosts_of_recoveries
from ratecraft.extracts.ledger import ABOVE_THE_CAP, IN_THE_FILE, MATCHED, Ledger
from ratecraft.extracts.matching import CANCELLED, NO_PERIOD, NO_POLICY, UNOBSERVED, paired
from ratecraft.extracts.movements import find_movements
from ratecraft.extracts.placing import place
from ratecraft.extracts.views import ClaimViews
from ratecraft.portfolio.settings import ClaimsFileSettings, DataSettings
from ratecraft.portfolio.table import EXCESS
from ratecraft.reading.findings import Findings
from ratecraft.reading.levels import match_labels, match_levels
from ratecraft.reading.raw import RawTable

CLAIM_COUNT, CLAIM_AMOUNT = "claim_count", "claim_amount"
# Frequency times severity counts the claims that have a size.
PAID_CLAIMS = "__paid__"
LOST = {
    NO_POLICY: "No policy has the id",
    NO_PERIOD: "Outside any period",
    CANCELLED: "After a cancellation",
}
# Losing more than this share of the claims, or of their amount, is a warning.
_WORRYING = 0.02


def _repeated(claims: RawTable, lines: Lines, stands: np.ndarray) -> int:
    """Only rows of one policy and day are compared, as whole rows are slow to hash."""
    codes = paired(np.where(stands, lines.policy, -1), lines.occurred) + 1
    alike = (np.bincount(codes)[codes] > 1) & stands
    return int(claims.frame[alike].astype(str).duplicated().sum())


def _covered(claims: RawTable, own: ClaimsFileSettings, *, of_lot: bool) -> np.ndarray:
    if own.cover is None or own.covers is None:
        return np.ones(len(claims.frame), dtype=bool)
    levels = claims.levels(own.cover)
    known = levels.cat.categories.tolist()
    for cover in [] if of_lot else np.array(own.covers)[match_labels(own.covers, known) < 0]:
        raise RatecraftError(
            f"data.claims_file.covers: {claims.name}, column '{own.cover}' never holds '{cover}'. "
            f"{suggestion(cover, known)}"
        )
    return match_levels(levels, own.covers) >= 0


def _as_their_latest(standing: Standing, *columns: np.ndarray) -> list[np.ndarray]:
    """Earlier views take the row and the day of loss of the latest, which may correct them."""
    stands, own = standing.superseded == np.inf, np.arange(len(standing.claim))
    latest = np.zeros(standing.claim.max(initial=0) + 1, dtype=int)
    latest[standing.claim[stands]] = own[stands]
    return [values[np.where(stands, own, latest[standing.claim])] for values in columns]


def lost_in_words(reason: str, count: int, amount: float) -> str:
    return f"{reason}: {count:,} claims, worth {amount:,.2f}, are left out."


def _note_lines(
    ledger: Ledger,
    amounts: np.ndarray,
    stands: np.ndarray,
    covered: np.ndarray,
    rows: np.ndarray,
    findings: Findings,
    column: str,
) -> None:
    """From the file to the lines that lie on a policy row."""
    ledger.note(IN_THE_FILE, amounts)
    ledger.note("Earlier views of a claim", amounts[~stands])
    if not stands.all():
        message = (
            f"The latest view of each claim counts; {np.sum(~stands):,} rows are earlier ones."
        )
        findings.add("note", column, message)
    ledger.note("Of other covers", amounts[stands & ~covered])
    ledger.note("Outside the window", amounts[stands & covered & (rows == UNOBSERVED)])
    for code, reason in LOST.items():
        ledger.note(reason, lost := amounts[stands & covered & (rows == code)])
        if len(lost):
            large = len(lost) > _WORRYING * stands.sum()
            large |= lost.sum() > _WORRYING * amounts[stands].sum()
            message = lost_in_words(reason, len(lost), lost.sum())
            findings.add("warning" if large else "note", column, message, "lost_claims")
    ledger.note(MATCHED, amounts[stands & covered & (rows >= 0)])


def _gathered(views: ClaimViews, numbered: np.ndarray) -> tuple[ClaimViews, np.ndarray]:
    """Codes from 0, with each recovery in its claim; and the codes that are recoveries alone."""
    own = np.where(
        views.claim < 0, views.claim.max(initial=0) + 1 + np.arange(len(views)), views.claim
    )
    codes = paired(own, views.row)
    first = np.unique(codes, return_index=True)[1]
    stray = np.bincount(codes, views.amount >= 0, len(first)) == 0
    if stray.any():
        sizes = np.bincount(codes, views.amount * (views.superseded == np.inf))
        hosts = hosts_of_recoveries(
            views.row[first], views.occurred[first], sizes, stray, ~numbered[first]
        )
        kept, codes = np.unique(hosts[codes], return_inverse=True)
        stray = stray[kept]
    return replace(views, claim=codes), np.flatnonzero(stray)


def _account(
    ledger: Ledger, views: ClaimViews, stray: np.ndarray, own: ClaimsFileSettings, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """From matched lines to each policy row's totals. Gives its excess, and its paid claims."""
    lines = views.latest()
    if own.recoveries == "ignore":
        ledger.note("Recoveries, ignored", lines.amount[lines.amount < 0], 0)
        lines = replace(lines, amount=lines.amount.clip(min=0))
    claims = lines.totals()
    # Payments and a recovery of them all may leave a trace of rounding.
    rows, amounts = claims.row, np.where(np.abs(claims.amount) < 1e-7, 0, claims.amount)
    real, paid = ~np.isin(claims.claim, stray), amounts > 0
    ledger.note("Further payments and recoveries of a claim", np.zeros(len(lines) - len(claims)))
    ledger.note("Recoveries without a claim", np.zeros(np.count_nonzero(~real)))
    counted = paid if own.unpaid == "ignore" else real
    ledger.note("Unpaid, and not counted", np.zeros(np.count_nonzero(real & ~counted)))
    capped = np.minimum(amounts, own.large_loss or np.inf)
    ledger.note(ABOVE_THE_CAP, amounts - capped, 0)
    ledger.capped = int(np.count_nonzero(capped < amounts))
    totals = np.bincount(rows, capped, size)
    ledger.note("Recoveries beyond a row's payments", totals[totals < 0], 0)
    ledger.rows, ledger.sizes = rows, amounts
    ledger.counts, ledger.amounts = np.bincount(rows, counted, size), totals.clip(min=0)
    return np.bincount(rows, amounts - capped, size), np.bincount(rows, paid, size)


def _by_peril(
    views: ClaimViews, claims: RawTable, data: DataSettings, own: ClaimsFileSettings
) -> pd.DataFrame:
    """An entry for each peril of each claim. A cap whose excess is left out applies already."""
    lines, column = views.latest(), data.perils and data.perils.column
    perils = np.full(len(lines), "", dtype=object)
    if column:
        perils = claims.levels(column).loc[lines.line].to_numpy(object)
    amounts = lines.amount.clip(min=0) if own.recoveries == "ignore" else lines.amount
    table = {"row": lines.row, "claim": lines.claim, "peril": perils, "amount": amounts}
    parts = pd.DataFrame(table).groupby(["row", "claim", "peril"], as_index=False).sum()
    whole = np.bincount(lines.claim, amounts)[parts["claim"]]
    kept = whole.clip(0, own.large_loss if own.excess == "leave" else None)
    # A recovery under another peril's name, or under none, lowers the claim's paid perils alike.
    paid = np.where(parts["amount"] > 1e-7, parts["amount"], 0)
    total = np.bincount(parts["claim"], paid)[parts["claim"]]
    return parts.assign(amount=kept * (paid / np.maximum(total, 1e-300)))


def join_claims(
    policies: RawTable, claims: RawTable, data: DataSettings
) -> tuple[RawTable, Ledger]:
    """The policies, with the columns `claim_count` and `claim_amount`."""
    own, findings, ledger = data.claims_file, policies.findings, Ledger()
    if own is None:
        raise ValueError("data.claims_file is not set")
    lines = Lines.read(claims, own, str(data.id))
    # By now its amounts have been read, which may have raised doubts too.
    for item in claims.findings.items:
        count = f" ({len(item.rows):,} rows)" * bool(len(item.rows))
        findings.add(
            item.action if item.action != "dropped" else "warning",
            item.column,
            f"In {claims.name}: {item.message}{count}",
        )
    standing = find_standing(claims, lines, own, findings)
    stands, amounts = standing.superseded == np.inf, np.nan_to_num(lines.amount)
    if gaps := np.isnan(lines.amount[stands]).sum():
        findings.add("warning", own.amount, f"{gaps:,} claims have no amount, and count as unpaid.")
    if own.date and (copies := _repeated(claims, lines, stands)):
        message = f"{copies:,} rows of {claims.name} repeat another in full. Each is counted."
        findings.add("warning", own.amount, message)
    rows = place(policies, claims, data, own, stands)
    covered = _covered(claims, own, of_lot=policies.is_lot)
    rows, occurred = _as_their_latest(standing, rows, lines.occurred)
    _note_lines(ledger, amounts, stands, covered, rows, findings, own.amount)
    views = ClaimViews(
        claim=standing.claim,
        row=rows,
        line=claims.frame.index.to_numpy(),
        cover=lines.cover,
        occurred=occurred if own.date else np.full(len(rows), np.nan),
        valued=standing.valued,
        superseded=standing.superseded,
        amount=amounts,
    )
    matched = covered & (rows >= 0)
    views, stray = _gathered(views.where(matched), lines.number[matched] >= 0)
    excess, paid = _account(ledger, views, stray, own, len(policies.frame))
    if excess.any() and own.excess == "leave":
        message = (
            f"Prices leave out the {excess.sum():,.2f} that lies above the cap. "
            "data.claims_file.excess: spread would load it."
        )
        findings.add("warning", own.amount, message)
    made = {CLAIM_COUNT: ledger.counts, CLAIM_AMOUNT: ledger.amounts}
    made |= {EXCESS: excess} if own.excess == "spread" else {}
    made |= {PAID_CLAIMS: paid} if data.claims == CLAIM_COUNT else {}
    renamed = {name: f"{name}_of_policy_file" for name in made if name in policies.frame}
    for name, other in renamed.items():
        findings.add(
            "note", name, f"The claims file gives this column; the policies' own is '{other}'."
        )
    frame = policies.frame.rename(columns=renamed).assign(**made)
    # Rows are found by their number, which skipped rows of the file also take.
    numbers = frame.index.to_numpy()
    ledger.rows, ledger.views = numbers[ledger.rows], replace(views, row=numbers[views.row])
    ledger.counts, ledger.amounts = (
        np.bincount(numbers, sums) for sums in (ledger.counts, ledger.amounts)
    )
    sizes = _by_peril(ledger.views, claims, data, own)
    movements = find_movements(claims, ledger.views, data, findings)
    return replace(policies, frame=frame, claims=sizes, movements=movements), ledger
