"""Predictions beside what happened: the input of every metric and test."""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from ratecraft.core.families import Family
from ratecraft.tables.portfolio import Portfolio

# Standard errors in half of a 95% interval.
Z95 = NormalDist().inv_cdf(0.975)


@dataclass(frozen=True)
class Scored:
    target: np.ndarray
    prediction: np.ndarray
    """The expected response, exposure included."""
    exposure: np.ndarray
    weight: np.ndarray
    family: Family

    @classmethod
    def of(cls, rows: Portfolio, link: np.ndarray | float) -> "Scored":
        prediction = rows.family.mean(np.broadcast_to(link, len(rows)), rows.exposure)
        return cls(rows.target, prediction, rows.exposure, rows.weight, rows.family)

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

    @property
    def deviance(self) -> float:
        return float(np.average(self.deviances, weights=self.weight))

    @cached_property
    def variances(self) -> np.ndarray:
        """The variance of each row's weighted target, were the model true but for its dispersion.

        The dispersion is a ratio of sums, since Pearson's mean of ratios is swayed by a few
        claims on very short exposures.
        """
        modelled = self.volume * self.family.variance(self.rate)
        if self.family.name == "bernoulli" and (self.weight == 1).all():
            return modelled
        squares = (self.weight * (self.target - self.prediction)) ** 2
        dispersion = squares.sum() / max(modelled.sum(), 1e-300)
        floor = 1.0 if self.family.name == "poisson" and (self.weight == 1).all() else 1e-300
        return modelled * max(dispersion, floor)

    def groups(self, count: int, by: np.ndarray | None = None) -> np.ndarray:
        """Up to `count` groups of equal volume, by rising rate. Ties stay together."""
        _, codes = np.unique(self.rate if by is None else by, return_inverse=True)
        volume = np.bincount(codes, self.volume)
        middles = (np.cumsum(volume) - volume / 2) / volume.sum()
        return np.unique((middles * count).astype(int), return_inverse=True)[1][codes]

    def totals(self, groups: np.ndarray) -> "Totals":
        return Totals(
            *(
                np.bincount(groups, values)
                for values in (
                    self.volume,
                    self.weight * self.target,
                    self.weight * self.prediction,
                    self.variances,
                )
            )
        )


@dataclass(frozen=True)
class Totals:
    """Sums over groups of rows."""

    volume: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    variance: np.ndarray
