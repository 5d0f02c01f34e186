"""From what scikit-learn passes to what the engine takes."""

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import validate_data

from ratecraft.cleaning.fitting import clean_rows
from ratecraft.cleaning.outcomes import read_outcomes
from ratecraft.core.errors import RatecraftError, suggestion
from ratecraft.core.progress import listening, silent
from ratecraft.core.validation import validated
from ratecraft.engine.chain import Chain, Memory
from ratecraft.engine.needs import CLEAN
from ratecraft.engine.values import Prepared
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import ROW, SPLIT
from ratecraft.reading.files.frames import to_pandas
from ratecraft.reading.formats import from_frame
from ratecraft.reading.sources import Sources

Column = str | int


class InputError(RatecraftError, ValueError):
    """scikit-learn's tools expect bad input to raise a ValueError."""


@contextmanager
def as_scikit_learn() -> Iterator[None]:
    """No bars, and errors of the kind that it expects."""
    try:
        with listening(silent):
            yield
    except RatecraftError as error:
        raise InputError(str(error)) from None


def read_features(estimator: BaseEstimator, X: Any, *, fitting: bool) -> pd.DataFrame:
    """A table keeps its kinds of columns. Those of an array are named x0, x1 and so on."""
    if hasattr(X, "__arrow_c_stream__") and hasattr(X, "columns"):
        frame = X.reset_index(drop=True) if isinstance(X, pd.DataFrame) else to_pandas(X, "X")
        validate_data(estimator, frame, reset=fitting, skip_check_array=True)
    else:
        options = {"dtype": None, "ensure_all_finite": False, "ensure_min_samples": 1 + fitting}
        frame = pd.DataFrame(validate_data(estimator, X, reset=fitting, **options)).infer_objects()
    numbered = [f"x{position}" for position in range(frame.shape[1])]
    names = list(getattr(estimator, "feature_names_in_", numbered))
    # As the engine will know them, without surrounding spaces and the like.
    return frame.set_axis(from_frame(frame.head(0).set_axis(names, axis=1)).frame.columns, axis=1)


def column_name(frame: pd.DataFrame, column: Column) -> str:
    """From its name or its position."""
    if np.asarray(column).dtype.kind in "iu" and -frame.shape[1] <= int(column) < frame.shape[1]:
        return str(frame.columns[column])
    if (name := str(column).strip()) not in frame:
        raise InputError(f"X has no column {column!r}. {suggestion(name, frame.columns)}")
    return name


def column_names(frame: pd.DataFrame, columns: Any) -> list[str]:
    """From one name or position, several, or a mask with a boolean for each column."""
    given: list[Any] = [] if columns is None else [columns] if np.isscalar(columns) else [*columns]
    if len(given) == frame.shape[1] and all(isinstance(own, bool | np.bool_) for own in given):
        return list(frame.columns[given])
    return [column_name(frame, column) for column in given]


def seed_of(random_state: Any) -> int:
    if isinstance(random_state, Integral):
        return int(random_state)
    return int(check_random_state(random_state).randint(np.iinfo(np.int32).max))


def chain_on_all_rows(
    frame: pd.DataFrame, content: dict[str, Any], sources: Sources | None = None
) -> Chain:
    """The caller holds out its own rows, so all of these are training rows."""
    params, raw = validated(Params, content, "The estimator's parameters"), from_frame(frame, "X")
    outcomes = read_outcomes(raw, params.data, params.clean)
    outcomes[SPLIT] = pd.Categorical(["train"] * len(outcomes))
    outcomes[ROW] = outcomes.index + 1
    raw = raw.rows(raw.frame.index.isin(outcomes.index))
    cleaned = clean_rows(raw, outcomes, params.data, params.clean, params.seed)
    prepared = Prepared(cleaned.portfolio, cleaned.cleaner, {"findings": raw.findings.summary()})
    return Chain(params, sources or Sources(), Memory({CLEAN: prepared}))
