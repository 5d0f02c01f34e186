"""Working out a `Pieced` value: on each piece, or on the sample that is held in memory."""

import hashlib
import io
import pickle
import secrets
import shutil
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from ratecraft.core.piecewise.shelf import read_kept, write_kept
from ratecraft.core.piecewise.values import Pieced

_PIECE = "piece"
# Some totals, such as the number of rows, are asked for again and again.
_REMEMBERED_BYTES = 2**25


@dataclass(frozen=True)
class Plan:
    """All that a worker needs for one pass."""

    wanted: str
    recipes: Mapping[str, bytes]
    kept: Mapping[str, Path]
    secret: bytes
    """Signs what is kept."""

    def on(self, number: int, piece: object) -> Any:
        return _Work(self, number, {_PIECE: piece}).value(self.wanted)


class _Work:
    def __init__(self, plan: Plan, number: int, known: dict[str, Any]) -> None:
        self._plan, self._number, self._known = plan, number, known

    def value(self, key: str) -> Any:
        if key not in self._known:
            self._known[key] = self._found(key)
        return self._known[key]

    def _found(self, key: str) -> Any:
        folder, secret = self._plan.kept.get(key), self._plan.secret
        if folder and (value := read_kept(folder / str(self._number), secret)) is not None:
            return value
        function, arguments, named = _Reader(self._plan.recipes[key], self).load()
        value = function(*arguments, **named)
        if folder:
            write_kept(value, folder / str(self._number), secret)
        return value


class _Reader(pickle.Unpickler):
    """Puts the piece's own value in the place of each `Pieced` one."""

    def __init__(self, recipe: bytes, work: _Work) -> None:
        super().__init__(io.BytesIO(recipe))
        self._work = work

    def persistent_load(self, key: str) -> Any:
        return self._work.value(key)


class _Writer(cloudpickle.Pickler):
    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.needs: dict[str, Pieced] = {}

    def persistent_id(self, value: object) -> str | None:
        if type(value) is not Pieced:
            return None
        self.needs[value.key] = value
        return value.key


class Passes:
    """The values that have been noted for one book. The same recipe gives the same value."""

    def __init__(self, run: Callable[[Plan], Any], folder: Path) -> None:
        """`run` adds up what a plan gives on all pieces. Kept values go into the folder."""
        self._run, self._folder, self._secret = run, folder, secrets.token_bytes(32)
        self._noted: weakref.WeakValueDictionary[str, Pieced] = weakref.WeakValueDictionary()
        self._totals: dict[str, bytes] = {}
        self._sample: dict[str, Any] = {}
        self.count = 0
        """Of the passes so far."""

    @property
    def pieces(self) -> Any:
        """Stands for each piece itself."""
        return Pieced(self, _PIECE, b"", [])

    def noted(self, function: Callable[..., Any], arguments: object, named: object) -> Pieced:
        writer = _Writer(stream := io.BytesIO())
        writer.dump((function, arguments, named))
        key = hashlib.sha256(recipe := stream.getvalue()).hexdigest()[:32]
        needs, name = list(writer.needs.values()), getattr(function, "__qualname__", "")
        return self._noted.setdefault(key, Pieced(self, key, recipe, needs, name))

    def keep(self, value: Pieced) -> None:
        if not value.is_kept:
            value.is_kept = True
            (folder := self._folder / value.key).mkdir(exist_ok=True)
            shutil.copymode(self._folder, folder)
            weakref.finalize(value, shutil.rmtree, folder, ignore_errors=True)

    def _plan(self, wanted: Pieced, *, on_disk: bool) -> Plan:
        recipes, kept, waiting = {}, {}, [wanted]
        while waiting:
            if (value := waiting.pop()).key not in recipes:
                recipes[value.key] = value.recipe
                waiting += value.needs
                if on_disk and value.is_kept:
                    kept[value.key] = self._folder / value.key
        return Plan(wanted.key, recipes, kept, self._secret)

    def total(self, value: Pieced) -> Any:
        if value.key in self._totals:
            return pickle.loads(self._totals[value.key])
        self.count += 1
        found = self._run(self._plan(value, on_disk=True))
        self._totals[value.key] = pickle.dumps(found)
        while sum(map(len, self._totals.values())) > _REMEMBERED_BYTES:
            del self._totals[max(self._totals, key=lambda key: len(self._totals[key]))]
        return found

    def set_sample(self, value: Any, in_memory: object) -> None:
        self._sample[value.key] = in_memory

    def on_sample(self, value: Any) -> Any:
        return _Work(self._plan(value, on_disk=False), -1, dict(self._sample)).value(value.key)
