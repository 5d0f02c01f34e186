"""Predictions beside what happened: the input of every metric and test."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ratecraft.core.families import Family
from ratecraft.portfolio.draws import OVERDISPERSED, Draws
from ratecraft.portfolio.table import Portfolio

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# With fewer independent rows, or fewer events' worth of information, nothing is tested.
FEWEST_DRAWS, FEWEST_EVENTS = 20, 5


@dataclass(frozen=True)
class Scored:
    target: np.ndarray
    prediction: np.ndarray
    """The expected response, exposure included."""
    exposure: np.ndarray
    weight: np.ndarray
    family: Family
    draws: Draws = field(default_factory=Draws)
    least_dispersion: float = 0.0
    """As other rows show it. Rows that happen to hold no large loss understate their own."""

    @classmethod
    def of(cls, rows: Portfolio, link: np.ndarray | float, least_dispersion: float = 0) -> "Scored":
        fixed = rows.exposure, rows.weight, rows.family, rows.draws, least_dispersion
        return cls(rows.target, rows.mean(link), *fixed)

    @cached_property
    def time(self) -> np.ndarray:
        """What a prediction is divided by to give a rate. A probability is its own rate."""
        return self.exposure if self.family.multiplicative else np.ones(len(self.target))

    @cached_property
    def rate(self) -> np.ndarray:
        # Rounded, so that rows with one rate but different exposures are ties.
        return (self.prediction / self.time).astype(np.float32).astype(float)

    @cached_property
    def volume(self) -> np.ndarray:
        return self.time * self.weight

    @cached_property
    def deviances(self) -> np.ndarray:
        return self.family.deviance(self.target, self.prediction)

    @cached_property
    def deviance_weight(self) -> np.ndarray:
        return self.weight * self.family.precision(self.exposure)

    @property
    def deviance(self) -> float:
        return float(np.average(self.deviances, weights=self.deviance_weight))

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.weight * (self.target - self.prediction)

    @cached_property
    def counted(self) -> bool:
        return self.draws.counts_events(self.family, self.target, self.weight)

    @cached_property
    def binary(self) -> bool:
        return self.draws.is_binary(self.family, self.target, self.weight)

    @cached_property
    def dispersion(self) -> float:
        """A ratio of sums, since Pearson's mean of ratios is swayed by very short exposures."""
        if self.binary and self.draws.sampled is None:
            return 1.0
        squares = replace(self.draws, clusters=None).squares(self.residuals).sum()
        own = squares / max(self.volume @ self.family.variance(self.rate), 1e-300)
        floor = 1.0 if self.counted and self.draws.sampled is None else 1e-300
        return float(max(own, floor, self.least_dispersion))

    @property
    def follows_family(self) -> bool:
        """Whether Poisson's or the binomial variance describes a sum of these rows."""
        return self.counted and self.draws.plain and self.dispersion < OVERDISPERSED

    @property
    def occurrences(self) -> int:
        """The rows, with their copies, whose target is not zero."""
        copies = 1 if self.draws.copies is None else self.draws.copies
        return int(np.sum(copies * (self.target != 0)))

    @property
    def testable(self) -> bool:
        return self.draws.count(len(self.target)) >= FEWEST_DRAWS

    @cached_property
    def variances(self) -> np.ndarray:
        """Of each row's weighted target, were the model true but for its dispersion."""
        return self.dispersion * self.volume * self.family.variance(self.rate)

    def cluster_sums(self, values: np.ndarray, groups: np.ndarray) -> "csr_array":
        """(clusters, groups)."""
        from scipy.sparse import csr_array

        return csr_array((values, (self.draws.clusters, groups)))

    def groups(self, count: int, by: np.ndarray | None = None) -> np.ndarray:
        """Up to `count` groups of equal volume, by rising rate. Ties stay together."""
        _, codes = np.unique(self.rate if by is None else by, return_inverse=True)
        volume = np.bincount(codes, self.volume)
        middles = (np.cumsum(volume) - volume / 2) / volume.sum()
        return np.unique((middles * count).astype(int), return_inverse=True)[1][codes]

    def totals(self, groups: np.ndarray) -> "Totals":
        volume, observed, expected, variance = (
            np.bincount(groups, values)
            for values in (
                self.volume,
                self.weight * self.target,
                self.weight * self.prediction,
                self.variances,
            )
        )
        if self.draws.clusters is None:
            shown = np.bincount(groups, self.draws.squares(self.residuals))
        else:
            shown, together = (
                self.cluster_sums(values, groups).power(2).sum(axis=0)
                for values in (self.residuals, np.sqrt(self.variances))
            )
            variance += self.draws.correlation(self.residuals, self.variances) * (
                together - variance
            )
        widest = np.maximum(variance, shown)
        return Totals(
            volume, observed, expected, variance if self.follows_family else widest, widest
        )


@dataclass(frozen=True)
class Totals:
    """Sums over groups of rows."""

    volume: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    variance: np.ndarray
    """Of the observed sum, were the model true. Only plain counts can do without `widest`."""
    widest: np.ndarray
    """The larger of the model's variance and the residuals' own, which one large loss raises."""

    def events(self, family: Family) -> np.ndarray:
        """The expected count for Poisson, and its like otherwise: how near normal a sum is."""
        if family.name == "gaussian":
            return np.full(len(self.volume), np.inf)
        rarer = self.expected
        if family.name == "bernoulli":
            rarer = np.minimum(rarer, self.volume - rarer)
        return rarer**2 / np.maximum(self.variance, 1e-300)
