"""Every row of a book of which only a sample is in memory, as one portfolio in pieces."""

import os
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from ratecraft.books.buckets import scratch_folder
from ratecraft.books.lots import Lot, open_lots
from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.cleaning.levels import as_cleaned_by
from ratecraft.cleaning.refitting import for_refit, ranges_of, unheld
from ratecraft.cleaning.replaying import CleanedPiece, Replay
from ratecraft.core.errors import RatecraftError
from ratecraft.core.parallel import cores, reuse_memory
from ratecraft.core.piecewise.passes import Passes, Plan
from ratecraft.core.piecewise.sums import added
from ratecraft.core.piecewise.values import apart, each, kept, total
from ratecraft.core.progress import tell
from ratecraft.core.workers import connect
from ratecraft.engine.steps.clean import further_columns
from ratecraft.engine.values import BEYOND, MOVEMENTS, SIZES, Prepared, Tables
from ratecraft.evaluation.bridge import compute_bridge
from ratecraft.evaluation.whole_book import account_tables, compute_observed, sizes_of
from ratecraft.models.saved import SavedModel
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import GROUP, Portfolio
from ratecraft.pricing.policies import Policies, read_policies
from ratecraft.reading.sources import Sources
from ratecraft.review.totals import Premiums, compute_overall

# A light pass over one lot takes less time than Dask needs for a task, so a task has several.
# The workers have no say in how many, or the sums would depend on them.
_FEWEST_TASKS, _MOST_LOTS = 24, 8


def _on_lots(shared: tuple[Plan, int], task: list[tuple[int, Lot]]) -> Any:
    plan, caller = shared
    # A user's own Python is left as it is.
    if cores() or os.getpid() != caller:
        reuse_memory()
    return reduce(added, (plan.on(*own) for own in task))


def _cleaned(replay: Replay, lot: Lot) -> CleanedPiece:
    return replay.cleaned(*lot.read())


def _priced(
    replay: Replay, params: Params, model: SavedModel, like: Policies, lot: Lot
) -> tuple[Any, ...]:
    assert params.pricing is not None
    raw, cleaned = lot.read_policies(), replay.usable(lot.read()[0])[1].index
    own = read_policies(raw, model.cleaner, params.data, params.pricing.filters, cleaned, like)
    found = model.score(own.raw)["prediction"].to_numpy() if len(own.weight) else np.zeros(0)
    return own.exposure, own.weight, own.today, found, own.unpriced


