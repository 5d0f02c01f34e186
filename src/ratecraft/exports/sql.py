"""A rate book as one query, in the SQL that SQLite, DuckDB and PostgreSQL share.

The query is a chain of steps, each of which adds columns to the one before. Their names are
ours, so none meets a user's, and whatever a user wrote stays a quoted name or a text.
"""

import math
import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from ratecraft.exports.dialects import Dialect, dialect_named
from ratecraft.exports.documents import Document
from ratecraft.exports.effects import DATE_SHAPES
from ratecraft.exports.expressions import Banded, Call, Cell, Match, Named, Node, Pick
from ratecraft.exports.formulas import Formulas
from ratecraft.ratebook.book import RateBook

# A CASE tries its branches in turn, so a longer list is joined, and more bands are nested.
_BRANCHES = 12
# SQLite joins at most 64 tables at once.
_JOINS = 60
_DOUBLE = "CAST({} AS DOUBLE PRECISION)"
_TEMPLATES = {
    "exp": "EXP({0})",
    "ln": "LN({0})",
    "floor": "FLOOR({0})",
    "ceil": "CEIL({0})",
    "missing": "{0} IS NULL",
    "trim": "TRIM({0})",
    "lower": "LOWER({0})",
    "replace": "REPLACE({0}, {1}, {2})",
    "substring": "SUBSTR({0}, {1}, {2})",
    "no leading zeros": "COALESCE(NULLIF(LTRIM({0}, '0'), ''), '0')",
    "no trailing zeros": "RTRIM(RTRIM({0}, '0'), '.')",
    "to number": "CAST({0} AS INTEGER)",
}


def _name(title: str) -> str:
    return '"' + title.replace('"', '""') + '"'


def _literal(value: float | str | None) -> str:
    if value is None:
        return "NULL"
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    if isinstance(value, int):
        return str(value)
    # With an exponent, or DuckDB would take it for a decimal of limited width.
    digits = repr(float(value)).removesuffix(".0")
    digits += "e0" * ("e" not in digits)
    return f"({digits})" if digits[0] == "-" else digits


def _number(value: float | None) -> str:
    """PostgreSQL would work in decimals, which are slow, unless one of the choices is a double."""
    return _literal(value) if isinstance(value, int) else _DOUBLE.format(_literal(value))


def _case(branches: Iterable[tuple[str, str]], otherwise: str, subject: str = "") -> str:
    lines = [f"WHEN {condition} THEN {result}" for condition, result in branches]
    if not lines:
        return otherwise
    gap = "\n      " if len(lines) > 2 else " "
    lines.append("END" if otherwise == "NULL" else f"ELSE {otherwise} END")
    return gap.join([f"CASE {subject}".strip(), *lines])


def _banded(number: str, node: Banded, first: int, last: int) -> str:
    """The choice among the bands from the first to the last."""
    size = 1 if last - first <= _BRANCHES else math.isqrt(last - first) + 1
    starts, sign = range(first, last + 1, size), "<=" if node.closed else "<"
    below = [f"{number} {sign} {_literal(node.edges[start - 1])}" for start in starts[1:]]
    if size > 1:
        inner = [_banded(number, node, start, min(start + size - 1, last)) for start in starts]
        return _case(zip(below, inner, strict=False), inner[-1])
    find, values = bisect_left if node.closed else bisect_right, node.values[first : last + 1]
    singles = [
        (f"{number} = {_literal(single)}", _literal(value))
        for single, value in node.singles
        if first <= find(node.edges, single) <= last
    ]
    return _case([*singles, *zip(below, map(_literal, values), strict=False)], _number(values[-1]))


def _iso_date(cell: str) -> str:
    """PostgreSQL writes a date as its DateStyle says, which known dates reveal."""
    text = f"CAST({cell} AS TEXT)"
    sample = f"CAST(COALESCE(NULLIF({cell}, {cell}), '2001-02-03') AS TEXT)"
    styled = f"CAST(CAST({text} AS DATE) AS TEXT)"
    month_first = "CAST(CAST('2001-02-03' AS DATE) AS TEXT) LIKE '02%'"
    month, day = (f"CASE WHEN {month_first} THEN {a} ELSE {b} END" for a, b in ((1, 4), (4, 1)))
    fields = (f"SUBSTR({styled}, {place})" for place in ("7, 4", f"{month}, 2", f"{day}, 2"))
    branches = [
        (f"{cell} IS NULL", "''"),
        (f"{text} LIKE '{DATE_SHAPES[0]}' OR {text} LIKE '%infinity'", text),
        (f"{sample} LIKE '2001-02-03%'", text),
    ]
    return _case(branches, " || '-' || ".join(fields))


