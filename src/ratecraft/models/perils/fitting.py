"""Fitting a frequency and a severity for each peril, on the policies that hold its cover."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.core.parallel import side_by_side
from ratecraft.core.piecewise.values import each, in_pieces, rowwise
from ratecraft.models.controls import controls_at_base
from ratecraft.models.glm.terms import Glm
from ratecraft.models.interface import Fit
from ratecraft.models.perils.predictor import ByPeril
from ratecraft.models.premium import PurePremium, as_frequency
from ratecraft.models.settings import FrequencySeveritySettings, GlmSettings, parts_of
from ratecraft.models.text.listing import name_scores
from ratecraft.portfolio.table import (
    ACTUAL,
    CLAIMS,
    COUNT_LEVEL,
    COVER,
    HELD,
    LEVEL,
    OFFSET,
    TARGET,
    Portfolio,
    of_peril,
    row_by_row,
)

# Fits one frequency times severity: from training rows, validation rows and any earlier fit.
FitProduct = Callable[[Portfolio, Portfolio, Fit[PurePremium] | None], Fit[PurePremium]]
# What the tables of the model that thin perils borrow are filed under.
SHARED = ""
_PREFIX = "peril_"


@rowwise
def _column(rows: Portfolio, column: str, peril: str) -> np.ndarray:
    return np.asarray(rows.table.get(of_peril(column, peril), np.ones(len(rows))))


@row_by_row
def _as_one_peril(rows: Portfolio, made: dict[str, np.ndarray], factor: np.ndarray) -> Portfolio:
    """With this known factor in place of that of the covers, and where it is above zero."""
    table = rows.table.drop(columns=[ACTUAL, COVER], errors="ignore").assign(**made)
    table[OFFSET] = factor * rows.table.get(OFFSET, 1) / rows.table.get(COVER, 1)
    if LEVEL in table and COUNT_LEVEL not in table:
        table[COUNT_LEVEL] = table[LEVEL]
    return replace(rows, table=table).rows(factor > 0)


@row_by_row
def rows_of(rows: Portfolio, peril: str) -> Portfolio:
    """Those that hold the cover, with its claims and amounts in place of their totals."""
    own = [c for c in (TARGET, CLAIMS, LEVEL, COUNT_LEVEL) if of_peril(c, peril) in rows.table]
    made = {column: _column(rows, column, peril) for column in own}
    return _as_one_peril(rows, made, _column(rows, HELD, peril))


def _claims(rows: Portfolio, peril: str) -> float:
    return float(np.sum(rows.draws.repeats * _column(rows, CLAIMS, peril)))


def _all_claims(train: Portfolio, rows: Portfolio) -> Portfolio:
    """Every peril's claims as one peril's, each scaled to the mean claim of them all."""
    names = [name for name in train.schema.perils if _claims(train, name)]
    counts, amounts, held = (
        np.array([weight @ _column(train, column, name) for name in names])
        for column, weight in ((CLAIMS, train.weight), (TARGET, train.weight), (HELD, train.volume))
    )

    def summed(column: str, weights: np.ndarray) -> np.ndarray:
        return each(lambda own: weights @ np.array([_column(own, column, n) for n in names]), rows)

    made = {
        CLAIMS: summed(CLAIMS, np.ones(len(names))),
        TARGET: summed(TARGET, counts / amounts * amounts.sum() / counts.sum()),
    }
    return _as_one_peril(rows, made, summed(HELD, counts / held / np.sum(counts / held)))


def _at_own_level(model: PurePremium, rows: Portfolio, every: Portfolio) -> PurePremium:
    """The shared model, moved by as much as the peril's claims differ from `every` claim."""

    def shifts(own: Portfolio) -> np.ndarray:
        counts = as_frequency(own)
        frequency = counts.balancing_shift(model.frequency.link(own.table))
        return np.array([frequency, own.balancing_shift(model.link(own.table))])

    # A fold may hold none of a thin peril's claims.
    counted, total = np.maximum(shifts(rows) - shifts(every), -30).tolist()
    frequency, severity = model.frequency, model.severity
    # The bases are the peril's own, so the intervals that all claims gave them do not hold.
    unsure = {"base_error": None, "base_reach": None}
    if isinstance(frequency, Glm):
        frequency = frequency.model_copy(
            update={"intercept": frequency.intercept + counted} | unsure
        )
        total -= counted
    if isinstance(severity, Glm):
        severity = severity.model_copy(update=unsure)
    loading = model.loading * float(np.exp(total))
    return PurePremium(frequency=frequency, severity=severity, loading=loading)


def _earlier_fit(earlier: Fit[ByPeril] | None, peril: str) -> Fit[PurePremium] | None:
    if earlier is None:
        return None
    tables = {
        name.removeprefix(_PREFIX): own.drop(columns="peril").reset_index(drop=True)
        for name, table in earlier.tables.items()
        if name.startswith(_PREFIX) and len(own := table[table["peril"] == peril])
    }
    model = earlier.predictor
    return Fit(model.perils[model.borrowing[0] if peril == SHARED else peril], tables)


def _stacked(fits: dict[str, Fit[PurePremium]]) -> dict[str, pd.DataFrame]:
    kinds = dict.fromkeys(kind for fit in fits.values() for kind in fit.tables)
    return {
        _PREFIX + kind: pd.concat(
            [fit.tables[kind].assign(peril=n) for n, fit in fits.items() if kind in fit.tables],
            ignore_index=True,
        )
        for kind in kinds
    }


def fit_perils(
    settings: FrequencySeveritySettings,
    train: Portfolio,
    validation: Portfolio,
    fit_product: FitProduct,
    earlier: Fit[ByPeril] | None = None,
) -> Fit[ByPeril]:
    """A thin peril keeps its own level, and takes the relativities of all claims together."""
    names = train.schema.perils
    thin = [
        name
        for name in names
        if _claims(train, name) < settings.borrow_below or not _claims(validation, name)
    ]
    thin = thin if earlier is None else earlier.predictor.borrowing

    def fit(name: str) -> Fit[PurePremium]:
        parts = (
            (_all_claims(train, rows) if name == SHARED else rows_of(rows, name)).kept()
            for rows in (train, validation)
        )
        try:
            own = fit_product(next(parts), next(parts), _earlier_fit(earlier, name))
        except RatecraftError as error:
            raise RatecraftError(f"for {name or 'all perils'}: {error}") from error
        if name != SHARED:
            name_scores(own.predictor, name)
        return own

    fitted = [name for name in names if name not in thin] + [SHARED] * bool(thin)
    tasks = [partial(fit, name) for name in fitted]
    # Boosting, networks and passes over a book use the cores by themselves.
    light = all(isinstance(part, GlmSettings) for part in parts_of(settings))
    light &= not in_pieces(train)
    fits = dict(zip(fitted, side_by_side(*tasks) if light else [t() for t in tasks], strict=True))
    every = _all_claims(train, train) if thin else train
    models = {
        name: _at_own_level(fits[SHARED].predictor, rows_of(train, name), every)
        if name in thin
        else fits[name].predictor
        for name in names
    }
    model = ByPeril(perils=models, borrowing=thin)
    if settings.balance and not controls_at_base(model):
        # Claims of no known peril are in the total alone.
        factor = float(np.exp(train.balancing_shift(model.link(train.table))))
        for own in model.perils.values():
            own.loading *= factor
    return Fit(model, _stacked(fits))
