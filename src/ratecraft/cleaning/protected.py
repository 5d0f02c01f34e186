"""Protected columns. They join the table after every other step, so that none can read them.

A saved model's cleaner does not know how to read them either.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.portfolio.attributes import known_rows
from ratecraft.portfolio.settings import DataSettings
from ratecraft.portfolio.table import OFFSET, SPLIT, Portfolio, Schema
from ratecraft.reading.findings import Findings
from ratecraft.reading.raw import RawTable

# Up to so many distinct numbers are codes for groups. Past so many levels, they are names or ids.
_CODES, _MOST_LEVELS = 12, 1000
# The share of an attribute's variance that a column must explain to be a copy of it.
_GIVES_AWAY, _BANDS, _ROWS = 0.9, 50, 50_000


def require_apart(raw: RawTable, data: DataSettings) -> None:
    """Headers are matched loosely, so two spellings could name one column."""
    for name in data.protected:
        header = raw.header(name)
        for other in (own for own in [*data.features, *data.roles] if raw.find(own) == header):
            raise RatecraftError(
                f"data.protected names '{name}', and '{other}' is the same column of {raw.name}. "
                "Spell the two alike, or remove the second."
            )


def _numbers(raw: RawTable, name: str) -> pd.Series:
    return pd.Series(raw.numbers(name))


def _years(raw: RawTable, name: str) -> pd.Series:
    return pd.Series(raw.dates(name)[0]).dt.year.astype(float)


def _read(raw: RawTable, name: str, data: DataSettings, training: np.ndarray) -> pd.Series:
    """As the lists of features say, or else as its cells suggest. A date counts as its year."""
    listed = name in (*data.numeric, *data.categorical, *data.dates)
    many = not listed and raw.cells(name)[training].nunique() > _CODES and not raw.holds_codes(name)
    trial = replace(raw, findings=Findings())
    for read, names in ((_numbers, data.numeric), (_years, data.dates)):
        if name in names:
            return read(raw, name)
        with suppress(RatecraftError):
            if many:
                return read(trial, name)
    return raw.levels(name)


def _explained(attribute: pd.Series, cells: pd.Series) -> float:
    """The share of the attribute's variance that lies between the column's levels or bands."""
    if cells.dtype == float and cells.nunique() > _BANDS:
        cells = (cells.rank(pct=True) * _BANDS).round()
    codes = pd.factorize(cells, use_na_sentinel=False)[0]
    if attribute.dtype == float:
        values = attribute.to_numpy()[:, None]
    else:
        values = np.column_stack([attribute == own for own in attribute.value_counts().index[:8]])
    frame, free = pd.DataFrame(values, dtype=float), len(codes) - codes.max() - 1
    left = ((frame - frame.groupby(codes).transform("mean")) ** 2).to_numpy().sum()
    return 1 - left / free / whole if free > _BANDS and (whole := frame.var().sum()) else 0.0


def _warn_of_copies(train: Portfolio, name: str, offset: str | None, findings: Findings) -> None:
    table, schema = train.rows(known_rows(train, name)).table.head(_ROWS), train.schema
    columns = {
        own: own for own in schema.numeric + schema.categorical if own not in schema.optional
    }
    for shown, column in (columns | ({offset: OFFSET} if offset else {})).items():
        if _explained(table[name], table[column]) > _GIVES_AWAY:
            message = (
                f"It all but gives away the protected '{name}', so a price that reads it differs "
                "by that too. Protect it as well, or leave it out."
            )
            findings.add("warning", shown, message)


def add_protected(portfolio: Portfolio, raw: RawTable, data: DataSettings) -> Portfolio:
    """A number's gaps take the training median, beside a flag. Names and free text stay out."""
    training = (portfolio.table[SPLIT] == "train").to_numpy()
    columns, sources = dict[str, object](), dict(portfolio.schema.sources)
    for name in data.protected:
        cells = None if name in data.text else _read(raw, name, data, training)
        distinct = 0 if cells is None else cells[training].nunique()
        if cells is None or distinct < 2 or (cells.dtype != float and distinct > _MOST_LEVELS):
            message = "Protected. It makes no groups to compare, so the report does not measure it."
            raw.findings.add("warning", name, message)
            continue
        raw.findings.add(
            "note", name, "Protected: no price reads it, and scoring does not need it."
        )
        if cells.dtype == float and (gaps := cells.isna().to_numpy()).any():
            flag = f"{name}_missing"
            while flag in portfolio.table or flag in data.protected:
                flag += "_"
            columns[flag], sources[flag] = pd.Categorical.from_codes(gaps * 1, ["no", "yes"]), name
            cells = cells.fillna(cells[training].median())
        columns[name] = cells.array if cells.dtype != float else cells.to_numpy()
    schema = portfolio.schema.model_copy(update={"protected": data.protected, "sources": sources})
    portfolio = replace(portfolio, table=portfolio.table.assign(**columns), schema=schema)
    for name in (name for name in data.protected if name in columns):
        _warn_of_copies(portfolio.rows(training), name, data.offset, raw.findings)
    return portfolio


def protected_fillings(portfolio: Portfolio) -> dict[str, float | None]:
    """The protected columns that the table has. For a number, what its gaps were given."""
    train = portfolio.part("train")
    return {
        name: float(train.table[name][known_rows(train, name)].median())
        if train.table[name].dtype == float
        else None
        for name in portfolio.schema.protected
        if name in train.table
    }


def read_protected(
    raw: RawTable, data: DataSettings, schema: Schema, fillings: dict[str, float | None]
) -> dict[str, object]:
    """For further rows, the columns that `add_protected` made."""
    columns: dict[str, object] = {}
    for name, filling in fillings.items():
        if filling is None:
            columns[name] = raw.levels(name).array
            continue
        try:
            cells = (_years if name in data.dates else _numbers)(raw, name)
        except RatecraftError:
            if name in data.numeric or name in data.dates:
                raise
            cells = _years(raw, name)
        for flag in (own for own, source in schema.sources.items() if source == name):
            columns[flag] = pd.Categorical.from_codes(cells.isna().to_numpy() * 1, ["no", "yes"])
        columns[name] = cells.fillna(filling).to_numpy()
    return columns
