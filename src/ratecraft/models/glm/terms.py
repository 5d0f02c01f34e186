"""A fitted GLM: an intercept and one table of effects for each feature, and for some pairs.

Effects are centred on the training portfolio, so a level with nothing to go on takes zero.
"""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field

from ratecraft.core.clustering import nearest_centre
from ratecraft.core.piecewise.values import rowwise
from ratecraft.core.storage import Array, Stored
from ratecraft.features.bands import band_codes
from ratecraft.features.categories import LevelIndex
from ratecraft.features.scales import NumberScale
from ratecraft.features.text_scores import TextScore, with_scores
from ratecraft.graphs.embedding import LevelEmbedding, Located
from ratecraft.models.interface import Contributions

_EMPTY = np.zeros(0)


class _Term(Stored):
    name: str
    effects: Array = Field(default_factory=_EMPTY.copy)
    errors: Array = Field(default_factory=_EMPTY.copy)
    """Standard error of each effect's difference from the base's."""
    below: Array | None = None
    """How far the 95% interval of that difference reaches down. Format 1 has only `errors`."""
    above: Array | None = None
    volume: Array = Field(default_factory=_EMPTY.copy)
    base: int | None = None
    """The entry that relativities are against. Unset: the most exposed."""
    base_effect: float = 0.0
    """The link of that entry's own relativity, which only `fixed` can move from 1."""
    groups: list[str] = []
    """For each entry, the name of the group or zone whose effect it shares, if any."""
    unlisted: Array | None = None
    """Whether `max_entries` has given each entry of a category the effect of an unseen level."""

    @property
    def base_entry(self) -> int:
        return int(np.argmax(self.volume)) if self.base is None else self.base

    @property
    def anchor(self) -> float:
        """The effect whose relativity is 1."""
        return float(self.effects[self.base_entry] - self.base_effect)


class _NumberTerm(_Term):
    starts: Array
    text: TextScore | None = None
    """Where the column is a text, what makes a number of it."""

    @rowwise
    def values(self, table: pd.DataFrame) -> np.ndarray:
        return table[self.name].to_numpy() if self.text is None else self.text.read(table)


class BandTerm(_NumberTerm):
    kind: Literal["bands"] = "bands"

    @rowwise
    def codes(self, table: pd.DataFrame) -> np.ndarray:
        values = self.values(table)
        return np.where(np.isnan(values), -1, band_codes(self.starts, values))

    @rowwise
    def effect(self, table: pd.DataFrame) -> np.ndarray:
        return np.append(self.effects, 0)[self.codes(table)]


class LinearTerm(_NumberTerm):
    """A straight line. Its `effects` tabulate the line at the middles of bands, for a tariff."""

    kind: Literal["linear"] = "linear"
    scale: NumberScale
    slope: float = 0.0
    constant: float = 0.0

    @rowwise
    def effect(self, table: pd.DataFrame) -> np.ndarray:
        return self.slope * self.scale.apply(self.values(table)) + self.constant


class LevelTerm(_Term):
    kind: Literal["levels"] = "levels"
    index: LevelIndex

    @rowwise
    def codes(self, table: pd.DataFrame) -> np.ndarray:
        return self.index.codes(table)

    @rowwise
    def effect(self, table: pd.DataFrame) -> np.ndarray:
        return np.append(self.effects, 0)[self.index.codes(table)]


class GraphTerm(_Term):
    """One effect for each node, and the slopes or class effects that price a new level."""

    kind: Literal["graph"] = "graph"
    embedding: LevelEmbedding
    by_class: bool
    slopes: Array = Field(default_factory=_EMPTY.copy)
    constant: float = 0.0
    zoned: bool = False
    """Whether a new level takes the effect of the nearest zone."""

    @rowwise
    def codes(self, table: pd.DataFrame) -> np.ndarray:
        """Each row's node. A level placed by its coordinates takes the node most like it."""
        located, vectors = self.embedding.locate(table), self.embedding.vectors
        nearest = nearest_centre(located.vectors[len(vectors) :], vectors)
        return np.concatenate([np.arange(len(vectors)), nearest, [-1]])[located.codes]

    @rowwise
    def effect(self, table: pd.DataFrame) -> np.ndarray:
        return self.effect_at(self.embedding.locate(table))

    def effect_at(self, located: Located) -> np.ndarray:
        placed = located.vectors[len(self.effects) :]
        new = self.slopes[self.embedding.classes(placed)] if self.by_class else placed @ self.slopes
        new = new + self.constant
        if self.zoned:
            zones = np.unique(self.effects)
            new = zones[np.searchsorted((zones[1:] + zones[:-1]) / 2, new)]
        return np.concatenate([self.effects, new, [0]])[located.codes]


Term = Annotated[BandTerm | LinearTerm | LevelTerm | GraphTerm, Field(discriminator="kind")]


def _texts(terms: Sequence[Term]) -> list[TextScore]:
    return [term.text for term in terms if isinstance(term, _NumberTerm) and term.text is not None]