@dataclass
class _Step:
    columns: list[str] = field(default_factory=list)
    joins: list[str] = field(default_factory=list)
    costly: bool = False


@dataclass
class _Lookup:
    name: str
    depth: int
    columns: dict[str, Sequence[float | str | None]]

    def text(self, dialect: Dialect) -> str:
        """MATERIALIZED spares PostgreSQL copying the rows while it plans. GROUP BY tells it that
        no key comes twice, and makes SQLite index them.
        """
        rows = [list(map(_literal, row)) for row in zip(*self.columns.values(), strict=True)]
        for place, values in enumerate(self.columns.values()):
            if not all(isinstance(value, int | str) for value in values):
                rows[0][place] = _DOUBLE.format(rows[0][place])
        listed = ",\n".join(f"  ({', '.join(row)})" for row in rows)
        values = "".join(f", MIN({name}) AS {name}" for name in list(self.columns)[1:])
        return (
            f"{self.name}_rows ({', '.join(self.columns)}) AS {'MATERIALIZED ' * dialect.was_run}"
            f"(VALUES\n{listed}),\n"
            f"{self.name} AS (SELECT listed{values} FROM {self.name}_rows GROUP BY listed)"
        )


class _Writer:
    """Writes an expression, and says how many steps must come before it."""

    def __init__(self, dialect: Dialect) -> None:
        self._dialect, self._count = dialect, 0
        self._steps: dict[int, _Step] = defaultdict(_Step)
        self._written: dict[Cell | Named | Pick, tuple[str, int]] = {}
        self._lookups: dict[Match, _Lookup] = {}

    def _new_name(self, title: str) -> str:
        self._count += 1
        words = re.findall("[a-z0-9]+", title.lower())
        return "_".join(["x" + str(self._count), *words])[:30]

    def column(self, text: str, depth: int, title: str, *, costly: bool = False) -> tuple[str, int]:
        name, step = self._new_name(title), self._steps[depth]
        step.columns.append(f"{text} AS {name}")
        step.costly |= costly
        return name, depth + 1

    def _cell(self, cell: Cell) -> tuple[str, int]:
        # Qualified, or SQLite would read a column that is not there as a text.
        raw = f"policies.{_name(cell.column)}"
        if cell.kind == "number":
            return self.column(_DOUBLE.format(raw), 0, cell.column)
        if cell.kind == "date" and self._dialect.was_run:
            return self.column(_iso_date(raw), 0, cell.column, costly=True)
        raw = f"CAST({raw} AS DATE)" if cell.kind == "date" else raw
        return self.column(f"COALESCE(CAST({raw} AS TEXT), '')", 0, cell.column)

    def _pick(self, pick: Pick) -> tuple[str, int]:
        match = pick.match
        if len(match.keys) <= _BRANCHES:
            subject, depth = self.write(match.value)
            results = [_number(pick.values[0]), *map(_literal, pick.values[1:])]
            branches = zip(map(_literal, match.keys), results, strict=True)
            return _case(branches, "NULL", subject), depth
        if match not in self._lookups:
            (subject, depth), name = self.write(match.value), self._new_name(match.title)
            while len(self._steps[depth].joins) == _JOINS:
                depth += 1
            self._lookups[match] = _Lookup(name, depth, {"listed": match.keys})
            self._steps[depth].joins.append(f"LEFT JOIN {name} ON {name}.listed = {subject}")
        lookup = self._lookups[match]
        column = f"value_{len(lookup.columns)}"
        lookup.columns[column] = pick.values
        return self.column(f"{lookup.name}.{column}", lookup.depth, match.title)

    def _digits_only(self, text: str, others: str = "") -> str:
        if self._dialect.was_run:
            return f"LTRIM({text}, '0123456789{others}') = ''"
        for character in "0123456789" + others:
            text = f"REPLACE({text}, '{character}', '')"
        return f"{text} = ''"

    def _call(self, node: Call) -> tuple[str, int]:
        if node.function == "if":
            parts: list[Node] = []
            rest: Node = node
            while isinstance(rest, Call) and rest.function == "if":
                parts, rest = [*parts, *rest.arguments[:2]], rest.arguments[2]
            texts, depth = self._write_all([*parts, rest])
            if isinstance(rest, float):
                texts[-1] = _number(rest)
            return _case(zip(texts[:-1:2], texts[1::2], strict=True), texts[-1]), depth
        (first, *others), depth = self._write_all(node.arguments)
        listed = ", ".join(others)
        match node.function:
            case "+" | "-" | "*" | "/" | "<" | ">" | "=":
                sign = f"\n      {node.function} " if len(others) > 1 else f" {node.function} "
                text = f"({sign.join([first, *others])})"
            case "first":
                text = f"COALESCE({first}, {listed})"
            case "in":
                text = f"{first} IN ({listed})"
            case "like":
                text = f"({' OR '.join(f'{first} LIKE {shape}' for shape in others)})"
            case "gap":
                coded = f" OR {first} IN ({listed})" * bool(others)
                text = f"({first} IS NULL OR NOT ABS({first}) < 1.7e308{coded})"
            case "is digits":
                text = f"{first} <> '' AND {self._digits_only(first)}"
            case "is fraction":
                text = f"{first} LIKE '%_.%0' AND {self._digits_only(first, '.-')}"
            case "padded":
                zeros = _literal("0" * int(listed))
                text = f"SUBSTR({zeros}, LENGTH({first}) + 1, {listed}) || {first}"
            case _:
                text = _TEMPLATES[node.function].format(first, *others)
        return text, depth

    def _write_all(self, nodes: Iterable[Node]) -> tuple[list[str], int]:
        texts, depths = zip(*map(self.write, nodes), strict=True)
        return list(texts), max(depths)

    def write(self, node: Node) -> tuple[str, int]:
        if isinstance(node, Call):
            return self._call(node)
        if isinstance(node, Banded):
            number, depth = self.write(node.number)
            return _banded(number, node, 0, len(node.edges)), depth
        if not isinstance(node, Cell | Named | Pick):
            return _literal(node), 1
        if node not in self._written:
            if isinstance(node, Named):
                written = self.column(*self.write(node.value), node.title, costly=node.costly)
            else:
                written = self._cell(node) if isinstance(node, Cell) else self._pick(node)
            self._written[node] = written
        return self._written[node]

    def query(self, outputs: Sequence[str]) -> str:
        parts = [lookup.text(self._dialect) for lookup in self._lookups.values()]
        source, width, joined = "", 0, 0
        steps = [self._steps[depth] for depth in sorted({0, *self._steps})]
        for number, step in enumerate(steps, 1):
            columns = [f"{source}.*"] * bool(source) + step.columns or ["1 AS one"]
            width, joined = width + len(step.columns) or 1, joined + len(step.joins)
            lines = ["SELECT " + ",\n    ".join(columns), f"FROM {source or 'policies'}"]
            lines += step.joins
            if number < len(steps) and joined + len(steps[number].joins) > _JOINS:
                # A LIMIT makes the database finish these joins before it starts on the next.
                lines, joined = lines + [f"LIMIT {10**18} OFFSET 0"] * self._dialect.few_joins, 0
            elif step.costly and self._dialect.copies_expressions:
                # The empty half keeps PostgreSQL from copying an expression into every use of
                # its column. Unlike OFFSET 0, it lets a filter through.
                lines.append(f"UNION ALL SELECT {', '.join(['NULL'] * width)} WHERE 1 = 0")
            source = f"step_{number}"
            parts.append(f"{source} AS (\n  " + "\n  ".join(lines) + ")")
        chain, selected = ",\n".join(parts), ",\n  ".join(outputs)
        return f"WITH\n{chain}\nSELECT {selected}\nFROM {source}"


