"""A GLM while it is edited: its tables, and what earlier edits have laid down for them.

Nothing here is changed in place, so that a state can be kept and returned to.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ratecraft.core.errors import RatecraftError
from ratecraft.models.editing.links import Links
from ratecraft.models.edits import Edit
from ratecraft.models.glm.terms import (
    BandTerm,
    Glm,
    GraphTerm,
    LevelTerm,
    LinearTerm,
    PairTerm,
    Term,
)
from ratecraft.portfolio.table import Portfolio

# A table with more distinct effects is refitted in so many slices of like effect.
_MOST_TIES = 150


class Rows:
    """Those that a GLM was fitted on, with what every edit needs of them."""

    def __init__(self, portfolio: Portfolio) -> None:
        self.portfolio, self.family = portfolio, portfolio.family
        self.links, self.known = Links(portfolio.table), portfolio.known_link
        self.weight, self.volume = portfolio.weight, portfolio.volume
        self.deviance_weight = portfolio.deviance_weight
        self.unit = portfolio.link_unit

    def sums(self, codes: np.ndarray, size: int, values: np.ndarray | None = None) -> np.ndarray:
        """Of the volume by default. Rows with the code -1 are left out."""
        return np.bincount(codes + 1, self.volume if values is None else values, size + 1)[1:]

    def residuals(self, glm: Glm) -> tuple[np.ndarray, np.ndarray]:
        """Each row's information and score, in units of the dispersion."""
        from ratecraft.models.glm.likelihood import Likelihood

        link, table = self.links.of(glm), self.portfolio.table
        if glm.controls:
            # Or an edit would learn a control's effect through the factors that predict it.
            link = link + sum(term.effect(table) for term in glm.controls)
            link += self.portfolio.balancing_shift(link)
        link = link + self.known
        information, score = self.family.working(self.portfolio.target, link, self.deviance_weight)
        dispersion = Likelihood(self.portfolio).dispersion(information, score, 1).total
        return information / dispersion, score / dispersion

    def link_of(self, edit: Edit) -> float:
        """Its `value` on the scale of the link."""
        assert edit.value is not None
        if self.family.neutral and not 1e-6 <= edit.value <= 1e6:
            raise RatecraftError("a relativity must lie between a millionth and a million.")
        return float(np.log(edit.value)) if self.family.neutral else edit.value


@dataclass(frozen=True, eq=False)
class Factor:
    term: Term
    ties: np.ndarray
    """Entries with the same number move together when the factor is refitted."""
    pinned: np.ndarray
    """For an entry that was set by hand, its distance from the base. Otherwise NaN."""
    orders: tuple[Edit, ...] = ()
    """The edits that keep it, or a part of it, monotone."""

    @classmethod
    def of(cls, term: Term) -> Self:
        distinct, ties = np.unique(term.effects, return_inverse=True)
        ties = ties * min(len(distinct), _MOST_TIES) // len(distinct)
        return cls(term, ties, np.full(len(ties), np.nan))

    @property
    def name(self) -> str:
        return self.term.name

    @property
    def weights(self) -> np.ndarray:
        return self.term.volume / self.term.volume.sum() + 1e-12

    @property
    def held(self) -> np.ndarray:
        """The entries that are set by hand, and their base."""
        held = ~np.isnan(self.pinned)
        held[self.term.base_entry] = held.any()
        return held

    def with_term(self, **changes: Any) -> Self:
        return replace(self, term=self.term.model_copy(update=changes))

    def listing(self, entries: np.ndarray) -> Self:
        """With rows of their own for these entries, if `max_entries` had left them out."""
        if (unlisted := self.term.unlisted) is None:
            return self
        return self.with_term(unlisted=unlisted & ~np.isin(np.arange(len(unlisted)), entries))

    def taken(self, entries: np.ndarray, volume: np.ndarray, **changes: Any) -> Self:
        """With new entries, each of which starts as a copy of the old one that is given for it."""
        term = self.term
        base = int(np.argmax(np.where(entries == term.base_entry, volume, -1)))
        groups = [term.groups[entry] for entry in entries] if term.groups else []
        own = {"effects": term.effects[entries], "volume": volume, "base": base, "groups": groups}
        own["unlisted"] = None if term.unlisted is None else term.unlisted[entries]
        copied = replace(self, ties=self.ties[entries], pinned=self.pinned[entries])
        return copied.with_term(**own | changes)


def as_bands(term: Term) -> Term:
    """A straight line as its tariff has it."""
    if not isinstance(term, LinearTerm):
        return term
    return BandTerm(**{key: getattr(term, key) for key in BandTerm.model_fields if key != "kind"})


def is_category(term: Term) -> bool:
    return isinstance(term, LevelTerm | GraphTerm)


def entry_labels(term: Term) -> list[str]:
    """The name of each entry of a category. In a hierarchy, the parents follow the levels."""
    if isinstance(term, GraphTerm):
        return [*term.embedding.nodes.levels, *term.embedding.nodes.parents]
    return term.index.labels if isinstance(term, LevelTerm) else []


def parts_in(term: Term) -> np.ndarray:
    """Numbers the entries so that those of one group or zone share a number."""
    names = term.groups or [""] * len(term.effects)
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(own or n, len(numbers)) for n, own in enumerate(names)])


@dataclass(frozen=True, eq=False)
class Tariff:
    automatic: Glm
    intercept: float
    factors: tuple[Factor, ...]
    pairs: tuple[PairTerm, ...]
    notes: dict[str, str] = field(default_factory=dict)
    """By an edit's `effect`, what of it these rows gave nothing to apply to."""

    @classmethod
    def of(cls, glm: Glm) -> Self:
        return cls(glm, glm.intercept, tuple(map(Factor.of, glm.terms)), tuple(glm.pairs))

    @cached_property
    def glm(self) -> Glm:
        terms = [factor.term for factor in self.factors]
        own = {"intercept": self.intercept, "terms": terms, "pairs": list(self.pairs)}
        unsure = {"classical": False, "base_error": None, "base_reach": None}
        return self.automatic.model_copy(update=own | unsure)

    def find(self, name: str) -> Factor | None:
        return next((factor for factor in self.factors if factor.name == name), None)

    def __getitem__(self, name: str) -> Factor:
        return next(factor for factor in self.factors if factor.name == name)

    def with_factor(self, factor: Factor) -> Self:
        if self.find(factor.name) is None:
            return replace(self, factors=(*self.factors, factor))
        factors = (factor if own.name == factor.name else own for own in self.factors)
        return replace(self, factors=tuple(factors))

    def table(self, names: Sequence[str]) -> PairTerm | None:
        return next((p for p in self.pairs if {axis.name for axis in p.axes} == {*names}), None)

    def with_table(self, old: PairTerm | None, new: PairTerm) -> Self:
        pairs = [new if own is old else own for own in self.pairs] + [new] * (old is None)
        return replace(self, pairs=tuple(pairs))

    def noting(self, edit: Edit, note: str) -> Self:
        return replace(self, notes=self.notes | {edit.effect: note})
