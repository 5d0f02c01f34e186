"""Products with a GLM's design matrix, without ever forming it.

Every term is a small table looked up by a code, so X'WX needs only the weights summed by pairs of
codes. Written out, the splines and embeddings of seven million rows would take five gigabytes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from ratecraft.core.piecewise.values import each, kept, rowwise, summed
from ratecraft.models.glm.design import Block, Columns, Draft, block_spans
from ratecraft.portfolio.backfitting import crossed

_JOINED_ENTRIES = 256


@dataclass(frozen=True)
class _Lookup:
    codes: np.ndarray
    size: int
    tables: list[tuple[Any, np.ndarray]]
    """(entries, coefficients), dense or sparse, and the places of those coefficients."""


def _lookup(draft: Columns, spans: list[tuple[Block, slice]]) -> _Lookup:
    # An extra entry of zeros serves the rows whose code is -1.
    size, tables = len(draft.volume) + 1, []
    for block, span in spans:
        table = block.table()
        table.resize((size, len(block.labels)))
        dense = block.basis is not None or size <= _JOINED_ENTRIES
        tables.append((table.toarray() if dense else table, np.arange(span.start, span.stop)))
    return _Lookup(draft.codes % size, size, _gathered(tables))


def _gathered(tables: list[tuple[Any, np.ndarray]]) -> list[tuple[Any, np.ndarray]]:
    """The dense tables as one."""
    dense = [item for item in tables if not sparse.issparse(item[0])]
    joined = [tuple(map(np.hstack, zip(*dense, strict=True)))] if dense else []
    return [*joined, *(item for item in tables if sparse.issparse(item[0]))]  # type: ignore[list-item]


def _joined(lookups: list[_Lookup]) -> list[_Lookup]:
    """Small terms as one term of all their combinations: there are far fewer pairs to cross."""
    lookups = sorted(lookups, key=lambda lookup: lookup.size)
    while len(lookups) > 1 and lookups[0].size * lookups[1].size <= _JOINED_ENTRIES:
        first, second, *lookups = lookups
        left, right = np.divmod(np.arange(first.size * second.size), second.size)
        tables = [(table[left], places) for table, places in first.tables]
        tables += [(table[right], places) for table, places in second.tables]
        lookups.append(
            _Lookup(first.codes * second.size + second.codes, len(left), _gathered(tables))
        )
        lookups.sort(key=lambda lookup: lookup.size)
    return lookups


def _stacked(like: np.ndarray, lines: list[np.ndarray]) -> np.ndarray:
    return np.reshape(lines, (len(lines), len(like)))


class LookupMatrix:
    """The design matrix. Its first column is the intercept's."""

    def __init__(self, drafts: Sequence[Columns], like: np.ndarray) -> None:
        """`like` is any array with a value for each row."""
        spans = block_spans(drafts)
        self.size = spans[-1][2].stop if spans else 1
        lookups = [_Lookup(np.zeros_like(like, np.int32), 1, [(np.ones((1, 1)), np.zeros(1, int))])]
        lines = []
        for draft in drafts:
            own = [(block, span) for owner, block, span in spans if owner is draft]
            if own and isinstance(draft, Draft) and draft.exact is not None:
                lines.append((draft.exact, own[0][1].start))
            elif own:
                lookups.append(_lookup(draft, own))
        self._terms = [replace(own, codes=kept(own.codes)) for own in _joined(lookups)]
        # Straight lines take each row's own value.
        self._lines = kept(each(_stacked, self._terms[0].codes, [values for values, _ in lines]))
        self._slopes = np.array([place for _, place in lines], dtype=int)

    @property
    def __rows__(self) -> np.ndarray:
        return self._lines

    @rowwise
    def times(self, coefficients: np.ndarray) -> np.ndarray:
        result = coefficients[self._slopes] @ self._lines
        for term in self._terms:
            effects = np.sum([table @ coefficients[at] for table, at in term.tables], axis=0)
            result += effects.take(term.codes.astype(np.intp))
        return result

    @summed
    def transposed_times(self, values: np.ndarray) -> np.ndarray:
        result = np.zeros(self.size)
        result[self._slopes] = self._lines @ values
        for term in self._terms:
            sums = np.bincount(term.codes, values, term.size)
            for table, places in term.tables:
                result[places] = table.T @ sums
        return result

    def sums(self, chosen: np.ndarray, values: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """(groups, coefficients): the chosen rows times their values, summed by group."""
        count = int(groups.max()) + 1
        result = np.zeros((count, self.size))
        for place, line in zip(self._slopes, self._lines, strict=True):
            result[:, place] = np.bincount(groups, values * line[chosen], count)
        for term in self._terms:
            sums = sparse.csr_array((values, (groups, term.codes[chosen])), (count, term.size))
            for table, places in term.tables:
                part = sums @ table
                result[:, places] = part.toarray() if sparse.issparse(part) else part
        return result

    def by_entry(self, codes: np.ndarray, size: int, weights: np.ndarray) -> np.ndarray:
        """(coefficients, entries): X'W times an indicator for each code."""
        result = np.zeros((self.size, size))
        for place, line in zip(self._slopes, self._lines, strict=True):
            result[place] = np.bincount(codes, weights * line, size)
        for term in self._terms:
            sums = crossed(term.codes, codes, weights, (term.size, size))
            for table, places in term.tables:
                part = table.T @ sums
                result[places] = part.toarray() if sparse.issparse(part) else part
        return result

    @summed
    def sandwich(self, weights: np.ndarray) -> np.ndarray:
        """X'WX."""
        result = np.zeros((self.size, self.size))
        for place, line in zip(self._slopes, self._lines, strict=True):
            result[place] = result[:, place] = self.transposed_times(weights * line)
        for position, first in enumerate(self._terms):
            for second in self._terms[: position + 1]:
                sums = _crossed(first, second, weights)
                for (left, rows), (right, columns) in product(first.tables, second.tables):
                    block = left.T @ sums @ right
                    block = block.toarray() if sparse.issparse(block) else block
                    result[np.ix_(rows, columns)] = block
                    result[np.ix_(columns, rows)] = block.T
        return result


def _crossed(first: _Lookup, second: _Lookup, weights: np.ndarray) -> Any:
    """The weights summed by each pair of codes."""
    if first is second:
        return sparse.diags_array(
            np.bincount(first.codes, weights, first.size), format="csr", dtype=float
        )
    return crossed(first.codes, second.codes, weights, (first.size, second.size))
