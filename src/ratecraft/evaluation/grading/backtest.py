"""Each grade's defaults against its probability of default (PD), by the Jeffreys test."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ratecraft.core.piecewise.values import rowwise
from ratecraft.models.saved import SavedModel
from ratecraft.portfolio.table import OFFSET, Portfolio

ALL = "(all)"


@rowwise
def offset_of(rows: Portfolio) -> np.ndarray:
    return np.broadcast_to(rows.table.get(OFFSET, 1.0), len(rows))


@dataclass
class Backtest:
    """Sums by grade, to which rows can be added in chunks."""

    model: SavedModel
    graded: np.ndarray | float = 0.0
    """The rows that were seen, with or without an outcome."""
    sums: np.ndarray | None = None

    def see(self, codes: np.ndarray) -> None:
        assert self.model.grades is not None
        self.graded = self.graded + np.bincount(codes, minlength=len(self.model.grades.names))

    def add(self, rows: Portfolio, codes: np.ndarray, link: np.ndarray) -> None:
        """`link` is the final one. A row's PD is for its own exposure, as `predict` gives it."""
        scale = self.model.grades
        assert scale is not None
        if scale.assigned is None:
            chance = rows.family.mean(link, rows.exposure * offset_of(rows))
        else:
            chance = rows.family.mean(rows.family.link(scale.assigned)[codes], rows.exposure)
        fitted = rows.mean(link - self.model.long_run_shift)
        sampled = 1.0 if rows.draws.sampled is None else rows.draws.sampled
        values = (1, rows.target, chance, fitted, sampled * rows.target, sampled)
        sums = np.array([np.bincount(codes, rows.weight * own, len(scale.names)) for own in values])
        self.sums = sums if self.sums is None else self.sums + sums

    def table(self) -> pd.DataFrame:
        """The master scale and a row for all grades, with the tests if there are outcomes.

        With N rows and D defaults, the default rate has the posterior Beta(D + 1/2, N - D + 1/2).
        `p_value` is its distribution function at the PD, so a small one says that the PD is too
        low. `lower` and `upper` hold 95% of it. Under sampling weights, N and D are first divided
        by the factor by which those weights raise the variance of the rate.
        """
        scale = self.model.grades
        assert scale is not None
        whole = pd.DataFrame({"grade": [ALL], "learning_share": 1.0})
        table = scale.table(self.model.points()).assign(learning_share=scale.shares)
        table = pd.concat([table, whole], ignore_index=True)
        if np.any(self.graded):
            table["share"] = np.append(self.graded / np.sum(self.graded), 1)
        if self.sums is None:
            return table
        rows, defaults, expected, fitted, heavy, weights = np.c_[self.sums, self.sums.sum(axis=1)]
        others = np.maximum(rows - defaults, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            rate, chance = defaults / rows, expected / rows
            # The mean sampling weight of each outcome. A grade without it takes that of all.
            bad, good = (
                np.where(count > 0, total / count, total[-1] / count[-1] if count[-1] else 1)
                for total, count in ((heavy, defaults), (weights - heavy, others))
            )
            inflation = (1 - rate) * bad + rate * good
            shapes = defaults / inflation + 0.5, others / inflation + 0.5
            table = table.assign(rows=rows, defaults=defaults, default_rate=rate, pd=chance)
            table["fitted"] = fitted / rows
        if "share" not in table:
            table["share"] = rows / rows[-1]
        return table.assign(
            lower=special.betaincinv(*shapes, 0.025),
            upper=special.betaincinv(*shapes, 0.975),
            p_value=special.betainc(*shapes, chance),
        )
