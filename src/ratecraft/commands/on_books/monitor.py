"""Watching a book's lots, and adding up what each shows."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ratecraft.books.buckets import scratch_folder
from ratecraft.books.lots import Lot, make_lots
from ratecraft.commands.on_books.opening import columns_to_price
from ratecraft.commands.scoring import tell_findings
from ratecraft.core.progress import tell
from ratecraft.core.workers import ClusterSettings, Workers, connect
from ratecraft.evaluation.monitoring.drift import Watch
from ratecraft.evaluation.monitoring.later_claims import (
    as_joined,
    assumed_as_at,
    join_later,
    joining_of,
    valued_until,
    with_earned_exposure,
)
from ratecraft.evaluation.monitoring.watching import add_watch, watch_rows
from ratecraft.extracts.claims import LOST, lost_in_words
from ratecraft.extracts.movements import count_days, last_of
from ratecraft.models.saved import SavedModel
from ratecraft.portfolio.settings import ClaimsFileSettings, DataSettings
from ratecraft.reading.findings import Finding
from ratecraft.reading.formats import read_table
from ratecraft.reading.parts.book import Book, is_book
from ratecraft.reading.parts.pieces import Piece
from ratecraft.reading.raw import RawTable
from ratecraft.reading.settings import ReadSettings


@dataclass(frozen=True)
class _Watching:
    model: SavedModel
    target: str | None
    known: float | None
    """When the claims were valued, if the user or the claims file says so."""
    as_at: float | None


@dataclass(frozen=True)
class _Seen:
    watch: Watch
    findings: list[Finding]
    lost: list[tuple[str, int, float]]


def _policies(model: SavedModel, lot: Lot) -> RawTable:
    raw = model.prepared(lot.read_policies())
    return replace(raw, calendar=raw.calendar and model.prepared(raw.calendar))


def _watch(own: _Watching, lot: Lot) -> _Seen:
    raw, lost = _policies(own.model, lot), []
    if lot.claims is not None:
        raw, ledger = join_later(raw, lot.read_claims(), lot.data)
        lost = [line for line in ledger.lines if line[0] in LOST.values()]
    if own.known is not None:
        raw = with_earned_exposure(own.model.cleaner, raw, own.known)
    watch = watch_rows(own.model, [raw], own.target, own.as_at)
    warnings = [item for item in raw.findings.items if item.action == "warning"]
    return _Seen(watch, warnings, lost)


def _assumed(model: SavedModel, lot: Lot) -> float:
    return assumed_as_at(model.cleaner, [_policies(model, lot)]) or -np.inf


def _days(own: ClaimsFileSettings, piece: Piece) -> pd.Series:
    return count_days(piece.table(own.read), own)


def _with_claims(
    model: SavedModel, file: Path, as_at: float | None, workers: Workers
) -> tuple[Book | RawTable, DataSettings, float | None]:
    data, own = joining_of(model.cleaner)
    claims = Book.open(file) if is_book(file) else read_table(file, own.read)
    if isinstance(claims, RawTable):
        own = as_joined(own, claims)
        days = count_days(claims, own)
    else:
        own = as_joined(own, claims.empty)
        claims.require_readable([own.id, own.amount, own.claim, own.cover])
        pieces = claims.pieces([own.amount, own.date, own.valued, own.reported, own.paid])
        days = pd.concat(workers.each(_days, own, pieces, "dates of the claims"))
    tell_findings([item for item in claims.findings.items if item.action == "warning"], file)
    return claims, *valued_until(data, own, last_of(days), claims.name, as_at)


def _tell(seen: list[_Seen], name: str) -> None:
    """Claims that were left out are added up. Of other warnings, one of each kind is shown."""
    findings = [item for own in seen for item in own.findings]
    if any(item.kind == "lost_claims" for item in findings):
        lost = (
            pd.DataFrame([line for own in seen for line in own.lost]).groupby(0, sort=False).sum()
        )
        for reason, count, amount in lost[lost[1] > 0].itertuples():
            tell(f"Warning: {name}: {lost_in_words(reason, count, amount)}")
    kinds: dict[tuple[str, str], Counter[str]] = {}
    for item in (item for item in findings if item.kind != "lost_claims"):
        key = item.column, re.sub(r"[\d.,]+", "", item.message)
        kinds.setdefault(key, Counter())[item.message] += 1
    for (column, _), messages in kinds.items():
        first, count = next(iter(messages)), messages.total()
        share = f" That is in one of {len(seen)} lots of policies; {count} have such a warning."
        counted = len(seen) > 1 and re.search(r"\d", first)
        tell(f"Warning: {column or name}: {first}{share if counted else ''}")


def _columns(model: SavedModel, read: ReadSettings, target: str | None) -> list[str | None]:
    cleaner = model.cleaner
    outcomes = [cleaner.outcome.get(key) for key in ("target", "weight")]
    outcomes += [cleaner.joining.get("year"), *(cleaner.losses.amounts if cleaner.losses else [])]
    return [*columns_to_price(model, read), target, *(str(name) for name in outcomes if name)]


def watch_book(
    model: SavedModel,
    book: Book,
    read: ReadSettings,
    target: str | None,
    claims_file: Path | None,
    known: float | None,
    cluster: ClusterSettings,
) -> tuple[Watch, float | None]:
    """And when the claims were taken to be valued."""
    cleaner, columns = model.cleaner, _columns(model, read, target)
    tell_findings(book.findings_on(book.headers(columns)), Path(book.name))
    if target and not claims_file:
        book.header(target)
    with connect(cluster) as workers, scratch_folder(cluster) as scratch:
        claims, data = None, DataSettings(path=book.name, target="")
        if claims_file is not None:
            claims, data, known = _with_claims(model, claims_file, known, workers)
        # A change in mid-term ends a row that may lie in another part.
        changes = cleaner.cover and cleaner.cover.id and book.headers([cleaner.cover.id])
        together = cleaner.id if claims or changes else None
        data = data.model_copy(update={"read": read, "categorical": cleaner.categorical})
        lots = make_lots(book, claims, data, workers, scratch, columns=columns, together=together)
        as_at = known
        if known is None and cleaner.future and cleaner.future.development:
            as_at = workers.fold(_assumed, model, lots, "dates of the rows", max)
        results = workers.each(_watch, _Watching(model, target, known, as_at), lots, "monitoring")
        seen = [next(results)]
        for own in results:
            add_watch(seen[0].watch, own.watch)
            seen.append(replace(own, watch=seen[0].watch))
    _tell(seen, Path(claims_file or book.name).name)
    return seen[0].watch, as_at
