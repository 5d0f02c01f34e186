"""How rows relate to independent draws, which is what every standard error turns on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratecraft.core.families import Family
from ratecraft.core.piecewise.values import each, kept, rowwise, summed, total

# Counts whose dispersion stays below this are taken as Poisson or binomial. At this very value a
# 95% interval would still cover 92%.
OVERDISPERSED = 1.25


@summed
def _clusters(codes: np.ndarray) -> int:
    return int(codes.max(initial=-1)) + 1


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
        """In a book in pieces, each cluster lies within one piece, and is numbered there."""
        if groups is None:
            return cls(copies, sampled)
        codes = kept(each(lambda own: pd.factorize(own)[0], groups))
        return cls(copies, sampled, codes if _clusters(codes) < len(codes) else None)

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
            return float(_clusters(self.clusters))
        return float(rows if self.copies is None else self.copies.sum())

    @rowwise
    def squares(self, residuals: np.ndarray) -> np.ndarray:
        """For weighted residuals, terms whose sum estimates the variance of their sum."""
        if self.clusters is not None:
            return np.bincount(self.clusters, residuals) ** 2
        return residuals**2 if self.copies is None else residuals**2 / self.copies

    def clustering(self, residuals: np.ndarray) -> float:
        """What clusters multiply the variance of a sum by; at least 1."""
        if self.clusters is None:
            return 1.0
        together, alone = total(lambda own: (self.squares(own).sum(), own @ own), residuals)
        return max(float(together / max(alone, 1e-300)), 1)

    def correlation(self, residuals: np.ndarray, variances: np.ndarray) -> float:
        """Between two rows of one cluster, pooled over all clusters.

        A segment of five customers cannot show its own variance, but can borrow this.
        """
        if self.clusters is None:
            return 0.0
        shown, most = total(
            lambda *both: [self.squares(own).sum() - own @ own for own in both],
            residuals,
            np.sqrt(variances),
        )
        return float(np.clip(shown / max(most, 1e-300), 0, 1))

    def counts_events(self, family: Family, target: np.ndarray, weight: np.ndarray) -> bool:
        """Whether each row is a whole number of events, to which the family's variance applies."""
        if family.name not in ("poisson", "bernoulli"):
            return False
        events = target * weight / self.repeats
        return not total(
            lambda own: np.sum(~(abs(own - own.round()) <= 1e-3 * own.round())), events
        )

    def is_binary(self, family: Family, target: np.ndarray, weight: np.ndarray) -> bool:
        """One yes or no in each row leaves no room for a dispersion."""
        return family.name == "bernoulli" and bool(
            ((weight == self.repeats) & (target * (1 - target) == 0)).all()
        )
