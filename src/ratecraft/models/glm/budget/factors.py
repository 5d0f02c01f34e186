"""A factor's own table while it is cut down, and the rows that it has in an export."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ratecraft.features.bands import band_codes
from ratecraft.models.glm.budget.joining import Cells
from ratecraft.models.glm.terms import Axis, BandTerm, GraphTerm, LevelTerm, Term
from ratecraft.models.rules import FactorRule
from ratecraft.portfolio.table import Schema
from ratecraft.reading.levels import match_labels


def _listed(term: Term, schema: Schema) -> np.ndarray:
    """For each entry, the levels of the user's column that an export lists for it."""
    size, made = len(term.effects), schema.recoded.get(term.name)
    if isinstance(term, LevelTerm):
        entries = term.index.slots if made is None else term.index.find(made)
    elif isinstance(term, GraphTerm):
        nodes = term.embedding.nodes
        plain = made is None or nodes.hierarchy is not None
        entries = np.arange(size) if plain else match_labels(made or [], nodes.levels)
    else:
        entries = np.zeros(len(made or []), dtype=int)
    return np.bincount(entries + 1, minlength=size + 1)[1:]


@dataclass(eq=False)
class Factor:
    term: Term
    rule: FactorRule
    cells: Cells
    listed: np.ndarray
    unlisted: np.ndarray
    """Whether each entry is left to the row `(other)`."""

    @classmethod
    def of(cls, term: Term, rule: FactorRule, information: np.ndarray, schema: Schema) -> Self:
        axis = Axis(name=term.name, starts=getattr(term, "starts", None))
        cells = Cells([axis], term.effects.copy(), term.volume, information, information)
        return cls(term, rule, cells, _listed(term, schema), np.zeros(len(term.effects), bool))

    @property
    def name(self) -> str:
        return self.term.name

    @property
    def by_level(self) -> bool:
        """A category is listed by level, and so is a number that the user has given to levels."""
        return not isinstance(self.term, BandTerm) or bool(self.listed.any())

    @property
    def size(self) -> int:
        if self.by_level:
            return int(self.listed[~self.unlisted].sum()) + 1
        return len(self.cells.effects)

    def leave_out(self, entries: np.ndarray) -> None:
        """These entries of a category take the average. Its base is always listed."""
        if self.term.base is None and self.term.base_entry in entries:
            # On more rows, a level that was left out has become the largest.
            volume = np.where(np.isin(np.arange(len(self.unlisted)), entries), -1, self.term.volume)
            self.term = self.term.model_copy(update={"base": int(volume.argmax())})
        entries = entries[entries != self.term.base_entry]
        self.cells.effects[entries], self.unlisted[entries] = 0, True

    def _groups(self) -> list[str]:
        """A group that is called by its members is no longer called by those that have left."""
        labels = self.term.index.labels if isinstance(self.term, LevelTerm) else []
        gone = {label for label, left in zip(labels, self.unlisted, strict=False) if left}
        return [
            "" if left else " | ".join(own for own in name.split(" | ") if own not in gone) or name
            for name, left in zip(self.term.groups, self.unlisted, strict=False)
        ]

    def as_term(self) -> Term:
        old, cells = self.term, self.cells
        term = old.model_copy(update={"effects": cells.effects.copy(), "volume": cells.volume})
        if isinstance(old, BandTerm) and len(cells.effects) < len(old.effects):
            starts = np.asarray(cells.axes[0].starts)
            base = None if old.base is None else int(band_codes(starts, old.starts)[old.base])
            untested = {"errors": np.zeros(0), "below": None, "above": None}
            return term.model_copy(update={"starts": starts, "base": base} | untested)
        if self.unlisted.any():
            term.unlisted, term.groups = self.unlisted.copy(), self._groups()
        return term
