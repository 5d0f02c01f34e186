"""Delong and Kozak's autoencoders (their section 3), as problems for the training loop."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ratecraft.features.inputs import InputEncoder
from ratecraft.networks.batches import Feed, LevelBatch
from ratecraft.networks.kernels import affine, tanh_
from ratecraft.networks.layers import Initialiser, blockwise_xavier, shared_linear
from ratecraft.networks.settings import CategoryAutoencoder, NumberAutoencoder
from ratecraft.networks.training import Problem, Rows, Weights


def _chosen(rows: int, features: int, share: float, random: torch.Generator) -> Tensor:
    """(rows, features): in each row, a random `share` of the features, to the nearest count."""
    scores = torch.rand(rows, features, generator=random, device=random.device)
    return scores.argsort(dim=1) < min(int(share * features + 0.5), features - 1)


def corrupt_levels(
    feed: Feed, rows: Rows, settings: CategoryAutoencoder, random: torch.Generator | None
) -> LevelBatch:
    codes = rows["levels"]
    if random is None or settings.corruption == "none":
        return LevelBatch(feed, codes)
    chosen = _chosen(len(codes), codes.shape[1], settings.corrupted, random)
    if settings.corruption == "zero":
        return LevelBatch(feed, codes, (~chosen).to(feed.dtype))
    everyone = feed.rows["levels"]
    donors = torch.randint(len(everyone), codes.shape, generator=random, device=codes.device)
    return LevelBatch(feed, torch.where(chosen, everyone.gather(0, donors), codes))


def corrupt_numbers(
    values: Tensor, settings: NumberAutoencoder, random: torch.Generator | None
) -> Tensor:
    """`values` is (members, inputs, rows); all members get the same noise."""
    if random is None or settings.corruption == "none":
        return values
    _, inputs, rows = values.shape
    if settings.corruption == "zero":
        return values * ~_chosen(rows, inputs, settings.corrupted, random).T
    noise = torch.randn(inputs, rows, generator=random, device=values.device)
    return values + settings.noise * noise


def decode(weights: Weights, codes: Tensor) -> Tensor:
    return affine(weights["decoder"], weights["decoder.bias"], codes)


class _GroupedCrossEntropy(torch.autograd.Function):
    """Equation 3.5. The gradient, softmax less one-hot, falls out of the forward pass."""

    @staticmethod
    def forward(context: Any, logits: Tensor, levels: LevelBatch) -> Tensor:
        codes = levels.codes.T.long().expand(len(logits), -1, -1)
        losses = -logits.gather(1, codes).sum(dim=1)
        gradient = torch.empty_like(logits)
        for low, high in levels.feed.spans:
            top = logits[:, low:high].amax(dim=1, keepdim=True)
            group = torch.sub(logits[:, low:high], top, out=gradient[:, low:high])
            group.mul_(math.log2(math.e)).exp2_()
            total = group.sum(dim=1, keepdim=True)
            group.div_(total)
            losses += (top + total.log_())[:, 0]
        context.gradient = gradient.sub_(levels.one_hot)
        return losses.mean(dim=1)

    @staticmethod
    def backward(context: Any, outer: Tensor) -> tuple[Tensor, None]:
        gradient = context.gradient
        return gradient.mul_(outer[:, None, None] / gradient.shape[2]), None


def cross_entropy(logits: Tensor, levels: LevelBatch) -> Tensor:
    """Each member's mean loss, with one softmax for each category."""
    return _GroupedCrossEntropy.apply(logits, levels)


def softmax_problem(
    feed: Feed, start: Initialiser, mask: np.ndarray, settings: CategoryAutoencoder
) -> Problem:
    """A linear encoder without bias under a softmax decoder. `mask` makes it joint or separate."""
    weights = {
        "levels": blockwise_xavier(start, mask),
        "decoder": blockwise_xavier(start, mask.T),
        "decoder.bias": start.zeros(mask.shape[1], 1),
    }

    def loss(weights: Weights, rows: Rows, random: torch.Generator | None) -> Tensor:
        codes = corrupt_levels(feed, rows, settings, random).embed(weights["levels"])
        return cross_entropy(decode(weights, codes), LevelBatch(feed, rows["levels"]))

    masks = {} if mask.all() else {"levels": feed.tensor(mask), "decoder": feed.tensor(mask.T)}
    return Problem({name: feed.tensor(value) for name, value in weights.items()}, loss, masks)


