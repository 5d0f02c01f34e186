"""The pieces that sections are made of. All text in them is escaped by the template."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from ratecraft.report.charts import Chart

_MOST_ROWS = 400
# The parts of the model's document.
Topic = Literal[
    "data",
    "dictionary",
    "adjustments",
    "method",
    "selection",
    "relativities",
    "effects",
    "validation",
    "stability",
    "impact",
    "fairness",
    "limits",
    "reproduction",
    "coefficients",
]


@dataclass(frozen=True)
class Text:
    text: str
    style: str = "text"
    """`text`, `heading`, `code` or `missing`. A document also has `title` and `item`."""


@dataclass(frozen=True)
class Charts:
    charts: list[Chart]
    style: str = "charts"


@dataclass(frozen=True)
class Table:
    headers: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    omitted: int = 0
    style: str = "table"

    @property
    def is_long_and_narrow(self) -> bool:
        """Whether a document prints it in two columns."""
        columns = zip(self.headers, *self.rows, strict=True)
        widths = (
            max(*map(len, [*cells, *header.split(), ""]), 0) + 2 for header, *cells in columns
        )
        return len(self.rows) > 45 and sum(widths) < 66


@dataclass(frozen=True)
class Fold:
    """Detail that stays closed until it is asked for, or printed."""

    title: str
    blocks: list["Block"]
    style: str = "fold"


@dataclass(frozen=True)
class Picker:
    """One pane at a time, and in print all of them."""

    label: str
    panes: dict[str, list["Block"]]
    style: str = "picker"


@dataclass(frozen=True)
class Filed:
    """The report shows these in place. The model's document moves them to that part of it."""

    topic: Topic
    blocks: list["Block"]
    style: str = "filed"


Block = Text | Charts | Table | Fold | Picker | Filed


def filed(topic: Topic, blocks: list[Block]) -> list[Block]:
    return [Filed(topic, blocks)] if blocks else []


def flattened(blocks: list[Block]) -> Iterator[Block]:
    for block in blocks:
        if isinstance(block, Picker):
            yield from flattened([own for pane in block.panes.values() for own in pane])
        elif isinstance(block, Fold | Filed):
            yield from flattened(block.blocks)
        else:
            yield block


def folded(title: str, blocks: list[Block]) -> list[Block]:
    return [Fold(title, blocks)] if blocks else []


def leading(charts: list[Chart]) -> list[Block]:
    """A row of the first models' charts, with the others folded away."""
    return [
        Charts(charts[:3]),
        *folded("The other models", [Charts(charts[3:])] * bool(charts[3:])),
    ]


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block] = field(default_factory=list)


def number(value: Any, digits: int = 4) -> str:
    """A figure with so many significant digits, and never an exponent."""
    if pd.isna(value):
        return "–"
    if value == 0:
        return "0"
    exponent = int(f"{value:e}".split("e")[1]) if abs(value) != float("inf") else 0
    return f"{value:,.{min(max(digits - 1 - exponent, 0), 8)}f}".replace("-", "−")


def signed(value: Any) -> str:
    return ("+" if value > 0 else "") + number(value, 2)


def count(value: Any) -> str:
    return f"{value:,.0f}"


def percent(value: Any) -> str:
    return "–" if pd.isna(value) else f"{value:z.1%}".replace("-", "−")


def fixed(value: Any) -> str:
    return "–" if pd.isna(value) else f"{value:.3f}".replace("-", "−")


def p_value(value: Any) -> str:
    return "< 0.001" if value < 0.001 else fixed(value)


def deviance(value: Any) -> str:
    return number(value, 5)


def change(value: Any) -> str:
    return ("+" if value > 0 else "") + percent(value)


def give_or_take(value: float, margin: float) -> str:
    return fixed(value) + ("" if pd.isna(margin) else f" ± {fixed(margin)}")


def yes_no(value: Any) -> str:
    return "not tested" if pd.isna(value) else "yes" if value else "no"


Format = Callable[[Any], str]
Column = str | tuple[str, Format]


def table(frame: pd.DataFrame, columns: Mapping[str, Column], *, most: int = _MOST_ROWS) -> Table:
    """`columns` maps a column to its header, and for a figure also to its format."""
    shown = {name: spec for name, spec in columns.items() if name in frame}
    specs = [(spec, str) if isinstance(spec, str) else spec for spec in shown.values()]
    rows: Sequence[Any] = list(frame[list(shown)].head(most).itertuples(index=False))
    return Table(
        headers=[header for header, _ in specs],
        rows=[[form(cell) for cell, (_, form) in zip(row, specs, strict=True)] for row in rows],
        numeric=[form is not str for _, form in specs],
        omitted=max(len(frame) - most, 0),
    )


def stacked(tables: Mapping[str, pd.DataFrame], key: str = "model") -> pd.DataFrame:
    return pd.concat(
        [item.assign(**{key: name}) for name, item in tables.items()], ignore_index=True
    )
