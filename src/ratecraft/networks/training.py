"""The one training loop: many small networks descend together as one stack.

Every weight has the members on its first axis. Members see the same batches, but have their own
start, their own early stopping and their own best weights, and no arithmetic mixes them.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.optim.adam import adam
from torch.optim.nadam import nadam

from ratecraft.core.progress import progress
from ratecraft.networks.settings import TrainingSettings

Weights = dict[str, Tensor]
Rows = dict[str, Tensor]
Loss = Callable[[Weights, Rows, torch.Generator | None], Tensor]
"""Each member's mean loss on these rows. The generator is given in training, for noise."""

# Members times rows in one pass; more than this and the activations leave the processor's cache.
PASS_SIZE = 2**15


@dataclass(frozen=True)
class Problem:
    weights: Weights
    loss: Loss
    masks: Weights = field(default_factory=dict)
    """Zeros mark entries that must keep their starting value."""
    frozen: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Trained:
    weights: Weights
    history: pd.DataFrame
    """member, epoch, train, validation: one row for each epoch that a member ran."""
    diverged: np.ndarray


def row_count(rows: Rows) -> int:
    return len(next(iter(rows.values())))


def slices(rows: Rows, size: int) -> Iterator[Rows]:
    for start in range(0, row_count(rows), size):
        yield {name: values[start : start + size] for name, values in rows.items()}


class _Stack:
    """The members still training: weights, their average and the optimiser's state.

    Each is one flat tensor, so a step costs a few calls however many layers there are.
    """

    def __init__(self, problem: Problem, settings: TrainingSettings) -> None:
        self._settings = settings
        learning = {k: v for k, v in problem.weights.items() if k not in problem.frozen}
        self._fixed = {name: problem.weights[name] for name in problem.frozen}
        self._shapes = {name: value.shape[1:] for name, value in learning.items()}
        self.members = np.arange(row_count(learning))
        self._current = torch.cat([value.ravel() for value in learning.values()])
        self._average = self._current.clone()
        self._first, self._second, self._free, self._decays = (
            torch.zeros_like(self._current) for _ in range(4)
        )
        for name, free in self._views(self._free).items():
            free.copy_(problem.masks[name]) if name in problem.masks else free.fill_(1)
            if not name.endswith("bias"):
                self._views(self._decays)[name].copy_(free)
        self._masked = bool(problem.masks)
        # The fused Adam counts its steps on the device; NAdam counts them on the CPU.
        self._steps = torch.zeros((), device=self._current.device)
        self._nadam_state = torch.ones((), device="cpu"), torch.zeros((), device="cpu")
        self._taken = 0
        self._bind()

    def _views(self, flat: Tensor) -> Weights:
        count = len(self.members)
        parts = flat.split([count * shape.numel() for shape in self._shapes.values()])
        return {
            name: part.view(count, *shape)
            for (name, shape), part in zip(self._shapes.items(), parts, strict=True)
        }

    def _bind(self) -> None:
        views = self._views(self._current)
        self._leaves = {name: view.detach().requires_grad_() for name, view in views.items()}

    def averaged(self) -> Weights:
        flat = self._average if self._settings.averaging else self._current
        return self._views(flat) | self._fixed

    def keep(self, kept: np.ndarray) -> None:
        """Go on with these members only, so that the others cost nothing further."""
        index = torch.as_tensor(np.flatnonzero(kept), device=self._current.device)
        for name in ("_current", "_average", "_first", "_second", "_free", "_decays"):
            views = self._views(getattr(self, name)).values()
            setattr(self, name, torch.cat([view[index].ravel() for view in views]))
        self._fixed = {name: value[index] for name, value in self._fixed.items()}
        self.members = self.members[kept]
        self._bind()

    def step(self, loss: Loss, batch: Rows, random: torch.Generator, steps_in_epoch: int) -> Tensor:
        """One update; returns each member's loss before it."""
        settings = self._settings
        losses = loss(self._leaves | self._fixed, batch, random)
        parts = torch.autograd.grad(
            losses.sum(), list(self._leaves.values()), allow_unused=True, materialize_grads=True
        )
        gradient = torch.cat([part.ravel() for part in parts])
        if self._masked:
            gradient.mul_(self._free)
        if settings.l2:
            gradient.addcmul_(self._current, self._decays, value=2 * settings.l2)
        if settings.weight_decay:
            shrink = -settings.learning_rate * settings.weight_decay
            self._current.addcmul_(self._current, self._decays, value=shrink)
        state = [self._current], [gradient], [self._first], [self._second]
        rate = settings.learning_rate
        if settings.optimiser == "nadam":
            product, steps = self._nadam_state
            nadam(
                *state, [product], [steps], foreach=False,
                lr=rate, beta1=0.9, beta2=0.999, eps=1e-8, weight_decay=0, momentum_decay=4e-3,
            )  # fmt: skip
        else:
            adam(
                *state, [], [self._steps], fused=True, amsgrad=False, maximize=False,
                lr=rate, beta1=0.9, beta2=0.999, eps=1e-8, weight_decay=0,
            )  # fmt: skip
        self._taken += 1
        if settings.averaging:
            # Early on the average is short, so that it forgets the random start.
            span = min(settings.averaging * steps_in_epoch, self._taken / 3)
            self._average.lerp_(self._current, 1 / max(span, 1))
        return losses.detach()


