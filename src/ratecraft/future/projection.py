"""What was found of development and trend, and the level that it gives each row.

No target is changed. A row is expected at its price, times the share of its losses that can have
been seen, times the trend back to its own time. That is the Cape Cod method: a young period
counts for as much as it has shown, and a model's own link is the price of the future.
"""

from dataclasses import dataclass

import numpy as np

from ratecraft.core.piecewise.values import apart, each
from ratecraft.core.storage import Stored
from ratecraft.future.months import start_of
from ratecraft.future.pattern import Pattern, average
from ratecraft.future.spans import Spans
from ratecraft.portfolio.future import DevelopmentSettings, TrendSettings

_FARTHEST = np.log(10)
# How far an assumed course within a period may be out, as a share of its effect.
_GUESS = 0.3


@dataclass(frozen=True)
class Levels:
    """Parts of each row's link. Those of the counts are a share of the others."""

    seen: np.ndarray
    trend: np.ndarray
    seen_counts: np.ndarray
    trend_counts: np.ndarray

    @property
    def total(self) -> np.ndarray:
        return self.seen + self.trend

    @property
    def counts(self) -> np.ndarray:
        return self.seen_counts + self.trend_counts

    @property
    def sizes(self) -> np.ndarray:
        """How large a claim of the row is, against a like one at the level that is priced."""
        return np.clip(self.total - self.counts, -_FARTHEST, _FARTHEST)


class Development(Stored):
    settings: DevelopmentSettings
    source: str | None
    """The key of data.claims_file that dated the triangle. None for the user's own factors."""
    as_at: float
    """When the claims were valued, in months from 1970."""
    earned: bool
    """Whether a row's exposure ends then, though its period may run on."""
    target: Pattern
    counts: Pattern | None = None
    """Beside a target of amounts."""
    per_claim: bool = False
    """Whether the target is the size of a claim, which a late claim does not add to."""

    def ages(self, spans: Spans) -> tuple[np.ndarray, np.ndarray]:
        """Of each row's latest and earliest loss."""
        spans = spans.until(self.as_at if self.earned else None)
        return self.as_at - spans.stop, self.as_at - spans.first

    def seen(self, spans: Spans) -> tuple[np.ndarray, np.ndarray]:
        """The share of each row's target that has been seen, and that of its claims."""
        ages = self.ages(spans)
        share = self.target.share(*ages)
        if self.counts is None:
            # Cover that is still to come has had no claims either.
            return share, np.maximum(1 - spans.share_after(self.as_at) * (not self.earned), 0.01)
        counted = self.counts.share(*ages)
        return (share / counted, np.ones(len(share))) if self.per_claim else (share, counted)

    def error(self, spans: Spans, *, of_one_claim: bool = False) -> float:
        """Of the logarithm of these rows' share; or the most that one claim does to that."""
        values = self.target.largest if of_one_claim else self.target.errors
        return spans.mean(self.target.at_ages(values, *self.ages(spans)))

    def error_of_shape(self, spans: Spans) -> float:
        """Where rows fill only a part of the first period, an assumed course through it counts."""
        pattern, ages = self.target, self.ages(spans)
        even = np.array(pattern.shares)
        even[: pattern.months] = even[: pattern.months].mean()
        ratio = spans.mean(pattern.share(*ages)) / max(spans.mean(average(even, *ages)), 1e-9)
        return float(_GUESS * abs(np.log(ratio))) if pattern.guessed else 0.0


class Trend(Stored):
    settings: TrendSettings
    slope: float
    """The yearly change of the link."""
    count_slope: float | None = None
    """The part of it that the number of claims has, where that was estimated."""
    error: float = 0.0
    centre: float
    """The mean time of the experience, in months from 1970."""

    @property
    def annual(self) -> float:
        return float(np.expm1(self.slope))

    def years_before(self, moments: np.ndarray | float) -> np.ndarray:
        return np.asarray(start_of(self.settings.to) - moments) / 12


@dataclass(frozen=True)
class Asked:
    """What params.yaml asks for."""

    column: str | None
    development: DevelopmentSettings | None
    trend: TrendSettings | None


class Future(Stored):
    column: str | None
    """That of each row's year or date. None where the dates of cover give it."""
    development: Development | None = None
    trend: Trend | None = None
    undated: list[float] = [0.0] * 4
    """The `Levels` of a row with no date: the average."""
    perils: dict[str, "Future"] = {}
    """Where perils are priced apart, each one's own. They then make up the total."""

    @property
    def asked(self) -> Asked:
        development = self.development.settings if self.development else None
        return Asked(self.column, development, self.trend.settings if self.trend else None)

    def valued_at(self, as_at: float, *, earned: bool) -> "Future":
        """For claims that were valued at another time."""
        moved = {"as_at": as_at, "earned": earned}
        perils = {name: own.valued_at(as_at, earned=earned) for name, own in self.perils.items()}
        development = self.development and self.development.model_copy(update=moved)
        return self.model_copy(update={"development": development, "perils": perils})

    def middles(self, spans: Spans) -> np.ndarray:
        """The mean time of the losses that each row can have had."""
        return spans.until(self.development.as_at if self.development else None).middle

    def levels(self, spans: Spans) -> Levels:
        return Levels(*apart(each(self._levels, spans), 4))

    def _levels(self, spans: Spans) -> np.ndarray:
        parts = np.zeros((4, len(spans.first)))
        if self.development:
            parts[[0, 2]] = np.log(self.development.seen(spans))
        if trend := self.trend:
            slopes = [trend.slope, trend.count_slope or 0.0]
            parts[[1, 3]] = -np.outer(slopes, trend.years_before(self.middles(spans)))
        return np.where(np.isnan(spans.stop), np.array(self.undated)[:, None], parts)

    def error(self, spans: Spans) -> float:
        """The relative standard error that development and trend add to these rows' expectation."""
        spans = spans.dated
        if not len(spans.first):
            return 0.0
        own = self.development
        errors = [own.error(spans), own.error_of_shape(spans)] if own else []
        if self.trend:
            years = (spans.mean(self.middles(spans)) - self.trend.centre) / 12
            errors.append(self.trend.error * years)
        return float(np.linalg.norm(errors))