@dataclass(frozen=True)
class WholeBook:
    params: Params
    prepared: Prepared
    """The sample."""
    passes: Passes

    def _replay(self, texts: Collection[str] = ()) -> Replay:
        params, prepared = self.params, self.prepared
        claims = prepared.tables.get(SIZES), prepared.tables.get(MOVEMENTS)
        settings, group = (params.data, params.clean), _group(params)
        return Replay.of(prepared.cleaner, prepared.portfolio, claims, settings, group, texts)

    def _pieces(self, cleaner: Cleaner, texts: Collection[str] = ()) -> tuple[Portfolio, Any]:
        tables, sample = self.prepared.tables, self.prepared.portfolio
        if cleaner.ranges != self.prepared.cleaner.ranges:
            sample = unheld(sample, tables[BEYOND])
        sample = as_cleaned_by(cleaner, sample, tables.get(SIZES))
        replay = replace(self._replay(texts), cleaner=cleaner)
        pieces = each(_cleaned, replay, self.passes.pieces)
        claims = tables.get(SIZES), tables.get(MOVEMENTS)
        self.passes.set_sample(pieces, CleanedPiece(sample.table, *claims, replay.nothing.account))
        return replace(sample, table=each(getattr, pieces, "table")), pieces

    def rows(self, cleaner: Cleaner, columns: Collection[str]) -> Portfolio:
        """As that cleaner has them. Of the texts, only those among the columns are read."""
        rows, pieces = self._pieces(cleaner, columns)
        kept(pieces)
        return rows

    def surveyed(self) -> Prepared:
        """The sample, with the account of every row and the cleaner for a refit on them."""
        prepared, cleaner = self.prepared, self.prepared.cleaner
        if self.params.refit:
            unbounded = dict.fromkeys(cleaner.ranges, (-np.inf, np.inf))
            cleaner = cleaner.model_copy(update={"ranges": unbounded})
        rows, pieces = self._pieces(cleaner)
        if self.params.refit and (cleaner.losses or cleaner.future or cleaner.calendar):
            kept(pieces)
        account, size, ranges = total(
            lambda own, piece: (piece.account, sizes_of(own), ranges_of(cleaner, own)), rows, pieces
        )
        tables = prepared.tables | account_tables(account, size)
        tell(
            f"The whole book has {account.read:,} rows, of which {size[0]:,} are used. Any counts "
            "above are those of the sample."
        )
        if not self.params.refit:
            return replace(prepared, tables=tables)
        sizes, movements = (
            each(getattr, pieces, name) if name in tables else None for name in (SIZES, MOVEMENTS)
        )
        cleaner = for_refit(cleaner, rows, sizes, movements, ranges)[0]
        return replace(prepared, tables=tables, book_cleaner=cleaner)

    def policies(self, model: SavedModel, sample: Policies) -> tuple[Policies, np.ndarray]:
        """Those whose premiums must add up, and the model's prediction for each."""
        none = np.zeros(0, dtype=int)
        like = Policies(sample.raw.taken(none), none, none, none, sample.per_exposure, 0)
        priced = kept(each(_priced, self._replay(), self.params, model, like, self.passes.pieces))
        exposure, weight, today, prediction, unpriced = apart(priced, 5)
        counted = total(int, unpriced)
        return Policies(like.raw, exposure, weight, today, like.per_exposure, counted), prediction

    def report_tables(
        self, price: SavedModel, policies: Callable[[], Policies]
    ) -> tuple[Tables, Tables]:
        """The portfolio's tables and the rate review's, as far as they are over every row."""
        rows, review = self.rows(price.cleaner, price.predictor.columns), {}
        link = kept(price.predictor.link(rows.table))
        tables = {"book_observed": compute_observed(rows, price.recalibrated(link))}
        if price.refitted:
            tables |= compute_bridge(price.cleaner, rows, link)
        if price.pricing is not None:
            book, prediction = self.policies(price, policies())
            review = compute_overall(
                Premiums(book, price.pricing, prediction), price.cleaner.large_loss
            )
        return tables, review


def _group(params: Params) -> str | None:
    return params.split.column if params.split.method == "group" else None


@contextmanager
def open_whole_book(params: Params, sources: Sources, prepared: Prepared) -> Iterator[WholeBook]:
    data, cluster = params.data, params.cluster
    if params.refit and params.clean.remove_outliers:
        raise RatecraftError(
            "clean.remove_outliers compares rows with each other, which a refit beyond data.sample "
            "cannot do. Leave such rows out with clean.filters, or cap them with clean.transforms."
        )
    together = (_group(params) or data.id) if GROUP in prepared.portfolio.table else None
    more = further_columns(params)
    with (
        connect(cluster) as workers,
        open_lots(data, sources, workers, cluster, more=more, together=together) as lots,
        scratch_folder(cluster) as scratch,
    ):
        numbered, size = list(enumerate(lots)), min(len(lots) // _FEWEST_TASKS, _MOST_LOTS) or 1
        tasks = [numbered[first : first + size] for first in range(0, len(lots), size)]

        def run(plan: Plan) -> Any:
            label = f"pass {passes.count} over {data.path}"
            return workers.fold(_on_lots, (plan, os.getpid()), tasks, label, added)

        passes = Passes(run, scratch)
        yield WholeBook(params, prepared, passes)
