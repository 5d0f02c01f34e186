"""A price by peril, beside each peril's losses."""

import numpy as np
import pandas as pd

from ratecraft.core.families import Z95
from ratecraft.models.saved import SavedModel
from ratecraft.portfolio.table import HELD, TARGET, Portfolio, of_peril


def compute_parts(model: SavedModel, rows: Portfolio, prediction: pd.Series) -> pd.DataFrame:
    """Mean prices are for a unit of exposure, and the balance is of capped and loaded losses."""
    records = []
    for name, shares in model.shares_of_perils(rows.table).items():
        prices = rows.weight * shares.to_numpy() * prediction.to_numpy()
        held = (rows.volume * rows.table.get(of_peril(HELD, str(name)), 1)).sum()
        losses = rows.weight * rows.table[of_peril(TARGET, str(name))].to_numpy()
        error = np.sqrt(rows.draws.squares(losses - prices).sum()) if losses.any() else np.nan
        records.append((name, prices.sum(), held, losses.sum(), error))
    table = pd.DataFrame(records, columns=["peril", "total", "held", "losses", "error"])
    return table[["peril"]].assign(
        price=table["total"] / rows.volume.sum(),
        share=table["total"] / table["total"].sum(),
        holders=table["total"] / table["held"],
        balance=table["losses"] / table["total"],
        margin=Z95 * table["error"] / table["total"],
    )
