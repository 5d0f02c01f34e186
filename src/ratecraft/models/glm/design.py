"""A GLM's terms before fitting. Each is a small table looked up by each row's code."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from scipy import sparse

from ratecraft.core import limits
from ratecraft.core.errors import RatecraftError
from ratecraft.features.bands import Bands, band_codes, find_bands, spline_bases
from ratecraft.features.categories import LevelIndex
from ratecraft.features.choice import Choice
from ratecraft.features.scales import NumberScale
from ratecraft.graphs.embedding import LevelEmbedding
from ratecraft.models.glm.terms import BandTerm, GraphTerm, LevelTerm, LinearTerm, Term
from ratecraft.models.settings import GlmSettings
from ratecraft.tables.portfolio import Portfolio

# Embeddings are sorted from smooth to rough; each of these stretches has its own penalty.
_STRETCHES = [0, 6, 20]
_OWN_EFFECT_ROWS = 20


@dataclass(frozen=True, eq=False)
class Block:
    """Coefficients under one penalty: dense columns, or one indicator for each slot."""

    labels: list[str]
    shrunk: bool
    basis: np.ndarray | None = None
    """(entries, coefficients)."""
    slots: np.ndarray | None = None
    """The indicator of each entry, or -1."""

    def table(self) -> sparse.csr_array:
        if self.slots is None:
            return sparse.csr_array(self.basis)
        entries = np.flatnonzero(self.slots >= 0)
        shape = (len(self.slots), len(self.labels))
        return sparse.csr_array((np.ones(len(entries)), (entries, self.slots[entries])), shape)


@dataclass(frozen=True, eq=False)
class Draft:
    """A term before fitting."""

    term: Term
    codes: np.ndarray
    """Each row's entry, or -1 for the average."""
    volume: np.ndarray
    blocks: list[Block]
    exact: np.ndarray | None = None
    """For a straight line, each row's own value rather than its band's."""

    def table(self) -> sparse.csr_array:
        """(entries, coefficients)."""
        tables = [block.table() for block in self.blocks if block.labels]
        return sparse.hstack([sparse.csr_array((len(self.volume), 0)), *tables], format="csr")


def _indicators(labels: list[str], volume: np.ndarray, *, with_base: bool) -> Block:
    """Shrunken indicators need no base level; unshrunken ones leave out the most exposed."""
    kept = volume > 0
    if with_base:
        kept[np.argmax(volume)] = False
    names = [label for label, used in zip(labels, kept, strict=True) if used]
    return Block(names, shrunk=True, slots=np.where(kept, np.cumsum(kept) - 1, -1))


def _centred(basis: np.ndarray, volume: np.ndarray) -> np.ndarray:
    return basis - np.average(basis, axis=0, weights=volume)


def _number(name: str, train: Portfolio, settings: GlmSettings) -> Draft:
    values = train.table[name].to_numpy()
    bands: Bands = find_bands(values, settings.pieces if settings.numbers == "bins" else None)
    term = BandTerm(name=name, starts=bands.starts)
    codes = term.codes(train.table)
    volume = np.bincount(codes + 1, train.volume)[1:]
    scale = NumberScale.fit(train, name)
    if settings.numbers == "linear":
        line = LinearTerm(name=name, starts=bands.starts, scale=scale)
        block = Block(["slope"], shrunk=False, basis=scale.apply(bands.middles)[:, None])
        return Draft(line, band_codes(bands.starts, values), volume, [block], scale.apply(values))
    if settings.numbers == "bins":
        labels = [f"from {start:.6g}" for start in bands.starts]
        block = _indicators(labels, volume, with_base=settings.penalty == "none")
        return Draft(term, codes, volume, [block])
    trend, bends = spline_bases(scale.apply(bands.middles), bands.rows, settings.pieces)
    labels = [f"bend {number}" for number in range(1, bends.shape[1] + 1)]
    blocks = [
        Block(["trend"][: trend.shape[1]], shrunk=False, basis=_centred(trend, volume)),
        Block(labels, shrunk=True, basis=_centred(bends, volume)),
    ]
    return Draft(term, codes, volume, blocks)


def _category(name: str, train: Portfolio, settings: GlmSettings) -> Draft:
    index = LevelIndex.fit(train.table[name], train.volume, most=settings.max_levels)
    volume = index.shares * train.volume.sum()
    block = _indicators(index.labels, volume, with_base=settings.penalty == "none")
    return Draft(LevelTerm(name=name, index=index), index.codes(train.table), volume, [block])


def _graph(embedding: LevelEmbedding, train: Portfolio, settings: GlmSettings) -> Draft:
    name, by_class = embedding.nodes.column, settings.territory == "classes"
    located = embedding.locate(train.table)
    size = len(located.vectors)
    volume = np.bincount(located.codes + 1, train.volume, size + 1)[1:]
    term = GraphTerm(name=name, embedding=embedding, by_class=by_class)
    if by_class:
        if embedding.class_centres is None:
            raise RatecraftError(
                f"`territory: classes` needs `classes` in the embedding of {name}."
            )
        classes = embedding.classes(located.vectors)
        count = len(embedding.class_centres)
        labels = [f"class {number}" for number in range(1, count + 1)]
        block = _indicators(
            labels, np.bincount(classes, volume, count), with_base=settings.penalty == "none"
        )
        slots = np.asarray(block.slots)[classes]
        return Draft(term, located.codes, volume, [Block(block.labels, True, slots=slots)])
    vectors = _centred(located.vectors.astype(float), volume)
    cuts = [cut for cut in _STRETCHES if cut < vectors.shape[1]] + [vectors.shape[1]]
    blocks = [
        Block([f"dimension {i + 1}" for i in range(low, high)], True, basis=vectors[:, low:high])
        for low, high in pairwise(cuts)
    ]
    if settings.level_effects and settings.penalty == "auto":
        rows = np.bincount(located.codes + 1, minlength=size + 1)[1:]
        rows[len(embedding.nodes.levels) :] = 0
        rows[np.argsort(-rows, kind="stable")[settings.max_levels :]] = 0
        labels = embedding.nodes.levels + [""] * (size - len(embedding.nodes.levels))
        blocks.append(_indicators(labels, rows * (rows >= _OWN_EFFECT_ROWS), with_base=False))
    return Draft(term, located.codes, volume, blocks)


def draft_terms(choice: Choice, train: Portfolio, settings: GlmSettings) -> list[Draft]:
    drafts = [_number(name, train, settings) for name in choice.numeric]
    drafts += [_category(name, train, settings) for name in choice.categorical]
    drafts += [_graph(embedding, train, settings) for embedding in choice.embeddings]
    limits.require_within(
        sum(len(block.labels) for draft in drafts for block in draft.blocks),
        limits.GLM_COEFFICIENTS,
        what="Coefficients of the GLM",
        remedy="Lower its `max_levels` or `pieces`, or exclude features.",
    )
    return drafts


def block_spans(drafts: list[Draft]) -> list[tuple[Draft, Block, slice]]:
    """Every block that has coefficients, with their place among all, after the intercept."""
    spans, start = [], 1
    for draft in drafts:
        for block in draft.blocks:
            if block.labels:
                spans.append((draft, block, slice(start, start + len(block.labels))))
                start += len(block.labels)
    return spans


def term_spans(drafts: list[Draft]) -> list[slice]:
    sizes = [sum(len(block.labels) for block in draft.blocks) for draft in drafts]
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=1))]
