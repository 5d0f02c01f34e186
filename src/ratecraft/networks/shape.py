"""A network's structure, as it is stored. Free of torch, so that loading a model is quick."""

from typing import Literal

from ratecraft.core.storage import Array, Stored
from ratecraft.features.inputs import InputEncoder
from ratecraft.networks.settings import Activation


class Shape(Stored):
    head: Literal["plain", "local", "deep_local"]
    hidden: list[int]
    activation: Activation
    embedding: Literal["direct", "joint", "entity"]
    dimensions: int
    squashed: bool = False
    """Whether the embedding passes through tanh, as after non-linear MCA."""
    pooling: Literal["mean", "max", "flatten"] = "mean"


class Pretrained(Stored):
    """Trained autoencoders; every array has the members on its first axis."""

    encoder: InputEncoder
    kind: Literal["joint", "separate", "mca", "nonlinear_mca"]
    categories: dict[str, Array]
    first_layer: dict[str, Array]
