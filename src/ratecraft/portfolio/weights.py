"""What a weight means, and what follows from that for the rows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratecraft.portfolio.settings import DataSettings
from ratecraft.portfolio.table import COPIES, SAMPLED, TARGET, TRIALS, WEIGHT, Portfolio
from ratecraft.reading.raw import RawTable

_MEANINGS = {
    "count": "a count of identical rows",
    "sampling": "a sampling weight: each row is one observation, however heavy",
    "precision": "the precision of a mean, such as the number of claims or years behind it",
}


def _kind(table: pd.DataFrame, data: DataSettings) -> str:
    """A whole number of events is no mean, so its weight is no precision."""
    if data.weight_kind != "auto":
        return data.weight_kind
    whole = data.family in ("poisson", "bernoulli") and (table[TARGET] % 1 == 0).all()
    return "sampling" if whole or data.trials else "precision"


def interpret_weights(raw: RawTable, table: pd.DataFrame, data: DataSettings) -> pd.DataFrame:
    """Mark the weight's kind, and turn events out of trials into a share with a precision."""
    if data.weight:
        kind, weight = _kind(table, data), table[WEIGHT]
        message = f"Taken as {_MEANINGS[kind]}. If that is wrong, set data.weight_kind."
        raw.findings.add("note", data.weight, message)
        if kind == "count":
            problem = (
                "is no whole number, so it cannot be a count of rows. Choose another "
                "data.weight_kind"
            )
            raw.refuse(data.weight, raw.frame.index.isin(table.index[weight % 1 > 0]), problem)
            table = table.assign(**{COPIES: weight})
        else:
            _warn_of_heavy_rows(raw, data.weight, weight)
        if kind == "sampling":
            table = table.assign(**{SAMPLED: weight})
    if data.trials:
        raw.refuse(
            data.target,
            raw.frame.index.isin(table.index[table[TARGET] > table[TRIALS]]),
            f"is more than the row's '{data.trials}'. Correct one of the two",
        )
        shares, trials = table[TARGET] / table[TRIALS], table[TRIALS] * table.get(WEIGHT, 1)
        table = table.assign(**{TARGET: shares, WEIGHT: trials})
    return table


def _warn_of_heavy_rows(raw: RawTable, column: str, weight: pd.Series) -> None:
    heaviest = weight.nlargest(max(len(weight) // 100, min(5, len(weight) // 10)))
    if (share := heaviest.sum() / weight.sum()) > 0.5:
        worth = weight.sum() ** 2 / (weight**2).sum()
        message = (
            f"A few rows hold {share:.0%} of the weight, so all {len(weight):,} count for about "
            f"{worth:,.0f}. Check their weights, or cap them."
        )
        raw.findings.add_rows("warning", column, message, heaviest.index.sort_values())


def deal_copies(
    outcomes: pd.DataFrame, shares: np.ndarray | list[float], random: np.random.Generator
) -> tuple[np.ndarray, pd.DataFrame, np.ndarray]:
    """Deal the rows that each row counts, as if they were written out.

    Dealt whole, a cell's defaults could go to training and its good loans to test. Returns the
    position that each new row comes from, the new rows, and the share that each one went to.
    """
    copies = outcomes[COPIES].to_numpy()
    dealt = random.multinomial(copies.astype(np.int64), shares)
    positions, parts = np.nonzero(dealt)
    counts = dealt[positions, parts].astype(float)
    rows = outcomes.iloc[positions]
    weights = rows[WEIGHT].to_numpy() / copies[positions] * counts
    return positions, rows.assign(**{COPIES: counts, WEIGHT: weights}), parts


def written_out(rows: Portfolio, most: int) -> Portfolio:
    """Counted rows one by one, for a library that counts rows. Past `most`, in equal bundles."""
    if (copies := rows.draws.copies) is None:
        return rows
    pieces = np.ceil(copies / max(copies.sum() / most, 1)).astype(int)
    table = rows.table.assign(**{COPIES: copies / pieces, WEIGHT: rows.weight / pieces})
    return replace(rows, table=table.iloc[np.repeat(np.arange(len(table)), pieces)])


def looks_like_counts(features: pd.DataFrame, target: np.ndarray, weight: np.ndarray) -> bool:
    """Whether this is a table of cells, each with a row of events and a row of the others."""
    if not np.isin(target, (0, 1)).all() or (weight % 1 > 0).any() or len(np.unique(weight)) < 5:
        return False
    cells = pd.factorize(pd.util.hash_pandas_object(features, index=False))[0]
    rows, events = np.bincount(cells), np.bincount(cells, target)
    paired = (events > 0) & (events < rows)
    return bool(paired[cells].mean() > 0.7 and rows.mean() < 6)
