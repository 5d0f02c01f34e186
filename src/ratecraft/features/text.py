"""Words of free text, in any script, numbered from training rows."""

import re
import unicodedata
from collections import Counter

import numpy as np
import pandas as pd
import regex

from ratecraft.core.storage import Stored
from ratecraft.features.settings import TextSettings

PADDING, UNKNOWN, EMPTY = range(3)
RESERVED = 3

_UNSPACED = r"\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}"
# Scripts written without spaces give one word for each character; marks stay with their letter.
_WORD = regex.compile(rf"[{_UNSPACED}]\p{{M}}*|[[\p{{L}}\p{{M}}\p{{N}}]--[{_UNSPACED}]]+", regex.V1)
_ASCII_WORD = re.compile("[a-z0-9]+")


def tokenise(text: str) -> list[str]:
    if text.isascii():
        return _ASCII_WORD.findall(text.lower())
    return _WORD.findall(unicodedata.normalize("NFKC", text).casefold())


class Vocabulary(Stored):
    name: str
    words: list[str]
    """Commonest first; word i has the number i + RESERVED."""
    length: int

    @classmethod
    def fit(cls, cells: pd.Series, settings: TextSettings) -> "Vocabulary":
        codes, distinct = pd.factorize(cells)
        counts: Counter[str] = Counter()
        longest = 1
        for text, rows in zip(distinct.tolist(), np.bincount(codes).tolist(), strict=True):
            words = tokenise(text)[: settings.max_words]
            longest = max(longest, len(words))
            counts.update(dict.fromkeys(words, rows))
        common = counts.most_common(settings.vocabulary)
        words = [word for word, rows in common if rows >= settings.min_rows]
        return cls(name=str(cells.name), words=words, length=longest)

    def __len__(self) -> int:
        return len(self.words) + RESERVED

    def encode(self, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Each row's position among the distinct texts, and those texts as (texts, length)."""
        codes, distinct = pd.factorize(table[self.name])
        numbers = {word: number for number, word in enumerate(self.words, RESERVED)}
        texts = np.full((len(distinct), self.length), PADDING, dtype=np.int32)
        for row, text in enumerate(distinct.tolist()):
            words = [numbers.get(word, UNKNOWN) for word in tokenise(text)[: self.length]]
            texts[row, : max(len(words), 1)] = words or EMPTY
        return codes.astype(np.int32), texts
