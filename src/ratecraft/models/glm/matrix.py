"""Products with a GLM's design matrix, without ever forming it.

Every term is a small table looked up by a code, so X'WX needs only the weights summed by pairs of
codes. Written out, the splines and embeddings of seven million rows would take five gigabytes.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
from scipy import sparse

from ratecraft.models.glm.design import Draft, block_spans

_DENSE_CELLS = 2**22


@dataclass(frozen=True)
class _Lookup:
    codes: np.ndarray
    size: int
    factors: np.ndarray | None
    """What a straight line multiplies its single entry by."""
    tables: list[tuple[Any, slice]]

    def weighted(self, values: np.ndarray) -> np.ndarray:
        return values if self.factors is None else values * self.factors


def _lookup(draft: Draft, spans: list[tuple[Any, slice]]) -> _Lookup:
    if draft.exact is not None:
        zeros = np.zeros(len(draft.exact), dtype=np.int32)
        return _Lookup(zeros, 1, draft.exact, [(np.ones((1, 1)), spans[0][1])])
    # An extra entry of zeros serves the rows whose code is -1.
    size, tables = len(draft.volume) + 1, []
    for block, span in spans:
        table = block.table()
        table.resize((size, len(block.labels)))
        tables.append((table if block.basis is None else table.toarray(), span))
    return _Lookup(draft.codes % size, size, None, tables)


class LookupMatrix:
    """The matrix of the coefficients after the intercept."""

    def __init__(self, drafts: list[Draft], rows: int) -> None:
        spans = block_spans(drafts)
        self.rows, self.size = rows, spans[-1][2].stop if spans else 0
        owned = [[(block, span) for owner, block, span in spans if owner is d] for d in drafts]
        self._terms = [_lookup(draft, own) for draft, own in zip(drafts, owned, strict=True) if own]

    def times(self, coefficients: np.ndarray) -> np.ndarray:
        result = np.zeros(self.rows)
        for term in self._terms:
            effects = np.sum([table @ coefficients[span] for table, span in term.tables], axis=0)
            result += term.weighted(effects[term.codes])
        return result

    def transposed_times(self, values: np.ndarray) -> np.ndarray:
        result = np.zeros(self.size)
        for term in self._terms:
            sums = np.bincount(term.codes, term.weighted(values), term.size)
            for table, span in term.tables:
                result[span] = table.T @ sums
        return result

    def sandwich(self, weights: np.ndarray) -> np.ndarray:
        result = np.zeros((self.size, self.size))
        for first, second in combinations_with_replacement(self._terms, 2):
            crossed = _crossed(first, second, first.weighted(second.weighted(weights)))
            for (left, rows), (right, columns) in product(first.tables, second.tables):
                block = (
                    left.T @ crossed @ right
                    if first.size >= second.size
                    else left.T @ (crossed @ right)
                )
                result[rows, columns] = block.toarray() if sparse.issparse(block) else block
                result[columns, rows] = result[rows, columns].T
        return result


def _crossed(first: _Lookup, second: _Lookup, weights: np.ndarray) -> Any:
    """The weights summed by each pair of codes."""
    if first is second:
        return sparse.diags_array(np.bincount(first.codes, weights, first.size), format="csr")
    shape = (first.size, second.size)
    if first.size * second.size > _DENSE_CELLS:
        return sparse.csr_array((weights, (first.codes, second.codes)), shape)
    pairs = first.codes.astype(np.intp) * second.size + second.codes
    return np.bincount(pairs, weights, first.size * second.size).reshape(shape)
