"""A cleaned table as the compact arrays that networks read."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratecraft.core.storage import Array, Stored
from ratecraft.features.categories import LevelIndex
from ratecraft.features.choice import Choice
from ratecraft.features.ramps import Ramps
from ratecraft.features.scales import STANDARD_LIMIT, NumberScale
from ratecraft.features.settings import InputSettings, TextSettings
from ratecraft.features.text import Vocabulary
from ratecraft.graphs.embedding import LevelEmbedding
from ratecraft.portfolio.table import Portfolio


@dataclass(frozen=True)
class Inputs:
    """One number or code for each row and feature. Batches are widened only as they are used."""

    numbers: np.ndarray
    """(rows, numeric features), scaled."""
    heights: np.ndarray
    """(rows, numeric features or none): how many of its ramps a number has climbed."""
    levels: np.ndarray
    """(rows, categories): positions among the levels of all categories; -1 if unseen."""
    lookups: np.ndarray
    """(rows, embeddings + texts): positions in `vectors` and then in `texts`."""
    vectors: list[np.ndarray]
    texts: list[np.ndarray]


class GraphInput(Stored):
    """An embedding, centred on the training rows and scaled to a fixed total variance."""

    embedding: LevelEmbedding
    centre: Array
    spread: float

    @classmethod
    def fit(cls, embedding: LevelEmbedding, train: Portfolio) -> "GraphInput":
        located = embedding.locate(train.table)
        known = located.codes >= 0
        volume = np.bincount(located.codes[known], train.volume[known], len(located.vectors))
        centre = np.average(located.vectors, axis=0, weights=volume)
        variance = np.average(((located.vectors - centre) ** 2).sum(axis=1), weights=volume)
        return cls(embedding=embedding, centre=centre, spread=float(np.sqrt(variance)) or 1.0)

    @property
    def name(self) -> str:
        return self.embedding.nodes.column

    def encode(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Codes and vectors. The last vector is zero, the average, for rows with no node."""
        located = self.embedding.locate(table)
        vectors = np.vstack([located.vectors - self.centre, np.zeros_like(self.centre)])
        return located.codes % len(vectors), (vectors / self.spread).astype(np.float32)


class InputEncoder(Stored):
    numbers: list[NumberScale]
    ramps: list[Ramps]
    """One for each number, or none at all."""
    categories: list[LevelIndex]
    graphs: list[GraphInput]
    texts: list[Vocabulary]

    @classmethod
    def fit(
        cls,
        train: Portfolio,
        choice: Choice,
        settings: InputSettings,
        *,
        knots: int = 0,
        text: TextSettings | None = None,
        most_levels: int | None = None,
    ) -> "InputEncoder":
        numbers = [NumberScale.fit(train, name, settings.scaling) for name in choice.numeric]
        return cls(
            numbers=numbers,
            ramps=[Ramps.fit(scale.read(train.table), train, knots) for scale in numbers if knots],
            categories=[
                LevelIndex.fit(
                    train.table[name], train.volume, min_rows=settings.min_rows, most=most_levels
                )
                for name in choice.categorical
            ],
            graphs=[GraphInput.fit(embedding, train) for embedding in choice.embeddings],
            texts=[Vocabulary.fit(train.table[name], text) for name in choice.text if text],
        )

    @property
    def features(self) -> list[str]:
        """Names in the order numbers, categories, graphs, texts."""
        groups = (self.numbers, self.categories, self.graphs, self.texts)
        return [part.name for group in groups for part in group]

    @property
    def columns(self) -> list[str]:
        return self.features + [name for graph in self.graphs for name in graph.embedding.columns]

    @property
    def level_starts(self) -> list[int]:
        """Where each category's levels begin, and last the number of all levels."""
        return [0, *np.cumsum([len(category) for category in self.categories]).tolist()]

    @property
    def dense_inputs(self) -> list[tuple[str, int]]:
        """Feature and part of each dense input: the numbers, then the graphs' vectors."""
        inputs = [(scale.name, 0) for scale in self.numbers]
        return inputs + [(g.name, part) for g in self.graphs for part in range(len(g.centre))]

    @property
    def ramp_owners(self) -> list[str]:
        """The feature of each ramp."""
        pairs = zip(self.numbers, self.ramps, strict=False)
        return [scale.name for scale, ramps in pairs for _ in ramps.means]

    def encode(self, table: pd.DataFrame) -> Inputs:
        numbers = np.empty((len(table), len(self.numbers)), dtype=np.float32)
        heights = np.empty((len(table), len(self.ramps)), dtype=np.float32)
        for column, scale in enumerate(self.numbers):
            values = scale.read(table).astype(np.float32)
            numbers[:, column] = values.clip(-STANDARD_LIMIT, STANDARD_LIMIT)
            if self.ramps:
                heights[:, column] = self.ramps[column].heights(values)
        levels = np.empty((len(table), len(self.categories)), dtype=np.int32)
        for column, category in enumerate(self.categories):
            codes = category.codes(table)
            levels[:, column] = np.where(codes < 0, -1, codes + self.level_starts[column])
        encoded = [graph.encode(table) for graph in self.graphs]
        encoded += [text.encode(table) for text in self.texts]
        lookups = np.empty((len(table), len(encoded)), dtype=np.int32)
        for column, (codes, _) in enumerate(encoded):
            lookups[:, column] = codes
        tables = [content for _, content in encoded]
        count = len(self.graphs)
        return Inputs(numbers, heights, levels, lookups, tables[:count], tables[count:])

    def remarks(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        found = [category.remarks(table) for category in self.categories]
        found += [graph.embedding.remarks(table) for graph in self.graphs]
        return {text: rows for remarks in found for text, rows in remarks.items()}
