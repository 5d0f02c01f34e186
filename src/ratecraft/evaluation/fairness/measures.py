"""One price by group: its mean, observed over expected, and two measures of disparity.

The intervals are 95%, for the price as it stands, on rows that it was not fitted on. They come
from each row's influence on a measure, so they allow for weights and for a customer's several rows.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from scipy import special

from ratecraft.core.families import Z95
from ratecraft.evaluation.comparison import compute_difference
from ratecraft.evaluation.fairness.groups import UNKNOWN, Groups
from ratecraft.evaluation.scored import FEWEST_DRAWS, FEWEST_EVENTS, Scored

# A group must hold this share of the exposure to stand for an attribute's disparity.
_LARGE = 0.05
Interval = tuple[float, float, float]
_NONE: Interval = (np.nan, np.nan, np.nan)


@dataclass(frozen=True)
class Price:
    scored: Scored
    rate: np.ndarray
    """For a unit of exposure in the period priced. `scored` is at each row's own year."""
    passed: np.ndarray
    """Whether each row is on the good side of the cut-off."""


@dataclass(frozen=True)
class _Estimate:
    value: float
    influence: np.ndarray
    """What each row adds to the estimate's error."""

    @classmethod
    def mean(cls, values: np.ndarray, weight: np.ndarray) -> "_Estimate":
        mean = float(np.average(values, weights=weight))
        return cls(mean, weight * (values - mean) / weight.sum())

    def __sub__(self, other: "_Estimate") -> "_Estimate":
        return _Estimate(self.value - other.value, self.influence - other.influence)

    def __abs__(self) -> "_Estimate":
        return _Estimate(abs(self.value), np.sign(self.value) * self.influence)

    def interval(self, scored: Scored, *groups: np.ndarray) -> Interval:
        """The smallest of the groups behind it sets the degrees of freedom."""
        if (draws := min(_draws(scored, inside) for inside in groups)) < FEWEST_DRAWS:
            return self.value, np.nan, np.nan
        variance = scored.draws.squares(self.influence).sum() * draws / (draws - 1)
        margin = float(special.stdtrit(draws - 1, 0.975) * np.sqrt(variance))
        return self.value, self.value - margin, self.value + margin


def _draws(scored: Scored, inside: np.ndarray) -> float:
    draws = scored.draws
    if draws.clusters is not None:
        return len(np.unique(draws.clusters[inside]))
    return float(inside.sum() if draws.copies is None else draws.copies[inside].sum())


def _standardised(
    scored: Scored, rate: np.ndarray, inside: np.ndarray, reference: np.ndarray
) -> _Estimate:
    """(mean - the reference's) / sqrt((variance + the reference's) / 2), of the prices."""
    means, variances = [], []
    for rows in (inside, reference):
        means.append(_Estimate.mean(rate, scored.volume * rows))
        variances.append(_Estimate.mean((rate - means[-1].value) ** 2, scored.volume * rows))
    gap, pooled = means[0] - means[1], (variances[0].value + variances[1].value) / 2
    if pooled <= (1e-6 * means[1].value) ** 2:
        alike = np.isclose(means[0].value, means[1].value, rtol=1e-6, atol=0)
        return _Estimate(0.0 if alike else np.nan, 0 * gap.influence)
    value = gap.value / np.sqrt(pooled)
    widening = (variances[0].influence + variances[1].influence) / (4 * pooled)
    return _Estimate(value, gap.influence / np.sqrt(pooled) - value * widening)


def _impact_ratio(price: Price, inside: np.ndarray, reference: np.ndarray) -> Interval:
    """The group's share of rows that pass, over the reference's."""
    scored, passed = price.scored, price.passed * 1.0
    own, other = (_Estimate.mean(passed, scored.weight * rows) for rows in (inside, reference))
    if not other.value or not own.value:
        return (0.0, np.nan, np.nan) if other.value else _NONE
    logs = [_Estimate(np.log(e.value), e.influence / e.value) for e in (own, other)]
    ratio, lower, upper = np.exp((logs[0] - logs[1]).interval(scored, inside, reference))
    return ratio, lower, upper


