"""The cleaning of a sample, done again on each piece of the book that it was drawn from.

Whatever a piece could get wrong by itself is taken from the sample: the kind of weight, what
today's price is for, the perils, and which rows belong together.
"""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ratecraft.cleaning.calendar import read_years
from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.cleaning.current import read_current
from ratecraft.cleaning.levels import as_cleaned_by, read_span
from ratecraft.cleaning.losses.naming import as_named
from ratecraft.cleaning.losses.perils import Losses, read_held
from ratecraft.cleaning.losses.scales import Scales, fit_scales, with_scales
from ratecraft.cleaning.losses.sizes import read_sizes, with_total
from ratecraft.cleaning.outcomes import apply_filters, read_outcomes
from ratecraft.cleaning.protected import protected_fillings, read_protected
from ratecraft.cleaning.settings import CleanSettings
from ratecraft.extracts.ledger import Ledger
from ratecraft.extracts.periods import Cover
from ratecraft.portfolio.settings import DataSettings
from ratecraft.portfolio.table import (
    ACTUAL,
    COPIES,
    CURRENT,
    FIRST,
    GROUP,
    HELD,
    ID,
    PERIOD,
    ROW,
    SAMPLED,
    SPLIT,
    STOP,
    TRUTH,
    YEAR,
    Portfolio,
    of_peril,
)
from ratecraft.reading.levels import number_levels
from ratecraft.reading.raw import RawTable


class Account(NamedTuple):
    """What became of a piece's rows and claims. Those of several pieces add up."""

    read: int
    findings: dict[tuple[str, str, str], int]
    """The rows that were dropped or changed, by action, column and reason."""
    claims: dict[str, tuple[int, float]]
    """The number and the amount in each line of the ledger."""
    capped: int = 0

    @classmethod
    def of(cls, raw: RawTable, ledger: Ledger | None, used: pd.Index) -> "Account":
        rows: Counter[tuple[str, str, str]] = Counter()
        for item in raw.findings.items:
            if item.action in ("dropped", "changed") and len(item.rows):
                rows[item.action, item.column, item.message] += len(item.rows)
        lines = [] if ledger is None else ledger.all_lines(used.to_numpy())
        claims = {item: (count, amount) for item, count, amount in lines}
        return cls(len(raw.frame), dict(rows), claims, ledger.capped if ledger else 0)


class CleanedPiece(NamedTuple):
    table: pd.DataFrame
    sizes: pd.DataFrame | None
    movements: pd.DataFrame | None
    account: Account


def _months(sample: Portfolio) -> float:
    """The length of the periods that the rows' dates stand for, or 0 for days."""
    spans = sample.table.reindex(columns=[FIRST, STOP]).dropna().to_numpy()
    return 0.0 if not len(spans) or (spans % 1).any() else float(spans[0, 1] - spans[0, 0])


