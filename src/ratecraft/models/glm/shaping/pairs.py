"""The columns of a two-way or three-way table."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import product

import numpy as np

from ratecraft.core.piecewise.values import each
from ratecraft.models.glm.design import Block, Draft, PairDraft, Side
from ratecraft.models.glm.shaping.evidence import Trial
from ratecraft.models.glm.shaping.residuals import Residuals
from ratecraft.models.glm.terms import along

# Strong factors have strong interactions. Before any row is seen, a table has the usual size if
# each factor has this spread, and grows with this power of each.
USUAL_TABLE, _SPREAD, _POWER = 0.023, 0.2, 0.6
# Flat factors may interact too: what is added to a spread, and the least share of the usual size.
_FLAT, _LEAST = 0.015, 0.05
# The share of an interaction that is expected to strengthen or weaken a factor's own effect.
_ALIKE = 0.3
# A band far out in a tail counts as this many standard deviations from the mean effect, at most.
_FARTHEST = 3.0
# A table keeps so many of its largest waves, and any as large as the last: all, for two categories.
_MOST_WAVES = 200
# A cell has half its say where it has this share of the average cell's information.
_THIN = 0.01
# A table is rough or smooth, whichever has more evidence.
_DECAYS = (0.5, 1.0)


def random_walk(size: int, decay: float = 1.0) -> np.ndarray:
    """(places, waves): a root of its covariance. With less `decay` it is rougher; with 0, noise."""
    orders = np.arange(1, size)
    return np.asarray(
        np.cos(np.pi * (np.arange(size)[:, None] + 0.5) * orders / size) / orders**decay
    )


def _prior(side: Side, decay: float) -> np.ndarray:
    """A root of the prior covariance along a side.

    Part follows the factor's own effect. The rest is a random walk, or levels that are all alike.
    """
    waves = random_walk(len(side.axis), decay if side.ordered else 0)
    waves = waves / np.sqrt((waves**2).sum() / len(waves))
    if side.profile is None:
        return np.asarray(waves)
    own = side.profile.clip(-_FARTHEST, _FARTHEST)
    own = own - own.mean()
    both = np.column_stack([np.sqrt(_ALIKE) * own, np.sqrt(1 - _ALIKE) * waves])
    axes, sizes, _ = np.linalg.svd(both, full_matrices=False)
    # The columns are centred, so the last size is 0.
    return np.asarray(axes * sizes)[:, :-1]


def _expected(sides: Sequence[Side]) -> float:
    """The size to expect of their table, in usual tables."""
    return max(math.prod((side.spread + _FLAT) / _SPREAD for side in sides) ** _POWER, _LEAST)


def _waves(sides: Sequence[Side], decay: float = 1.0) -> np.ndarray:
    """(cells, waves): a root of the prior covariance of a whole table of size 1."""
    waves = reduce(np.kron, [_prior(side, decay) for side in sides])
    if waves.shape[1] <= _MOST_WAVES:
        return waves
    sizes = np.linalg.norm(waves, axis=0)
    # Waves of one size stay or go together, so that no level is favoured.
    return waves[:, sizes > np.sort(sizes)[-_MOST_WAVES] * (1 - 1e-9)]


def _purified(basis: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Columns over cells, less whatever the tables with one axis fewer could say instead."""
    lower = np.hstack(
        [
            reduce(
                np.kron,
                [
                    np.ones((size, 1)) if n == left_out else np.eye(size)
                    for n, size in enumerate(mass.shape)
                ],
            )
            for left_out in reversed(range(mass.ndim))
        ]
    )
    root = np.sqrt(mass.ravel() / mass.sum())[:, None]
    return basis - lower @ np.linalg.lstsq(root * lower, root * basis)[0]


def _tapered(basis: np.ndarray, mass: np.ndarray, volume: np.ndarray) -> np.ndarray:
    """Purified by `mass`, and drawn to no effect in the cells with next to no `volume`.

    The waves alone would carry the other cells' pattern into those, ever stronger.
    """
    say = volume / (volume + _THIN * volume.mean() + 1e-300)
    return say.reshape(-1, 1) * _purified(basis, mass * say)


def _margins(mass: np.ndarray) -> list[np.ndarray]:
    """The share of each band or class, for each axis."""
    return [along(mass, position).sum(axis=1) / mass.sum() for position in range(mass.ndim)]


