"""The last parts: the tables as `ratecraft export` writes them, and the coefficients."""

import pandas as pd

from ratecraft.exports.tables import BASE
from ratecraft.ratebook.grids import key_labels
from ratecraft.ratebook.listing import SIDES
from ratecraft.report import blocks as form
from ratecraft.report.blocks import Block, Column, Section, Table, Text, flattened, table
from ratecraft.report.document.dossier import Dossier
from ratecraft.report.results import Results

# About ten pages.
_MOST_ENTRIES = 500
# More than so many are mostly those of splines and jumps, which tell a reader nothing.
_MOST_COEFFICIENTS = 200


def _blank_or(spell: form.Format) -> form.Format:
    return lambda value: "" if pd.isna(value) else spell(value)


def _scorecard(results: Results, entries: pd.DataFrame) -> list[Block]:
    digits = 0 if pd.api.types.is_integer_dtype(entries["points"]) else 2
    columns: dict[str, Column] = {
        "factor": "Factor",
        "bin": "Bin",
        "points": ("Points", lambda points: f"{points:z.{digits}f}".replace("-", "−")),
        "count": ("Rows", _blank_or(form.count)),
        "event_rate": ("Event rate", _blank_or(form.percent)),
        "weight_of_evidence": ("Weight of evidence", _blank_or(form.fixed)),
    }
    note = (
        "A score is the points of (base), plus those of one bin of each factor. More points mean "
        "less risk. The counts are of the rows that the model was fitted to"
    )
    note += ", in the sample." if results.is_sampled else "."
    if set(results.data.text) & set(entries["factor"]):
        note += " A text's event rates overstate it, since its words were weighed on those rows."
    return [Text(note), table(entries, columns, most=_MOST_ENTRIES)]


def _tariff(results: Results, entries: pd.DataFrame, how: str) -> list[Block]:
    keys = pd.Series(key_labels(entries), entries.index)
    keys = keys.where(entries["parent"].isna(), entries["parent"].astype(str) + " / " + keys)
    for side, suffix in list(SIDES.items())[1:]:
        if side in entries:
            keys = keys.where(entries[side].isna(), keys + " × " + key_labels(entries, suffix))
    rows = entries.assign(key=keys.where(~entries["factor"].str.endswith(BASE), ""))
    columns: dict[str, Column] = {"factor": "Factor", "key": "Band or level"}
    if "peril" in rows:
        rows, columns = rows.fillna({"peril": "all"}), {"peril": "Peril"} | columns
    if "class" in rows and rows["class"].count():
        rows, columns = rows.fillna({"class": ""}), columns | {"class": "Class"}
    columns["relativity"] = (results.effect_label.capitalize(), lambda own: f"{own:z,.4f}")
    columns["exposure"] = (results.volume_label.capitalize(), _blank_or(form.count))
    note = f"{how} Figures are rounded here."
    return [Text(note), table(rows, columns, most=_MOST_ENTRIES)]


def deployed_tables(results: Results, dossier: Dossier) -> list[Section]:
    if (entries := dossier.entries).empty:
        return []
    scored = "points" in entries
    command = f"ratecraft export --model {results.champion}{' --format scorecard' * scored}"
    blocks: list[Block] = [
        Text(f"The command {command} writes these tables in full, and says how to apply them.")
    ]
    if len(entries) > _MOST_ENTRIES:
        note = f"They have {len(entries):,} lines, which are too many to print."
        entries = entries[entries.filter(["second", "bin_2"]).isna().all(axis=1)]
        note += " The tables of several factors are left out here." * (
            len(entries) <= _MOST_ENTRIES
        )
        blocks.append(Text(note))
    if len(entries) <= _MOST_ENTRIES:
        blocks += (
            _scorecard(results, entries)
            if scored
            else _tariff(results, entries, dossier.how_to_price)
        )
    return [Section(f"The deployed {'scorecard' if scored else 'tables'}", blocks)]


def coefficients(blocks: list[Block]) -> list[Section]:
    tables = [block for block in flattened(blocks) if isinstance(block, Table)]
    if (count := sum(len(own.rows) + own.omitted for own in tables)) > _MOST_COEFFICIENTS:
        blocks = [Text(f"The {count:,} coefficients are too many to print. See the report.")]
    return [Section("Coefficients", blocks)] if blocks else []