def _observed_over_expected(scored: Scored, inside: np.ndarray) -> Interval:
    totals, family = scored.totals(np.where(inside, 0, 1)), scored.family
    observed, expected = totals.observed[0], totals.expected[0] or np.nan
    ratio = observed / expected
    if _draws(scored, inside) < FEWEST_DRAWS or totals.events(family)[0] < FEWEST_EVENTS:
        return ratio, np.nan, np.nan
    if not family.neutral or not observed:
        margin = Z95 * np.sqrt(totals.widest[0]) / abs(expected)
        return ratio, 0.0 if family.neutral else ratio - margin, ratio + margin
    # The outcomes vary as the group's own level says, and not as its price does.
    squares = scored.draws.squares(
        inside * scored.weight * (scored.target - ratio * scored.prediction)
    )
    variance = max(squares.sum(), totals.variance[0] * min(ratio, 1) ** family.power)
    spread = np.exp(Z95 * np.sqrt(variance) / observed)
    return ratio, ratio / spread, ratio * spread


def _named(name: str, interval: Interval) -> dict[str, float]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), interval, strict=True))


def _each(groups: Groups) -> Iterator[tuple[str, np.ndarray, np.ndarray | None]]:
    """Each group's label and rows, and the rows that it is set against."""
    reference = groups.codes == groups.reference
    for code, label in [*enumerate(groups.labels), (-1, UNKNOWN)]:
        if (inside := groups.codes == code).any():
            yield label, inside, reference if code != groups.reference and reference.any() else None


def compute_gaps(scored: Scored, rate: np.ndarray, groups: Groups) -> pd.DataFrame:
    """The mean rate and its standardised difference. No outcome is read.

    There is a row for each group that has rows, and a last one for those where it is not known.
    """
    records = []
    for label, inside, reference in _each(groups):
        mean, difference = _Estimate.mean(rate, scored.volume * inside), _NONE
        if reference is not None:
            estimate = _standardised(scored, rate, inside, reference)
            difference = estimate.interval(scored, inside, reference)
        records.append(
            {"group": label, "reference": label == groups.labels[groups.reference]}
            | {"share": scored.volume[inside].sum() / scored.volume.sum()}
            | _named("mean", mean.interval(scored, inside))
            | _named("standardised", difference)
        )
    return pd.DataFrame(records)


def compute_measures(price: Price, groups: Groups) -> pd.DataFrame:
    """`compute_gaps`, with observed over expected and the adverse impact ratio."""
    scored = price.scored
    records = [
        {"passed": np.average(price.passed, weights=scored.weight * inside)}
        | _named("balance", _observed_over_expected(scored, inside))
        | _named("impact", _NONE if reference is None else _impact_ratio(price, inside, reference))
        for _, inside, reference in _each(groups)
    ]
    return compute_gaps(scored, price.rate, groups).join(pd.DataFrame(records))


def compute_trade_off(before: Price, after: Price, groups: Groups) -> dict[str, object]:
    """What a change of model costs in deviance, and gains for the large group furthest off.

    The gain is the fall in the size of that group's standardised difference.
    """
    scored, reference = before.scored, groups.codes == groups.reference
    cost: dict[str, object] = asdict(compute_difference(after.scored, scored))
    others = {n: rows for n, rows, against in _each(groups) if against is not None and n != UNKNOWN}
    if not others:
        return cost
    least = _LARGE * scored.volume[groups.codes >= 0].sum()
    gaps = {n: _standardised(scored, before.rate, rows, reference) for n, rows in others.items()}
    label = max(gaps, key=lambda n: (scored.volume[others[n]].sum() >= least, abs(gaps[n].value)))
    inside = others[label]
    left = _standardised(scored, after.rate, inside, reference)
    return (
        cost
        | {"group": label, "before": gaps[label].value, "after": left.value}
        | _named("gain", (abs(gaps[label]) - abs(left)).interval(scored, inside, reference))
        | {"impact_before": _impact_ratio(before, inside, reference)[0]}
        | {"impact_after": _impact_ratio(after, inside, reference)[0]}
    )
