"""The search for the two-way or three-way tables that earn a place."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import special

from ratecraft.models.glm.design import Draft, Side
from ratecraft.models.glm.shaping.evidence import Trial, weigh_together
from ratecraft.models.glm.shaping.pairs import USUAL_TABLE, cell_codes, try_table
from ratecraft.models.glm.shaping.residuals import Residuals

# Or a triple.
Pair = tuple[Draft, ...]

_MOST_PAIRS = 20
# A table must be worth the price of one entry. After so many tables, each needs so many more.
_CHEAP_PAIRS, _DEARER = 6, 3
# The chance that some pair passes the bar in a portfolio without interactions.
_FALSE_ALARM = 0.03
# The evidence that the weaker pairs need together. A portfolio with several interactions tends to
# have more, so each table kept after the first takes so much off, even to below 0.
_JOINT_BAR, _DISCOUNT = 0.5, 1.5
# A weaker pair must be expected to save so many times its price.
_MARGIN = 2
# A pair whose evidence has fallen by so much since other tables were fitted overlaps them.
_FALL = 3.0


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
        self._overlapping: set[Pair] = set()
        self.kept: list[Pair] = []
        self._bar = float(special.ndtri(_FALSE_ALARM / max(len(self._pairs), 2))) ** 2

    def _try(self, pair: Pair, residuals: Residuals) -> tuple[np.ndarray, np.ndarray]:
        """Returns each row's cell, and each cell's effect."""
        both = {draft: self.sides[draft] for draft in pair}
        codes = cell_codes(both)
        self._latest[pair], effects = try_table(
            tuple(both.values()), codes, residuals, jointly=pair in self._overlapping
        )
        return codes, effects

    def _plausible(self, others: list[Pair]) -> list[Pair]:
        """The pairs that need not pass the bar, if many small interactions are likely.

        The first tables must pass it, if any can. Until they are fitted, part of their effect shows
        in other pairs, and would look like such interactions.
        """
        if not self.kept and any(self._latest[pair].evidence > self._bar for pair in others):
            return []
        likely = [pair for pair in others if not any(d.name in self._weak for d in pair)]
        together = weigh_together((self._latest[pair] for pair in likely), USUAL_TABLE)[1]
        return likely if together > _JOINT_BAR - _DISCOUNT * max(len(self.kept) - 1, 0) else []

    def run(self, residuals: Residuals) -> list[Pair]:
        """Take the best pair, allow for it, and go on. Run it again once those are fitted."""
        before, latest = len(self.kept), self._latest
        others = [pair for pair in self._pairs if pair not in self.kept]
        for pair in others:
            self._try(pair, residuals)
            if self._alone.setdefault(pair, latest[pair].evidence) > latest[pair].evidence + _FALL:
                self._overlapping.add(pair)
                self._try(pair, residuals)
        plausible = self._plausible(others)
        sizes = weigh_together((latest[pair] for pair in plausible + self.kept), USUAL_TABLE)[0]

        def earns(pair: Pair) -> bool:
            entries = 1 + _DEARER * max(len(self.kept) + 1 - _CHEAP_PAIRS, 0)
            price = entries * residuals.price / residuals.dispersion
            if latest[pair].evidence > max(self._bar, price):
                return True
            return pair in plausible and latest[pair].expected_saving(sizes) > _MARGIN * price

        def rank(pair: Pair) -> tuple[bool, float]:
            strong = latest[pair].evidence > self._bar
            return strong, latest[pair].evidence if strong else latest[pair].expected_saving(sizes)

        waiting = {pair: rank(pair) for pair in others if earns(pair)}
        while waiting and len(self.kept) < self._most:
            # A table seldom adds to another's evidence, so only the leader needs a fresh look.
            leader = max(waiting, key=waiting.__getitem__)
            codes, effects = self._try(leader, residuals)
            waiting[leader] = rank(leader)
            if waiting[leader] < max(waiting.values()):
                continue
            del waiting[leader]
            if earns(leader):
                self.kept.append(leader)
                residuals = residuals.after_adding(
                    effects[codes], jointly=leader in self._overlapping
                )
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
