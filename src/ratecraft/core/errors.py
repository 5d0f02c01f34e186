"""The one error that users are meant to see."""

import difflib
from collections.abc import Iterable


class RatecraftError(Exception):
    """Bad input. The message names the file, column, row or parameter, and the remedy."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists the choices."""
    names = list(choices)
    folded = {name.casefold(): name for name in names}
    close = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.6)
    if close:
        return f"Did you mean '{folded[close[0]]}'?"
    return f"Choose from: {listing(names, 20)}." if names else "There are none to choose from."


def listing(values: Iterable[object], most: int = 5) -> str:
    """The first few values, and how many more there are."""
    items = [str(value)[:60] for value in values]
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more
