"""How rows relate to independent draws, which is what every standard error turns on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratecraft.core.families import Family

# Counts whose dispersion stays below this are taken as Poisson or binomial. At this very value a
# 95% interval would still cover 92%.
OVERDISPERSED = 1.25


@dataclass(frozen=True)
class Draws:
    """With nothing set, each row is one draw."""

    copies: np.ndarray | None = None
    """How many like rows each row stands for, all of them observed."""
    sampled: np.ndarray | None = None
    """How many rows of the population each row stands for, the others not observed."""
    clusters: np.ndarray | None = None
    """Codes from 0. Rows of one cluster, such as one customer's, are one draw."""

    @classmethod
    def of(
        cls, copies: np.ndarray | None, sampled: np.ndarray | None, groups: np.ndarray | None
    ) -> "Draws":
        codes, distinct = pd.factorize(np.zeros(0) if groups is None else groups)
        return cls(copies, sampled, codes if len(distinct) < len(codes) else None)

    @property
    def plain(self) -> bool:
        """Whether a family's own variance can describe the sum of these rows."""
        return self.sampled is None and self.clusters is None

    @property
    def repeats(self) -> np.ndarray | float:
        """The part of each row's weight that is not precision."""
        copies = 1.0 if self.copies is None else self.copies
        return copies if self.sampled is None else copies * self.sampled

    def count(self, rows: int) -> float:
        if self.clusters is not None:
            return float(self.clusters.max() + 1)
        return float(rows if self.copies is None else self.copies.sum())

    def squares(self, residuals: np.ndarray) -> np.ndarray:
        """For weighted residuals, terms whose sum estimates the variance of their sum."""
        if self.clusters is not None:
            return np.bincount(self.clusters, residuals) ** 2
        return residuals**2 if self.copies is None else residuals**2 / self.copies

    def clustering(self, residuals: np.ndarray) -> float:
        """What clusters multiply the variance of a sum by; at least 1."""
        if self.clusters is None:
            return 1.0
        return max(float(self.squares(residuals).sum() / max(residuals @ residuals, 1e-300)), 1)

    def correlation(self, residuals: np.ndarray, variances: np.ndarray) -> float:
        """Between two rows of one cluster, pooled over all clusters.

        A segment of five customers cannot show its own variance, but can borrow this.
        """
        if self.clusters is None:
            return 0.0
        shown, most = (
            self.squares(values).sum() - values @ values
            for values in (residuals, np.sqrt(variances))
        )
        return float(np.clip(shown / max(most, 1e-300), 0, 1))

    def counts_events(self, family: Family, target: np.ndarray, weight: np.ndarray) -> bool:
        """Whether each row is a whole number of events, to which the family's variance applies."""
        if family.name not in ("poisson", "bernoulli"):
            return False
        events = target * weight / self.repeats
        return bool(np.allclose(events, events.round(), rtol=1e-3, atol=0))

    def is_binary(self, family: Family, target: np.ndarray, weight: np.ndarray) -> bool:
        """One yes or no in each row leaves no room for a dispersion."""
        return family.name == "bernoulli" and bool(
            (weight == self.repeats).all() and (target * (1 - target) == 0).all()
        )