def write_query(book: RateBook, notes: Sequence[str] = (), dialect: str | None = None) -> Document:
    """One SELECT from the table `policies`."""
    chosen, formulas = dialect_named(dialect), Formulas(book)
    writer = _Writer(chosen)
    outputs = [
        f"{writer.write(node)[0]} AS {_name(name)}" for name, node in formulas.outputs.items()
    ]
    limits = [*notes, *chosen.limits, "Numbers must have a numeric type, with NULL for a gap."]
    limits, order = limits + formulas.limits, ""
    if book.id:
        own = writer.column(f"policies.{_name(book.id)}", 0, "id")[0]
        taken = book.id_output.lower() in map(str.lower, formulas.outputs)
        outputs.insert(0, f"{own} AS {_name('id_' * taken + book.id_output)}")
    elif chosen.was_run:
        # Only its place says whose price a row is, and a join may shuffle the rows.
        order = f"\nORDER BY {writer.column('ROW_NUMBER() OVER ()', 0, 'place')[0]}"
    else:
        limits.append("The rows come in no set order. Set data.id, so that each price has its id.")
    lines = [f"The prices of the model {book.model}, for a table `policies`.", *limits]
    header = "".join(f"-- {' '.join(line.split())}\n" for line in lines)
    return Document(f"{header}{chosen.translate(writer.query(outputs) + order)};\n", limits)
