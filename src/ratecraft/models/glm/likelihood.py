"""A GLM's dispersion and likelihood, for each meaning of a weight."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ratecraft.core.piecewise.values import summed
from ratecraft.models.glm.overdispersion import find_quirk
from ratecraft.portfolio.draws import OVERDISPERSED
from ratecraft.portfolio.table import Portfolio


@dataclass(frozen=True)
class Dispersion:
    own: float
    """Of one row of precision 1."""
    sampling: float
    """What sampling weights multiply a variance by. Like `own`, it grows with their unit."""
    freedom: float
    """Of the estimate; infinite where the family fixes it."""

    @property
    def total(self) -> float:
        return self.own * self.sampling


class Scatter(NamedTuple):
    """The sums over rows that a dispersion is made of."""

    squares: float
    sampled_squares: float
    say: float
    pearson: float
    """In units of the least dispersion, so that its square does not overflow."""
    pearson_squares: float


class Likelihood:
    def __init__(self, train: Portfolio) -> None:
        self.family, self.draws = train.family, train.draws
        self.target, self.weight = train.target, train.deviance_weight
        self.rows = float(len(train) if self.draws.copies is None else self.draws.copies.sum())
        self._binary = self.draws.is_binary(self.family, self.target, self.weight)
        self.counted = self.draws.counts_events(self.family, self.target, self.weight)
        self._floor = 1e-14 * self.weight.mean() * train.unit ** (2 - self.family.power)
        self.quirk = 0.0
        """How fast a row's dispersion grows with its information. See `overdispersion`."""

    @summed
    def half_deviance(self, link: np.ndarray, weight: np.ndarray | None = None) -> float:
        """Up to a constant. `link` includes exposure and offset, here and below."""
        with np.errstate(over="ignore", invalid="ignore"):
            weight = self.weight if weight is None else weight
            return float(weight @ self.family.loss(self.target, link))

    def working(self, link: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's information and score."""
        return self.family.working(self.target, link, self.trusted_weight(link))

    def trusted_weight(self, link: np.ndarray) -> np.ndarray:
        """Each row's weight, lowered where its quirks outweigh its noise."""
        if not self.quirk:
            return self.weight
        information = self.family.working(self.target, link, self.weight)[0]
        return self.weight / (1 + self.quirk * information / self.draws.repeats)

    def find_quirk(self, link: np.ndarray) -> bool:
        """Estimate `quirk` from the residuals at this link. Returns whether it has moved much."""
        # For amounts that are not sums of claims, the weights already say how precise a row is.
        if self._binary or self.family.name in ("gamma", "gaussian"):
            return False
        repeats = self.draws.repeats
        information, score = self.family.working(self.target, link, self.weight / repeats)
        found = find_quirk(information, score**2 / np.maximum(information, 1e-300), repeats)
        if moved := not self.quirk / 1.3 <= found <= self.quirk * 1.3:
            self.quirk = found
        return moved

    def usual(self, working: np.ndarray) -> float | None:
        """The information of an average draw, where `scatter` needs it."""
        if self._binary:
            return None
        return float(working.sum() / np.sum(np.zeros_like(self.target) + self.draws.repeats))

    @summed
    def scatter(self, working: np.ndarray, score: np.ndarray, usual: float | None) -> Scatter:
        """From each row's information and score. A row below the `usual` counts for as much less.

        Otherwise a few claims on a day's exposure would set the dispersion of all.
        """
        repeats, sampled = self.draws.repeats, self.draws.sampled
        squares = score**2 / repeats
        plain, weighed = (1.0, 1.0) if sampled is None else (squares.sum(), sampled @ squares)
        if self._binary:
            return Scatter(plain, weighed, 0, 0, 0)
        information, say = np.maximum(working, 1e-300), np.broadcast_to(repeats, len(score))
        say = say if usual is None else np.minimum(information / usual, say)
        pearson = say * (squares / information) / self._floor
        return Scatter(plain, weighed, say.sum(), pearson.sum(), self.draws.squares(pearson).sum())

    def dispersion_of(self, sums: Scatter, parameters: float) -> Dispersion:
        """The mean squared Pearson residual."""
        sampling = float(sums.sampled_squares / sums.squares) if sums.squares else 1.0
        if self._binary:
            return Dispersion(1.0, sampling, np.inf)
        freedom = max(self.rows - parameters, 1)
        own = max(float(sums.pearson / sums.say) * self.rows / freedom, 1)
        # Satterthwaite: an estimate that a few large losses carry has few degrees of freedom.
        spread = float(sums.pearson_squares / (own * sums.say) ** 2)
        return Dispersion(
            own * self._floor, sampling, min(freedom, max(2 / max(spread, 1e-300), 3))
        )

    def dispersion(
        self, working: np.ndarray, score: np.ndarray, parameters: float, *, pearson: bool = False
    ) -> Dispersion:
        """With `pearson`, every row counts alike."""
        usual = None if pearson else self.usual(working)
        return self.dispersion_of(self.scatter(working, score, usual), parameters)

    def reported_dispersion(
        self, working: np.ndarray, score: np.ndarray, parameters: float, *, classical: bool
    ) -> Dispersion:
        """For errors and likelihoods: 1 for counts that are not plainly something else."""
        found = self.dispersion(working, score, parameters, pearson=classical and not self.counted)
        if self.counted and 0.5 < found.own < OVERDISPERSED:
            return Dispersion(1.0, found.sampling, np.inf)
        return found

    def value(self, link: np.ndarray, dispersion: float) -> float:
        """The log-likelihood. Sampling weights are scaled to add up to the number of rows."""
        repeats = np.broadcast_to(self.draws.repeats, len(link))
        precision, repeats = self.weight / repeats, repeats * self.rows / repeats.sum()
        target, family, mean = self.target, self.family, self.family.mean(link)
        if family.name == "tweedie":
            from ratecraft.models.glm.classical import tweedie_log_likelihood

            # The dispersion is that of a row without quirks, so a large row has more.
            precision = self.trusted_weight(link) / self.draws.repeats
            return tweedie_log_likelihood(
                target, mean, dispersion / precision, repeats, family.power
            )
        if family.name == "gamma":
            shape = precision / dispersion
            scaled = shape * target / mean
            each = shape * np.log(scaled) - scaled - np.log(target) - special.gammaln(shape)
        elif family.name == "gaussian":
            variance = dispersion / precision
            each = -((target - mean) ** 2 / variance + np.log(2 * np.pi * variance)) / 2
        else:
            events = precision * target
            each = -precision * family.loss(target, link) - special.gammaln(events + 1)
            if family.name == "poisson":
                each += events * np.log(precision)
            else:
                each += special.gammaln(precision + 1) - special.gammaln(precision - events + 1)
        return float(repeats @ each)
