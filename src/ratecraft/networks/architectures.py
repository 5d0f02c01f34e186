"""The supervised networks: a shared trunk under a plain head or LocalGLMnet's attentions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from ratecraft.features.inputs import InputEncoder
from ratecraft.networks.batches import Feed, LevelBatch, Picks, add_up
from ratecraft.networks.jobs import Arrays
from ratecraft.networks.kernels import affine
from ratecraft.networks.layers import (
    Initialiser,
    activate,
    blockwise_xavier,
    drop_out,
    entity_mask,
    pool_words,
    shared_linear,
)
from ratecraft.networks.shape import Shape
from ratecraft.networks.training import Rows, Weights


@dataclass(frozen=True)
class Pass:
    """What the trunk computed for one batch."""

    dense: Tensor
    levels: LevelBatch
    codes: Tensor | None
    texts: list[Tensor]
    word_effects: list[Tensor]
    """(members, rows) for each text, or nothing."""
    hidden: Tensor


class Architecture:
    def __init__(self, shape: Shape, encoder: InputEncoder, dropout: float = 0.0) -> None:
        self.shape, self.encoder, self._dropout = shape, encoder, dropout
        self._numbers = len(encoder.numbers)
        self._graph_sizes = [len(graph.centre) for graph in encoder.graphs]

    def level_mask(self) -> np.ndarray | None:
        if self.shape.embedding != "entity":
            return None
        return entity_mask([len(item) for item in self.encoder.categories], self.shape.dimensions)

    def initial_weights(self, start: Initialiser, word_size: int) -> Arrays:
        """Xavier's weights and zero biases. Attentions start at zero, for a GLM to fill in."""
        shape, encoder = self.shape, self.encoder
        first, last = shape.hidden[0], shape.hidden[-1]
        levels, dense = encoder.level_starts[-1], len(encoder.dense_inputs)
        weights: Arrays = {}
        codes = 0
        if levels and shape.embedding != "direct":
            mask = self.level_mask()
            mask = np.ones((shape.dimensions, levels), np.float32) if mask is None else mask
            weights["levels"], codes = blockwise_xavier(start, mask), len(mask)
        widths = [
            word_size * (text.length if shape.pooling == "flatten" else 1) for text in encoder.texts
        ]
        ramps = len(encoder.ramp_owners)
        fan_in = dense + ramps + sum(widths) + (codes or levels)
        if ramps:
            weights["first.ramps"] = start.xavier(first, ramps, fan_in=fan_in)
        if codes:
            weights["first.codes"] = start.xavier(first, codes, fan_in=fan_in)
        elif levels:
            weights["levels"] = start.xavier(first, levels, fan_in=fan_in)
        weights["first.dense"] = start.xavier(first, dense, fan_in=fan_in)
        weights["first.bias"] = start.zeros(first, 1)
        for number, (text, width) in enumerate(zip(encoder.texts, widths, strict=True)):
            weights[f"words.{number}"] = start.uniform(len(text), word_size, bound=0.01)
            weights[f"first.text.{number}"] = start.xavier(first, width, fan_in=fan_in)
        weights |= self._initial_layers(start, "hidden", shape.hidden)
        weights["output.bias"] = start.zeros(1, 1)
        if shape.head == "plain":
            return weights | {"output": start.xavier(1, last)}
        blocks = {"dense": dense, "levels": levels}
        blocks |= {f"text.{number}": width for number, width in enumerate(widths)}
        for head in ("attention", "inner")[: 1 + (shape.head == "deep_local")]:
            for block, width in blocks.items():
                weights[f"{head}.{block}"] = start.zeros(last, width)
                weights[f"{head}.{block}.bias"] = start.zeros(1, width)
        if shape.head == "deep_local":
            weights |= self._initial_layers(start, "deep", [len(encoder.features), *shape.hidden])
        return weights

    @staticmethod
    def _initial_layers(start: Initialiser, name: str, sizes: list[int]) -> Arrays:
        weights = {}
        for layer, (inputs, outputs) in enumerate(pairwise(sizes)):
            weights[f"{name}.{layer}"] = start.xavier(outputs, inputs)
            weights[f"{name}.{layer}.bias"] = start.zeros(outputs, 1)
        return weights

    def _layers(
        self, weights: Weights, name: str, values: Tensor, random: torch.Generator | None
    ) -> Tensor:
        layer = 0
        while (key := f"{name}.{layer}") in weights:
            values = affine(weights[key], weights[f"{key}.bias"], values)
            values = drop_out(activate(values, self.shape.activation), self._dropout, random)
            layer += 1
        return values

    def run(self, weights: Weights, feed: Feed, rows: Rows, random: torch.Generator | None) -> Pass:
        dense, levels = feed.dense(rows), LevelBatch(feed, rows["levels"])
        codes = levels.embed(weights["levels"]) if "first.codes" in weights else None
        if codes is not None and self.shape.squashed:
            codes = codes.tanh()
        texts, effects = [], []
        for number in range(len(feed.texts)):
            words = feed.words(rows, number)
            texts.append(pool_words(weights[f"words.{number}"], words, self.shape.pooling))
            if f"effects.{number}" in weights:
                effects.append(pool_words(weights[f"effects.{number}"], words, "root")[:, 0])
        own = {f"first.text.{number}": text for number, text in enumerate(texts)}
        own |= {} if codes is None else {"first.codes": codes}
        picks = [feed.climb(weights["first.ramps"], rows)] if "first.ramps" in weights else []
        if codes is None and "levels" in weights:
            picks.append(levels.picks(weights["levels"]))
        first = _first_layer(weights, dense, own, picks)
        hidden = drop_out(activate(first, self.shape.activation), self._dropout, random)
        hidden = self._layers(weights, "hidden", hidden, random)
        done = Pass(dense, levels, codes, texts, effects, hidden)
        if self.shape.head != "deep_local":
            return done
        # Warnauts, 4.7: a second network reads the first one's contributions.
        inner = self.contributions(weights, done, head="inner")
        return replace(done, hidden=self._layers(weights, "deep", inner, random))

    def link(self, weights: Weights, done: Pass) -> Tensor:
        """(members, rows)."""
        return sum(done.word_effects, self._head(weights, done))

    def _head(self, weights: Weights, done: Pass) -> Tensor:
        if self.shape.head == "plain":
            return affine(weights["output"], weights["output.bias"], done.hidden).squeeze(1)
        # The sum of attention(x) * x, without forming the attentions: they are linear in the last
        # hidden layer, so their weights can meet x first.
        sums = shared_linear(_attention(weights, "attention.dense"), done.dense)
        if done.levels.feed.level_count:
            sums = sums + done.levels.embed(_centred_levels(weights, "attention", done.levels.feed))
        for number, text in enumerate(done.texts):
            sums = torch.baddbmm(sums, _attention(weights, f"attention.text.{number}"), text)
        return _against(sums, done.hidden) + weights["output.bias"][:, 0]

    def number_attentions(self, weights: Weights, done: Pass, head: str = "attention") -> Tensor:
        """(members, numbers, rows): the local coefficients of the scaled numbers."""
        slopes, bias = (
            weights[name][:, :, : self._numbers].transpose(1, 2)
            for name in (f"{head}.dense", f"{head}.dense.bias")
        )
        return torch.baddbmm(bias, slopes, done.hidden)

    def contributions(self, weights: Weights, done: Pass, head: str = "attention") -> Tensor:
        """(members, features, rows), in the order of `InputEncoder.features`."""
        numbers = self.number_attentions(weights, done, head) * done.dense[: self._numbers]
        blocks = [
            _against(sums, done.hidden)[:, None] for sums in self._blocks(weights, done, head)
        ]
        for place, effect in enumerate(done.word_effects, len(blocks) - len(done.word_effects)):
            blocks[place] = blocks[place] + effect[:, None]
        return torch.cat([numbers, *blocks], dim=1)

    def _blocks(self, weights: Weights, done: Pass, head: str) -> Iterator[Tensor]:
        feed = done.levels.feed
        centred = _centred_levels(weights, head, feed)
        for column in range(len(feed.spans)):
            yield done.levels.only(column).embed(centred)
        dense, regressors = _attention(weights, f"{head}.dense"), done.dense
        for low, high in pairwise(np.cumsum([self._numbers, *self._graph_sizes]).tolist()):
            yield shared_linear(dense[:, :, low:high], regressors[low:high])
        for number, text in enumerate(done.texts):
            yield torch.bmm(_attention(weights, f"{head}.text.{number}"), text)


