"""Codes whose leading characters nest, as postcodes and the codes of communes and industries do."""

import re

import numpy as np

from ratecraft.reading.levels import MISSING

_NESTING_NAMES = re.compile(
    r"zip|post(al)?.?code|code.?postal|plz|^cp$|insee|commune|nace|naf|naics|^sic", re.I
)
_FEWEST_LEVELS = 50


def code_width(levels: list[str]) -> int:
    """The length of codes that are all digits, some of which may have lost a leading zero; or 0."""
    lengths = [len(level) for level in levels if level.isdigit()]
    if len(lengths) < 0.9 * len(levels):
        return 0
    longest = int(np.quantile(lengths, 0.98, method="lower"))
    return longest if np.mean(np.greater_equal(lengths, longest - 1)) > 0.9 else 0


def code_prefix(level: str, length: int, width: int) -> str:
    if level == MISSING:
        return level
    return (level.zfill(width) if level.isdigit() else level.upper())[:length]


def seems_to_nest(column: str, levels: list[str]) -> bool:
    coded = [re.fullmatch(r"[A-Za-z]{0,2}\d[\w. -]{1,7}", level) for level in levels]
    return bool(_NESTING_NAMES.search(column)) and sum(map(bool, coded)) > max(
        0.9 * len(levels), _FEWEST_LEVELS
    )


def parent_length(levels: list[str]) -> int | None:
    """The prefix that makes about as many parents as each has children, if any makes a few."""
    width = code_width(levels)
    counts = {n: len({code_prefix(level, n, width) for level in levels}) for n in range(1, 8)}
    usable = [n for n, count in counts.items() if 2 <= count <= len(levels) / 2]
    return min(usable, key=lambda n: abs(np.log(counts[n] ** 2 / len(levels) / 2)), default=None)
