"""node2vec's second-order random walks, all advanced together as tensors.

From v, having come from t, the step to x has a probability proportional to alpha * w(v, x), where
alpha is 1/p if x is t, 1 if t has an edge to x, and 1/q otherwise (Shi, section 2.2).
"""

import numpy as np
import torch
from torch import Tensor

from ratecraft.graphs.structure import LevelGraph

_REJECTION_ROUNDS = 8
_MOST_CANDIDATES = 2**22
# Whole-number weights keep running sums exact, on devices without float64 too.
_TICKS = 2**24


class Walker:
    """Walks on one graph. A walk that meets a dead end rests at the extra node `self.end`."""

    def __init__(self, graph: LevelGraph, *, p: float, q: float, random: torch.Generator) -> None:
        self.end = len(graph.nodes)
        self._p, self._q, self._random = p, q, random
        stuck = np.flatnonzero(np.bincount(graph.sources, minlength=self.end + 1) == 0)
        keys = np.r_[graph.sources, stuck] * (self.end + 1)
        keys += np.r_[graph.targets, np.full(len(stuck), self.end)]
        order = np.argsort(keys, kind="stable")
        sources, targets = np.divmod(keys[order], self.end + 1)
        weights = np.r_[graph.weights, np.ones(len(stuck))][order]
        shares = weights / np.bincount(sources, weights)[sources]
        degrees = np.bincount(sources)

        def tensor(values: np.ndarray) -> Tensor:
            return torch.as_tensor(values.astype(np.int64), device=random.device)

        self._weighted = bool(np.ptp(graph.weights) > 0)
        self._keys, self._targets = tensor(keys[order]), tensor(targets)
        self._degrees, self._starts = tensor(degrees), tensor(np.cumsum(degrees) - degrees)
        self._ticks = tensor(np.ceil(shares * _TICKS))
        self._running = self._ticks.cumsum(0)

    def walk(self, starts: Tensor, length: int) -> Tensor:
        """One walk from each start, shaped (steps, walks)."""
        steps = [starts, self._propose(starts)]
        while len(steps) < length:
            plain = self._p == self._q == 1
            steps.append(self._propose(steps[-1]) if plain else self._biased(*steps[-2:]))
        return torch.stack(steps)

    def _below(self, bounds: Tensor) -> Tensor:
        draws = torch.randint(2**62, bounds.shape, generator=self._random, device=bounds.device)
        return draws % bounds

    def _draw(self, running: Tensor, ticks: Tensor, first: Tensor, counts: Tensor) -> Tensor:
        """From each run of `counts` entries, one in proportion to its ticks."""
        low = running[first] - ticks[first]
        drawn = low + self._below(running[first + counts - 1] - low)
        return torch.searchsorted(running, drawn, right=True)

    def _propose(self, nodes: Tensor) -> Tensor:
        first, degrees = self._starts.index_select(0, nodes), self._degrees.index_select(0, nodes)
        if self._weighted:
            return self._targets.index_select(
                0, self._draw(self._running, self._ticks, first, degrees)
            )
        return self._targets.index_select(0, first + self._below(degrees))

    def _bias(self, previous: Tensor, following: Tensor) -> Tensor:
        """Alpha, scaled so that its largest value is 1."""
        keys = previous * (self.end + 1) + following
        slots = torch.searchsorted(self._keys, keys).clamp_(max=len(self._keys) - 1)
        alpha = torch.where(self._keys.index_select(0, slots) == keys, 1.0, 1 / self._q)
        alpha = torch.where(following == previous, 1 / self._p, alpha)
        return alpha.masked_fill_(following == self.end, 1e9).div_(max(1, 1 / self._p, 1 / self._q))

    def _biased(self, previous: Tensor, current: Tensor) -> Tensor:
        """Rejection sampling; the few walks still refused are then drawn from the full formula."""
        following = torch.empty_like(current)
        waiting = torch.arange(len(current), device=current.device)
        for _ in range(_REJECTION_ROUNDS):
            proposed = self._propose(current.index_select(0, waiting))
            following[waiting] = proposed
            luck = torch.rand(len(waiting), generator=self._random, device=current.device)
            waiting = waiting[luck >= self._bias(previous.index_select(0, waiting), proposed)]
            if len(waiting) < len(current) // 16:
                break
        if len(waiting):
            widest = int(self._degrees.index_select(0, current.index_select(0, waiting)).max())
            for part in waiting.split(max(1, _MOST_CANDIDATES // widest)):
                following[part] = self._exact(previous[part], current[part])
        return following

    def _exact(self, previous: Tensor, current: Tensor) -> Tensor:
        degrees = self._degrees[current]
        first = degrees.cumsum(0) - degrees
        owner = torch.repeat_interleave(degrees)
        edges = (
            torch.arange(len(owner), device=owner.device) + (self._starts[current] - first)[owner]
        )
        candidates = self._targets[edges]
        bias = self._bias(previous[owner], candidates).clamp_(max=1)
        ticks = (self._ticks[edges] * bias * 2**14).ceil().long()
        return candidates[self._draw(ticks.cumsum(0), ticks, first, degrees)]
