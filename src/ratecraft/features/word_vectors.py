"""Starting vectors for a vocabulary: from Word2Vec on the training text, or from a file."""

import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.core.startup import require_gensim
from ratecraft.features.settings import TextSettings
from ratecraft.features.text import RESERVED, Vocabulary, tokenise

_MOST_TEXTS = 200_000


@dataclass(frozen=True)
class WordVectors:
    name: str
    words: list[str]
    vectors: np.ndarray


def read_word_vectors(path: Path) -> WordVectors:
    require_gensim("text.vectors: file", "learned")
    from gensim.models import KeyedVectors

    try:
        binary = ".bin" in path.suffixes
        no_header = False
        if not binary:
            from gensim.utils import open as open_packed

            with open_packed(str(path), "rb") as stream:
                first = stream.readline().split()
            no_header = not (len(first) == 2 and all(part.isdigit() for part in first))
        if no_header:
            with open_packed(str(path), "rb") as stream:
                lines = [line.decode("utf-8-sig").rstrip() for line in stream if line.strip()]
            rows = [line.rsplit(" ", len(first) - 1) for line in lines]
            words = [row[0] for row in rows]
            vectors = np.array([np.array(row[1:], dtype=np.float32) for row in rows])
        else:
            loaded = KeyedVectors.load_word2vec_format(str(path), binary=binary)
            words, vectors = loaded.index_to_key, loaded.vectors
        if vectors.ndim != 2 or not vectors.size or not np.isfinite(vectors).all():
            raise ValueError("it holds no finite vectors")
    except (ValueError, EOFError, IndexError) as error:
        raise RatecraftError(
            f"{path} is not a word2vec or GloVe file ({str(error)[:100]}). Each line must hold a "
            "word and its numbers; a binary word2vec file must end in .bin."
        ) from error
    return WordVectors(str(path), words, vectors)


def train_word2vec(cells: pd.Series, settings: TextSettings, seed: int) -> WordVectors:
    require_gensim("text.vectors: word2vec", "learned")
    from gensim.models import Word2Vec

    sentences = [tokenise(text)[: settings.max_words] for text in cells.head(_MOST_TEXTS)]
    if not any(sentences):
        return WordVectors("Word2Vec", [], np.zeros((0, settings.dimensions)))
    # One worker and a fixed hash give the same vectors on every run.
    model = Word2Vec(
        sentences,
        vector_size=settings.dimensions,
        min_count=1,
        epochs=10,
        workers=1,
        seed=seed,
        hashfxn=lambda word: zlib.crc32(word.encode()),
    )
    return WordVectors("Word2Vec", model.wv.index_to_key, model.wv.vectors)


def starting_vectors(vocabulary: Vocabulary, source: WordVectors) -> np.ndarray:
    """(words, dimensions), centred and of unit variance; a word the source lacks gets zeros."""
    positions: dict[str, int] = {}
    for position, word in enumerate(source.words):
        positions.setdefault(word.casefold(), position)
    found = np.array([positions.get(word, -1) for word in vocabulary.words], dtype=int)
    table = np.zeros((len(vocabulary), source.vectors.shape[1]), dtype=np.float32)
    if (found >= 0).any():
        known = source.vectors[found[found >= 0]]
        known = known - known.mean(axis=0)
        table[RESERVED + np.flatnonzero(found >= 0)] = known / (known.std() or 1)
    elif vocabulary.words:
        raise RatecraftError(
            f"{source.name} has none of the words in '{vocabulary.name}'. Use vectors of the same "
            "language, or `vectors: word2vec`."
        )
    return table
