"""Today's price as a link for one unit of exposure, read alike in fitting and in scoring."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from ratecraft.cleaning.outcomes import outcome_numbers
from ratecraft.core.errors import RatecraftError
from ratecraft.core.families import Family
from ratecraft.core.storage import Stored
from ratecraft.extracts.periods import Cover, CoverDates
from ratecraft.portfolio.settings import DataSettings
from ratecraft.portfolio.table import EXPOSURE, OFFSET, TRIALS
from ratecraft.reading.findings import Findings
from ratecraft.reading.raw import RawTable

Time = Literal["earned", "term", "either", "cancellation", "change"]
_TIMES: dict[Time, str] = {
    "earned": "the time earned",
    "term": "the written term",
    "either": "the term until a cancellation or a change",
    "cancellation": "the term until a cancellation",
    "change": "the term until a change",
}


def _years(time: Time, cover: Cover, earned: np.ndarray) -> np.ndarray:
    stops = [cover.cancelled] * (time in ("either", "cancellation"))
    stops += [cover.replaced] * (time in ("either", "change"))
    return earned if time == "earned" else cover.years_until(*stops)


def _prices(raw: RawTable, column: str, family: Family) -> np.ndarray:
    """NaN where a row has none."""
    additive = family.name == "gaussian"
    price = outcome_numbers(raw, column, percent=1 if additive else 0.01, signed=additive)
    return np.where(np.isfinite(price) & (additive or price > 0), price, np.nan)


class CurrentPrice(Stored):
    """What the column of today's prices holds."""

    column: str
    per_row: bool = False
    """Whether it is for the whole row, rather than for one unit of exposure."""
    time: Time | None = None
    """What a row's price is for, where cover was cut short. Unset: its exposure."""
    per_trial: bool = True
    percent: bool = False
    probability: bool = False
    """For Bernoulli. A price that is no probability is taken to move with the odds."""

    def link(
        self, raw: RawTable, family: Family, size: np.ndarray, trials: np.ndarray | float
    ) -> np.ndarray:
        """`size` is the exposure that a row's price is for, times its offset. NaN for no price."""
        price = _prices(raw, self.column, family)
        if family.name == "gaussian":
            return price
        with np.errstate(divide="ignore", invalid="ignore"):
            price = price / (1 if self.per_trial else trials) / (100 if self.percent else 1)
            link = np.log(price / (1 - price) if self.probability else price) - np.log(size)
        return np.where(np.isfinite(link), link, np.nan)

    def time_priced(
        self, raw: RawTable, exposure: np.ndarray, dates: CoverDates | None
    ) -> np.ndarray:
        """The exposure that each price is for, in a file to be scored."""
        if not self.per_row:
            return np.ones(len(exposure))
        if not (self.time and dates and raw.find(dates.start) and raw.find(dates.end)):
            return exposure
        # The window of the training data cuts only the rows that start in it.
        then, later = dates.read(raw), dates.as_written(raw)
        years = (_years(self.time, cover, cover.earned) for cover in (then, later))
        return np.where(then.first < dates.closes, *years)


def _varies(sizes: np.ndarray) -> bool:
    return bool(np.log(sizes).var() >= 1e-4)


def priced_per_row(data: DataSettings, price: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether today's price is for the whole row. If it grows with the row's size, it is."""
    if data.current_per != "auto":
        return data.current_per != "exposure"
    moments = np.cov(np.log(sizes), np.log(price), ddof=0)
    return not _varies(sizes) or bool(moments[0, 1] > moments[0, 0] / 2)


def _time_priced(data: DataSettings, price: np.ndarray, earned: np.ndarray, cover: Cover) -> Time:
    """What each row's price is for, where cover was cut short.

    A file may hold the premium as written, or after refunds, or as earned. The right reading leaves
    the least spread in the price of a year.
    """
    if data.current_per in ("earned", "term"):
        return data.current_per
    spreads = {time: np.nanvar(np.log(price / _years(time, cover, earned))) for time in _TIMES}
    least = min(spreads.values()) + 1e-12
    return next(time for time, spread in spreads.items() if spread <= least)


def _column(outcomes: pd.DataFrame, name: str) -> np.ndarray:
    return outcomes[name].to_numpy() if name in outcomes else np.ones(len(outcomes))


def _reading(
    raw: RawTable, outcomes: pd.DataFrame, data: DataSettings, cover: Cover | None
) -> CurrentPrice:
    family, column = Family(data.family, data.tweedie_power), str(data.current)
    price, found = _prices(raw, column, family), CurrentPrice(column=column)
    if not (usable := ~np.isnan(price)).any():
        raise RatecraftError(f"{raw.name}, column '{column}' holds no price. Correct data.current.")
    message = (
        "No price above zero. The row is still fitted, but left out of the comparison with "
        "today's prices."
    )
    raw.findings.add_rows("note", column, message, outcomes.index[~usable])
    priced = _column(outcomes, EXPOSURE)
    if family.name == "gaussian":
        return found
    cover = None if data.exposure or data.trials else cover
    if cover is not None and (cover.years_until() > cover.earned).any():
        found.time = _time_priced(data, price, priced, cover)
        priced = _years(found.time, cover, priced)
    scale = _column(outcomes, TRIALS) if data.trials else priced
    found.per_row = priced_per_row(data, price[usable], scale[usable])
    if data.current_per == "auto" and (found.time or _varies(scale[usable])):
        whole = _TIMES[found.time] if found.time else "the row"
        unit = whole if found.per_row else f"one unit of {data.trials or data.exposure_name}"
        message = f"Taken as today's price for {unit}. If that is wrong, set data.current_per."
        raw.findings.add("note", column, message)
    if data.trials:
        found.per_trial, found.per_row = not found.per_row, True
    if family.name == "bernoulli":
        most = np.nanmax(price if found.per_trial else price / scale)
        found.percent = bool(1 < most < 100)
        found.probability = bool(most < 1 or found.percent)
    if found.percent:
        raw.findings.add("note", column, "Taken as a percentage.")
    return found


def find_current(
    raw: RawTable, outcomes: pd.DataFrame, data: DataSettings, cover: Cover | None
) -> CurrentPrice:
    """The reading that `read_current` gave these rows, for scoring to repeat."""
    return _reading(replace(raw, findings=Findings()), outcomes, data, cover)


def read_current(
    raw: RawTable,
    outcomes: pd.DataFrame,
    data: DataSettings,
    cover: Cover | None = None,
    found: CurrentPrice | None = None,
) -> np.ndarray:
    """NaN where a row has no price. The level is left open, as whatever uses it scales it.

    Other rows may already have `found` how the column is read.
    """
    found, priced = found or _reading(raw, outcomes, data, cover), _column(outcomes, EXPOSURE)
    if not found.per_row:
        priced = np.ones(len(priced))
    elif found.time and cover:
        priced = _years(found.time, cover, priced)
    family, size = Family(data.family, data.tweedie_power), priced * _column(outcomes, OFFSET)
    return found.link(replace(raw, findings=Findings()), family, size, _column(outcomes, TRIALS))
