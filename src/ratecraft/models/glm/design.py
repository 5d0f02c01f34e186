"""A GLM's terms before fitting. Each is a small table looked up by each row's code."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse

from ratecraft.core import limits
from ratecraft.core.errors import RatecraftError
from ratecraft.core.piecewise.sums import spread_of
from ratecraft.core.piecewise.values import each, in_pieces, kept
from ratecraft.features.bands import Bands, band_codes, find_bands, spline_bases
from ratecraft.features.categories import LevelIndex
from ratecraft.features.choice import Choice
from ratecraft.features.edges import bands_from, round_bands
from ratecraft.features.scales import NumberScale
from ratecraft.features.tails import tail_starts, tamed
from ratecraft.graphs.embedding import LevelEmbedding, Located
from ratecraft.graphs.extending import with_levels_of
from ratecraft.models.glm.shaping.layouts import Layout
from ratecraft.models.glm.shaping.partitions import averaging
from ratecraft.models.glm.shaping.steering import (
    Steering,
    steer_levels,
    steer_number,
    with_companions,
)
from ratecraft.models.glm.terms import Axis, BandTerm, GraphTerm, LevelTerm, LinearTerm, Term
from ratecraft.models.orders import check_factors
from ratecraft.models.rules import FactorRule
from ratecraft.models.settings import GlmSettings
from ratecraft.portfolio.table import Portfolio

# Embeddings are sorted from smooth to rough; each of these stretches has its own penalty.
_STRETCHES = [0, 6, 20]
_OWN_EFFECT_ROWS = 20
# The size that a tariff expects of each kind of effect. See `Block.usual`.
_LEVELS, _TREND, _BENDS, _STRETCH = 0.05, 0.2, 0.05, 0.03


@dataclass(frozen=True, eq=False)
class Block:
    """Coefficients under one penalty: dense columns, or one indicator for each slot."""

    labels: list[str]
    shrunk: bool
    basis: np.ndarray | None = None
    """(entries, coefficients)."""
    slots: np.ndarray | None = None
    """The indicator of each entry, or -1."""
    selected: bool = False
    """Whether the outcomes chose these columns, so that no test of them would hold."""
    usual: float = 0.0
    """The standard deviation that a tariff expects of this effect, on the link scale, if any."""

    def table(self) -> sparse.csr_array:
        if self.slots is None:
            return sparse.csr_array(self.basis)
        entries = np.flatnonzero(self.slots >= 0)
        shape = (len(self.slots), len(self.labels))
        return sparse.csr_array((np.ones(len(entries)), (entries, self.slots[entries])), shape)


@dataclass(frozen=True, eq=False)
class Columns:
    """A part of the design: a table of entries by coefficients, looked up by each row's code."""

    codes: np.ndarray
    """Each row's entry, or -1 for the average."""
    volume: np.ndarray
    blocks: list[Block]

    @cached_property
    def table(self) -> sparse.csr_array:
        tables = [block.table() for block in self.blocks if block.labels]
        return sparse.hstack([sparse.csr_array((len(self.volume), 0)), *tables], format="csr")


@dataclass(frozen=True, eq=False)
class Draft(Columns):
    """A factor's own term before fitting."""

    term: Term
    steering: Steering = field(default_factory=Steering)
    exact: np.ndarray | None = None
    """For a straight line, each row's own value rather than its band's."""

    @property
    def name(self) -> str:
        return self.term.name

    @property
    def is_free_number(self) -> bool:
        """Whether it is a spline over fine bands."""
        banded = isinstance(self.term, BandTerm)
        return banded and len(self.blocks) > 1 and not self.steering.rule.bands

    def effects(self, coefficients: np.ndarray) -> np.ndarray:
        known = self.steering.known
        return self.table @ coefficients + (0 if known is None else known)


@dataclass(frozen=True, eq=False)
class Side:
    """A factor as a side of two-way tables."""

    axis: Axis
    places: np.ndarray
    """The band or class of each of the factor's entries."""
    ordered: bool
    profile: np.ndarray | None = None
    """The factor's own effect in each band or class, with mean 0 and variance 1, if it has any."""
    spread: float = 0.0
    """The standard deviation of that effect over the rows, in units of the link."""


@dataclass(frozen=True, eq=False)
class PairDraft(Columns):
    """A two-way or three-way table before fitting. Its entries are the cells, row by row."""

    sides: tuple[Side, ...]
    mass: np.ndarray
    """The weights by which each row and column averages zero."""
    named: bool

    @property
    def name(self) -> str:
        return " × ".join(side.axis.name for side in self.sides)

    def grid(self, cells: np.ndarray) -> np.ndarray:
        """One value for each cell, or a row of them, with the table's axes first."""
        return cells.reshape(*(len(side.axis) + 1 for side in self.sides), *cells.shape[1:])


