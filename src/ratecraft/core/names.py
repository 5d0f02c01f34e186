"""Names that become stages, folders and files."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable

# Windows takes these for devices, in any case and with any extension.
_RESERVED = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9¹²³]", re.IGNORECASE)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFD", name).casefold()


def safe_name(text: str, *, taken: Collection[str] = ()) -> str:
    """Text as the name of a stage or a file that every system can hold beside those `taken`."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    name = re.sub(r"[^\w-]+", "_", plain).strip("_-")[:60] or "unnamed"
    while portability_problem([*taken, name]):
        name += f"_{len(taken) + 1}"
    return name


def portability_problem(names: Iterable[str]) -> str | None:
    """Why Windows or macOS could not give each of these a folder."""
    seen: dict[str, str] = {}
    for name in names:
        if _RESERVED.fullmatch(name):
            return f"Windows reserves the name '{name}'. Rename it."
        if _folded(name) in seen:
            return (
                f"'{seen[_folded(name)]}' and '{name}' are one folder on Windows and macOS. "
                "Rename one."
            )
        seen[_folded(name)] = name
    return None


def band_label(low: float, high: float) -> str:
    """A band of numbers in words. An open end is NaN."""
    if math.isnan(low):
        return "all" if math.isnan(high) else f"under {high:.12g}"
    return f"from {low:.12g}" + ("" if math.isnan(high) else f", under {high:.12g}")
