"""Where a number's effect jumps, and whether its bands stray from the spline on their own."""

from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from ratecraft.models.glm.design import Block, Draft, centred
from ratecraft.models.glm.penalties import Factored, Quadratic
from ratecraft.models.glm.shaping.pairs import random_walk
from ratecraft.models.glm.shaping.residuals import Residuals
from ratecraft.models.glm.terms import BandTerm

_MOST_JUMPS, _WAVES = 10, 60
# The evidence that a jump needs, in logarithms of the number of bands, and that stray bands need.
_JUMP_BAR, _STRAY_BAR = 1.6, 6.0
# The size of a jump and of the walk before the data is seen, on the link scale.
_USUAL_JUMP, _USUAL_WALK = 0.4, 0.03


class _Curve:
    """One number on its own, against what the other factors leave: a line, bends, deviations."""

    def __init__(self, draft: Draft, effects: np.ndarray, residuals: Residuals) -> None:
        size = len(effects)
        self._weights, score = residuals.sums(draft.codes, size)
        self._pull, self._dispersion = score + self._weights * effects, residuals.dispersion
        self._smooth = np.column_stack([np.ones(size), draft.table.toarray()])
        self.steps = 1.0 * (np.arange(size)[:, None] >= np.arange(size))
        self._prior = self._dispersion / (_USUAL_JUMP * residuals.unit) ** 2
        self._floor = 1e-6 * self._prior

    def fit(self, jumps: list[int], *rough: np.ndarray) -> tuple[float, int]:
        """Twice the log marginal likelihood, and the likeliest place of one more jump."""
        smooth = self._smooth.shape[1]
        design = np.hstack([self._smooth, *rough, self.steps[:, jumps]])
        weighted = design.T * self._weights
        quadratic = Quadratic(weighted @ design, design.T @ self._pull, self._dispersion)
        ends = accumulate([own.shape[1] for own in rough], initial=smooth)
        shrunk = [slice(*span) for span in pairwise([2, *ends])]
        penalties = np.full(design.shape[1], self._prior)
        penalties[:2] = self._floor
        for span in shrunk:
            penalties[span] = quadratic.first_guess(span) + self._floor
        penalties, factored = quadratic.settle(penalties, shrunk, floor=self._floor, steps=25)
        left = self._pull - self._weights * (design @ factored.solve(quadratic.pull))
        gains = (left @ self.steps) ** 2 / (self._novelty(weighted, factored) + self._prior)
        gains[[0, *jumps]] = 0
        return quadratic.evidence(penalties, factored), int(np.argmax(gains))

    def _novelty(self, weighted: np.ndarray, factored: Factored) -> np.ndarray:
        """The information on each step that the curve does not have already."""
        shared = ((factored.root @ weighted @ self.steps) ** 2).sum(axis=0)
        return np.maximum(self._weights @ self.steps - shared, 0)


def _starts(draft: Draft) -> np.ndarray:
    return draft.term.starts if isinstance(draft.term, BandTerm) else np.zeros(0)


def step_block(draft: Draft, places: list[int], *, shrunk: bool) -> Block:
    starts = _starts(draft)
    steps = 1.0 * (np.arange(len(starts))[:, None] >= places)
    labels = [f"jump at {starts[place]:.6g}" for place in places]
    return Block(labels, shrunk, basis=centred(steps, draft.volume), selected=True)


def with_jumps(
    draft: Draft, effects: np.ndarray, residuals: Residuals, doubt: float = 0.0
) -> Draft:
    """Add each jump that is likelier than not, and a random walk for what is rougher than a spline.

    A scale such as a bonus-malus also has single values that stand out. If its bands show more
    than noise around the curve, each gets a shrunken effect of its own.

    A number that has shown no smooth effect needs `doubt` more evidence, or it comes back as it is.
    """
    if len(effects) < 4:
        return draft
    curve = _Curve(draft, effects, residuals)
    alone, walk = np.eye(len(effects)), random_walk(len(effects))[:, :_WAVES]
    jumps: list[int] = []
    evidence, place = curve.fit([], alone)
    while len(jumps) < _MOST_JUMPS:
        better, following = curve.fit([*jumps, place], alone)
        if better - evidence < _JUMP_BAR * np.log(len(effects)) + doubt or not place:
            break
        jumps.append(place)
        evidence, place, doubt = better, following, 0.0
    added = [step_block(draft, sorted(jumps), shrunk=False)] if jumps else []
    plain = curve.fit(jumps)[0]
    strays = evidence - plain > _STRAY_BAR + doubt
    if doubt and not strays and curve.fit(jumps, walk)[0] - plain < doubt:
        return draft
    labels = [f"wave {number + 1}" for number in range(walk.shape[1])]
    added.append(Block(labels, True, centred(walk, draft.volume), usual=_USUAL_WALK))
    if strays:
        labels = [f"from {start:.6g}" for start in _starts(draft)]
        added.append(Block(labels, True, slots=np.arange(len(labels)), selected=True))
    # The bends had stood in for these, so their penalty is chosen afresh.
    trend, bends = draft.blocks
    return replace(draft, blocks=[trend, replace(bends), *added])
