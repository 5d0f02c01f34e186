"""Links, variances and deviances, defined once for every model and metric."""

from dataclasses import dataclass
from types import ModuleType
from typing import Any, Literal

import numpy as np

from ratecraft.core.piecewise.values import apart, each, kept, rowwise, total

FamilyName = Literal["poisson", "bernoulli", "gamma", "tweedie", "gaussian"]

# Standard errors in half of a 95% interval.
Z95 = 1.959963984540054
_TINY = 1e-300


@dataclass(frozen=True)
class Family:
    """An exponential dispersion family with its usual link.

    Bernoulli has the logit link, Gaussian the identity and the others the logarithm.
    `tweedie_power` lies strictly between 1 and 2, and only Tweedie reads it.
    """

    name: FamilyName
    tweedie_power: float = 1.5

    @property
    def power(self) -> float:
        """The p of the variance function mean**p. Bernoulli has none, and gives 1."""
        return {"gaussian": 0.0, "gamma": 2.0, "tweedie": self.tweedie_power}.get(self.name, 1.0)

    @property
    def multiplicative(self) -> bool:
        return self.name in ("poisson", "gamma", "tweedie")

    @property
    def neutral(self) -> int:
        """The entry of a tariff that changes no price: amounts are added, relativities multiply."""
        return int(self.name != "gaussian")

    @property
    def has_events(self) -> bool:
        """Whether a target of zero means that nothing happened."""
        return self.name in ("poisson", "bernoulli", "tweedie")

    @rowwise
    def link(self, mean: Any) -> np.ndarray:
        mean = np.asarray(mean, dtype=float)
        if self.name == "gaussian":
            return mean
        log = np.log(np.maximum(mean, _TINY))
        return log - np.log(np.maximum(1 - mean, _TINY)) if self.name == "bernoulli" else log

    @rowwise
    def mean(self, link: Any, exposure: Any = 1.0) -> np.ndarray:
        """The expected response. Exposure multiplies the mean, or for Bernoulli the odds."""
        link = np.asarray(link, dtype=float)
        if self.name == "gaussian":
            return link
        scaled = np.exp(np.minimum(link, 600.0)) * exposure
        return scaled / (1 + scaled) if self.name == "bernoulli" else scaled

    @rowwise
    def variance(self, mean: np.ndarray) -> np.ndarray:
        return mean * (1 - mean) if self.name == "bernoulli" else mean**self.power

    @rowwise
    def slope(self, mean: np.ndarray) -> np.ndarray:
        """The derivative of the mean with respect to the link."""
        return mean if self.multiplicative else self.variance(mean)

    @rowwise
    def precision(self, exposure: np.ndarray) -> np.ndarray:
        """The weight of a total over this much exposure, t**(p - 1).

        The total's variance grows as t, where the family alone would have it grow as t**p.
        """
        return exposure ** (self.power - 1 if self.multiplicative else 0)

    def working(
        self, target: np.ndarray, link: np.ndarray, weight: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row's Fisher information and score for its link, both times the dispersion."""
        return apart(each(self._working, target, link, weight), 2)

    def _working(
        self, target: np.ndarray, link: np.ndarray, weight: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        mean = self.mean(link)
        if self.name in ("gamma", "tweedie"):
            weight = weight * np.maximum(mean, 1e-150) ** (1 - self.power)
        slope = mean if self.multiplicative else self.variance(mean)
        return weight * slope, weight * (target - mean)

    def loss(self, target: Any, link: Any, arrays: ModuleType = np) -> Any:
        """Half the unit deviance, up to a term in the target alone.

        `arrays` is numpy or torch, so that networks descend the very deviance they are judged by.
        """
        if self.name == "poisson":
            return arrays.exp(link) - target * link
        if self.name == "bernoulli":
            return arrays.logaddexp(link, arrays.zeros_like(link)) - target * link
        if self.name == "gamma":
            return target * arrays.exp(-link) + link
        if self.name == "gaussian":
            return (target - link) ** 2 / 2
        up, down = 2 - self.power, 1 - self.power
        return arrays.exp(up * link) / up - target * arrays.exp(down * link) / down

    def saturated_loss(self, target: np.ndarray) -> np.ndarray:
        """The loss of predicting the target itself."""
        return self.loss(target, self.link(target))

    def deviance(self, target: np.ndarray, prediction: np.ndarray) -> np.ndarray:
        """The unit deviance of each row."""
        excess = self.loss(target, self.link(prediction)) - self.saturated_loss(target)
        return 2 * np.maximum(excess, 0)

    def shift(
        self, target: np.ndarray, link: np.ndarray, exposure: np.ndarray, weight: np.ndarray
    ) -> float:
        """The constant to add to the link so that predictions sum to the targets."""

        def sums(own: np.ndarray, shift: float) -> tuple[float, float, float]:
            mean = self.mean(own + shift, exposure)
            return weight @ target, weight @ mean, weight @ self.slope(mean)

        if self.multiplicative:
            observed, expected, _ = total(sums, link, 0.0)
            return float(self.link(observed / expected))
        shift, link = 0.0, kept(link)
        for _ in range(100):
            observed, expected, slope = total(sums, link, shift)
            step = (observed - expected) / max(slope, _TINY)
            if self.name == "gaussian":
                return float(step)
            shift += float(np.clip(step, -1, 1))
            if abs(step) < 1e-13:
                break
        return shift