@dataclass(frozen=True)
class Replay:
    cleaner: Cleaner
    """Its ranges, loadings and levels may be the sample's, or those of every row."""
    data: DataSettings
    clean: CleanSettings
    group: str | None
    """The column whose rows are one draw."""
    grouped_by_split: bool
    months: float
    trained: dict[str, tuple[float, float]]
    """Each number's range in the sample's training rows."""
    scales: dict[str, Scales]
    fillings: dict[str, float | None]
    nothing: CleanedPiece
    """With the right columns, and no row."""

    @classmethod
    def of(
        cls,
        cleaner: Cleaner,
        sample: Portfolio,
        claims: tuple[pd.DataFrame | None, pd.DataFrame | None],
        settings: tuple[DataSettings, CleanSettings],
        group: str | None,
        texts: Collection[str] = (),
    ) -> "Replay":
        """`claims` are the sample's sizes and movements, and `group` is the column of its split.

        Of the texts, only those that are named are read.
        """
        (data, clean), (sizes, movements), table = settings, claims, sample.table
        kind = "count" if COPIES in table else "sampling" if SAMPLED in table else "precision"
        unread = [ID, PERIOD, TRUTH, SPLIT, *({*cleaner.text} - {*texts})]
        unread += [ROW] * (sizes is None and movements is None)
        scales = {}
        if cleaner.losses and cleaner.losses.automatic and sizes is not None:
            scales = fit_scales(sizes, cleaner.losses, sample.part("train"))
        nothing = table[:0].drop(columns=unread, errors="ignore")
        empty = [None if own is None else own[:0].copy() for own in claims]
        return cls(
            cleaner,
            data.model_copy(update={"weight_kind": kind}),
            clean,
            (group or data.id) if GROUP in table else None,
            group is not None,
            _months(sample),
            cleaner.ranges,
            scales,
            protected_fillings(sample),
            CleanedPiece(nothing.copy(), empty[0], empty[1], Account(0, {}, {})),
        )

    def usable(self, raw: RawTable) -> tuple[RawTable, pd.DataFrame, Cover | None]:
        """The rows that pass the filters and have an outcome, with that and their cover."""
        data, dates = self.data, self.cleaner.cover
        raw = replace(raw, usual_decimal=raw.usual_decimal or self.cleaner.read.decimal)
        whole = with_total(raw, data.target, data.perils.amounts if data.perils else [])
        if (raw := apply_filters(whole, self.clean.filters)).frame.empty:
            return raw, raw.frame[[]], None
        cover = dates.read(raw, whole) if dates else None
        outcomes = read_outcomes(raw, data, self.clean, cover)
        if len(outcomes) == len(raw.frame):
            return raw, outcomes, cover
        kept = raw.frame.index.isin(outcomes.index)
        return raw.rows(kept), outcomes, cover and cover.rows(kept)

    def _in_time(self, raw: RawTable, outcomes: pd.DataFrame, cover: Cover | None) -> pd.DataFrame:
        data, cleaner = self.data, self.cleaner
        made = {ROW: outcomes.index.to_numpy() + 1} if ROW in self.nothing.table else {}
        if self.group and self.grouped_by_split:
            made[GROUP] = number_levels(raw.levels(self.group))[0]
        elif self.group:
            codes = pd.factorize(raw.cells(self.group))[0]
            made[GROUP] = np.where(codes < 0, -1 - np.arange(len(codes)), codes)
        if cleaner.future is not None:
            made |= read_span(raw, data.time_column, cover, self.months)
        if data.calendar_column:
            made[YEAR] = read_years(raw, data.calendar_column)
        if data.current:
            made[CURRENT] = read_current(raw, outcomes, data, cover, cleaner.current)
        return outcomes.assign(**made)

    def _with_losses(
        self, losses: Losses, raw: RawTable, outcomes: pd.DataFrame
    ) -> tuple[RawTable, pd.DataFrame, pd.DataFrame]:
        every_row = np.ones(len(outcomes), dtype=bool)
        sizes, actual = read_sizes(raw, outcomes, every_row, self.data, dict(losses.claim_rates))
        held = {of_peril(HELD, own.name): read_held(raw, str(own.held)) for own in losses.optional}
        outcomes = outcomes.assign(**{ACTUAL: actual}, **held)
        if self.data.perils:
            sizes["peril"] = as_named(losses, sizes, outcomes)
        covered = losses.cover(outcomes) > 0
        raw.findings.add_rows("dropped", "", "No cover is held.", outcomes.index[~covered])
        return raw.rows(covered), outcomes[covered], sizes

    def _features(self, raw: RawTable) -> pd.DataFrame:
        cleaner = self.cleaner
        read = [*cleaner.numeric, *cleaner.categorical, *cleaner.dates]
        read += [name for name in cleaner.text if name in self.nothing.table]
        table = cleaner.transform(cleaner.impute(cleaner.parse(raw, read), raw), raw)
        # A number with no logarithm stays held.
        for name in cleaner.columns.logged:
            table[name] = table[name].mask(table[name] <= 0, self.trained[name][0])
        table = cleaner.hold(table, raw)
        return table.assign(**read_protected(raw, self.data, cleaner.columns, self.fillings))

    def cleaned(self, read: RawTable, ledger: Ledger | None) -> CleanedPiece:
        """The index of the table is that of the piece's own rows."""
        cleaner, sizes = self.cleaner, None
        raw, outcomes, cover = self.usable(read)
        if len(outcomes):
            outcomes = self._in_time(raw, outcomes, cover)
        if len(outcomes) and cleaner.losses is not None:
            raw, outcomes, sizes = self._with_losses(cleaner.losses, raw, outcomes)
        if not len(outcomes):
            return self.nothing._replace(account=Account.of(read, ledger, outcomes.index))
        table = pd.concat([self._features(raw), outcomes], axis=1)
        rows = Portfolio(table, cleaner.columns, cleaner.family)
        if sizes is not None and cleaner.losses is not None and cleaner.losses.automatic:
            held = {
                name: table[name].clip(*ends)
                for name, ends in self.trained.items()
                if name in table
            }
            sizes = with_scales(sizes, self.scales, replace(rows, table=table.assign(**held)))
        table = as_cleaned_by(cleaner, rows, sizes).table[list(self.nothing.table)]
        movements = self.nothing.movements
        if movements is not None and raw.movements is not None:
            movements = raw.movements
        return CleanedPiece(table, sizes, movements, Account.of(read, ledger, table.index))
