"""Names, literals and CASE. Whatever a user wrote stays a name or a text."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np


def name(column: str) -> str:
    return '"' + column.replace('"', '""') + '"'


def column(title: str) -> str:
    """Qualified, or SQLite would read a column that is not there as a text."""
    return f"policies.{name(title)}"


def text(value: str) -> str:
    return "'" + value.replace("'", "''") + "'"


def number(value: float) -> str:
    """With an exponent, or DuckDB would take it for a decimal of limited width."""
    digits = np.format_float_scientific(value, trim="-") if value else "0e0"
    return f"({digits})" if value < 0 else digits


def comment(lines: Iterable[str]) -> str:
    return "".join(f"-- {' '.join(line.split())}\n" for line in lines)


def case(branches: Iterable[tuple[str, str]], otherwise: str) -> str:
    whens = "".join(f"\n    WHEN {condition} THEN {result}" for condition, result in branches)
    return f"CASE{whens}\n    ELSE {otherwise} END" if whens else otherwise


def look_up(key: str, results: Iterable[tuple[object, str]], otherwise: str) -> str:
    """Keys that give one result share a branch."""
    sharing = defaultdict(list)
    for value, result in results:
        if result != otherwise:
            sharing[result].append(str(value))
    return case(
        ((f"{key} IN ({', '.join(keys)})", result) for result, keys in sharing.items()), otherwise
    )


def banded(value: str, edges: Sequence[float], *, closed: bool = False) -> str:
    """The number of edges below the value. A `closed` band holds its upper edge."""

    def below(edge: float) -> str:
        condition, single = f"{value} {'<=' if closed else '<'} {number(edge)}", np.float32(edge)
        # A column of single precision holds 0.7 as a little less, and it is still that edge.
        if float(str(single)) == edge and (
            float(single) > edge if closed else float(single) < edge
        ):
            condition += f" {'OR' if closed else 'AND NOT'} {value} = {number(float(single))}"
        return condition

    return case(((below(edge), str(n)) for n, edge in enumerate(edges)), str(len(edges)))


def clipped(value: str, low: float | None, high: float | None) -> str:
    bounds = [
        (operator, bound) for operator, bound in (("<", low), (">", high)) if bound is not None
    ]
    return case(
        ((f"{value} {operator} {number(bound)}", number(bound)) for operator, bound in bounds),
        value,
    )


class Layer:
    """The columns of one subquery. Their names are ours, so none meets a user's."""

    def __init__(self, name: str) -> None:
        self._name, self._columns = name, dict[str, str]()

    def add(self, expression: str) -> str:
        return self._columns.setdefault(expression, f"{self._name}_{len(self._columns) + 1}")

    def over(self, source: str) -> str:
        """The OFFSET keeps a database from copying each expression into every use of its column,
        which multiplies the sizes of the CASEs. SQLite takes it only after a LIMIT.
        """
        listed = ",\n  ".join(f"{value} AS {name}" for value, name in self._columns.items())
        return (
            f"(\nSELECT\n  {listed or '1 AS one'}\nFROM {source}\n"
            f"LIMIT {10**18} OFFSET 0\n) AS {self._name}s"
        )
