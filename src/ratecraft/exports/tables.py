"""A rate book as two flat tables: its entries, and how a raw row finds them."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ratecraft.ratebook.book import RateBook
from ratecraft.ratebook.listing import COLUMNS, MORE_COLUMNS, THIRD_COLUMNS, list_part
from ratecraft.ratebook.lookups import (
    Bands,
    Column,
    Gaps,
    Hierarchy,
    Key,
    Levels,
    Listed,
    Lookup,
    Months,
    Number,
    Year,
)

BASE = "(base)"


def tariff_table(book: RateBook) -> pd.DataFrame:
    """A row for each entry, with straight lines cut into bands. No `peril` means every peril."""
    tables = []
    for part in book.parts:
        base, lower, upper = book.shown(np.array([part.base, *part.bounds]))
        entries = [{"factor": BASE, "relativity": base, "lower": lower, "upper": upper}]
        entries += [row for t in list_part(part, book.family) for row in t.to_dict("records")]
        rows = pd.DataFrame(entries, columns=COLUMNS + MORE_COLUMNS + THIRD_COLUMNS)
        rows["factor"] = (f"{part.name}: " if part.name else "") + rows["factor"]
        users = [peril.name or None for peril in book.perils if part in peril.parts]
        shared = len(users) == len(book.perils) > 1
        tables += [rows.assign(peril=name) for name in ([None] if shared else users)]
    table = pd.concat(tables, ignore_index=True)
    unused = [name for name in ("group", "peril") if table[name].isna().all()]
    unused += THIRD_COLUMNS * int(table["third"].isna().all())
    table = table.drop(columns=unused + MORE_COLUMNS[1:] * int(table["first"].isna().all()))
    return table.assign(lower=np.nan, upper=np.nan) if book.distilled else table


def words_table(book: RateBook) -> pd.DataFrame:
    """The weight of each word in each score. The book must have one."""
    return pd.concat([text.words for text in book.texts], ignore_index=True)


def _read(column: Column, kind: str) -> Iterator[tuple[str, object]]:
    yield f"{kind} of", column.name
    for code in column.gaps:
        yield "missing if", code


def steps_of(part: Key | Number | Column | Year | Listed) -> Iterator[tuple[str, object]]:
    """What is done to a raw cell, in order, each with its value."""
    match part:
        case Column():
            yield from _read(part, "number")
        case Year() | Months():
            yield from _read(part.column, "year" if isinstance(part, Year) else "month")
        case Levels():
            yield from _read(part.column, "level")
            if part.prefix is not None:
                yield from [("zeros in front up to", part.prefix.width)] * bool(part.prefix.width)
                yield "first characters", part.prefix.length
        case Listed():
            yield from steps_of(part.key)
            yield "take", part.meaning
        case Number():
            yield from steps_of(part.source)
            rules = {"if missing": part.fill, "at least": part.low, "at most": part.high}
            yield from ((k, v) for k, v in rules.items() if v is not None and math.isfinite(v))
        case Bands():
            yield from steps_of(part.number)
            yield from (("bin ends at", edge) for edge in part.edges if part.closed)
        case Gaps():
            yield from steps_of(part.source)
            yield "take", "whether it is missing"
            yield from (("own level for code", code) for code in part.codes)
        case Hierarchy():
            yield from steps_of(part.child.key)
            yield "parent", part.parent.name


def _factors(book: RateBook) -> dict[str, Lookup]:
    sides = [side for part in book.parts for table in part.tables for side in table.sides]
    parents = [side.key.parent for side in sides if isinstance(side.key, Hierarchy)]
    return {side.name: side for side in [*parents, *sides]}


def inputs_table(book: RateBook) -> pd.DataFrame:
    """The steps from the raw columns to each factor, and the terms of the premium."""
    steps = {name: list(steps_of(side.key)) for name, side in _factors(book).items()}
    others = {"exposure": book.exposure, "offset": book.offset, "trials": book.trials}
    for role, column in (others | {"current": book.current}).items():
        if column is not None:
            steps[f"({role})"] = list(steps_of(column))
    if book.exposure is not None and book.max_exposure is not None:
        steps["(exposure)"].append(("at most", book.max_exposure))
    for peril in book.perils:
        if peril.held is not None:
            steps[f"(holds {peril.name})"] = list(_read(peril.held.column, "yes or no"))
    if (anchor := book.anchor) is not None:
        fields = ("power", "centre", "reach", "scale", "per_row", "per_trial", "probability")
        steps["(today)"] = list(steps_of(anchor.column))
        steps["(anchor)"] = [(name, getattr(anchor, name)) for name in fields]
        if (years := anchor.years) is not None:
            steps["(year)"] = list(steps_of(years.column))
            steps["(levels of years)"] = [
                (str(n), own) for n, own in enumerate(years.levels, years.first)
            ]
    if book.premium is not None:
        terms = book.premium.model_dump(exclude={"current"}, exclude_none=True)
        steps["(premium)"] = list(terms.items())
    rows = [(factor, *step) for factor, own in steps.items() for step in own]
    return pd.DataFrame(rows, columns=["factor", "step", "value"], dtype=object)