def _first_layer(weights: Weights, dense: Tensor, own: Weights, picks: list[Picks]) -> Tensor:
    """Dense inputs are shared, `own` inputs differ by member, and sparse ones are looked up."""
    bias, members = weights["first.bias"], len(weights["first.bias"])
    if not picks:
        weight = torch.cat([weights[name] for name in (*own, "first.dense")], dim=2)
        inputs = torch.cat([*own.values(), dense.expand(members, -1, -1)], dim=1)
        return affine(weight, bias, inputs)
    # The bias rides along as the weight of a row of ones, which saves a pass each way.
    weight = torch.cat([weights["first.dense"], bias], dim=2).flatten(0, 1)
    inputs = torch.cat([dense.T, dense.new_ones(dense.shape[1], 1)], dim=1)
    # Lookups put rows outermost in memory; the other parts follow suit.
    first = torch.addmm(add_up(picks, members).permute(2, 0, 1).flatten(1), inputs, weight.T)
    first = first.view(len(first), members, -1)
    for name, values in own.items():
        first = first + torch.bmm(values.mT, weights[name].mT).transpose(0, 1)
    return first.permute(1, 2, 0)


def _attention(weights: Weights, name: str) -> Tensor:
    """(members, hidden + 1, regressors): the attention layer's weights above its bias."""
    return torch.cat([weights[name], weights[f"{name}.bias"]], dim=1)


def _centred_levels(weights: Weights, head: str, feed: Feed) -> Tensor:
    """The levels' attention weights, less their category's average: a centred one-hot block."""
    weight = _attention(weights, f"{head}.levels")
    return weight - weight @ feed.averages @ (feed.averages.T > 0).to(weight.dtype)


def _against(sums: Tensor, hidden: Tensor) -> Tensor:
    varying, constant = sums.split([hidden.shape[1], 1], dim=1)
    return (varying * hidden).sum(dim=1) + constant.squeeze(1)
