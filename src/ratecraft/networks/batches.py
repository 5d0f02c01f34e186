"""Encoded rows on the device, and their widening into a batch's inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ratecraft.features.inputs import InputEncoder, Inputs
from ratecraft.networks.kernels import lookup
from ratecraft.networks.layers import shared_linear
from ratecraft.networks.training import Rows

# Up to this many levels in all, a batch's one-hot product is faster than looking levels up.
ONE_HOT_LEVELS = 128


@dataclass(frozen=True)
class Picks:
    """A product with a sparse input, as weighted lookups."""

    table: Tensor
    """(members * features, slots)."""
    slots: Tensor
    """(rows, picks)."""
    strengths: Tensor


def add_up(parts: Sequence[Picks], members: int) -> Tensor:
    """The sum of all these lookups: (members, features, rows), with rows outermost in memory."""
    starts = accumulate([part.table.shape[1] for part in parts], initial=0)
    summed = lookup(
        torch.cat([part.table for part in parts], dim=1).T,
        torch.cat([part.slots + start for part, start in zip(parts, starts, strict=False)], dim=1),
        torch.cat([part.strengths for part in parts], dim=1),
    )
    return summed.view(len(summed), members, -1).permute(1, 2, 0)


class Feed:
    """What turns compact rows into inputs: knots, level shares, graph vectors and texts."""

    def __init__(
        self,
        encoder: InputEncoder,
        inputs: Inputs,
        device: torch.device,
        dtype: torch.dtype = torch.float32,
    ) -> None:
        self.device, self.dtype = device, dtype
        self.rows: Rows = {
            "numbers": self.tensor(inputs.numbers),
            "heights": self.tensor(inputs.heights),
            "levels": self.tensor(inputs.levels),
            "lookups": self.tensor(inputs.lookups),
        }
        self.vectors = [self.tensor(table) for table in inputs.vectors]
        self.texts = [self.tensor(table) for table in inputs.texts]
        sizes = np.array([len(ramps.means) for ramps in encoder.ramps], dtype=np.int32)
        self._ramp_starts = self.tensor(np.cumsum(sizes, dtype=np.int32) - sizes)
        # Running sums of weights make each number carry the ramps of all numbers before it, so
        # those are taken off again, along with each ramp's mean.
        later = np.repeat(np.arange(len(sizes))[::-1], sizes)
        means = np.concatenate([np.zeros(0), *(ramps.means for ramps in encoder.ramps)])
        self._ramp_excess = self.tensor(later + means)
        self.spans = list(pairwise(encoder.level_starts))
        self.level_count = encoder.level_starts[-1]
        averages = np.zeros((self.level_count, len(self.spans)))
        for column, (low, high) in enumerate(self.spans):
            averages[low:high, column] = encoder.categories[column].shares
        self.averages = self.tensor(averages)
        """(levels, categories): the one-hot vector of each category's average row."""
        self.any_unseen = bool((inputs.levels < 0).any())

    def tensor(self, values: np.ndarray) -> Tensor:
        floats = np.float64 if self.dtype == torch.float64 else np.float32
        copy = np.array(values, floats if values.dtype.kind == "f" else None, order="C")
        return torch.as_tensor(copy, device=self.device)

    def dense(self, rows: Rows) -> Tensor:
        """(inputs, rows), in the order of `InputEncoder.dense_inputs`."""
        vectors = [
            table.index_select(0, rows["lookups"][:, column])
            for column, table in enumerate(self.vectors)
        ]
        return torch.cat([rows["numbers"], *vectors], dim=1).T

    def climb(self, weight: Tensor, rows: Rows) -> Picks:
        """(members, features, ramps) times the centred ramps, as lookups in running sums.

        A number has climbed every ramp below it and a part of one more, so two lookups do the
        work of a product with all its ramps, and knots cost next to nothing.
        """
        wide = weight.flatten(0, 1)
        running = functional.pad(wide, (1, 1)).cumsum(dim=1)
        table = running - (wide @ self._ramp_excess / len(self._ramp_starts))[:, None]
        whole = rows["heights"].int()
        part = rows["heights"] - whole
        below = whole + self._ramp_starts
        return Picks(table, torch.cat([below, below + 1], 1), torch.cat([1 - part, part], 1))

    def words(self, rows: Rows, text: int) -> Tensor:
        return self.texts[text].index_select(0, rows["lookups"][:, len(self.vectors) + text])


@dataclass
class LevelBatch:
    """A batch's levels. One that training never saw counts as its category's average."""

    feed: Feed
    codes: Tensor
    """(rows, categories), -1 where unseen."""
    present: Tensor | None = None
    """(rows, categories): zero where a category is blanked or left out."""

    @cached_property
    def _slots(self) -> tuple[Tensor, Tensor]:
        """Slots and strengths. The slots past the levels are the categories' averages."""
        strengths = self.present
        if strengths is None:
            strengths = torch.ones(
                self.codes.shape, dtype=self.feed.dtype, device=self.codes.device
            )
        if not self.feed.any_unseen:
            return self.codes, strengths
        columns = torch.arange(self.codes.shape[1], dtype=torch.int32, device=self.codes.device)
        return torch.where(self.codes < 0, self.feed.level_count + columns, self.codes), strengths

    @cached_property
    def one_hot(self) -> Tensor:
        """(levels, rows)."""
        (slots, strengths), count = self._slots, self.feed.level_count
        hot = strengths.new_zeros(count + len(self.feed.spans), len(slots))
        hot.scatter_(0, slots.T.long(), strengths.T)
        return (
            hot[:count] + self.feed.averages @ hot[count:] if self.feed.any_unseen else hot[:count]
        )

    def picks(self, weight: Tensor) -> Picks:
        wide = weight.flatten(0, 1)
        if self.feed.any_unseen:
            wide = torch.cat([wide, wide @ self.feed.averages], dim=1)
        return Picks(wide, *self._slots)

    def embed(self, weight: Tensor) -> Tensor:
        """From (members, features, levels) to (members, features, rows)."""
        if self.feed.level_count <= ONE_HOT_LEVELS:
            return shared_linear(weight, self.one_hot)
        return add_up([self.picks(weight)], len(weight)).contiguous()

    def only(self, column: int) -> "LevelBatch":
        present = torch.zeros(self.codes.shape, dtype=self.feed.dtype, device=self.codes.device)
        present[:, column] = 1
        return LevelBatch(self.feed, self.codes, present)
