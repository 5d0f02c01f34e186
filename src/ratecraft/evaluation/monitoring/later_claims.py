"""Later rows as a model expects them: with their claims joined, at their own age and time."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.cleaning.levels import read_span
from ratecraft.core.errors import RatecraftError
from ratecraft.extracts.claims import CLAIM_AMOUNT, join_claims
from ratecraft.extracts.ledger import Ledger
from ratecraft.extracts.movements import count_days, last_of
from ratecraft.future.months import day_before, end_of_extract
from ratecraft.future.spans import Spans, is_earned
from ratecraft.portfolio.settings import ClaimsFileSettings, DataSettings
from ratecraft.portfolio.table import EXCESS, FIRST, STOP, Portfolio
from ratecraft.reading.findings import Findings
from ratecraft.reading.raw import RawTable
from ratecraft.reading.settings import ReadSettings


def joining_of(cleaner: Cleaner) -> tuple[DataSettings, ClaimsFileSettings]:
    data = DataSettings.model_validate(cleaner.joining) if cleaner.joining else None
    if data is None or data.claims_file is None:
        raise RatecraftError(
            "--claims-file: this model does not know how to read one. It was fitted without a "
            "claims file, or by an earlier release. Add the outcomes to the file as a column, or "
            "set data.claims_file and run `dvc repro`."
        )
    return data, data.claims_file


def as_joined(own: ClaimsFileSettings, claims: RawTable) -> ClaimsFileSettings:
    """A later file may do without the dates that only a triangle needs."""
    lacking = [
        key for key in ("valued", "reported", "paid") if not claims.find(getattr(own, key) or "")
    ]
    return own.model_copy(update=dict.fromkeys(lacking))


def valued_until(
    data: DataSettings, own: ClaimsFileSettings, last_day: float, name: str, as_at: float | None
) -> tuple[DataSettings, float | None]:
    """How to join claims whose dates run to this day, and when they were valued."""
    shown = end_of_extract(last_day)
    if as_at is not None and shown is not None and shown > as_at + 0.5:
        raise RatecraftError(
            f"--as-at is {day_before(as_at)}, but {name} runs to {day_before(shown)}. "
            "Correct the option, or leave it out."
        )
    as_at = as_at or shown
    window = (None, day_before(as_at) if as_at and data.start and not data.exposure else None)
    return data.model_copy(update={"claims_file": own, "window": window}), as_at


def join_later(policies: RawTable, claims: RawTable, data: DataSettings) -> tuple[RawTable, Ledger]:
    joined, ledger = join_claims(policies, claims, data)
    if EXCESS in joined.frame:
        # Prices hold what lies above the cap, so the outcomes must too.
        whole = joined.frame[CLAIM_AMOUNT] + joined.frame[EXCESS]
        joined = replace(joined, frame=joined.frame.assign(**{CLAIM_AMOUNT: whole}))
    return joined, ledger


def with_claims(
    cleaner: Cleaner,
    policies: RawTable,
    read: Callable[[ReadSettings], RawTable],
    as_at: float | None,
) -> tuple[RawTable, float | None]:
    """The policies with their claims as in training, and when those were valued, if that is known.

    Times are months from 1970.
    """
    data, own = joining_of(cleaner)
    own = as_joined(own, claims := read(own.read))
    data, as_at = valued_until(data, own, last_of(count_days(claims, own)), claims.name, as_at)
    return join_later(policies, claims, data)[0], as_at


def with_earned_exposure(cleaner: Cleaner, raw: RawTable, as_at: float) -> RawTable:
    """Where only dates give the exposure, the time from them until the claims were valued."""
    dates, name = cleaner.cover, str(cleaner.exposure)
    if dates is None or raw.find(name) or (dates.cancelled and not raw.find(dates.cancelled)):
        return raw
    closes = np.datetime64(day_before(as_at)).astype(float) + 1
    cover = dates.model_copy(update={"opens": -np.inf, "closes": closes}).read(raw)
    return replace(raw, frame=raw.frame.assign(**{name: cover.earned}))


def time_columns(cleaner: Cleaner) -> list[str]:
    """Those that development and trend need."""
    if cleaner.future is None:
        return []
    return (
        [cleaner.cover.start, cleaner.cover.end] if cleaner.cover else [str(cleaner.future.column)]
    )


def spans_of(cleaner: Cleaner, raw: RawTable) -> pd.DataFrame | None:
    """None where the model needs none, or the file does not date its rows."""
    if cleaner.future is None or not all(map(raw.find, time_columns(cleaner))):
        return None
    raw = replace(raw, findings=Findings())
    cover = cleaner.cover.as_written(raw) if cleaner.cover else None
    table = pd.DataFrame(read_span(raw, cleaner.future.column, cover), raw.frame.index)
    return table if table[STOP].notna().any() else None


def assumed_as_at(cleaner: Cleaner, chunks: Iterable[RawTable]) -> float | None:
    """As in training, the end of the last row; but no earlier than the model's own claims."""
    if cleaner.future is None or cleaner.future.development is None:
        return None
    tables = (own for raw in chunks if (own := spans_of(cleaner, raw)) is not None)
    ends = [Spans(t[FIRST].to_numpy(), t[STOP].to_numpy(), np.ones(len(t))).end for t in tables]
    return max([cleaner.future.development.as_at, *ends])


def as_valued(cleaner: Cleaner, rows: Portfolio, as_at: float | None) -> Cleaner:
    """With its development counted from this moment."""
    if cleaner.future is None or as_at is None or FIRST not in rows.table:
        return cleaner
    future = cleaner.future.valued_at(as_at, earned=is_earned(rows, as_at))
    return cleaner.model_copy(update={"future": future})
