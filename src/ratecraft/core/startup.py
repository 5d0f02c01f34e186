"""Starting quickly. Every stage is a new process, so imports are much of a small run."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_own = False


@contextmanager
def own_process() -> Iterator[None]:
    """Around the whole of a stage or a command. A user's own Python is left as it is."""
    global _own
    _own = True
    # Imports make a million objects that live to the end. By default the collector would search
    # them again and again, and once more on the way out.
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.freeze()


@contextmanager
def without(extra: str) -> Iterator[None]:
    """Hide a library from an import that would load it only for features that we do not use.

    Those features stay missing for the rest of the process, so this does nothing in a user's own.
    """
    hidden = _own and extra not in sys.modules
    if hidden:
        sys.modules[extra] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        if hidden:
            del sys.modules[extra]
