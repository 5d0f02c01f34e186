"""Stacked layers. Activations are shaped (members, features, rows)."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ratecraft.features.text import PADDING
from ratecraft.networks.kernels import tanh_


class Initialiser:
    """Draws each member's start from a generator of its own, whichever stack it is trained in."""

    def __init__(self, members: Sequence[int], seed: int, stream: int = 0) -> None:
        self._random = [np.random.default_rng([seed, stream, member]) for member in members]

    def uniform(self, *shape: int, bound: float) -> np.ndarray:
        drawn = [random.uniform(-bound, bound, shape) for random in self._random]
        return np.stack(drawn).astype(np.float32)

    def xavier(self, outputs: int, inputs: int, *, fan_in: int | None = None) -> np.ndarray:
        """Glorot's uniform start; `fan_in` is the layer's where this is one part of it."""
        return self.uniform(outputs, inputs, bound=math.sqrt(6 / (outputs + (fan_in or inputs))))

    def zeros(self, *shape: int) -> np.ndarray:
        return np.zeros((len(self._random), *shape), dtype=np.float32)


def entity_mask(sizes: Sequence[int], dimensions: int) -> np.ndarray:
    """(dimensions, levels): each category has rows of its own, and the larger get the remainder."""
    shares = np.full(len(sizes), max(dimensions // max(len(sizes), 1), 1))
    shares[np.argsort(-np.array(sizes), kind="stable")[: max(dimensions - shares.sum(), 0)]] += 1
    owner = np.arange(len(sizes))
    return (np.repeat(owner, shares)[:, None] == np.repeat(owner, sizes)).astype(np.float32)


def blockwise_xavier(start: Initialiser, mask: np.ndarray) -> np.ndarray:
    """Xavier's start for each block of a masked matrix, as if the block stood alone."""
    fans = mask.sum(axis=0, keepdims=True) + mask.sum(axis=1, keepdims=True)
    return start.uniform(*mask.shape, bound=1) * mask * np.sqrt(6 / np.maximum(fans, 1))


def shared_linear(weight: Tensor, inputs: Tensor) -> Tensor:
    """All members read the same (features, rows), so their layers are one wide product."""
    members, outputs, _ = weight.shape
    return (weight.flatten(0, 1) @ inputs).view(members, outputs, inputs.shape[1])


def activate(values: Tensor, activation: str) -> Tensor:
    if activation == "leaky_relu":
        return functional.leaky_relu(values, 0.3)
    return values.relu() if activation == "relu" else tanh_(values)


def drop_out(values: Tensor, share: float, random: torch.Generator | None) -> Tensor:
    if not share or random is None:
        return values
    kept = torch.empty_like(values).bernoulli_(1 - share, generator=random)
    return values * kept.div_(1 - share)


def pool_words(vectors: Tensor, words: Tensor, pooling: str) -> Tensor:
    """From (members, vocabulary, dimensions) and (rows, length) to (members, features, rows).

    `root` pooling, for word effects, is the sum over the square root of the number of words.
    """
    members, size, dimensions = vectors.shape
    table = vectors.transpose(0, 1).reshape(size, members * dimensions)
    if pooling == "flatten":
        looked_up = functional.embedding(words, table) * (words != PADDING).unsqueeze(2)
        return looked_up.view(len(words), -1, members, dimensions).permute(2, 1, 3, 0).flatten(1, 2)
    present = words != PADDING
    lengths = present.sum(dim=1, dtype=words.dtype)
    starts = lengths.cumsum(0, dtype=words.dtype) - lengths
    mode = "sum" if pooling == "root" else pooling
    pooled = functional.embedding_bag(words[present], table, starts, mode=mode)
    if pooling == "root":
        pooled = pooled / lengths.to(pooled.dtype).sqrt()[:, None]
    return pooled.T.reshape(members, dimensions, len(words))
