"""What goes to the training of some members, and what comes back. Free of torch."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ratecraft.core.families import Family
from ratecraft.features.inputs import InputEncoder, Inputs
from ratecraft.networks.settings import TrainingSettings
from ratecraft.networks.shape import Pretrained, Shape

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Job:
    """All that a worker needs. The arrays hold the training rows, then the validation rows."""

    shape: Shape
    encoder: InputEncoder
    inputs: Inputs
    target: np.ndarray
    offset: np.ndarray
    weight: np.ndarray
    training_rows: int
    family: Family
    training: TrainingSettings
    seed: int
    device: str
    dropout: float = 0.0
    reconstruction: float = 0.0
    pretrained: Pretrained | None = None
    word_size: int = 0
    starts: Arrays = field(default_factory=dict)
    """Starting values that all members share: a GLM's coefficients, word vectors and effects."""
    frozen: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Member:
    number: int
    """Which start it draws, and which autoencoder it takes."""
    without: frozenset[str] = frozenset()
    """Features that it must do without."""
    epochs: int | None = None
    """Train for just so long, whatever the validation rows say."""


@dataclass(frozen=True)
class Group:
    weights: Arrays
    history: pd.DataFrame
    diverged: np.ndarray
