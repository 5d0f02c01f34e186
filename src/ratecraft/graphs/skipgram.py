"""Skip-gram with negative sampling, on counts of (node, context) pairs.

With C the counts, k the number of negatives and P the contexts' frequency to the power 3/4, the
vectors u and v minimise

    -sum_ij C_ij log sigmoid(u_i . v_j) - k sum_i C_i. sum_j P_j log sigmoid(-u_i . v_j),

which is what word2vec descends one pair at a time.
"""

import math

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from ratecraft.core.progress import progress
from ratecraft.graphs.settings import EmbeddingSettings
from ratecraft.graphs.structure import LevelGraph
from ratecraft.graphs.walks import Walker

DENSE_NODES = 1500
_DENSE_STEPS = 60
_SPARSE_EPOCHS, _RATE = 32, 0.08
_CONTEXTS, _SHARED_NEGATIVES, _BATCH = 16, 256, 512
_STEPS_AT_ONCE, _STRETCH = 2**19, 2**14


def count_pairs(
    graph: LevelGraph, settings: EmbeddingSettings, random: torch.Generator
) -> csr_array:
    """Symmetric counts. A pair d steps apart counts (window - d + 1) / window, as in word2vec."""
    walker = Walker(graph, p=settings.p, q=settings.q, random=random)
    nodes = torch.arange(len(graph.nodes), device=random.device)
    blocks = nodes.repeat_interleave(settings.walks).split(_STEPS_AT_ONCE // settings.walk_length)
    parts: list[csr_array] = []
    for starts in progress(blocks, "walks"):
        walks = walker.walk(starts, settings.walk_length).T.int().cpu().numpy()
        parts.append(_forward_counts(walks, settings.window, walker.end))
        # Adding parts of like size, as a merge sort does, keeps the work near linear.
        while len(parts) > 1 and parts[-2].nnz < 2 * parts[-1].nnz:
            parts[-2:] = [parts[-2] + parts[-1]]
    while len(parts) > 1:
        parts[-2:] = [parts[-2] + parts[-1]]
    counts = parts.pop()[:-1, :-1]
    return (counts + counts.T).tocsr()


def _renumbered(graph: LevelGraph) -> tuple[LevelGraph, np.ndarray]:
    """The graph with neighbours numbered alike, and each node's new number.

    A block of walks then meets few distinct pairs, and a batch finds its vectors in the cache.
    """
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    places = np.argsort(reverse_cuthill_mckee(graph.adjacency()))
    ends = {"sources": places[graph.sources], "targets": places[graph.targets]}
    return graph.model_copy(update=ends), places


def _forward_counts(walks: np.ndarray, window: int, end: int) -> csr_array:
    """Counts as a sparse product over the steps: (node at the step) times (nodes just after it).

    The product adds up without sorting, and is several times as fast as sorting the pairs.
    """
    reach = min(window, walks.shape[1] - 1)
    padded = np.pad(walks, ((0, 0), (0, reach)), constant_values=end)
    after = np.lib.stride_tricks.sliding_window_view(padded[:, 1:], reach, axis=1)
    shares = np.tile(1 - np.arange(reach, dtype=np.float32) / window, walks.size)
    steps, shape = np.arange(walks.size + 1, dtype=np.int32), (walks.size, end + 1)
    here = csr_array((np.ones(walks.size, np.float32), walks.ravel(), steps), shape)
    return here.T.tocsr() @ csr_array((shares, after.ravel(), steps * reach), shape)


def skipgram_vectors(
    graph: LevelGraph, settings: EmbeddingSettings, *, seed: int, device: torch.device
) -> np.ndarray:
    random = torch.Generator(device).manual_seed(seed)
    dense, places = len(graph.nodes) < DENSE_NODES, np.arange(len(graph.nodes))
    if not dense:
        graph, places = _renumbered(graph)
    counts = count_pairs(graph, settings, random)
    totals = torch.as_tensor(counts.sum(axis=1), device=device)
    noise = totals**0.75 / (totals**0.75).sum()
    start = _smooth_start(counts, settings.dimensions, seed)
    vectors = torch.as_tensor(start, device=device).repeat(2, 1, 1)
    if dense:
        positive = torch.as_tensor(counts.toarray(), device=device)
        _descend_dense(vectors, positive, settings.negatives * totals[:, None] * noise)
    else:
        _descend_sparse(vectors, counts, noise, settings.negatives, random)
    return vectors.mean(dim=0).cpu().numpy()[places]


def _smooth_start(counts: csr_array, dimensions: int, seed: int) -> np.ndarray:
    """Noise averaged over each node's contexts: neighbours start close, which saves most steps."""
    start = np.random.default_rng(seed).standard_normal((counts.shape[0], dimensions), np.float32)
    for _ in range(2):
        start = counts @ start
        start /= np.maximum(np.linalg.norm(start, axis=1, keepdims=True), 1e-20)
    return start


def _descend_dense(vectors: Tensor, positive: Tensor, negative: Tensor) -> None:
    """Full-batch Adam on `vectors`, shaped (node or context, nodes, dimensions)."""
    from torch.optim.adam import adam

    both = positive + negative
    gradient, first, second = (torch.zeros_like(vectors) for _ in range(3))
    error, step = torch.empty_like(both), torch.zeros((), device=vectors.device)
    for done in range(_DENSE_STEPS):
        torch.mm(vectors[0], vectors[1].T, out=error)
        error.sigmoid_().mul_(both).sub_(positive)
        torch.mm(error, vectors[1], out=gradient[0])
        torch.mm(error.T, vectors[0], out=gradient[1])
        rate = 0.8 / math.sqrt(vectors.shape[2]) * (1 - done / _DENSE_STEPS)
        adam(
            [vectors], [gradient], [first], [second], [], [step],
            fused=True, amsgrad=False, maximize=False,
            lr=rate, beta1=0.8, beta2=0.99, eps=1e-8, weight_decay=0,
        )  # fmt: skip


def _descend_sparse(
    vectors: Tensor, counts: csr_array, noise: Tensor, negatives: int, random: torch.Generator
) -> None:
    """Stochastic descent: each node draws contexts by count, and a batch shares its negatives."""
    device = vectors.device
    nodes, contexts = vectors
    # A table of 64 evenly spaced quantiles of each node's contexts makes a draw one lookup.
    table = torch.as_tensor(_context_table(counts, seed=random.initial_seed()), device=device)
    batch = min(_BATCH, len(nodes) // 8)
    steps = math.ceil(len(nodes) / batch)
    stretches = torch.arange(len(nodes), device=device).split(_STRETCH)
    for epoch in progress(range(_SPARSE_EPOCHS), "skip-gram"):
        rate = _RATE * (1 - epoch / _SPARSE_EPOCHS)
        # Nodes are shuffled within stretches only, which keeps each batch's reads close together.
        order = torch.cat(
            [part[torch.randperm(len(part), generator=random, device=device)] for part in stretches]
        )
        drawn = torch.multinomial(noise, steps * _SHARED_NEGATIVES, True, generator=random)
        for chosen, far in zip(order.split(batch), drawn.view(steps, -1), strict=True):
            slots = torch.randint(
                table.shape[1], (len(chosen), _CONTEXTS), generator=random, device=device
            )
            near = table[chosen].gather(1, slots).ravel()
            own, others = nodes.index_select(0, chosen), contexts.index_select(0, far)
            partners = contexts.index_select(0, near).view(len(chosen), _CONTEXTS, -1)
            pull = (partners * own[:, None]).sum(2, keepdim=True).neg_().sigmoid_()
            push = (own @ others.T).sigmoid_().mul_(negatives * _CONTEXTS / _SHARED_NEGATIVES)
            nodes.index_add_(0, chosen, (pull * partners).sum(1) - push @ others, alpha=rate)
            contexts.index_add_(0, near, (pull * own[:, None]).flatten(0, 1), alpha=rate)
            # A shared negative is pushed by the whole batch at once; cap its step.
            shove = (push.T @ own).renorm_(2, 0, 1 / rate)
            contexts.index_add_(0, far, shove, alpha=-rate)


def _context_table(counts: csr_array, seed: int, width: int = 64) -> np.ndarray:
    random = np.random.default_rng(seed)
    table = np.repeat(np.arange(counts.shape[0], dtype=np.int32)[:, None], width, axis=1)
    for first in range(0, counts.shape[0], 2**15):
        block = counts[first : first + 2**15]
        running = np.r_[0, np.cumsum(block.data, dtype=float)]
        low, high = running[block.indptr[:-1]], running[block.indptr[1:]]
        rows = np.flatnonzero(high > low)
        shares = (np.arange(width) + random.uniform(0.01, 0.99, (len(rows), 1))) / width
        found = np.searchsorted(running, low[rows, None] + shares * (high - low)[rows, None])
        table[first + rows] = block.indices[found - 1]
    return table