def _indicators(
    labels: list[str], volume: np.ndarray, steering: Steering, *, with_base: bool
) -> Block:
    """Shrunken indicators need no base level. Entries that are tied share one."""
    ties = np.arange(len(volume)) if steering.ties is None else steering.ties
    shared = np.bincount(ties, volume, len(volume))
    used = shared > 0
    if with_base:
        used[np.argmax(shared) if steering.base is None else ties[steering.base]] = False
    names = steering.groups or labels
    names = [names[entry] or labels[entry] for entry in np.flatnonzero(used)]
    return Block(
        names, shrunk=True, slots=np.where(used, np.cumsum(used) - 1, -1)[ties], usual=_LEVELS
    )


def centred(basis: np.ndarray, volume: np.ndarray) -> np.ndarray:
    return basis - np.average(basis, axis=0, weights=volume)


def _bands(
    name: str, values: np.ndarray, settings: GlmSettings, rule: FactorRule, edges: np.ndarray
) -> Bands:
    if rule.bands is None:
        if settings.compacts or rule.max_bands:
            return round_bands(values, edges)
        if settings.numbers == "spline" and settings.penalty == "auto":
            return bands_from(values, tail_starts(values)[1:])
        return find_bands(values, settings.pieces if settings.numbers == "bins" else None)
    bands = bands_from(values, np.array(rule.bands))
    for empty in np.flatnonzero(bands.rows == 0):
        place = f"from {rule.bands[empty - 1]:g}" if empty else f"below {rule.bands[0]:g}"
        raise RatecraftError(
            f"factors.{name}.bands: no training row lies in the band {place}. The column runs "
            f"from {np.nanmin(values):g} to {np.nanmax(values):g}. Remove that edge."
        )
    return bands


def draft_number(
    name: str,
    train: Portfolio,
    settings: GlmSettings,
    rule: FactorRule,
    layout: Layout | None = None,
) -> Draft:
    values = train.table[name].to_numpy()
    edges = layout.edges(name) if layout else np.zeros(0)
    if rule.max_bands and len(edges):
        rule = rule.model_copy(update={"bands": edges.tolist()})
    bands = _bands(name, spread_of(values), settings, rule, edges)
    term = BandTerm(name=name, starts=bands.starts)
    codes = kept(term.codes(train.table))
    volume = np.bincount(codes + 1, train.volume)[1:]
    steering = steer_number(name, rule, bands.starts, volume, train.family)
    scale, form, pieces = NumberScale.fit(train, name), settings.numbers, settings.pieces
    if rule.bands:
        form = "spline" if settings.penalty == "auto" and not rule.fixed else "bins"
        pieces = len(bands.starts)
    elif rule.max_bands:
        form = "spline"
    if form == "linear":
        line = LinearTerm(name=name, starts=bands.starts, scale=scale)
        block = Block(
            ["slope"], shrunk=False, usual=_TREND, basis=scale.apply(bands.middles)[:, None]
        )
        codes = band_codes(bands.starts, values)
        return Draft(codes, volume, [block], line, steering, scale.apply(values))
    if form == "bins":
        labels = [f"from {start:.6g}" for start in bands.starts]
        block = _indicators(labels, volume, steering, with_base=settings.penalty == "none")
        return Draft(codes, volume, [block], term, steering)
    positions = scale.apply(bands.middles)
    if settings.penalty == "auto" and scale.log_shift is None:
        positions = tamed(bands)
    trend, bends = spline_bases(positions, bands.rows, pieces)
    labels = [f"bend {number}" for number in range(1, bends.shape[1] + 1)]
    blocks = [
        Block(
            ["trend"][: trend.shape[1]],
            shrunk=settings.compacts,
            basis=centred(trend, volume),
            usual=_TREND,
        ),
        Block(labels, shrunk=True, basis=centred(bends, volume), usual=_BENDS),
    ]
    return Draft(codes, volume, blocks, term, steering)


def _category(name: str, train: Portfolio, settings: GlmSettings, rule: FactorRule) -> Draft:
    index = LevelIndex.fit(train.table[name], train.volume, most=settings.max_levels)
    volume = index.shares * train.volume.sum()
    steering = steer_levels(name, rule, index.levels, index.slots, volume, train.family)
    block = _indicators(index.labels, volume, steering, with_base=settings.penalty == "none")
    term = LevelTerm(name=name, index=index)
    return Draft(kept(index.codes(train.table)), volume, [block], term, steering)


