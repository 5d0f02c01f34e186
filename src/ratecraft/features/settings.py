"""Settings that choose and encode a model's inputs."""

from typing import Literal

from pydantic import Field

from ratecraft.core.settings import Settings

Scaling = Literal["auto", "standard", "minmax"]


class FeatureSettings(Settings):
    features: list[str] | None = None
    """The cleaned columns to use. Unset: all but derived columns and coordinates."""
    include: list[str] = []
    """Further columns to use, such as coordinates."""
    exclude: list[str] = []
    """Columns to leave out."""


class EmbeddedFeatureSettings(FeatureSettings):
    embeddings: list[str] = []
    """Graph embeddings to use, each in place of its column."""


class InputSettings(EmbeddedFeatureSettings):
    scaling: Scaling = "auto"
    """`standard` gives numbers mean 0 and variance 1, and `minmax` the range [-1, 1]. `auto` is
    `standard`, after taking the logarithm of long-tailed amounts.
    """
    min_rows: int = Field(10, ge=1)
    """Levels with fewer training rows are pooled as `(rare)`."""


class TextSettings(Settings):
    vectors: Literal["learned", "word2vec", "file"] = "learned"
    """Word vectors start at random, from Word2Vec on the training text, or from `file`."""
    file: str | None = None
    """A word2vec (text or `.bin`) or GloVe file."""
    frozen: bool = False
    """Keep the word vectors as they start."""
    dimensions: int = Field(8, ge=1, le=1024)
    """Length of a word's vector. A file sets its own."""
    pooling: Literal["mean", "max", "flatten"] = "mean"
    """How a cell's words become one vector."""
    word_effects: bool = True
    """Start from a ridge regression on the words, which the vectors then add to."""
    max_words: int = Field(300, ge=1, le=10_000)
    """Words read from each cell."""
    vocabulary: int = Field(5000, ge=1)
    """Most distinct words for each column; the others are one unknown word."""
    min_rows: int = Field(10, ge=1)
    """Training rows that a word must occur in."""
