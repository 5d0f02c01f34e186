"""A project's parameters while `init` is still working them out."""

import re
from dataclasses import replace

from ratecraft.cleaning.outcomes import apply_filters, is_yes_or_no, target_words
from ratecraft.cleaning.settings import RowFilter
from ratecraft.core.validation import validated
from ratecraft.reading.findings import Findings
from ratecraft.reading.raw import RawTable
from ratecraft.starting.defaults import Content
from ratecraft.starting.request import (
    Request,
    apply_settings,
    coordinate_files,
    filters_in,
    names_in,
    pair_in,
)
from ratecraft.starting.roles import Guess

_SPECIAL = (
    "exposure",
    "weight",
    "id",
    "trials",
    "offset",
    "current",
    "start",
    "end",
    "year",
    "cancelled",
)


def _split_by(raw: RawTable, column: str) -> Content:
    """Labels, or a flag whose name says what it marks, such as `is_test` or `train`."""
    split: Content = {"method": "column", "column": column}
    marks = re.search("test|holdout|(train|learn)", column.lower())
    if marks and is_yes_or_no(target_words(raw.levels(column))):
        split["test_values"] = ["0" if marks[1] else "1"]
    return split


def section_of(content: Content, path: str) -> Content:
    for key in path.split("."):
        content = content[key] if isinstance(content.get(key), dict) else {}
    return content


class Draft:
    """Each step settles more of `data`, the section of that name, and of the columns' roles."""

    def __init__(self, raw: RawTable, name: str, request: Request) -> None:
        self.request, self.raw = request, raw
        self.data: Content = {
            "path": f"data/raw/{name}",
            "target": None,
            "family": None,
        }
        self.data |= dict.fromkeys(_SPECIAL[:3])
        # A role is the same whether its own option names the column or --set does.
        named = {role: getattr(request, role) for role in _SPECIAL} | self.chosen("data")
        self.data |= {role: raw.header(str(named[role])) for role in _SPECIAL if named[role]}
        self.coordinates = dict(pair_in(raw, item, "--geo", "COL:LAT,LON") for item in request.geo)
        pairs = (pair_in(raw, item, "--hierarchy", "CHILD:PARENT") for item in request.hierarchy)
        self.hierarchies = {child: parent for child, (parent,) in pairs}
        self.files, self.filters = coordinate_files(request, raw), filters_in(raw, request.filter)
        self.split = (
            _split_by(raw, raw.header(request.split_column)) if request.split_column else {}
        )
        self.roles = {self.data[role]: role for role in reversed(_SPECIAL) if self.data.get(role)}
        self.roles |= {self.split["column"]: "split"} if self.split else {}
        self.roles |= {
            n: f"coordinate of {level}" for level, pair in self.coordinates.items() for n in pair
        }
        asked = self.chosen("data").get("protected") or []
        asked = [*request.protected, *map(str, asked if isinstance(asked, list) else [asked])]
        if protected := list(dict.fromkeys(names_in(raw, asked))):
            self.data["protected"] = protected
            self.roles |= dict.fromkeys(protected, "protected (no price reads it)")
        self.guesses: dict[str, Guess] = {}
        self.declared: set[str] = set()
        self.remarks: dict[str, str] = {}
        """Words to add to a column's role, whatever that turns out to be."""
        self.findings = Findings()
        """What `init` has to say beyond the roles, and beyond what cleaning finds."""

    def chosen(self, path: str) -> Content:
        """What --set puts in a section, such as `data.claims_file`."""
        return section_of(apply_settings({}, self.request.set), path)

    def settled(self, path: str) -> Content:
        """`data` or a part of it as it stands, with what --set puts there."""
        return section_of(apply_settings({"data": self.data}, self.request.set), path)

    def give(self, name: str, role: str, words: str = "") -> None:
        self.data[role], self.roles[name] = name, words or role
        self.guesses.pop(name, None)

    def keep_ids_together(self) -> None:
        """Split by the id if it repeats, unless the user has chosen another split."""
        key, asked = self.data["id"], self.chosen("split")
        if (
            key
            and not self.split
            and asked.get("method", "group") == "group"
            and asked.get("column", key) == key
            and (cells := self.raw.cells(key).dropna()).duplicated().any()
            and cells.nunique() >= 50
        ):
            self.split = {"method": "group", "column": key}
            self.roles[key] = "id (it repeats, so its rows stay in one split)"

    def filtered(self) -> RawTable:
        rules = [validated(RowFilter, rule, "--filter") for rule in self.filters]
        return apply_filters(replace(self.raw, findings=Findings()), rules)