class Correspondence:
    """MCA's view of one-hot rows x: z = (x - p) / sqrt(c p), for c categories with shares p."""

    def __init__(self, encoder: InputEncoder, levels: np.ndarray) -> None:
        self._levels, self._count = levels, len(encoder.categories)
        self.shares = np.bincount(levels.ravel(), minlength=encoder.level_starts[-1]) / len(levels)
        self.spreads = np.sqrt(self._count * np.maximum(self.shares, 1 / len(levels)))

    def principal_axes(self, dimensions: int) -> np.ndarray:
        """(dimensions, levels); axes beyond the number of levels are zero."""
        size = len(self.shares)
        burt = sum(
            np.bincount((column[:, None] * size + self._levels).ravel(), minlength=size * size)
            for column in self._levels.T.astype(np.int64)
        )
        covariance = np.reshape(burt, (size, size)) / len(self._levels)
        covariance -= np.outer(self.shares, self.shares)
        axes = np.linalg.eigh(covariance / np.outer(self.spreads, self.spreads))[1][:, ::-1].T
        return np.vstack([axes, np.zeros((dimensions, size))])[:dimensions]

    def on_one_hot(self, weights: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """An autoencoder of z as one of x. Each x has c ones, so a bias is spread over them."""
        slopes = weights["encoder"] / self.spreads
        constant = weights["encoder.bias"] - slopes @ self.shares[:, None]
        return {
            "levels": slopes + constant / self._count,
            "decoder": weights["decoder"] * self.spreads[:, None],
            "decoder.bias": weights["decoder.bias"] * self.spreads[:, None] + self.shares[:, None],
        }


def tanh_weights(feed: Feed, start: Initialiser, inputs: int, units: int) -> Weights:
    weights = {
        "encoder": start.xavier(units, inputs),
        "encoder.bias": start.zeros(units, 1),
        "decoder": start.xavier(inputs, units),
        "decoder.bias": start.zeros(inputs, 1),
    }
    return {name: feed.tensor(value) for name, value in weights.items()}


def nonlinear_mca_problem(
    feed: Feed, start: Initialiser, view: Correspondence, settings: CategoryAutoencoder
) -> Problem:
    shares, spreads = feed.tensor(view.shares[:, None]), feed.tensor(view.spreads[:, None])

    def loss(weights: Weights, rows: Rows, random: torch.Generator | None) -> Tensor:
        noisy = (corrupt_levels(feed, rows, settings, random).one_hot - shares) / spreads
        codes = tanh_(shared_linear(weights["encoder"], noisy) + weights["encoder.bias"])
        clean = (LevelBatch(feed, rows["levels"]).one_hot - shares) / spreads
        return (decode(weights, codes) - clean).square().mean(dim=(1, 2))

    return Problem(tanh_weights(feed, start, feed.level_count, settings.dimensions), loss)


def level_codes(weights: Weights, feed: Feed, rows: Rows, *, squashed: bool) -> Tensor:
    codes = LevelBatch(feed, rows["levels"]).embed(weights["levels"])
    return codes.tanh() if squashed else codes


def first_layer_inputs(weights: Weights, feed: Feed, rows: Rows, *, squashed: bool) -> Tensor:
    """(members, codes + dense inputs, rows): what the second autoencoder reconstructs."""
    dense = feed.dense(rows).expand(len(weights["encoder"]), -1, -1)
    if "levels" not in weights:
        return dense
    return torch.cat([level_codes(weights, feed, rows, squashed=squashed), dense], dim=1)


def reconstruct_numbers(weights: Weights, values: Tensor) -> Tensor:
    """Equation 3.1."""
    return decode(weights, tanh_(affine(weights["encoder"], weights["encoder.bias"], values)))


def rescaled(weights: Weights, low: Tensor, high: Tensor, categories: int) -> Weights:
    """Section 4.3: codes that ran from `low` to `high`, (members, dimensions, 1), now fill [-1, 1].

    The whole constant is spread over the c ones of a row. The paper leaves its final -1 undivided,
    which would put the codes c - 1 too low.
    """
    middle, half = (high + low) / 2, (high - low) / 2
    half = torch.where(half > 1e-6, half, 1.0)
    return {
        "levels": (weights["levels"] - middle / categories) / half,
        "decoder": weights["decoder"] * half.transpose(1, 2),
        "decoder.bias": weights["decoder.bias"] + weights["decoder"] @ middle,
    }


def level_probabilities(logits: Tensor, starts: list[int]) -> Tensor:
    return torch.cat([logits[:, low:high].softmax(dim=1) for low, high in pairwise(starts)], dim=1)
