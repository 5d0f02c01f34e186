"""One way to write arithmetic on rows, whether they are in memory or in pieces.

`each` makes a value for every row, and `total` adds something up over the rows. Given arrays, both
just call their function. Given a `Pieced` value, `each` only notes what is to be done, and `total`
makes one pass over the pieces. The function then meets each piece's own arrays, also inside any
object or closure that holds `Pieced` values. So it is written once, for plain arrays.

A function must treat every row on its own, and a piece may have no rows.
"""

import operator
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

if TYPE_CHECKING:
    from ratecraft.core.piecewise.passes import Passes

Value = TypeVar("Value")
Function = TypeVar("Function", bound=Callable[..., Any])

# Methods of arrays and tables that treat every row on its own.
_METHODS = {"assign", "astype", "clip", "drop", "isin", "isna", "notna", "round", "to_numpy"}


class NeedsAllRows(TypeError):
    """Code that wants all rows at once was given a book in pieces."""


def _passes_of(arguments: tuple[Any, ...]) -> "Passes | None":
    """An object that holds values for rows names one of them in `__rows__`."""
    for argument in arguments:
        if type(found := getattr(type(argument), "__rows__", None)) is property:
            argument = found.__get__(argument)
        if type(argument) is Pieced:
            return argument.passes
    return None


def in_pieces(value: object) -> bool:
    return _passes_of((value,)) is not None


def each(function: Callable[..., Value], *arguments: Any, **named: Any) -> Value:
    """What the function gives for every row. The arguments count as they are now."""
    if (passes := _passes_of((*arguments, *named.values()))) is None:
        return function(*arguments, **named)
    return passes.noted(function, arguments, named)  # type: ignore[return-value]


def total(function: Callable[..., Value], *arguments: Any, **named: Any) -> Value:
    """What the function gives, added up over the pieces as `sums.added` does."""
    value = each(function, *arguments, **named)
    return value.passes.total(value) if isinstance(value, Pieced) else value


def rowwise(function: Function) -> Function:
    """Makes every call go through `each`."""

    @wraps(function)
    def either(*arguments: Any, **named: Any) -> Any:
        if (passes := _passes_of((*arguments, *named.values()))) is None:
            return function(*arguments, **named)
        return passes.noted(either, arguments, named)

    return either  # type: ignore[return-value]


def summed(function: Function) -> Function:
    """Makes every call go through `total`."""

    @wraps(function)
    def either(*arguments: Any, **named: Any) -> Any:
        if (passes := _passes_of((*arguments, *named.values()))) is None:
            return function(*arguments, **named)
        return passes.total(passes.noted(either, arguments, named))

    return either  # type: ignore[return-value]


def apart(value: Any, count: int) -> Any:
    """The members of a tuple that `each` made."""
    if type(value) is not Pieced:
        return value
    return tuple(each(operator.getitem, value, place) for place in range(count))


def kept(value: Value) -> Value:
    """Written to disk by the first pass that needs it, for as long as anything refers to it."""
    if isinstance(value, Pieced):
        value.passes.keep(value)
    return value


def on_sample(value: Value) -> Value:
    """The value for those rows of a book that are held in memory."""
    passes = _passes_of((value,))
    return value if passes is None else passes.on_sample(each(lambda own: own, value))


def _call(value: Any, method: str, /, *arguments: Any, **named: Any) -> Any:
    return getattr(value, method)(*arguments, **named)


class Pieced(NDArrayOperatorsMixin):
    """Stands for an array or a table with a line for each row of a book.

    It takes arithmetic, and those of NumPy's functions that `sums` lists. Anything else is refused,
    since a median or a rank within each piece would be wrong without a sign.
    """

    def __init__(
        self, passes: "Passes", key: str, recipe: bytes, needs: list["Pieced"], name: str = ""
    ) -> None:
        self.passes, self.key, self.recipe, self.needs = passes, key, recipe, needs
        self.made_by, self.is_kept = name, False
        self._columns: list[str] | None = None

    def __getattr__(self, name: str) -> Any:
        from ratecraft.core.piecewise.sums import METHODS

        if name in _METHODS:
            return lambda *arguments, **named: each(_call, self, name, *arguments, **named)
        if name in METHODS:
            return lambda: METHODS[name](self)
        raise AttributeError(f"A book in pieces has no `{name}`.")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **named: Any) -> Any:
        # `a += b` then gives `a` a new value, and leaves the old one as it was.
        named.pop("out", None)
        if method != "__call__" or any(isinstance(v, np.ndarray) and v.ndim for v in inputs):
            raise NeedsAllRows(f"{ufunc.__name__} cannot mix an array with a book in pieces.")
        return (total if ufunc is np.matmul else each)(ufunc, *inputs, **named)

    def __array_function__(self, function: Any, _: Any, arguments: Any, named: Any) -> Any:
        from ratecraft.core.piecewise.sums import FUNCTIONS

        if function not in FUNCTIONS:
            raise NeedsAllRows(f"{function.__name__} cannot work on a book in pieces.")
        return FUNCTIONS[function](*arguments, **named)

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        raise NeedsAllRows("A book in pieces cannot be held as one array.")

    def __bool__(self) -> bool:
        raise NeedsAllRows("A book in pieces is neither true nor false.")

    def __iter__(self) -> Any:
        raise NeedsAllRows("A book in pieces cannot be gone through row by row.")

    def __len__(self) -> int:
        return total(len, self)

    def __getitem__(self, key: "str | list[str] | Pieced") -> Any:
        """Columns by name, or rows by a mask."""
        if not isinstance(key, str | list | Pieced):
            raise NeedsAllRows("The rows of a book in pieces have no positions.")
        return each(operator.getitem, self, key)

    def __contains__(self, column: str) -> bool:
        if self._columns is None:
            self._columns = list(self.passes.on_sample(self))
        return column in self._columns

    def get(self, column: str, default: Any = None) -> Any:
        return self[column] if column in self else default  # noqa: SIM401

    def __deepcopy__(self, _: Any) -> "Pieced":
        return self
