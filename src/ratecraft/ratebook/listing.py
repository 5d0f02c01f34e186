"""The tables of a rate book as rows, in the user's own terms."""

from functools import partial, reduce

import numpy as np
import pandas as pd

from ratecraft.core.families import Family
from ratecraft.ratebook.book import Part, Table, natural
from ratecraft.ratebook.lookups import Bands, Hierarchy, Lookup

OTHER = "(other)"
# Its place where a portfolio has a level of that very name.
NOT_LISTED = "(not listed)"
COLUMNS = ["factor", "parent", "level", "from", "to", "relativity", "lower", "upper", "exposure"]
# These follow where a tariff has groups or two-way tables.
MORE_COLUMNS = ["group", "class", "first", "second", "level_2", "from_2", "to_2"]
# And these where it has three-way tables.
THIRD_COLUMNS = ["third", "level_3", "from_3", "to_3"]
# For each side of a table, the column with its factor, and how the names of its other columns end.
SIDES = {"first": "", "second": "_2", "third": "_3"}


def list_keys(side: Lookup) -> pd.DataFrame:
    """A row for each band or level, with its `entry`. The index is its position in the key."""
    key = side.key
    if isinstance(key, Bands) and not key.labels:
        bands = {"from": [np.nan, *key.edges], "to": [*key.edges, np.nan]}
        return pd.DataFrame(bands | {"entry": side.entries[:-1]})
    if isinstance(key, Hierarchy):
        levels = [key.child.names[child] for _, child in key.nodes]
        parents = [None if above is None else key.parent.names[above] for above, _ in key.nodes]
        columns = {"parent": [*parents, *key.parent.names, None]}
        rest = [OTHER] * len(key.parent.names)
    else:
        levels, columns, rest = list(key.labels), {}, []
    last = NOT_LISTED if OTHER in levels else OTHER
    rows = pd.DataFrame(columns | {"level": [*levels, *rest, last], "entry": side.entries})
    return rows[(rows["entry"] != -1) | (rows.index == len(rows) - 1)]


def list_entries(table: Table, family: Family) -> pd.DataFrame:
    """A row for each band or level of a one-way table. `entry` is its place in the arrays."""
    rows = list_keys(table.sides[0]).reset_index(drop=True)
    entries = rows["entry"].to_numpy()
    lower, upper = table.bounds or (table.effects * np.nan,) * 2
    if table.groups:
        rows["group"] = [table.groups[entry] or None if entry >= 0 else None for entry in entries]
    return rows.assign(
        factor=table.name,
        relativity=natural(table.effects[entries], family),
        lower=natural(lower[entries], family),
        upper=natural(upper[entries], family),
        # Levels that share a coefficient show their joint exposure once.
        exposure=np.where(pd.Index(entries).duplicated(), np.nan, table.exposure[entries]),
    )


def _list_side(side: Lookup) -> pd.DataFrame:
    if not side.names:
        return list_keys(side)
    return pd.DataFrame({"level": [*side.names, OTHER], "entry": [*range(len(side.names)), -1]})


def list_cells(table: Table, family: Family) -> pd.DataFrame:
    """A row for each cell of a two-way or three-way table, whose levels come in classes."""
    sides = dict(zip(SIDES, table.sides, strict=False))
    keys = (_list_side(side).add_suffix(SIDES[column]) for column, side in sides.items())
    cells = reduce(partial(pd.merge, how="cross"), keys)
    places = tuple(cells[f"entry{SIDES[column]}"].to_numpy() for column in sides)
    return cells.assign(
        factor=table.name,
        **{column: side.name for column, side in sides.items()},
        relativity=natural(table.effects[places], family),
        exposure=table.exposure[places],
    )


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
    return table.reindex(columns=COLUMNS + MORE_COLUMNS + THIRD_COLUMNS * ("third" in table))


def list_part(part: Part, family: Family) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of its one-way tables, and those of its other tables."""
    pairs = [table for table in part.tables if len(table.sides) > 1]
    classed = {side.name: side for table in pairs for side in table.sides if side.names}
    listed = []
    for table in (table for table in part.tables if len(table.sides) == 1):
        rows, own = list_entries(table, family), table.sides[0]
        side = classed.get(own.name)
        if side is not None and side.key is own.key:
            classes = np.array(side.entries)[list_keys(own).index]
            rows["class"] = np.array([*side.names, OTHER], dtype=object)[classes]
        listed.append(rows)
    return _stacked(listed), _stacked([list_cells(table, family) for table in pairs])
