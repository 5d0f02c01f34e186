"""The search for the two-way or three-way tables that earn a place."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import special

from ratecraft.models.glm.design import Draft, Side
from ratecraft.models.glm.shaping.evidence import Trial, find_sizes, joint_evidence
from ratecraft.models.glm.shaping.pairs import USUAL_TABLE, cell_codes, try_table
from ratecraft.models.glm.shaping.residuals import Residuals

# Or a triple.
Pair = tuple[Draft, ...]

_MOST_PAIRS = 20
# A table must be worth the price of one entry. After so many tables, each needs so many more.
_CHEAP_PAIRS, _DEARER = 6, 3
# The chance that a portfolio without interactions is given one for its own evidence.
_FALSE_ALARM = 0.03
# What the weaker pairs must show together, the share that is taken for noise beforehand, and the
# share of a table's effect that must be real.
_TOGETHER, _NOISE, _BAR = 3.0, 0.5, 0.4


class Search:
    """Tries every pair against the residuals, on sums over its cells."""

    def __init__(
        self,
        sides: Mapping[Draft, Side],
        pairs: Sequence[Pair],
        weak: Collection[str],
        most: int = _MOST_PAIRS,
    ) -> None:
        """A pair with one of the `weak` factors is kept only if it passes the bar."""
        self.sides, self._pairs, self._weak, self._most = sides, pairs, weak, most
        self._alone: dict[Pair, float] = {}
        self._latest: dict[Pair, Trial] = {}
        self.kept: list[Pair] = []
        self._bar = float(special.ndtri(_FALSE_ALARM / max(len(self._pairs), 2))) ** 2

    def _try(self, pair: Pair, residuals: Residuals) -> tuple[np.ndarray, np.ndarray]:
        """Returns each row's cell, and each cell's effect."""
        both = {draft: self.sides[draft] for draft in pair}
        codes = cell_codes(both)
        self._latest[pair], effects = try_table(tuple(both.values()), codes, residuals)
        return codes, effects

    def run(self, residuals: Residuals) -> list[Pair]:
        """Take the best pair, allow for it, and go on. Run it again once those are fitted.

        The first run takes only pairs that pass the bar alone, if there are any, since their
        echoes in other pairs would pass for many weak interactions.
        """
        before, latest = len(self.kept), self._latest
        others = [pair for pair in self._pairs if pair not in self.kept]
        for pair in others:
            self._try(pair, residuals)
            self._alone.setdefault(pair, latest[pair].evidence)
        likely = [pair for pair in others if not any(d.name in self._weak for d in pair)]
        trials = [latest[pair] for pair in likely if latest[pair].evidence <= self._bar]
        sizes = find_sizes(trials + [latest[p] for p in self.kept], usual=USUAL_TABLE, noise=_NOISE)
        strong = [pair for pair in others if latest[pair].evidence > self._bar]
        if (strong and not before) or joint_evidence(trials, sizes) < (0 if before else _TOGETHER):
            likely = []

        def earns(pair: Pair) -> bool:
            trial = latest[pair]
            entries = 1 + _DEARER * max(len(self.kept) + 1 - _CHEAP_PAIRS, 0)
            if trial.evidence * residuals.dispersion < entries * residuals.price:
                return False
            return trial.evidence > self._bar or (pair in likely and trial.real_share(sizes) > _BAR)

        waiting = list(filter(earns, others))
        while waiting and len(self.kept) < self._most:
            # A table seldom adds to another's evidence, so only the leader needs a fresh look.
            leader = max(waiting, key=lambda pair: latest[pair].evidence)
            codes, effects = self._try(leader, residuals)
            if any(latest[other].evidence > latest[leader].evidence for other in waiting):
                continue
            waiting.remove(leader)
            if earns(leader):
                self.kept.append(leader)
                residuals = residuals.beside(effects[codes])
        return self.kept[before:]

    def candidates(self) -> pd.DataFrame:
        records = [
            (
                *(d.name for d in pair),
                alone,
                self._latest[pair].evidence,
                self._bar,
                pair in self.kept,
            )
            for pair, alone in sorted(self._alone.items(), key=lambda item: -item[1])
        ]
        names = ["feature", "other", "third"][: max(map(len, self._pairs), default=2)]
        return pd.DataFrame(records, columns=[*names, "evidence", "evidence_left", "bar", "kept"])
