"""A pure premium as frequency times severity."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from ratecraft.core.errors import RatecraftError
from ratecraft.core.families import Family
from ratecraft.core.piecewise.values import rowwise
from ratecraft.core.storage import Stored
from ratecraft.models.averaging.predictor import Averaged
from ratecraft.models.boosting.trees import Gbm
from ratecraft.models.glm.terms import Glm
from ratecraft.models.interface import Contributions, merged_remarks
from ratecraft.models.neural.ensemble import Network
from ratecraft.portfolio.table import (
    CLAIMS,
    COUNT_LEVEL,
    EXPOSURE,
    LEVEL,
    OFFSET,
    TARGET,
    WEIGHT,
    Portfolio,
    row_by_row,
)

SinglePredictor = Annotated[Glm | Gbm | Network | Averaged, Field(discriminator="kind")]


class PurePremium(Stored):
    kind: Literal["frequency_severity"] = "frequency_severity"
    frequency: SinglePredictor
    severity: SinglePredictor
    loading: float
    """The factor that takes the product of the two models to all losses."""

    @property
    def columns(self) -> list[str]:
        return self.frequency.columns + self.severity.columns

    @rowwise
    def link(self, table: pd.DataFrame) -> np.ndarray:
        return self.frequency.link(table) + self.severity.link(table) + np.log(self.loading)

    def contributions(self, table: pd.DataFrame) -> Contributions:
        both = self.frequency.contributions(table) + self.severity.contributions(table)
        return replace(both, base=both.base + float(np.log(self.loading)))

    def remarks(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        return merged_remarks(part.remarks(table) for part in (self.frequency, self.severity))


def _sized_claims(portfolio: Portfolio) -> np.ndarray:
    """The claims of rows with an amount. Severity knows only those, so frequency counts only those.

    Otherwise a class whose claims often close without payment would pay for them in full.
    """
    return np.where(portfolio.target > 0, portfolio.table[CLAIMS], 0.0)


@row_by_row
def as_frequency(portfolio: Portfolio) -> Portfolio:
    table = portfolio.table.assign(**{TARGET: _sized_claims(portfolio)})
    if COUNT_LEVEL in table:
        table[LEVEL] = table[COUNT_LEVEL]
    return Portfolio(table, portfolio.schema, Family("poisson"))


def as_severity(portfolio: Portfolio, large_loss: float | None) -> Portfolio:
    """Rows with a paid claim: their capped mean claim, weighted by the number of claims."""
    if not len(paid := _paid(portfolio, large_loss).kept()):
        raise RatecraftError(
            "A severity model needs paid claims among both training and validation rows. "
            "Check data.claims, or use split.method: stratified."
        )
    return paid


@row_by_row
def _paid(portfolio: Portfolio, large_loss: float | None) -> Portfolio:
    paid = portfolio.rows((portfolio.table[CLAIMS].to_numpy() > 0) & (portfolio.target > 0))
    claims = paid.table[CLAIMS].to_numpy()
    mean_claim = np.minimum(paid.target / claims, large_loss or np.inf)
    table = paid.table.drop(columns=[EXPOSURE, OFFSET], errors="ignore")
    table = table.assign(**{TARGET: mean_claim, WEIGHT: claims * paid.weight})
    if COUNT_LEVEL in table:
        table[LEVEL] = table[LEVEL] - table[COUNT_LEVEL]
    return Portfolio(table, portfolio.schema, Family("gamma"))


def loading(train: Portfolio, severity: Portfolio) -> float:
    """Spreads the excess over the cap, and amounts on rows that count no claim."""
    claims = train.weight @ _sized_claims(train)
    mean_claim = np.average(severity.target, weights=severity.weight)
    return float(train.weight @ train.target / (claims * mean_claim))
