"""What a refit takes from all rows: the range of each number, and the level of each year."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratecraft.cleaning.calendar import fit_calendar
from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.portfolio.table import LEVEL, YEAR, Portfolio


def beyond_the_range(table: pd.DataFrame, cleaner: Cleaner) -> pd.DataFrame:
    """The `position`, `column` and `value` of each number that is about to be held to a range."""
    positions, columns, values = [np.zeros(0, dtype=int)], [], [np.zeros(0)]
    for name, (low, high) in cleaner.ranges.items():
        numbers = table[name].to_numpy()
        positions.append(np.flatnonzero((numbers < low) | (numbers > high)))
        columns += [name] * len(positions[-1])
        values.append(numbers[positions[-1]])
    return pd.DataFrame(
        {
            "position": np.concatenate(positions),
            "column": pd.array(columns, dtype="str"),
            "value": np.concatenate(values),
        }
    )


def for_refit(
    cleaner: Cleaner, portfolio: Portfolio, beyond: pd.DataFrame
) -> tuple[Cleaner, Portfolio]:
    """Both as they would be had every row been a training row, but for the choices of cleaning."""
    ranges, restored = dict(cleaner.ranges), {}
    # A number with no logarithm stays held.
    beyond = beyond[~beyond["column"].isin(portfolio.schema.logged) | (beyond["value"] > 0)]
    for name, own in beyond.groupby("column"):
        values = restored[str(name)] = portfolio.table[name].to_numpy(copy=True)
        values[own["position"]] = own["value"]
        ranges[str(name)] = float(values.min()), float(values.max())
    portfolio = replace(portfolio, table=portfolio.table.assign(**restored))
    cleaner = cleaner.model_copy(update={"ranges": ranges})
    if cleaner.calendar is not None:
        every_row = np.ones(len(portfolio), dtype=bool)
        cleaner.calendar, portfolio = fit_calendar(cleaner.calendar.column, portfolio, every_row)
    return cleaner, portfolio


def at_levels_of(cleaner: Cleaner, portfolio: Portfolio) -> Portfolio:
    """With each year at the level that this cleaner gives it, to balance a refit's links on."""
    if cleaner.calendar is None:
        return portfolio
    levels = cleaner.calendar.level_of(portfolio.table[YEAR].to_numpy())
    return replace(portfolio, table=portfolio.table.assign(**{LEVEL: levels}))