@torch.no_grad()
def mean_loss(loss: Loss, weights: Mapping[str, Tensor], rows: Rows) -> np.ndarray:
    size = max(256, PASS_SIZE // max(row_count(dict(weights)), 4))
    parts = [loss(dict(weights), part, None) * row_count(part) for part in slices(rows, size)]
    return torch.stack(parts).cpu().numpy().sum(axis=0, dtype=float) / row_count(rows)


def train(
    problem: Problem,
    rows: Rows,
    validation: Rows | None,
    settings: TrainingSettings,
    *,
    seed: int,
    label: str = "training",
    lengths: np.ndarray | None = None,
) -> Trained:
    """Descend the loss. Without validation rows, the epoch's training loss decides when to stop.

    With `lengths`, each member trains for its own number of epochs, and keeps its last weights.
    """
    stack = _Stack(problem, settings)
    device = next(iter(problem.weights.values())).device
    # Batches have a generator of their own, so that they are the same with and without noise.
    shuffling = np.random.default_rng(seed)
    noise = torch.Generator(device).manual_seed(seed)
    best = {name: value.clone() for name, value in problem.weights.items()}
    lowest = np.full(len(stack.members), np.inf)
    to_beat = lowest.copy()
    improved_at = np.zeros(len(stack.members), dtype=int)
    diverged = np.zeros(len(stack.members), dtype=bool)
    count = row_count(rows)
    history = []
    for epoch in progress(range(1, settings.epochs + 1), label):
        order = torch.as_tensor(shuffling.permutation(count), device=device)
        batches = order.tensor_split(math.ceil(count / settings.rows_in_a_step(count)))
        total = torch.zeros(len(stack.members), device=device)
        for index in batches:
            batch = {name: values.index_select(0, index) for name, values in rows.items()}
            total += stack.step(problem.loss, batch, noise, len(batches))
        members, weights = stack.members, stack.averaged()
        training = total.cpu().numpy().astype(float) / len(batches)
        score = training if validation is None else mean_loss(problem.loss, weights, validation)
        history.append(np.column_stack([members, np.full(len(members), epoch), training, score]))
        diverged[members] = ~np.isfinite(score) | ~np.isfinite(training)
        better = ((score < lowest[members]) | (lengths is not None)) & ~diverged[members]
        lowest[members[better]] = score[better]
        renewed = members[better & (score < to_beat[members])]
        to_beat[renewed], improved_at[renewed] = lowest[renewed] * (1 - settings.tolerance), epoch
        source = torch.as_tensor(np.flatnonzero(better), device=device)
        target = torch.as_tensor(members[better], device=device)
        for name, value in weights.items():
            best[name][target] = value[source]
        patient = epoch - improved_at[members] < settings.patience
        going = (patient if lengths is None else epoch < lengths[members]) & ~diverged[members]
        if not going.any():
            break
        if not going.all():
            stack.keep(going)
    table = pd.DataFrame(np.vstack(history), columns=["member", "epoch", "train", "validation"])
    return Trained(best, table.astype({"member": int, "epoch": int}), diverged)
