"""Two-way tables: their columns, and the search for those that earn a place."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy import special

from ratecraft.models.glm.design import Block, Draft, PairDraft, Side
from ratecraft.models.glm.shaping.residuals import Residuals
from ratecraft.models.glm.terms import along

_MOST_PAIRS, _MOST_CELLS = 8, 1200
# The chance that a portfolio without interactions is given one.
_FALSE_ALARM = 0.03
# A table must save as much deviance as so many entries cost.
_FEWEST_ENTRIES = 5
# A three-way table keeps only its smoothest waves. The prior leaves the others next to nothing.
_MOST_WAVES = 200


def _prior(side: Side) -> np.ndarray:
    """A root of the prior covariance along a side: a random walk, or levels that are all alike."""
    size = len(side.axis)
    orders = np.arange(1, size)
    waves = np.cos(np.pi * (np.arange(size)[:, None] + 0.5) * orders / size)
    return waves / orders if side.ordered else waves


def _waves(sides: Sequence[Side]) -> np.ndarray:
    """(cells, waves): a root of the prior covariance of a whole table."""
    waves = reduce(np.kron, map(_prior, sides))
    if len(sides) == 2 or waves.shape[1] <= _MOST_WAVES:
        return waves
    sizes = np.linalg.norm(waves, axis=0)
    # Waves of one size stay or go together, so that no level is favoured.
    least = min(np.sort(sizes)[-_MOST_WAVES - 1] * (1 + 1e-9), sizes.max() * (1 - 1e-9))
    return waves[:, sizes > least]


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
    return (np.append(side.places, -1) % (len(side.axis) + 1)).astype(np.int32)[draft.codes]


def _labels(side: Side) -> list[str]:
    starts = side.axis.starts
    return side.axis.labels if starts is None else [f"from {start:.6g}" for start in starts]


def draft_pair(
    both: Mapping[Draft, Side], volume: np.ndarray, *, smoothed: bool, named: bool
) -> PairDraft:
    """The table of two factors, or of three."""
    sides = tuple(both.values())
    shape = [len(side.axis) + 1 for side in sides]
    codes = np.ravel_multi_index([_row_places(*own) for own in both.items()], shape)
    codes, cells = codes.astype(np.int32), np.bincount(codes, volume, int(np.prod(shape)))
    joint = cells.reshape(shape)[(slice(-1),) * len(shape)]
    joint = joint + 1e-9 * joint.mean()
    apart = reduce(np.multiply.outer, _margins(joint)) * joint.sum()
    # Centred by the margins alone, a monotone factor's own table is monotone too.
    mass = apart if any(d.steering.chain is not None for d in both) else joint + 1e-6 * apart
    if smoothed:
        basis = _waves(sides)
        labels = [f"wave {number + 1}" for number in range(basis.shape[1])]
    else:
        others = [np.arange(len(shares)) != shares.argmax() for shares in _margins(joint)]
        kept = reduce(np.multiply.outer, others).ravel()
        basis = np.eye(len(kept))[:, kept]
        labels = [" × ".join(cell) for cell in product(*map(_labels, sides))]
        labels = [label for label, used in zip(labels, kept, strict=True) if used]
    basis = with_averages(_purified(basis, mass).reshape(*mass.shape, -1), mass)
    block = Block(labels, True, basis=basis.reshape(len(cells), -1), selected=smoothed)
    return PairDraft(codes, cells, [block], sides, mass, named)


@dataclass(frozen=True)
class _Trial:
    evidence: float
    """Twice the log of the ratio of marginal likelihoods, with the table and without."""
    effects: np.ndarray


class Search:
    """Tries every pair against the residuals, on sums over its cells."""

    def __init__(self, sides: Mapping[Draft, Side], residuals: Residuals) -> None:
        self._sides, self._residuals = sides, residuals
        self._places = {draft: _row_places(draft, side) for draft, side in sides.items()}

    def _codes(self, pair: tuple[Draft, Draft]) -> tuple[np.ndarray, tuple[int, int]]:
        first, second = (len(self._sides[draft].axis) + 1 for draft in pair)
        return self._places[pair[0]] * second + self._places[pair[1]], (first, second)

    def _try(self, pair: tuple[Draft, Draft]) -> _Trial:
        codes, shape = self._codes(pair)
        sums = self._residuals.sums(codes, shape[0] * shape[1])
        information, score = (values.reshape(shape)[:-1, :-1] for values in sums)
        basis = np.kron(*(_prior(self._sides[draft]) for draft in pair))
        basis = _purified(basis, information + 1e-9 * information.mean())
        sizes, axes = np.linalg.eigh(basis.T * information.ravel() @ basis)
        sizes, pulls = np.maximum(sizes, 0), axes.T @ (score.ravel() @ basis)
        penalties = max(sizes.max(), 1e-9 * information.sum()) * np.logspace(-7, 2, 55)[:, None]
        fits = pulls**2 / (sizes + penalties) / self._residuals.dispersion
        evidence = (fits - np.log1p(sizes / penalties)).sum(axis=1)
        effects = basis @ (axes @ (pulls / (sizes + penalties[evidence.argmax()])))
        return _Trial(max(evidence.max(), 0), np.pad(effects.reshape(score.shape), (0, 1)).ravel())

    def run(self, barred: set[frozenset[str]]) -> tuple[list[tuple[Draft, Draft]], pd.DataFrame]:
        """Take the best pair, allow for it, and go on. Returns those kept, and all that were tried.

        Without an interaction the evidence is 0 half of the time, and else about chi-squared with
        one degree of freedom. The bar allows for the number of pairs, and falls as tables are
        found: a portfolio with several interactions is likely to have more.
        """
        residuals = self._residuals
        pairs = [
            p for p in combinations(self._sides, 2) if frozenset(d.name for d in p) not in barred
        ]

        def bar(found: int) -> float:
            chance = min(_FALSE_ALARM * max(found, 1) ** 2, 0.5) / max(len(pairs), 2)
            worth = _FEWEST_ENTRIES * residuals.price / residuals.dispersion
            return max(float(special.ndtri(chance)) ** 2, worth)

        alone = {pair: self._try(pair).evidence for pair in pairs}
        latest, bars, room = dict(alone), {}, _MOST_CELLS
        kept: list[tuple[Draft, Draft]] = []
        waiting = {pair for pair in pairs if alone[pair] > bar(_MOST_PAIRS)}
        while waiting and len(kept) < _MOST_PAIRS:
            # A table seldom adds to another's evidence, so only the leader needs a fresh look.
            leader = max((pair for pair in pairs if pair in waiting), key=latest.__getitem__)
            trial = self._try(leader)
            latest[leader] = trial.evidence
            if any(latest[other] > trial.evidence for other in waiting):
                continue
            waiting.remove(leader)
            bars[leader] = bar(len(kept))
            if trial.evidence > bars[leader] and len(trial.effects) <= room:
                kept.append(leader)
                room -= len(trial.effects)
                residuals.score -= residuals.working * trial.effects[self._codes(leader)[0]]
        records = [
            (
                pair[0].name,
                pair[1].name,
                alone[pair],
                latest[pair],
                bars.get(pair, bar(len(kept))),
                pair in kept,
            )
            for pair in sorted(pairs, key=alone.__getitem__, reverse=True)
        ]
        columns = ["feature", "other", "evidence", "evidence_left", "bar", "kept"]
        return kept, pd.DataFrame(records, columns=columns)
