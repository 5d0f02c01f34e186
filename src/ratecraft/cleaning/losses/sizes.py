"""The claims behind each row's amount, from a file of claims or from the row itself.

The table of sizes has an entry for each claim of each peril, or for several of one row that are
only known together:

    row     the row of the portfolio's file, from 1
    peril   its name
    amount  what it adds to the row's target
    count   the claims that it stands for
    size    the mean of those, which is what a threshold is compared with
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratecraft.cleaning.outcomes import not_negative
from ratecraft.core.families import Family
from ratecraft.extracts.claims import CLAIM_AMOUNT
from ratecraft.portfolio.settings import DataSettings
from ratecraft.portfolio.table import CLAIMS, EXCESS, ROW, TARGET, Portfolio, Schema
from ratecraft.reading.levels import MISSING
from ratecraft.reading.raw import RawTable


def _by_peril(raw: RawTable, columns: list[str]) -> pd.DataFrame:
    """An empty cell is no claim."""
    amounts = {name: np.nan_to_num(not_negative(raw, name, "an amount")) for name in columns}
    return pd.DataFrame(amounts, index=raw.frame.index)


def with_total(raw: RawTable, target: str, columns: list[str]) -> RawTable:
    """With the sum of the perils' columns as the target, unless the file has that."""
    if not columns or raw.find(target):
        return raw
    total = _by_peril(raw, columns).sum(axis=1)
    return replace(raw, frame=raw.frame.assign(**{target: total}))


def _claims_per_unit(exposure: np.ndarray, paid: np.ndarray) -> float:
    """The Poisson rate at which as many rows would have a claim as had one.

    It tells a policy, whose amount is one claim, from a fleet or a rating cell with many.
    """
    scale, found = exposure / exposure.mean(), np.clip(paid.sum(), 0.5, len(paid) - 0.5)
    low, high = -30.0, 30.0
    for _ in range(30):
        middle = (low + high) / 2
        fewer = -np.expm1(-np.exp(middle) * scale).sum() < found
        low, high = (middle, high) if fewer else (low, middle)
    return float(np.exp(low) / exposure.mean())


def _entries(
    rows: Portfolio, fitted: np.ndarray, amounts: np.ndarray, peril: str, rates: dict[str, float]
) -> pd.DataFrame:
    """From a column of amounts. Where a weight is a precision, the amount is a mean."""
    precision = rows.weight / rows.draws.repeats
    time = rows.exposure * precision
    if rows.family.name == "gamma":
        counts = time
    elif CLAIMS in rows.table and not peril:
        counts = np.maximum(rows.table[CLAIMS].to_numpy(), 1)
    else:
        if peril not in rates:
            rates[peril] = _claims_per_unit(time[fitted], amounts[fitted] > 0)
        counts = np.maximum(rates[peril] * time, 1)
    table = {"row": rows.table[ROW].to_numpy(), "peril": peril, "amount": amounts, "count": counts}
    return pd.DataFrame(table).assign(size=amounts * precision / counts)[amounts > 0]


def _of_columns(
    raw: RawTable, rows: Portfolio, fitted: np.ndarray, data: DataSettings, rates: dict[str, float]
) -> pd.DataFrame:
    if not data.perils or not data.perils.amounts:
        return _entries(rows, fitted, rows.target, "", rates)
    parts, total = _by_peril(raw, data.perils.amounts), not_negative(raw, data.target, "an amount")
    rest = total - parts.sum(axis=1).to_numpy()
    rounding = 1e-6 * total + 0.5 * len(parts.columns)
    problem = "is less than the sum of its perils. Correct it, or data.perils.amounts"
    raw.refuse(data.target, rest < -rounding, problem)
    parts[MISSING] = np.where((rest > rounding) | (rest == total), rest, 0)
    # The target may since have been capped, or taken to another level.
    parts = parts.mul(rows.target / np.maximum(parts.sum(axis=1), 1e-300), axis=0)
    each = [_entries(rows, fitted, own.to_numpy(), str(name), rates) for name, own in parts.items()]
    return pd.concat(each)


def _of_claims(raw: RawTable, claims: pd.DataFrame, rows: Portfolio) -> pd.DataFrame:
    joined = raw.frame[CLAIM_AMOUNT].to_numpy(float)
    factors = pd.Series(np.divide(rows.target, joined, np.ones(len(rows)), where=joined > 0))
    factors = factors.set_axis(raw.frame.index)[~raw.frame.index.duplicated()]
    claims = claims[claims["row"].isin(factors.index) & (claims["amount"] > 0)]
    amounts = claims["amount"].to_numpy() * factors[claims["row"]].to_numpy()
    table = {"row": claims["row"] + 1, "peril": claims["peril"], "amount": amounts, "count": 1.0}
    return pd.DataFrame(table).assign(size=amounts)


def read_sizes(
    raw: RawTable,
    outcomes: pd.DataFrame,
    fitted: np.ndarray,
    data: DataSettings,
    rates: dict[str, float],
) -> tuple[pd.DataFrame, np.ndarray]:
    """The table of sizes, and each row's whole amount.

    `rates` gains those of `Losses.claim_rates` that it lacks, from the `fitted` rows.
    """
    rows = Portfolio(outcomes, Schema(), Family(data.family, data.tweedie_power))
    actual = outcomes[TARGET].to_numpy()
    if raw.claims is not None and data.target == CLAIM_AMOUNT:
        sizes = _of_claims(raw, raw.claims, rows)
        if EXCESS in raw.frame:
            joined = raw.frame[CLAIM_AMOUNT].to_numpy(float)
            actual = actual + raw.frame[EXCESS].to_numpy() * actual / np.maximum(joined, 1e-300)
    else:
        # A row that counts several may have been dealt to several splits.
        sizes = _of_columns(raw, rows, fitted, data, rates).drop_duplicates(["row", "peril"])
    return sizes.astype({"peril": "str"}).reset_index(drop=True), actual
