"""Scoring from the files of a scorecard alone, as a bank's engine would."""

import numpy as np
import pandas as pd

from ratecraft.exports.scorecard import compute_scorecard
from ratecraft.exports.spreadsheets import write_spreadsheet_csv
from ratecraft.exports.tables import inputs_table
from ratecraft.ratebook.points import Evidence
from rating_engine import _follow, _simplified


def _read(file):
    table = pd.read_csv(file, dtype=str, keep_default_na=False)
    return table.map(lambda cell: cell.removeprefix("'"))


def _cells(steps, rows, *, banded):
    """A factor's numbers or levels, and the name of each gap. No median stands in for one."""
    names = [step for step, _ in steps]
    if "take" in names and steps[names.index("take")][1] != "whether it is missing":
        steps = steps[: names.index("take")]
    left_out = ["if missing"] + ["at least", "at most"] * banded
    cells = _follow([own for own in steps if own[0] not in left_out], rows)
    written = _follow(steps[:1], rows)
    return cells, [f"code {cell:g}" if isinstance(cell, float) else "" for cell in written]


def _holds(bins, low, high, steps, rows):
    """Whether each bin holds each row."""
    banded = np.array([own.startswith(("under ", "from ")) or own == "all" for own in bins])
    cells, codes = _cells(steps, rows, banded=bool(banded.any()))
    if banded.any():
        low, high = (pd.to_numeric(edge).to_numpy()[:, None] for edge in (low, high))
        numbers = cells.to_numpy()
        gaps = np.array([code if code in set(bins) else "(missing)" for code in codes])
        within = banded[:, None] & ~(numbers < low) & ~(numbers >= high)
        return np.where(np.isnan(numbers), bins.to_numpy()[:, None] == gaps, within)
    levels = [{_simplified(level) for level in own.split(" | ")} for own in bins]
    known = set().union(*levels)
    found = [own if own in known else "(other)" for own in map(_simplified, cells)]
    return np.array([[level in own for level in found] for own in levels])


def score_from_files(card_file, inputs_file, rows):
    card, inputs = _read(card_file), _read(inputs_file)
    steps = {name: own.iloc[:, 1:].to_numpy().tolist() for name, own in inputs.groupby("factor")}
    scores = np.full(len(rows), float(card["points"][0]))
    for factor, own in card[1:].groupby("factor"):
        names, holds = factor.split(" × "), True
        sides = [("bin", "")] if len(names) == 1 else [("bin_1", ""), ("bin_2", "_2")]
        sides += [("bin_3", "_3")] * (len(names) == 3)
        for name, (label, end) in zip(names, sides, strict=True):
            holds &= _holds(own[label], own[f"from{end}"], own[f"to{end}"], steps[name], rows)
        assert (holds.sum(axis=0) == 1).all(), f"each row has one bin of {factor}"
        scores += own["points"].astype(float).to_numpy() @ holds
    return pd.DataFrame({"score": scores})


def card_reader(book, folder):
    """Its evidence is of two rows that play no part in a score."""
    tables = book.parts[0].tables
    entries = [(np.zeros(2, dtype=int),) * len(table.sides) for table in tables]
    card = compute_scorecard(book, Evidence(entries, {}, np.array([1.0, 0]), np.array([0, 1.0])))
    files = folder / "card.csv", folder / "inputs.csv"
    write_spreadsheet_csv(card.bins, files[0])
    write_spreadsheet_csv(inputs_table(book), files[1])
    return lambda rows: score_from_files(*files, rows)
