"""One price by group: its mean, observed over expected, and two measures of disparity.

The intervals are 95%, for the price as it stands, on rows that it was not fitted on. They come
from each row's influence on a measure, so they allow for weights and for a customer's several rows.
"""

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

    def interval(self, scored: Scored, draws: float) -> Interval:
        """`draws` is the size of the smallest group behind it."""
        if draws < FEWEST_DRAWS:
            return self.value, np.nan, np.nan
        variance = scored.draws.squares(self.influence).sum() * draws / (draws - 1)
        margin = float(special.stdtrit(draws - 1, 0.975) * np.sqrt(variance))
        return self.value, self.value - margin, self.value + margin


def _draws(scored: Scored, inside: np.ndarray) -> float:
    draws = scored.draws
    if draws.clusters is not None:
        return len(np.unique(draws.clusters[inside]))
    return float(inside.sum() if draws.copies is None else draws.copies[inside].sum())


def _standardised(scored: Scored, inside: np.ndarray, reference: np.ndarray) -> _Estimate:
    """(mean - the reference's) / sqrt((variance + the reference's) / 2), of the prices."""
    means, variances = [], []
    for rows in (inside, reference):
        means.append(_Estimate.mean(scored.rate, scored.volume * rows))
        variances.append(_Estimate.mean((scored.rate - means[-1].value) ** 2, scored.volume * rows))
    gap, pooled = means[0] - means[1], (variances[0].value + variances[1].value) / 2
    if pooled <= (1e-6 * means[1].value) ** 2:
        alike = np.isclose(means[0].value, means[1].value, rtol=1e-6, atol=0)
        return _Estimate(0.0 if alike else np.nan, 0 * gap.influence)
    value = gap.value / np.sqrt(pooled)
    widening = (variances[0].influence + variances[1].influence) / (4 * pooled)
    return _Estimate(value, gap.influence / np.sqrt(pooled) - value * widening)


def _impact_ratio(
    scored: Scored, cut_off: float, inside: np.ndarray, reference: np.ndarray, draws: float
) -> Interval:
    """The group's share of rows at or under the cut-off, over the reference's."""
    passed = (scored.rate <= cut_off) * 1.0
    own, other = (_Estimate.mean(passed, scored.weight * rows) for rows in (inside, reference))
    if not other.value or not own.value:
        return (0.0, np.nan, np.nan) if other.value else _NONE
    logs = [_Estimate(np.log(e.value), e.influence / e.value) for e in (own, other)]
    ratio, lower, upper = np.exp((logs[0] - logs[1]).interval(scored, draws))
    return ratio, lower, upper


def _observed_over_expected(scored: Scored, inside: np.ndarray, draws: float) -> Interval:
    totals, family = scored.totals(np.where(inside, 0, 1)), scored.family
    observed, expected = totals.observed[0], totals.expected[0] or np.nan
    ratio = observed / expected
    if draws < FEWEST_DRAWS or totals.events(family)[0] < FEWEST_EVENTS:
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


def compute_measures(scored: Scored, groups: Groups, cut_off: float) -> pd.DataFrame:
    """A row for each group that has rows, and last one for the rows where it is not known."""
    reference, records = groups.codes == groups.reference, []
    for code, label in [*enumerate(groups.labels), (-1, UNKNOWN)]:
        if not (inside := groups.codes == code).any():
            continue
        own = _draws(scored, inside)
        difference = ratio = _NONE
        if code != groups.reference and reference.any():
            fewest = min(own, _draws(scored, reference))
            difference = _standardised(scored, inside, reference).interval(scored, fewest)
            ratio = _impact_ratio(scored, cut_off, inside, reference, fewest)
        price = _Estimate.mean(scored.rate, scored.volume * inside).interval(scored, own)
        records.append(
            {"group": label, "reference": code == groups.reference}
            | {"share": scored.volume[inside].sum() / scored.volume.sum()}
            | {"passed": np.average(scored.rate <= cut_off, weights=scored.weight * inside)}
            | _named("mean", price)
            | _named("balance", _observed_over_expected(scored, inside, own))
            | _named("standardised", difference)
            | _named("impact", ratio)
        )
    return pd.DataFrame(records)


def compute_trade_off(
    before: Scored, after: Scored, groups: Groups, cut_offs: tuple[float, float]
) -> dict[str, object]:
    """What a change of model costs in deviance, and gains for the large group furthest off.

    The gain is the fall in the size of that group's standardised difference.
    """
    cost: dict[str, object] = asdict(compute_difference(after, before))
    reference, least = (
        groups.codes == groups.reference,
        _LARGE * before.volume[groups.codes >= 0].sum(),
    )
    others = {
        label: inside
        for code, label in enumerate(groups.labels)
        if code != groups.reference and (inside := groups.codes == code).any()
    }
    if not others or not reference.any():
        return cost
    gaps = {label: _standardised(before, inside, reference) for label, inside in others.items()}
    label = max(gaps, key=lambda n: (before.volume[others[n]].sum() >= least, abs(gaps[n].value)))
    inside = others[label]
    fewest = min(_draws(before, rows) for rows in (inside, reference))
    left = _standardised(after, inside, reference)
    ratios = (
        _impact_ratio(scored, cut_off, inside, reference, fewest)[0]
        for scored, cut_off in zip((before, after), cut_offs, strict=True)
    )
    return (
        cost
        | {"group": label, "before": gaps[label].value, "after": left.value}
        | _named("gain", (abs(gaps[label]) - abs(left)).interval(before, fewest))
        | dict(zip(("impact_before", "impact_after"), ratios, strict=True))
    )
