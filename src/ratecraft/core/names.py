"""Names that become stages, folders and files."""

import re
import unicodedata
from collections.abc import Collection


def safe_name(text: str, *, taken: Collection[str] = ()) -> str:
    """Text as the name of a stage or a file, unlike those `taken` even where case is ignored."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    name = re.sub(r"[^\w-]+", "_", plain).strip("_-")[:60] or "unnamed"
    while name.lower() in map(str.lower, taken):
        name += f"_{len(taken) + 1}"
    return name
