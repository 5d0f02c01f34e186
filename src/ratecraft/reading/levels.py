"""What makes two cells the same level."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from ratecraft.core.piecewise.values import each, in_pieces, kept, total

MISSING = "(missing)"
# "NA" and "None" are absent on purpose: they are Namibia, and a kind of home ownership.
BLANKS = frozenset(
    {"", "n/a", "#n/a", "#na", "n.a.", "nan", "null", "<na>", "\\n", "?", ".", "-", "--", "–", "—"}
    | {"#value!", "#div/0!", "#ref!", "#num!", "#null!", "nat", MISSING}
)
BLANK_NUMBERS = BLANKS | {"na", "none", "missing", "unknown", "n.a", "nil"}

_WHOLE = re.compile(r"(-?\d+)[.,]0{1,2}")
_WRAPPED = re.compile(r'=?"([^"]*)"')
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))
_DECIMAL_COMMA = re.compile(r"-?\d+,\d{1,2}")
_GROUPED = re.compile(r"[1-9]\d{0,2}([,. ']\d{3})+")
_LEADING_NUMBER = re.compile(r"([<>=(\[ ]*)(-inf|-?\d+(?:[.,]\d+)?)")
_ALL_DIGITS_OF_A_FLOAT = re.compile(r"-?\d{1,6}\.\d{9,}")
# As a database writes a DECIMAL.
_PADDED = re.compile(r"-?\d+\.\d*0")
_SYNONYMS = {"true": "1", "false": "0", "yes": "1", "no": "0"}


def tidy(value: object) -> str:
    """A cell as text, without stray spaces, wrapping quotes or the `.0` of a whole number."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, bytes):
        value = value.decode("utf-8", "replace")
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    text = str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_INVISIBLE)
    text = " ".join(text.split())
    wrapped = _WRAPPED.fullmatch(text)
    text = wrapped[1].strip() if wrapped else text
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text


def level_key(label: str) -> str:
    key = label.casefold()
    return key.replace(",", ".") if _DECIMAL_COMMA.fullmatch(key) else key


def parse_levels(
    cells: pd.Series, *, blanks: Sequence[str] = (), preferred: np.ndarray | None = None
) -> tuple[pd.Series, np.ndarray]:
    """Cells as a category, and which cells were merged into another spelling.

    A level takes its first spelling among the `preferred` rows, where it has one there.
    """
    codes, distinct = pd.factorize(cells)
    spellings = [tidy(value) for value in distinct.tolist()]
    absent = BLANKS | {level_key(tidy(blank)) for blank in blanks}
    spellings = [MISSING if level_key(text) in absent else text for text in spellings]
    if (codes < 0).any():
        spellings.append(MISSING)
    first = [] if preferred is None else pd.unique(codes[preferred]).tolist()
    labels: dict[str, str] = {}
    for position in [*first, *range(len(spellings))]:
        labels.setdefault(level_key(spellings[position]), spellings[position])
    numbers = {key: number for number, key in enumerate(labels)}
    merged = np.array([numbers[level_key(text)] for text in spellings], dtype=np.int32)
    respelt = np.array([labels[level_key(text)] != text for text in spellings], dtype=bool)
    levels = pd.Categorical.from_codes(merged[codes], categories=list(labels.values()))
    return pd.Series(levels, index=cells.index), respelt[codes]


def _unpadded(key: str) -> str:
    return key.rstrip("0").rstrip(".") if _PADDED.fullmatch(key) else key


def loose_key(key: str) -> str:
    """What is left of a code once a spreadsheet has had its way with it."""
    key = level_key(tidy(key))
    key = _SYNONYMS.get(key, key)
    if _GROUPED.fullmatch(key):
        key = re.sub(r"\D", "", key)
    key = _unpadded(key)
    if key.isdigit():
        return key.lstrip("0")
    if _ALL_DIGITS_OF_A_FLOAT.fullmatch(key) and float(np.float32(key)) == float(key):
        return str(np.float32(key))
    return MISSING if key in BLANK_NUMBERS - {"none"} else key


class LevelMatcher:
    """Finds a label among known ones.

    A label with no exact match still finds the one known level that differs from it only by
    leading zeros, zeros that end a fraction, thousands separators or the spelling of true, false
    or missing.
    """

    def __init__(self, known: Sequence[str]) -> None:
        self._exact = {level_key(label): position for position, label in enumerate(known)}

    @cached_property
    def _loose(self) -> dict[str, int]:
        loose: dict[str, int] = {}
        for key, position in self._exact.items():
            # An empty cell is never taken for a level that is spelt "NA".
            if key == MISSING or key not in BLANK_NUMBERS:
                loosened = loose_key(key)
                loose[loosened] = -1 if loosened in loose else position
        return loose

    def find(self, label: str) -> int:
        """Its position, or -1."""
        key = level_key(label)
        if key in self._exact:
            return self._exact[key]
        found = self._loose.get(loose_key(key), -1)
        # The loose keys take a level 1.234 for thousands, so they do not find it for 1.2340.
        return self._exact.get(_unpadded(key), -1) if found < 0 else found


def match_labels(labels: Sequence[str], known: Sequence[str]) -> np.ndarray:
    """The position of each label among the known ones, or -1."""
    return np.fromiter(map(LevelMatcher(known).find, labels), np.int32, len(labels))


def match_levels(values: pd.Series, known: Sequence[str]) -> np.ndarray:
    """The position of each row's level among the known ones, or -1."""
    return match_labels(values.cat.categories.tolist(), known)[values.cat.codes.to_numpy()]


def number_levels(values: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Codes and labels of the levels present, in order of appearance.

    That order depends neither on spelling nor on rows that are not in `values`. A book in pieces
    has no order of rows, so its levels are sorted, and each takes its commonest spelling.
    """
    if in_pieces(values):
        rows = total(lambda own: own.value_counts(sort=False).rename(str).to_dict(), values)
        spellings = sorted(filter(rows.get, rows), key=lambda label: (rows[label], label))
        labels = sorted({level_key(label): label for label in spellings}.values())
        return kept(each(match_levels, values, labels)), labels
    codes, present = pd.factorize(values.cat.codes.to_numpy())
    return codes, values.cat.categories[present].tolist()


def natural_order(label: str) -> tuple[object, ...]:
    """A sort key that puts `B2` before `B10`."""
    parts = re.split(r"(\d+)", label.casefold())
    return tuple(int(part) if position % 2 else part for position, part in enumerate(parts))


def rising_order(labels: Sequence[str]) -> list[int]:
    """Positions, lowest level first: `<25`, `25-29`, `>29`; or `A`, `B2`, `B10`."""
    found = [_LEADING_NUMBER.match(label) for label in labels]
    keys: list[tuple[object, ...]] = [natural_order(label) for label in labels]
    if all(found):
        keys = [
            (float(match[2].replace(",", ".")), (">" in match[1]) - ("<" in match[1]), *key)
            for match, key in zip(filter(None, found), keys, strict=True)
        ]
    return sorted(range(len(labels)), key=keys.__getitem__)
