"""A risk premium as a sum over perils, each its own frequency times severity."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import exprel

from ratecraft.core.piecewise.values import rowwise
from ratecraft.core.storage import Stored
from ratecraft.models.interface import Contributions, merged_remarks
from ratecraft.models.premium import PurePremium
from ratecraft.portfolio.table import COVER, HELD, of_peril

# The contribution of holding some covers and not others, beyond their average cost.
COVERS = "(covers)"


def _logarithmic_mean(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(a - b) / (log a - log b), from the logarithms."""
    return np.exp(second) * exprel(first - second)


def peril_weights(table: pd.DataFrame, perils: Iterable[str]) -> np.ndarray:
    """(perils, rows): who holds each, over the known factor of the covers."""
    ones = np.ones(len(table))
    held = np.array([table.get(of_peril(HELD, name), ones) for name in perils])
    cover = np.asarray(table.get(COVER, ones))
    return np.divide(held, cover, np.ones_like(held), where=cover > 0)


class ByPeril(Stored):
    """Like any model's, its link leaves out the known factor of the covers that a row holds.

    A table that does not say which those are holds them all.
    """

    kind: Literal["perils"] = "perils"
    perils: dict[str, PurePremium]
    borrowing: list[str] = []
    """The perils that are too thin for relativities of their own."""

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(n for model in self.perils.values() for n in model.columns))

    def costs(self, table: pd.DataFrame) -> np.ndarray:
        """(perils, rows): what each adds to the exponential of the link."""
        return peril_weights(table, self.perils) * np.exp(
            [own.link(table) for own in self.perils.values()]
        )

    @rowwise
    def link(self, table: pd.DataFrame) -> np.ndarray:
        return np.log(self.costs(table).sum(axis=0))

    def contributions(self, table: pd.DataFrame) -> Contributions:
        """Each peril's, weighted by logarithmic means, with which they add up exactly."""
        each, weights = (
            [own.contributions(table) for own in self.perils.values()],
            peril_weights(table, self.perils),
        )
        bases = np.array([[own.base] for own in each])
        links = bases + np.array([own.by_feature.sum(axis=1) for own in each])
        start, end = (np.log((weights * np.exp(own)).sum(axis=0)) for own in (bases, links))
        shares = weights * _logarithmic_mean(links, bases) / _logarithmic_mean(end, start)
        base = float(np.log(np.exp(bases).sum()))
        total = Contributions(base, pd.DataFrame(index=pd.RangeIndex(len(table))))
        for own, share in zip(each, shares, strict=True):
            total += Contributions(0.0, own.by_feature.mul(share, axis=0))
        if COVER in table:
            total.by_feature[COVERS] = start - base
        return total

    def remarks(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        return merged_remarks(own.remarks(table) for own in self.perils.values())
