"""Piecewise-linear encodings of numbers, with knots where the training rows call for them."""

import numpy as np

from ratecraft.core.storage import Array, Stored
from ratecraft.features.bands import band_codes, find_bands
from ratecraft.portfolio.table import Portfolio

_QUANTILES = 4
# The fall in deviance that a knot must bring. The best of a few hundred useless ones brings 9.
_SIGNIFICANT = 16.0


class Ramps(Stored):
    """Ramp i rises from 0 at knot i to 1 at knot i + 1."""

    knots: Array
    means: Array

    @classmethod
    def fit(cls, values: np.ndarray, train: Portfolio, most: int) -> "Ramps":
        values = values.astype(np.float32)
        knots = _knots(values, train, most)
        distinct, counts = np.unique(values, return_counts=True)
        heights = np.interp(distinct, knots, np.arange(len(knots)))
        means = [
            np.average(np.clip(heights - ramp, 0, 1), weights=counts)
            for ramp in range(len(knots) - 1)
        ]
        return cls(knots=knots, means=np.array(means, dtype=np.float32))

    def heights(self, values: np.ndarray) -> np.ndarray:
        return np.interp(values, self.knots, np.arange(len(self.knots)))


def _knots(values: np.ndarray, train: Portfolio, most: int) -> np.ndarray:
    """A few quantiles, then one bend, step or spike after another while each is significant.

    Every knot is a chance to fit noise, so a smooth number keeps few, and a scale along which
    risk jumps, as a bonus-malus does, gets them at its jumps. More rows support more knots.
    """
    bands = find_bands(values)
    places, codes = bands.starts, band_codes(bands.starts, values)
    size = len(places)
    shares = np.linspace(0, 1, max(min(_QUANTILES, most - 1), 1) + 1)
    chosen = {0, *np.searchsorted(np.cumsum(bands.rows), shares * len(values)).tolist()}

    family = train.family
    expected = train.mean(train.balancing_shift())
    residuals = train.weight * (train.target - expected)
    mass = np.bincount(codes, train.weight * expected if family.multiplicative else train.weight)
    sums = np.bincount(codes, residuals)
    # A band's variance grows with its mean, but a band without claims still has some.
    level = np.maximum(1 + sums / mass, 0.5) if family.multiplicative else 1.0
    precision = mass / level * mass.sum() / max(train.draws.squares(residuals).sum(), 1e-300)
    root = np.sqrt(precision)[:, None]
    response = sums / mass * root[:, 0]

    index = np.arange(size)
    hinges = np.maximum(places[:, None] - places, 0).astype(float)
    shapes = np.hstack([hinges, index[:, None] > index, np.eye(size)]) * root
    while len(chosen) + 3 <= most:
        basis = np.column_stack([np.ones(size), hinges[:, sorted(chosen)[:-1]]]) * root
        span = np.linalg.qr(basis)[0]
        novel = shapes - span @ (span.T @ shapes)
        gains = (response @ novel) ** 2 / (
            (novel**2).sum(axis=0) + 1e-6 * (shapes**2).sum(axis=0) + 1e-12
        )
        shape, place = divmod(int(np.argmax(gains)), size)
        added = {min(max(place + step, 0), size - 1) for step in ([0], [0, 1], [-1, 0, 1])[shape]}
        if gains.max() < _SIGNIFICANT or added <= chosen:
            break
        chosen |= added
    return places[sorted(chosen)]
