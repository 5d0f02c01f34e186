"""Starting quickly. Every stage is a new process, so imports are much of a small run."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from ratecraft.core.errors import RatecraftError
from ratecraft.core.parallel import claim_cores

_own = False


@contextmanager
def own_process() -> Iterator[None]:
    """Around the whole of a stage or a command. A user's own Python is left as it is."""
    global _own
    _own = True
    claim_cores()
    # Imports make a million objects that live to the end. By default the collector would search
    # them again and again, and once more on the way out.
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.freeze()


@contextmanager
def hiding_library(name: str) -> Iterator[None]:
    """Hide a library from an import that would load it only for features that we do not use.

    Those features stay missing for the rest of the process, so this does nothing in a user's own.
    """
    hidden = _own and name not in sys.modules
    if hidden:
        sys.modules[name] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        if hidden:
            del sys.modules[name]


def require_gensim(setting: str, instead: str) -> None:
    if find_spec("gensim") is None:
        raise RatecraftError(
            f"`{setting}` needs gensim, which is not installed: it has no wheel for Python 3.14. "
            f"Use `{instead}`, or install ratecraft under Python 3.13."
        )