def with_averages(cells: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Add the row and the column of an unseen level: the others' average."""
    for axis, shares in enumerate(_margins(mass)):
        average = np.tensordot(shares, cells, (0, axis))
        cells = np.concatenate([cells, np.expand_dims(average, axis)], axis)
    return cells


def _row_places(draft: Draft, side: Side) -> np.ndarray:
    places = (np.append(side.places, -1) % (len(side.axis) + 1)).astype(np.int32)
    return each(np.take, places, draft.codes)


def _labels(side: Side) -> list[str]:
    starts = side.axis.starts
    return side.axis.labels if starts is None else [f"from {start:.6g}" for start in starts]


def _shape(sides: Sequence[Side]) -> list[int]:
    """With the row and the column of an unseen level."""
    return [len(side.axis) + 1 for side in sides]


def _seen(values: np.ndarray, sides: Sequence[Side]) -> np.ndarray:
    """One value for each cell, as a grid without those."""
    return values.reshape(_shape(sides))[(slice(-1),) * len(sides)]


def cell_codes(both: Mapping[Draft, Side]) -> np.ndarray:
    """Each row's cell."""
    first, *others = (_row_places(*own) for own in both.items())
    for places, size in zip(others, _shape(list(both.values()))[1:], strict=True):
        first = first * size + places
    return first


def _trial(
    basis: np.ndarray,
    information: np.ndarray,
    score: np.ndarray,
    residuals: Residuals,
    overlap: np.ndarray | None = None,
) -> Trial:
    basis = basis * residuals.unit / np.sqrt(residuals.dispersion)
    own = basis.T * information.ravel() @ basis
    if overlap is not None:
        shared = overlap @ basis
        own -= shared.T @ shared
    return Trial(own, score.ravel() @ basis / np.sqrt(residuals.dispersion))


def try_table(
    sides: Sequence[Side], codes: np.ndarray, residuals: Residuals, *, jointly: bool
) -> tuple[Trial, np.ndarray]:
    """What the residuals say for a table, and its likeliest effect in each cell.

    Tables of related factors stand in for each other. Once one is fitted, the residuals say next to
    nothing for the other, unless it is tried `jointly`: with the fitted terms free to change.
    The trial's sizes are divided by `_expected`, so that those of all pairs can be compared.
    """
    size = int(np.prod(_shape(sides)))
    information, score = (_seen(values, sides) for values in residuals.sums(codes, size))
    mass = information + 1e-9 * information.mean()
    basis, overlap = _expected(sides) * _tapered(_waves(sides), mass, mass), None
    if jointly:
        overlap = residuals.overlap(codes, size)[:, _seen(np.arange(size), sides).ravel()]
    trial = _trial(basis, information, score, residuals, overlap)
    effects = residuals.unit * (basis @ trial.coefficients).reshape(score.shape)
    return trial, np.pad(effects, (0, 1)).ravel()


def draft_pair(
    both: Mapping[Draft, Side], volume: np.ndarray, residuals: Residuals | None, *, named: bool
) -> PairDraft:
    """The table of two factors, or of three.

    Given `residuals` it is smoothed, and has only the waves that so many rows could show.
    """
    sides, codes = tuple(both.values()), cell_codes(both)
    cells = np.bincount(codes, volume, int(np.prod(_shape(sides))))
    joint = _seen(cells, sides)
    joint = joint + 1e-9 * joint.mean()
    apart = reduce(np.multiply.outer, _margins(joint)) * joint.sum()
    # Centred by the margins alone, a monotone factor's own table is monotone too.
    mass = apart if any(d.steering.chain is not None for d in both) else joint + 1e-6 * apart
    usual = USUAL_TABLE * _expected(sides)
    if residuals is not None:
        information, score = (_seen(own, sides) for own in residuals.sums(codes, len(cells)))
        bases = [_tapered(_waves(sides, decay), mass, joint) for decay in _DECAYS]
        trials = [(_trial(own, information, score, residuals), own) for own in bases]
        trial, basis = max(trials, key=lambda own: own[0].evidence)
        basis = basis @ trial.seen_axes(max(trial.size, usual))
        labels = [f"wave {number + 1}" for number in range(basis.shape[1])]
    else:
        others = [np.arange(len(shares)) != shares.argmax() for shares in _margins(joint)]
        kept = reduce(np.multiply.outer, others).ravel()
        basis = _purified(np.eye(len(kept))[:, kept], mass)
        labels = [" × ".join(cell) for cell in product(*map(_labels, sides))]
        labels = [label for label, used in zip(labels, kept, strict=True) if used]
    basis = with_averages(basis.reshape(*mass.shape, -1), mass).reshape(len(cells), -1)
    block = Block(labels, True, basis=basis, selected=residuals is not None, usual=usual)
    return PairDraft(codes, cells, [block], sides, mass, named)
