"""A text as one number, from a weight for each of its words."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import pandas as pd

from ratecraft.cleaning.shares import Shares
from ratecraft.core.piecewise.values import rowwise
from ratecraft.core.storage import Array, Stored
from ratecraft.features.text import EMPTY, RESERVED, UNKNOWN, Vocabulary, tokenise

# A score that has been written to a file and read back must fall in the same band.
DECIMALS = 6


class TextScore(Stored):
    """score = the sum of the weights of a text's words, over the root of their number."""

    vocabulary: Vocabulary
    weights: Array
    """By the vocabulary's numbers."""
    rows: Array
    """The training rows that hold each word, likewise."""
    low: float
    high: float
    """Scores are held to the range that the model was fitted on."""
    penalty: float
    """Of the ridge, in rows' worth of information."""
    column: str
    """What `predict` calls the score, and where an export reads it."""
    shares: Shares | None = None
    """How the scores of the training rows spread."""

    @property
    def name(self) -> str:
        """The text's column, which is also the factor's name."""
        return self.vocabulary.name

    @cached_property
    def _weight_of(self) -> dict[str, float]:
        return dict(zip(self.vocabulary.words, self.weights[RESERVED:].tolist(), strict=True))

    def of(self, text: str) -> float:
        if words := tokenise(text)[: self.vocabulary.length]:
            weight, other = self._weight_of.get, float(self.weights[UNKNOWN])
            score = sum([weight(word, other) for word in words]) / math.sqrt(len(words))
        else:
            score = float(self.weights[EMPTY])
        return min(max(round(score, DECIMALS), self.low), self.high)

    def read(self, table: pd.DataFrame) -> np.ndarray:
        """Each row's score. A column of numbers holds the scores already."""
        cells = table[self.name]
        if cells.dtype == float:
            return cells.to_numpy()
        codes, distinct = pd.factorize(cells)
        return np.array([self.of(text) for text in distinct.tolist()], dtype=float)[codes]

    @property
    def described(self) -> str:
        """For whoever has to supply the score to an export."""
        return (
            f"The text {self.name} is read as its score, '{self.column}', which predict gives. "
            f"To work it out, add up the weights of the text's first {self.vocabulary.length} "
            "words, which are in the file of words, and divide by the root of their number. "
            "A missing score counts as that of an empty text."
        )

    def to_table(self) -> pd.DataFrame:
        """Every weight. No word has brackets, so the two that are no word's stand apart."""
        table = pd.DataFrame(
            {
                "text": self.name,
                "score": self.column,
                "word": ["(any other word)", "(no words)", *self.vocabulary.words],
                "weight": np.r_[self.weights[[UNKNOWN, EMPTY]], self.weights[RESERVED:]],
                "rows": np.r_[self.rows[[UNKNOWN, EMPTY]], self.rows[RESERVED:]],
            }
        )
        return table.sort_values("weight", ascending=False, kind="stable", ignore_index=True)


@rowwise
def with_scores(table: pd.DataFrame, scores: Iterable[TextScore]) -> pd.DataFrame:
    """With each score in the place of its text."""
    read = {score.name: score.read(table) for score in scores}
    return table.assign(**read) if read else table
