"""What a model is given to fit with, and what every fitted model can do."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from ratecraft.core.workers import Workers
from ratecraft.features.word_vectors import WordVectors
from ratecraft.graphs.embedding import LevelEmbedding
from ratecraft.networks.shape import Pretrained


@dataclass(frozen=True)
class Contributions:
    """`base` plus a row's contributions is its link, for one unit of exposure."""

    base: float
    by_feature: pd.DataFrame

    @classmethod
    def of(cls, base: float, names: list[str], values: np.ndarray) -> "Contributions":
        """From (features, rows); entries of one name are added up."""
        summed: dict[str, np.ndarray] = {}
        for name, row in zip(names, values, strict=True):
            summed[name] = summed.get(name, 0) + row
        return cls(base, pd.DataFrame(summed, index=pd.RangeIndex(values.shape[1])))

    def __add__(self, other: "Contributions") -> "Contributions":
        both = pd.concat([self.by_feature, other.by_feature], axis=1)
        return Contributions.of(self.base + other.base, list(both.columns), both.to_numpy().T)


def merged_remarks(each: Iterable[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    merged: dict[str, np.ndarray] = {}
    for remarks in each:
        merged |= {text: rows | merged.get(text, False) for text, rows in remarks.items()}
    return merged


class Predictor(Protocol):
    """Each method takes a cleaned table, and treats every row on its own."""

    @property
    def columns(self) -> list[str]:
        """The cleaned columns that it reads."""

    def link(self, table: pd.DataFrame) -> np.ndarray:
        """The prediction on the link scale, for one unit of exposure."""

    def contributions(self, table: pd.DataFrame) -> Contributions: ...

    def remarks(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        """What a user should know about a row's price, and the rows it is true of."""


@dataclass(frozen=True)
class Resources:
    """What earlier stages made, by name, and where to compute."""

    seed: int = 1
    device: str = "auto"
    embeddings: Mapping[str, LevelEmbedding] = field(default_factory=dict)
    autoencoders: Mapping[str, Pretrained] = field(default_factory=dict)
    word_vectors: Mapping[str, WordVectors] = field(default_factory=dict)
    workers: Workers = field(default_factory=Workers)


Fitted = TypeVar("Fitted", bound=Predictor, covariant=True)


@dataclass(frozen=True)
class Fit(Generic[Fitted]):
    predictor: Fitted
    tables: dict[str, pd.DataFrame]
    """By-products for the report, such as coefficients and learning curves."""
    training_link: np.ndarray | None = None
    """The link of the training rows, where fitting had to compute it anyway."""
    automatic: Fitted | None = None
    """The predictor before its edits, if it has any."""
    aware: "Fit[Any] | None" = None
    """The fit that reads the attributes, if the predictor is its mean over them."""
