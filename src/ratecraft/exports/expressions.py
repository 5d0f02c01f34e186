"""The few kinds of expression that both SQL and PMML can say. A missing value is None."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Literal

Function = Literal[
    # Numbers.
    "+", "-", "*", "/", "exp", "ln", "floor", "ceil",
    # Choices: if(condition, then, otherwise), and the first argument that is not missing.
    "if", "first",
    # Conditions. gap(number, *codes) is also true of infinity. like(text, *patterns) is SQL's.
    "<", ">", "=", "in", "like", "missing", "gap", "is digits", "is fraction",
    # Text. substring(text, start, length) counts from 1; padded(text, width) adds zeros in front.
    "trim", "lower", "replace", "substring", "padded", "no leading zeros", "no trailing zeros",
    "to number",
]  # fmt: skip


@dataclass(frozen=True)
class Cell:
    """A raw column. Text is never missing, but empty. A date is text that starts YYYY-MM-DD."""

    column: str
    kind: Literal["number", "text", "date"]


@dataclass(frozen=True, eq=False)
class Call:
    function: Function
    arguments: tuple["Node", ...]


@dataclass(frozen=True, eq=False)
class Named:
    """A step that is written once, however often it is used."""

    value: "Node"
    title: str
    is_text: bool = False
    costly: bool = False
    """Whether it must also be worked out only once."""


@dataclass(frozen=True, eq=False)
class Match:
    """The search for a value among keys, which several `Pick`s may share."""

    value: "Node"
    keys: Sequence[str] | Sequence[int]
    title: str


@dataclass(frozen=True, eq=False)
class Pick:
    """The number beside the key that matched. Missing if none did."""

    match: Match
    values: Sequence[float | None]


@dataclass(frozen=True, eq=False)
class Banded:
    """One of the values, by the count of edges at or below a number; if `closed`, below it."""

    number: "Node"
    edges: Sequence[float]
    closed: bool
    values: Sequence[float | None]
    singles: Sequence[tuple[float, float | None]] = ()
    """Numbers that single precision puts across an edge, as it does 0.7, and their values."""


Node = Cell | Call | Named | Pick | Banded | float | str | None


def call(function: Function, *arguments: Node) -> Call:
    return Call(function, arguments)


def total(terms: Sequence[Node]) -> Node:
    return terms[0] if len(terms) == 1 else Call("+", tuple(terms))


def product(*factors: Node) -> Node:
    kept = [factor for factor in factors if factor != 1.0] or [1.0]
    return reduce(lambda left, right: call("*", left, right), kept)


def at_least(value: Node, low: Node) -> Node:
    """A missing value stays missing, here and in `at_most`."""
    return call("if", call("<", value, low), low, value)


def at_most(value: Node, high: Node) -> Node:
    return call("if", call(">", value, high), high, value)
