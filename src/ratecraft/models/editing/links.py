"""The links of one table of rows under many models that differ a little.

Each term is worked out on its column's distinct values, and what has not changed is remembered.
"""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ratecraft.core.piecewise.values import each, in_pieces, kept, rowwise
from ratecraft.features.text_scores import with_scores
from ratecraft.models.anchored import Anchored
from ratecraft.models.glm.terms import Axis, BandTerm, Glm, GraphTerm, LevelTerm, Term
from ratecraft.models.perils.predictor import ByPeril
from ratecraft.models.premium import PurePremium
from ratecraft.reading.levels import match_levels

_REMEMBERED_NUMBERS, _FEWEST_REMEMBERED = 2**24, 6


@dataclass(frozen=True)
class _Known:
    """Takes the place of a part whose link has been worked out."""

    values: np.ndarray

    def link(self, table: pd.DataFrame) -> np.ndarray:
        return self.values


class Links:
    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table
        self._distinct: dict[tuple[object, ...], tuple[pd.DataFrame, np.ndarray, object]] = {}
        self._matches: dict[int, tuple[object, Any]] = {}
        self._kept: OrderedDict[tuple[int, ...], tuple[object, np.ndarray]] = OrderedDict()

    @property
    def __rows__(self) -> pd.DataFrame:
        return self.table

    def __reduce__(self) -> tuple[type["Links"], tuple[pd.DataFrame]]:
        """Each piece of a book starts with nothing remembered."""
        return Links, (self.table,)

    def _values(self, term: Term) -> tuple[pd.DataFrame, np.ndarray]:
        """The distinct values of the columns that it reads, and the place of each row's."""
        columns, text = [term.name], getattr(term, "text", None)
        if isinstance(term, GraphTerm):
            columns = [*term.embedding.columns, *(term.embedding.nodes.coordinates or ())]
        if (key := (*columns, id(text))) not in self._distinct:
            places = np.zeros(len(self.table), dtype=np.intp)
            for name in columns:
                own, values = pd.factorize(self.table[name], use_na_sentinel=False)
                places = pd.factorize(places * len(values) + own)[0]
            rows = np.zeros(places.max(initial=-1) + 1, dtype=int)
            rows[places] = np.arange(len(places))
            distinct = with_scores(self.table[columns].iloc[rows], [text] if text else [])
            self._distinct[key] = distinct, places, text
        return self._distinct[key][:2]

    def _matched(self, owner: object, make: Callable[[], Any]) -> Any:
        """Matching thousands of names is slow, and no edit changes how they match."""
        if id(owner) not in self._matches:
            self._matches[id(owner)] = owner, make()
        return self._matches[id(owner)][1]

    def _entries(self, term: Term) -> np.ndarray:
        """Of its distinct values."""
        values = self._values(term)[0]
        if isinstance(term, LevelTerm):
            levels = term.index.levels
            places = self._matched(levels, lambda: match_levels(values[term.name], levels))
            return np.append(term.index.slots, -1)[places]
        if isinstance(term, GraphTerm):
            return self._matched(term.embedding.vectors, lambda: term.codes(values))
        return BandTerm(name=term.name, starts=term.starts, text=term.text).codes(values)

    def _effects(self, term: Term) -> np.ndarray:
        """Of its distinct values."""
        values = self._values(term)[0]
        if isinstance(term, LevelTerm):
            return np.append(term.effects, 0)[self._entries(term)]
        if isinstance(term, GraphTerm):
            embedding = term.embedding
            return term.effect_at(self._matched(embedding, lambda: embedding.locate(values)))
        return term.effect(values)

    @rowwise
    def codes(self, term: Term, renumbered: np.ndarray | None = None) -> np.ndarray:
        """Each row's entry, or the number that `renumbered` gives it. -1 where it has none."""
        own, places = self._entries(term), self._values(term)[1]
        return (own if renumbered is None else np.append(renumbered, -1)[own]).take(places)

    @rowwise
    def cells(self, axes: Sequence[Axis], terms: Sequence[Term]) -> np.ndarray:
        """Each row's place in a flattened table, each of whose axes ends with the average."""
        owners = {term.name: term for term in terms}
        cells = np.zeros(len(self.table), dtype=np.intp)
        for axis in axes:
            values, places = self._values(term := owners[axis.name])
            if axis.classes is None:
                own = axis.codes(values, terms)
            else:
                own = np.append(axis.classes, -1)[self._entries(term)]
            cells *= len(axis) + 1
            cells += (own % (len(axis) + 1)).take(places)
        return cells

    def _remembered(self, owners: Sequence[object], make: Callable[[], np.ndarray]) -> np.ndarray:
        """By identity. The owners are kept too, so that no other object gets their `id`."""
        if (key := tuple(map(id, owners))) not in self._kept:
            self._kept[key] = list(owners), make()
        self._kept.move_to_end(key)
        most = max(_REMEMBERED_NUMBERS // max(len(self.table), 1), _FEWEST_REMEMBERED)
        while len(self._kept) > min(most, 64):
            self._kept.popitem(last=False)
        return self._kept[key][1]

    def _of_pairs(self, glm: Glm) -> np.ndarray:
        link = np.zeros(len(self.table))
        for pair in glm.pairs:
            link += pair.effects.ravel().take(self.cells(pair.axes, glm.terms))
        return link

    def _of_glm(self, glm: Glm) -> np.ndarray:
        link = glm.intercept + self._remembered(glm.pairs, lambda: self._of_pairs(glm))
        for term in glm.terms:
            link += self._effects(term).take(self._values(term)[1])
        return link

    def of(self, model: Any) -> np.ndarray:
        """What `model.link(table)` gives. Neither the model nor the result may be changed."""
        return self._remembered([model], lambda: self._link(model))

    def _link(self, model: Any) -> np.ndarray:
        if in_pieces(self):
            return kept(each(Links.of, self, model))
        if isinstance(model, Glm):
            return self._of_glm(model)
        if isinstance(model, ByPeril):
            perils = {name: _Known(self.of(own)) for name, own in model.perils.items()}
            model = model.model_copy(update={"perils": perils})
        elif isinstance(model, PurePremium | Anchored):
            names = ("frequency", "severity", "changes", "recovered")
            parts = {n: _Known(self.of(getattr(model, n))) for n in names if hasattr(model, n)}
            model = model.model_copy(update=parts)
        return np.asarray(model.link(self.table))