class Axis(Stored):
    """One side of a `PairTerm`: a number's bands, or classes of a category's entries."""

    name: str
    starts: Array | None = None
    classes: Array | None = None
    """The class of each entry of the factor's own term."""
    labels: list[str] = []

    def __len__(self) -> int:
        return len(self.labels if self.starts is None else self.starts)

    @rowwise
    def codes(self, table: pd.DataFrame, terms: Sequence[Term]) -> np.ndarray:
        """-1 where there is nothing to go on."""
        if self.starts is not None:
            text = next((own for own in _texts(terms) if own.name == self.name), None)
            return BandTerm(name=self.name, starts=self.starts, text=text).codes(table)
        own = [t for t in terms if t.name == self.name and isinstance(t, LevelTerm | GraphTerm)]
        return np.append(np.asarray(self.classes), -1)[own[-1].codes(table)]


class PairTerm(Stored):
    """A two-way table, or with a `third` axis a three-way table."""

    first: Axis
    second: Axis
    third: Axis | None = None
    effects: Array = Field(default_factory=_EMPTY.copy)
    """Along each axis there is one more entry: the average, for unseen levels."""
    volume: Array = Field(default_factory=_EMPTY.copy)

    @classmethod
    def over(cls, axes: Sequence[Axis], effects: np.ndarray, volume: np.ndarray) -> Self:
        first, second, third = [*axes, None][:3]
        return cls(first=first, second=second, third=third, effects=effects, volume=volume)

    @property
    def axes(self) -> list[Axis]:
        return [axis for axis in (self.first, self.second, self.third) if axis is not None]

    @property
    def name(self) -> str:
        return " × ".join(axis.name for axis in self.axes)

    def codes(self, table: pd.DataFrame, terms: Sequence[Term]) -> tuple[np.ndarray, ...]:
        return tuple(axis.codes(table, terms) for axis in self.axes)

    @rowwise
    def effect(self, table: pd.DataFrame, terms: Sequence[Term]) -> np.ndarray:
        return self.effects[self.codes(table, terms)]


def along(cells: np.ndarray, position: int) -> np.ndarray:
    """A table's cells, with a row for each band or class of one axis."""
    return np.moveaxis(cells, position, 0).reshape(cells.shape[position], -1)


class Glm(Stored):
    kind: Literal["glm"] = "glm"
    intercept: float
    terms: list[Term]
    pairs: list[PairTerm] = []
    """The two-way tables, and any three-way tables."""
    controls: list[Term] = []
    """Fitted, and then priced alike for every row. The intercept holds that price."""
    averaged: list[str] = []
    """The controls that are priced at the portfolio's average. The others are at their base."""
    classical: bool = False
    """Whether it is a plain maximum-likelihood fit of terms named beforehand."""
    base_error: float | None = 0.0
    """Standard error of the link where every feature is at its base."""
    base_reach: tuple[float, float] | None = None
    """How far its 95% interval reaches down and up."""

    @property
    def columns(self) -> list[str]:
        graphs = [term.embedding for term in self.terms if isinstance(term, GraphTerm)]
        return [term.name for term in self.terms] + [n for graph in graphs for n in graph.columns]

    @property
    def texts(self) -> list[TextScore]:
        return _texts(self.terms)

    @property
    def at_base(self) -> list[Term]:
        """The controls whose base sets the level of the prices."""
        return [term for term in self.controls if term.name not in self.averaged]

    def unlisted(self, term: Term) -> np.ndarray:
        """The entries that its table leaves to the row for other levels.

        A category in a two-way table lists every level, to say which class it is in.
        """
        paired = any(axis.name == term.name for pair in self.pairs for axis in pair.axes)
        if term.unlisted is None or paired:
            return np.zeros(0, dtype=int)
        return np.setdiff1d(np.flatnonzero(term.unlisted & (term.effects == 0)), [term.base_entry])

    @rowwise
    def link(self, table: pd.DataFrame) -> np.ndarray:
        table = with_scores(table, self.texts)
        link = np.full(len(table), self.intercept)
        for term in self.terms:
            link += term.effect(table)
        for pair in self.pairs:
            link += pair.effect(table, self.terms)
        return link

    def contributions(self, table: pd.DataFrame) -> Contributions:
        table = with_scores(table, self.texts)
        effects = [term.effect(table) for term in self.terms]
        effects += [pair.effect(table, self.terms) for pair in self.pairs]
        names = [term.name for term in self.terms] + [pair.name for pair in self.pairs]
        return Contributions.of(self.intercept, names, np.reshape(effects, (-1, len(table))))

    def remarks(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        remarks: dict[str, np.ndarray] = {}
        for term in self.terms:
            if isinstance(term, LevelTerm):
                remarks |= term.index.remarks(table)
            elif isinstance(term, GraphTerm):
                remarks |= term.embedding.remarks(table)
        return remarks
