"""Where the rows of a portfolio fall in the tables of a rate book, and what became of them."""

import numpy as np

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.models.glm.terms import BandTerm, Glm, GraphTerm, LevelTerm, LinearTerm
from ratecraft.portfolio.table import Portfolio
from ratecraft.ratebook.distillation import as_table
from ratecraft.ratebook.features import Features
from ratecraft.ratebook.lookups import Gaps
from ratecraft.ratebook.points import Evidence
from ratecraft.reading.levels import match_levels


def compute_evidence(glm: Glm, cleaner: Cleaner, rows: Portfolio) -> Evidence:
    terms, table, features = as_table(glm).terms, rows.table, Features(cleaner)

    def listed(term: BandTerm | LevelTerm | GraphTerm) -> np.ndarray:
        codes = term.codes(table)
        return np.where(np.isin(codes, glm.unlisted(term)), -1, codes)

    entries = [(listed(term),) for term in terms if not isinstance(term, LinearTerm)]
    pairs = [pair.codes(table, terms) for pair in glm.pairs]
    gaps = {}
    for flag in (cleaner.made(f"{name}_missing") for name in cleaner.flagged):
        if flag in table and isinstance(key := features.levels(flag, []).key, Gaps):
            gaps[key.source] = match_levels(table[flag], key.labels)
    events = rows.weight * rows.target
    return Evidence([*entries, *pairs], gaps, events, rows.weight - events)
