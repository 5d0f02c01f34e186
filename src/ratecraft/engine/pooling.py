"""Evidence from every row: the test rows of all the folds of `split.folds`, and their prices."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from ratecraft.engine.judging import as_scored, judge, measure
from ratecraft.engine.values import DEAL, OUT_OF_FOLD, Prepared, Tables
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import FOLD, LEVEL, OFFSET, Portfolio, Schema

# What a row's mean is worked out with, where its fold has no such column.
_NEUTRAL = {LEVEL: 0.0, OFFSET: 1.0}


@dataclass(frozen=True)
class Pooled:
    rows: Portfolio
    """Fold by fold, each as its own fold cleaned it: with that fold's caps, loadings and levels."""
    flat: np.ndarray
    """Each row's price at one flat rate, which is that of its fold's training rows."""
    loading_error: float
    way: str
    """How the rows were dealt."""


def _shared_schema(parts: Sequence[Portfolio]) -> Schema:
    """The features of every fold. Groups by outcome are left out, as each fold has its own."""
    first = parts[0].schema
    shared = {name for name in first.columns if all(name in own.schema.columns for own in parts)}
    shared -= set(first.grouped)
    kinds = ("numeric", "categorical")
    kept = {kind: [name for name in getattr(first, kind) if name in shared] for kind in kinds}
    return first.model_copy(update=kept | {"text": [], "perils": []})


def _joined(cells: list[pd.Series]) -> pd.Series | pd.Categorical:
    if all(isinstance(own.dtype, pd.CategoricalDtype) for own in cells):
        return union_categoricals(cells, ignore_order=True)
    return pd.concat(cells, ignore_index=True)


def pool_rows(folds: Iterable[Prepared]) -> Pooled:
    parts, flat, errors, way = [], [], [], ""
    for prepared in folds:
        parts.append(test := prepared.portfolio.part("test"))
        flat.append(test.mean(prepared.portfolio.part("train").balancing_shift()))
        errors.append(prepared.cleaner.losses.error if prepared.cleaner.losses else 0.0)
        way = prepared.tables[DEAL]["way"].iloc[0]
    tables = [part.table.assign(**{FOLD: number}) for number, part in enumerate(parts, 1)]
    for name, value in _NEUTRAL.items():
        if any(name in own for own in tables):
            tables = [own.assign(**{name: own.get(name, value)}) for own in tables]
    names = [name for name in tables[0] if all(name in own for own in tables)]
    table = pd.DataFrame({name: _joined([own[name] for own in tables]) for name in names})
    table.index = pd.Index(np.concatenate([own.index for own in tables]))
    rows = Portfolio(table, _shared_schema(parts), parts[0].family)
    return Pooled(rows, np.concatenate(flat), float(np.mean(errors)), way)


def judge_pooled(params: Params, pooled: Pooled, folds: Sequence[Tables]) -> Tables:
    """The tests and metrics of all rows. `folds` has one model's prices from each fold."""
    prices = {
        name: pd.concat([own[name] for own in folds], ignore_index=True)
        for name in ("training", "predictions", "methods")
    }
    tables = judge(params, pooled.rows, prices, pooled.loading_error)
    tables[OUT_OF_FOLD] = prices["predictions"]
    if any("stand_in" in own for own in folds):
        without = pd.concat([own.get("stand_in", own["predictions"]) for own in folds])
        tables["stand_in"] = without.reset_index(drop=True)
    scored = as_scored(pooled.rows, prices)
    return tables | measure(params, OUT_OF_FOLD, pooled.rows, scored, correlations=True)


@dataclass(frozen=True)
class OutOfFold:
    """What the report needs of the folds, beside each model's own tests."""

    pooled: Pooled
    champions: list[str]
    """Each fold's, chosen without its rows."""
    prices: list[Tables]
    """Those of each fold's champion."""
