"""From what the user does on the page, by lines and cells, to an edit in values and names."""

import math
from typing import Any

import numpy as np
from pydantic import Field

from ratecraft.core.errors import RatecraftError
from ratecraft.core.settings import Settings
from ratecraft.core.validation import validated
from ratecraft.editor.lines import entries_of_lines, line_labels
from ratecraft.editor.views import Viewer
from ratecraft.features.categories import RARE
from ratecraft.models.editing.places import number_in
from ratecraft.models.editing.state import Tariff, as_bands, entry_labels
from ratecraft.models.edits import Action, Edit
from ratecraft.models.glm.terms import BandTerm, Term
from ratecraft.reading.levels import MISSING


class Gesture(Settings):
    do: Action
    table: list[str] = Field(min_length=1, max_length=3)
    chosen: list[list[int]] = []
    """For each factor of the table, its lines or places. Levels come in the order shown."""
    value: float | None = None
    at: str | None = None
    name: str | None = None


def _range(starts: np.ndarray, chosen: list[int]) -> dict[str, Any]:
    low, high = min(chosen), max(chosen) + 1
    ends = [float(starts[at]) if 0 < at < len(starts) else None for at in (low, high)]
    return {} if ends == [None, None] else {"range": ends}


def _levels(term: Term, lines: list[int]) -> list[str]:
    """All of the pooled levels go by one name."""
    labels, entries = line_labels(term), entries_of_lines(term)
    pooled = set(np.flatnonzero(np.bincount(entries)[entries] > 1).tolist())
    whole = pooled if pooled <= set(lines) else set()
    return list(dict.fromkeys(RARE if line in whole else labels[line] for line in lines))


def _named(term: Term, line: int) -> str:
    """A value that stays within its band if the band's lower edge moves a little."""
    if not isinstance(term, BandTerm):
        return _levels(term, [line])[0]
    return repr(float(term.starts[line])).removesuffix(".0")


def _of_curve(gesture: Gesture, term: Term, viewer: Viewer) -> dict[str, Any]:
    chosen, entries = gesture.chosen[0], entries_of_lines(term)
    do, value = gesture.do, gesture.value
    if do == "base":
        return {"at": _named(term, chosen[0])}
    if isinstance(term, BandTerm):
        if do == "split" and term.text is not None:
            raise RatecraftError("A text's score cannot be split, since it has seen the outcomes.")
        if do == "split":
            at, values = number_in(gesture.at or ""), term.values(viewer.rows.portfolio.table)
            if at in term.starts[1:] or not np.nanmin(values) < at <= np.nanmax(values):
                raise RatecraftError(f"{at:g} is an edge already, or no rows lie beyond it.")
            return {"at": repr(at).removesuffix(".0")}
        content = _range(term.starts, chosen)
    else:
        content = {"levels": _levels(term, chosen)}
        if do in ("increasing", "decreasing"):
            content["levels"] = [n for n in content["levels"] if n not in (MISSING, RARE)]
        elif len(chosen) == len(entries) and do != "split":
            content = {}
    least = {"merge": 2, "flatten": 2, "increasing": 2, "decreasing": 2, "smooth": 2}.get(do, 1)
    least += do == "smooth" and isinstance(term, BandTerm)
    if len(chosen) < least:
        raise RatecraftError(f"Select at least {least} bands or levels for that.")
    if do in ("set", "scale") and len(chosen) == len(entries):
        remedy = "Select a part of it." if len(entries) > 1 else "Split it first."
        raise RatecraftError(f"Moving a whole factor changes no price. {remedy}")
    bases = np.flatnonzero(entries == term.base_entry)
    if do == "set" and np.isin(bases, chosen).all():
        if np.ptp(term.effects[entries[chosen]]) > 1e-9:
            raise RatecraftError("The base cannot be set. Choose another base first.")
        # It stays at 1, so the others move against it.
        return content | {"do": "scale", "value": value}
    if do == "set":
        content["against"] = RARE if len(bases) > 1 else _named(term, int(bases[0]))
    return content | {"value": value, "name": gesture.name or None}


def _of_cells(gesture: Gesture, tariff: Tariff) -> dict[str, Any]:
    if gesture.do not in ("set", "scale", "flatten"):
        raise RatecraftError("The cells of a two-way table can be set, moved or flattened.")
    if (pair := tariff.table(gesture.table)) is None:
        raise RatecraftError("The tariff has no such table.")
    places = []
    for axis, chosen in zip(pair.axes, gesture.chosen, strict=True):
        place: dict[str, Any] = {"factor": axis.name}
        if axis.starts is not None:
            place |= _range(axis.starts, chosen)
        elif len(chosen) < len(axis):
            labels = entry_labels(tariff[axis.name].term)
            inside = np.flatnonzero(np.isin(np.asarray(axis.classes), chosen))
            place["levels"] = [labels[entry] for entry in inside]
        places.append(place)
    return places[0] | {"by": places[1:], "value": gesture.value}


def edit_for(gesture: Gesture, tariff: Tariff, viewer: Viewer, peril: str) -> Edit:
    name, *others = gesture.table
    content: dict[str, Any] = {"do": gesture.do, "factor": name, "peril": peril or None}
    if gesture.do in ("add", "drop"):
        if gesture.do == "add" and tariff.table(gesture.table) is not None:
            raise RatecraftError("The tariff has that table already.")
        content["by"] = others
    elif len(gesture.chosen) != len(gesture.table) or not all(gesture.chosen):
        raise RatecraftError("Select a band, a level or a cell first.")
    elif others:
        content |= _of_cells(gesture, tariff)
    else:
        term = as_bands(viewer.factor(tariff, name).term)
        if not all(0 <= line < len(entries_of_lines(term)) for line in gesture.chosen[0]):
            raise RatecraftError("The table has changed. Select again.")
        content |= _of_curve(gesture, term, viewer)
    return validated(Edit, content, "The edit")


def joined(last: Edit, edit: Edit, *, adds: bool) -> list[Edit]:
    """Two moves of one place as one rule, so that dragging to and fro leaves no trail."""
    if edit.do == last.do == "base" and (edit.factor, edit.peril) == (last.factor, last.peril):
        return [edit]
    same = {"do", "value", "reason", "against"}
    if {last.do, edit.do} - {"set", "scale"} or last.model_dump(exclude=same) != edit.model_dump(
        exclude=same
    ):
        return [last, edit]
    if edit.do == "set" and (last.do == "scale" or last.against == edit.against):
        return [edit.model_copy(update={"reason": last.reason})]
    if edit.do == "set" or last.value is None or edit.value is None:
        return [last, edit]
    value = float(f"{last.value + edit.value if adds else last.value * edit.value:.6g}")
    idle = last.do == "scale" and math.isclose(value, 0 if adds else 1, abs_tol=1e-5)
    return [] if idle else [last.model_copy(update={"value": value})]
