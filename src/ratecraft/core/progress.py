"""Saying how far the work has come, to whoever listens: a terminal, a notebook, or nobody."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

Item = TypeVar("Item")


@dataclass(frozen=True)
class Event:
    kind: Literal["progress", "finished", "message"]
    text: str
    """The name of the task, or the message."""
    done: int = 0
    total: int | None = None


Listener = Callable[[Event], object]


def silent(event: Event) -> None:
    """A listener that shows nothing."""


class Bars:
    """Messages on standard error. On a terminal or in a notebook, also a bar for a long task."""

    def __init__(self) -> None:
        self._bars: dict[str, Any] = {}

    def __call__(self, event: Event) -> None:
        if event.kind == "message":
            print(event.text, file=sys.stderr)
        elif event.kind == "finished":
            if (bar := self._bars.pop(event.text, None)) is not None:
                bar.close()
        elif sys.stderr.isatty() or "ipykernel" in sys.modules:
            if event.text not in self._bars:
                self._bars[event.text] = _bar(event)
            self._bars[event.text].update(event.done - self._bars[event.text].n)


def _bar(event: Event) -> Any:
    from tqdm import tqdm

    # tqdm would otherwise leave a thread of its own behind.
    bar = type("Bar", (tqdm,), {"monitor_interval": 0})
    return bar(desc=event.text, total=event.total, leave=False, delay=1)


_listener: Listener = Bars()


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    global _listener
    before, _listener = _listener, listener
    try:
        yield
    finally:
        _listener = before


def without_messages() -> AbstractContextManager[None]:
    listener = _listener
    return listening(lambda event: event.kind == "message" or listener(event))


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterator[Item]:
    total = len(items) if total is None and isinstance(items, Sized) else total
    done = 0
    try:
        _listener(Event("progress", label, done, total))
        for item in items:
            yield item
            done += 1
            _listener(Event("progress", label, done, total))
    finally:
        _listener(Event("finished", label, done, total))


def tell(message: str) -> None:
    _listener(Event("message", message))
