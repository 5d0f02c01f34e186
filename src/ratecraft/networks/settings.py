"""Settings of training, of a network's shape and of autoencoders."""

import math
from typing import Annotated, Literal

from pydantic import Field

from ratecraft.core import limits
from ratecraft.core.settings import Settings
from ratecraft.features.settings import InputSettings

Positive = Annotated[int, Field(ge=1)]
Activation = Literal["leaky_relu", "relu", "tanh"]


class TrainingSettings(Settings):
    optimiser: Literal["adamw", "nadam"] = "adamw"
    """The method that trains the network."""
    learning_rate: float = Field(0.006, gt=0)
    """The optimiser's step size."""
    epochs: int = Field(200, ge=1)
    """Most passes over the training rows."""
    patience: int = Field(3, ge=1)
    """A member stops after this many epochs without a better validation loss, and keeps its best
    weights.
    """
    tolerance: float = Field(1e-4, ge=0, lt=1)
    """An improvement below this share of the loss does not count as better."""
    batch_size: Positive | Literal["auto", "full"] = "auto"
    """Rows in a step. `auto` grows with the square root of the training rows."""
    weight_decay: float = Field(0.02, ge=0)
    """Decoupled decay of the weights (not the biases), times the learning rate in each step."""
    l2: float = Field(0, ge=0)
    """Penalty on the sum of squared weights, added to the mean deviance."""
    averaging: float = Field(1, ge=0)
    """Epochs over which weights are averaged, exponentially. 0 takes the last step's."""

    def rows_in_a_step(self, rows: int) -> int:
        if self.batch_size == "auto":
            return min(max(round(3 * math.sqrt(rows) / 32) * 32, 32), 4096)
        return rows if self.batch_size == "full" else self.batch_size


class ShapeSettings(Settings):
    hidden: list[Positive] = Field([32, 16], min_length=1)
    """Units in each hidden layer."""
    activation: Activation = "leaky_relu"
    """Activation of the hidden layers. The leaky ReLU has a slope of 0.3 below zero."""
    embedding: Literal["direct", "joint", "entity"] = "direct"
    """How categories enter: straight into the first layer (`direct`), through one embedding for all
    (`joint`), or through one each (`entity`).
    """
    dimensions: int = Field(8, ge=1)
    """Size of that embedding. `entity` divides it among the categories, larger ones first."""
    dropout: float = Field(0, ge=0, lt=1)
    """Share of hidden units silenced in each training step."""


class _Denoising(Settings):
    epochs: int = Field(15, ge=1)
    """Most passes over the rows."""
    learning_rate: float = Field(0.005, gt=0)
    """NAdam's step size."""
    corrupted: float = Field(0.25, ge=0, lt=1)
    """Share of the features corrupted in each row, rounded to a whole number."""


class CategoryAutoencoder(_Denoising):
    kind: Literal["joint", "separate", "mca", "nonlinear_mca"] = "joint"
    """One autoencoder for all categories, one for each, multiple correspondence analysis (MCA), or
    MCA as non-linear PCA.
    """
    dimensions: int = Field(8, ge=1)
    """How many numbers the categories are compressed into (the code)."""
    corruption: Literal["none", "sample", "zero"] = "zero"
    """How inputs are damaged in training: a level is replaced by a random one (`sample`), or
    blanked (`zero`). Linear MCA damages none.
    """
    rescale: bool = True
    """Scale the codes to [-1, 1], leaving the reconstruction as it is."""


class NumberAutoencoder(_Denoising):
    units: int = Field(32, ge=1)
    """Size of the code. It must equal the network's first hidden layer, and may be smaller or
    larger than the number of inputs.
    """
    corruption: Literal["none", "gaussian", "zero"] = "gaussian"
    """How inputs are damaged in training: add normal noise to all, or set some to zero."""
    noise: float = Field(0.1, ge=0)
    """Standard deviation of the normal noise."""


class AutoencoderSettings(InputSettings):
    categories: CategoryAutoencoder = CategoryAutoencoder()
    """The autoencoder that starts the embedding of the categories."""
    first_layer: NumberAutoencoder | None = None
    """A second autoencoder, on those codes and the numbers, that starts the first hidden layer."""
    members: int = Field(8, ge=1)
    """Independent autoencoders, one for each member of a network. Unset: as many as it takes."""
    batch_size: int = Field(1000, ge=1)
    """Rows in a step."""
    max_rows: int = Field(100_000, ge=10)
    """Training rows to use, drawn at random where there are more."""
    max_levels: int = Field(200, ge=2, le=limits.RECONSTRUCTED_LEVELS)
    """Levels of a category that are reconstructed; rarer ones are pooled."""
