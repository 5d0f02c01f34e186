"""The rows that can be used, with their outcomes, each dealt to a split."""

import re

import numpy as np
import pandas as pd

from ratecraft.cleaning import screening
from ratecraft.cleaning.calendar import read_years
from ratecraft.cleaning.context import period_column, read_periods
from ratecraft.cleaning.current import read_current
from ratecraft.cleaning.levels import span_columns
from ratecraft.cleaning.losses.sizes import with_total
from ratecraft.cleaning.outcomes import apply_filters, read_outcomes
from ratecraft.cleaning.protected import require_apart
from ratecraft.cleaning.settings import CleanSettings
from ratecraft.core.errors import listing
from ratecraft.extracts.claims import PAID_CLAIMS
from ratecraft.extracts.exposure import read_cover
from ratecraft.portfolio.settings import DataSettings, SplitSettings
from ratecraft.portfolio.splits import SPLITS, chances, has_rows_to_learn, redealt, split_rows
from ratecraft.portfolio.table import (
    COPIES,
    CURRENT,
    EXCESS,
    GROUP,
    ID,
    PERIOD,
    ROW,
    SPLIT,
    TARGET,
    YEAR,
)
from ratecraft.portfolio.weights import deal_copies
from ratecraft.reading.levels import number_levels
from ratecraft.reading.raw import RawTable

_DEALS = 100


def deal_rows(
    raw: RawTable, data: DataSettings, clean: CleanSettings, split: SplitSettings, seed: int
) -> tuple[RawTable, pd.DataFrame]:
    """The usable rows, and their reserved columns: target, exposure, weight, split and so on."""
    for column in data.features:
        raw.header(column)
    require_apart(raw, data)
    of_perils = [raw.header(name) for name in data.perils.policy_columns] if data.perils else []
    raw = with_total(raw, data.target, data.perils.amounts if data.perils else [])
    named = [
        *of_perils,
        *data.protected,
        data.target,
        data.exposure,
        data.weight,
        data.claims,
        data.trials,
        data.offset,
        data.start,
        data.end,
        data.cancelled,
        data.item,
        data.year,
        data.calendar,
        data.id,
        data.truth,
        data.current,
        data.period,
        split.column,
    ]
    named += [*data.features, *(name for pair in data.coordinates.values() for name in pair)]
    used = {raw.find(name) for name in named if name}
    if unused := [
        name for name in [*raw.frame, *raw.unread] if name not in {*used, EXCESS, PAID_CLAIMS}
    ]:
        raw.findings.add("note", "", f"Columns with no role in params.yaml: {listing(unused, 12)}.")
    for entry in data.read.missing:
        if re.fullmatch(r"[^\W\d].*:[^:]+", entry) and not raw.find(entry.rpartition(":")[0]):
            raw.header(entry.rpartition(":")[0])
    whole, raw = raw, apply_filters(raw, clean.filters)
    for column in filter(None, [data.cancelled, data.item]):
        raw.header(column)
    cover = read_cover(raw, data, whole)
    outcomes = read_outcomes(raw, data, clean, cover)
    parts = split_rows(raw, split, seed=seed, target=outcomes[TARGET])
    usable = raw.frame.index.isin(outcomes.index)
    by_filter = {raw.find(rule.column) for rule in clean.filters}
    kinds = data.categorical + [data.target] * (data.family in ("poisson", "bernoulli"))
    screening.warn_of_lost_rows(
        whole,
        whole.frame.index.isin(outcomes.index),
        ~whole.frame.index.isin(raw.frame.index),
        [name for name in kinds if raw.find(name) not in by_filter],
    )
    dealt_apart = COPIES in outcomes and split.method not in ("group", "time")
    shares = chances(raw, split)[usable] if dealt_apart else None
    raw = raw.rows(usable)
    parts = parts[usable]
    if shares is None:
        parts = redealt(raw, split, parts, outcomes[TARGET], seed=seed)
    outcomes[SPLIT] = pd.Categorical.from_codes(parts, SPLITS)
    outcomes[ROW] = outcomes.index + 1
    if split.method == "group" and split.column:
        outcomes[GROUP] = number_levels(raw.levels(split.column))[0]
    outcomes = outcomes.assign(**span_columns(raw, data, cover and cover.rows(usable)))
    if calendar := data.calendar_column:
        outcomes[YEAR] = read_years(raw, calendar)
        message = "No year; fitted at the average level of the years."
        raw.findings.add_rows("note", calendar, message, outcomes.index[outcomes[YEAR].isna()])
    if data.current:
        outcomes[CURRENT] = read_current(raw, outcomes, data, cover and cover.rows(usable))
    if period := period_column(data, split):
        outcomes[PERIOD] = read_periods(raw, period)
    if data.id:
        ids = raw.cells(data.id)
        outcomes[ID] = ids
        message = "The id occurs more than once; all rows are kept."
        if split.method != "group":
            message += " If they are one customer's, use split.method: group."
        repeated = ids.index[ids.duplicated(keep=False) & ids.notna()]
        grouped = split.method == "group" and split.column == data.id
        raw.findings.add_rows("note" if grouped else "warning", data.id, message, repeated)
        if len(repeated) and GROUP not in outcomes:
            codes = pd.factorize(ids)[0]
            outcomes[GROUP] = np.where(codes < 0, -1 - np.arange(len(codes)), codes)
    if shares is not None:
        random = np.random.default_rng(seed)
        for _ in range(_DEALS):
            positions, dealt, parts = deal_copies(outcomes, shares, random)
            if has_rows_to_learn(parts, dealt[TARGET].to_numpy()):
                break
        outcomes = dealt.assign(**{SPLIT: pd.Categorical.from_codes(parts, SPLITS)})
        raw = raw.taken(positions)
    return raw, outcomes