def _classes(
    term: GraphTerm, vectors: np.ndarray, volume: np.ndarray, settings: GlmSettings
) -> Block:
    embedding = term.embedding
    if embedding.class_centres is None:
        raise RatecraftError(
            f"`territory: classes` needs `classes` in the embedding of {term.name}."
        )
    classes, count = embedding.classes(vectors), len(embedding.class_centres)
    labels = [f"class {number}" for number in range(1, count + 1)]
    shares = np.bincount(classes, volume, count)
    block = _indicators(labels, shares, Steering(), with_base=settings.penalty == "none")
    return Block(block.labels, True, slots=np.asarray(block.slots)[classes], usual=block.usual)


def _located(embedding: LevelEmbedding, train: Portfolio) -> tuple[LevelEmbedding, Located]:
    """All pieces of a book must number its levels alike, so each level is made a node."""
    if not in_pieces(train):
        return embedding, embedding.locate(train.table)
    embedding = with_levels_of(embedding, train.table)
    codes = each(lambda table: embedding.locate(table).codes, train.table)
    codes = kept(np.where(codes < len(embedding.nodes), codes, -1))
    return embedding, Located(codes, embedding.vectors)


def _graph(
    embedding: LevelEmbedding, train: Portfolio, settings: GlmSettings, rule: FactorRule
) -> Draft:
    name, by_class = embedding.nodes.column, settings.territory == "classes"
    embedding, located = _located(embedding, train)
    size, levels = len(located.vectors), embedding.keys().iloc[:, -1].tolist()
    volume = np.bincount(located.codes + 1, train.volume, size + 1)[1:]
    term = GraphTerm(name=name, embedding=embedding, by_class=by_class)
    if rule.monotone or (by_class and (rule.groups or rule.fixed)):
        raise RatecraftError(
            f"factors.{name}: a graph's levels take no `monotone`, and its classes no `groups` or "
            "`fixed`. Remove the rule, or the embedding from this model."
        )
    steering = steer_levels(name, rule, levels, np.arange(len(levels)), volume, train.family)
    if by_class:
        block = _classes(term, located.vectors, volume, settings)
        return Draft(located.codes, volume, [block], term, steering)
    vectors = located.vectors.astype(float)
    if steering.ties is not None:
        vectors = (averaging(steering.ties, volume) @ vectors)[steering.ties]
    vectors = centred(vectors, volume)
    cuts = [cut for cut in _STRETCHES if cut < vectors.shape[1]] + [vectors.shape[1]]
    blocks = [
        Block(
            [f"dimension {i + 1}" for i in range(low, high)],
            True,
            basis=vectors[:, low:high],
            usual=_STRETCH,
        )
        for low, high in pairwise(cuts)
    ]
    if settings.level_effects and settings.penalty == "auto":
        rows = np.bincount(located.codes + 1, train.draws.copies, size + 1)[1:]
        rows[len(levels) :] = 0
        rows[np.argsort(-rows, kind="stable")[settings.max_levels :]] = 0
        labels = embedding.nodes.levels + [""] * (size - len(levels))
        thick = rows * (rows >= _OWN_EFFECT_ROWS)
        blocks.append(_indicators(labels, thick, steering, with_base=False))
    return Draft(located.codes, volume, blocks, term, steering)


def draft_terms(
    choice: Choice, train: Portfolio, settings: GlmSettings, layout: Layout | None = None
) -> list[Draft]:
    used = choice.numeric + choice.categorical + [item.nodes.column for item in choice.embeddings]
    check_factors(settings.factors, used, train.schema)
    rules = defaultdict(FactorRule, with_companions(settings.factors, used, train.schema))
    drafts = [draft_number(name, train, settings, rules[name], layout) for name in choice.numeric]
    drafts += [_category(name, train, settings, rules[name]) for name in choice.categorical]
    drafts += [_graph(e, train, settings, rules[e.nodes.column]) for e in choice.embeddings]
    limits.require_within(
        sum(len(block.labels) for draft in drafts for block in draft.blocks),
        limits.GLM_COEFFICIENTS,
        what="Coefficients of the GLM",
        remedy="Lower its `max_levels` or `pieces`, or exclude features.",
    )
    return drafts


def block_spans(drafts: Sequence[Columns]) -> list[tuple[Columns, Block, slice]]:
    """Every block that has coefficients, with their place among all, after the intercept."""
    spans, start = [], 1
    for draft in drafts:
        for block in draft.blocks:
            if block.labels:
                spans.append((draft, block, slice(start, start + len(block.labels))))
                start += len(block.labels)
    return spans


def term_spans(drafts: Sequence[Columns]) -> list[slice]:
    sizes = [sum(len(block.labels) for block in draft.blocks) for draft in drafts]
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=1))]
