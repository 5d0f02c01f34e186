"""Starting a network from autoencoders. Inputs are matched by name; the rest start at random."""

from collections.abc import Sequence

import numpy as np

from ratecraft.features.inputs import InputEncoder
from ratecraft.networks.shape import Pretrained


def _level_pairs(ours: InputEncoder, theirs: InputEncoder) -> tuple[np.ndarray, np.ndarray]:
    """Positions of the same level in the network and in the autoencoder."""
    known = {
        item.name: (item, low)
        for item, low in zip(theirs.categories, theirs.level_starts, strict=False)
    }
    pairs = {}
    for category, start in zip(ours.categories, ours.level_starts, strict=False):
        if category.name in known:
            other, other_start = known[category.name]
            for slot, found in zip(category.slots, other.find(category.levels), strict=True):
                if found >= 0:
                    pairs[start + slot] = other_start + found
    return np.array(list(pairs), dtype=int), np.array(list(pairs.values()), dtype=int)


def transfer(
    weights: dict[str, np.ndarray],
    encoder: InputEncoder,
    pretrained: Pretrained,
    members: Sequence[int],
) -> None:
    """Overwrite the embedding, the decoder if there is one, and the first layer."""
    members = list(members)
    codes = 0
    if pretrained.categories:
        source = {name: value[members] for name, value in pretrained.categories.items()}
        codes = source["levels"].shape[1]
        ours, theirs = _level_pairs(encoder, pretrained.encoder)
        if len(ours):
            weights["levels"][:, :, ours] = source["levels"][:, :, theirs]
        if "decoder" in weights and pretrained.kind in ("joint", "separate"):
            for name in ("decoder", "decoder.bias"):
                weights[name][:, ours] = source[name][:, theirs]
    if pretrained.first_layer:
        layer = pretrained.first_layer["encoder"][members]
        weights["first.bias"] = pretrained.first_layer["encoder.bias"][members]
        if codes and "first.codes" in weights:
            weights["first.codes"] = layer[:, :, :codes]
        known = {name: codes + slot for slot, name in enumerate(pretrained.encoder.dense_inputs)}
        for slot, part in enumerate(encoder.dense_inputs):
            if part in known:
                weights["first.dense"][:, :, slot] = layer[:, :, known[part]]
