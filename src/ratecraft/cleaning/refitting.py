"""What a refit takes from all rows: each number's range, the loadings and each row's level."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.cleaning.levels import at_own_levels, fit_years, project
from ratecraft.cleaning.losses.spreading import spread, with_cover
from ratecraft.core.piecewise.sums import Range
from ratecraft.portfolio.table import TARGET, Portfolio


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


def unheld(portfolio: Portfolio, beyond: pd.DataFrame) -> Portfolio:
    """With the numbers that were held to the training range as they were read."""
    restored = {}
    # A number with no logarithm stays held.
    beyond = beyond[~beyond["column"].isin(portfolio.schema.logged) | (beyond["value"] > 0)]
    for name, own in beyond.groupby("column"):
        values = restored[str(name)] = portfolio.table[name].to_numpy(copy=True)
        values[own["position"]] = own["value"]
    return replace(portfolio, table=portfolio.table.assign(**restored))


def ranges_of(cleaner: Cleaner, rows: Portfolio) -> dict[str, Range]:
    return {name: Range.of(rows.table[name]) for name in cleaner.ranges if name in rows.table}


def for_refit(
    cleaner: Cleaner,
    portfolio: Portfolio,
    sizes: pd.DataFrame | None = None,
    movements: pd.DataFrame | None = None,
    found: dict[str, Range] | None = None,
) -> tuple[Cleaner, Portfolio]:
    """Both as they would be had every row been a training row, but for the choices of cleaning.

    The portfolio's numbers are `unheld`. Their `ranges_of` may have been `found` already.
    """
    found = ranges_of(cleaner, portfolio) if found is None else found
    ranges = cleaner.ranges | {name: (own.low, own.high) for name, own in found.items()}
    cleaner = cleaner.model_copy(update={"ranges": ranges})
    every_row = np.ones_like(portfolio.target, dtype=bool)
    if cleaner.future is not None:
        portfolio = project(cleaner, cleaner.future.asked, portfolio, every_row, sizes, movements)
    elif cleaner.losses is not None and sizes is not None:
        cleaner.losses, portfolio = spread(cleaner.losses, sizes, portfolio, every_row)
    if cleaner.calendar is not None:
        portfolio = fit_years(cleaner, cleaner.calendar.column, portfolio, every_row)
    return cleaner, portfolio


def at_levels_of(cleaner: Cleaner, portfolio: Portfolio) -> Portfolio:
    """With this cleaner's covers and levels, and the real amounts, to balance a refit on."""
    if cleaner.losses is not None:
        actual = portfolio.table.assign(**{TARGET: portfolio.actual})
        portfolio = with_cover(cleaner.losses, replace(portfolio, table=actual))
    return at_own_levels(cleaner, portfolio)
