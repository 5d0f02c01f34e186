"""A tariff cut down step by step, each time where an entry saved costs the least deviance.

A step joins two neighbouring bands or two classes, leaves levels to the row `(other)`, or drops a
whole table. Once the information of each entry is summed, no step reads a row.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from ratecraft.core.piecewise.values import each, kept
from ratecraft.features.text_scores import with_scores
from ratecraft.models.glm.budget.factors import Factor
from ratecraft.models.glm.budget.joining import Cells
from ratecraft.models.glm.shaping.pairs import with_averages
from ratecraft.models.glm.shaping.sides import class_labels
from ratecraft.models.glm.shaping.steering import with_companions
from ratecraft.models.glm.terms import Axis, BandTerm, Glm, GraphTerm, LinearTerm, PairTerm, along
from ratecraft.models.rules import FactorRule
from ratecraft.models.settings import GlmSettings
from ratecraft.portfolio.table import Portfolio

# An entry without events keeps this share of the information that its volume has on average.
_FLOOR = 0.05
# One step leaves out at most one in so many of a category's levels.
_BATCHES = 30


@dataclass(frozen=True)
class _Step:
    loss: float
    saved: int
    take: Callable[[], object]
    factors: Collection[str]
    """Those whose further steps it changes."""


class Pruning:
    def __init__(
        self,
        model: Glm,
        rows: Portfolio,
        settings: GlmSettings,
        frozen: Collection[Collection[str]] = (),
    ) -> None:
        """Tables that the `settings` name are never dropped. Those `frozen` stay as they are."""
        self._model, self._frozen = model, set(map(frozenset, frozen))
        self._named = set(map(frozenset, settings.named_pairs)) | self._frozen
        self._excess, self._steps, self.changed = 0, dict[Factor, list[_Step]](), False
        used, table = [term.name for term in model.terms], with_scores(rows.table, model.texts)
        rules = defaultdict(FactorRule, with_companions(settings.factors, used, rows.schema))
        link = model.link(table) + rows.known_link
        working = kept(rows.family.working(rows.target, link, rows.deviance_weight)[0])

        def information(codes: tuple[np.ndarray, ...], volume: np.ndarray) -> np.ndarray:
            shape = tuple(size + 1 for size in volume.shape)
            places = each(lambda *own: np.ravel_multi_index(own, shape, mode="wrap"), *codes)
            sums = np.bincount(places, working, math.prod(shape)).reshape(shape)
            floor = _FLOOR * working.sum() * (volume / volume.sum() + 1e-9)
            return np.maximum(sums[(slice(-1),) * volume.ndim], floor)

        self._factors, self._grids = list[Factor](), list[Cells]()
        for term in model.terms:
            assert not isinstance(term, LinearTerm)
            own = information((term.codes(table),), term.volume)
            self._factors.append(Factor.of(term, rules[term.name], own, rows.schema))
            self._factors[-1].leave_out(model.unlisted(term))
        for pair in model.pairs:
            seen = (slice(-1),) * len(pair.axes)
            volume = pair.volume[seen]
            shares = volume / volume.sum() + 1e-12
            margins = (along(shares, position).sum(axis=1) for position in range(shares.ndim))
            apart = reduce(np.multiply.outer, margins)
            monotone = any(rules[axis.name].monotone for axis in pair.axes)
            mass = apart if monotone else shares + 1e-6 * apart
            own = information(pair.codes(table, model.terms), volume)
            self._grids.append(Cells(pair.axes, pair.effects[seen], volume, own, mass))
        self._by_name = {factor.name: factor for factor in self._factors}
        tables: list[Factor | Cells] = [*self._factors, *self._grids]
        self._sizes = {table: self._size(table) for table in tables}

    def _tables(self, factor: Factor) -> list[Cells]:
        return [grid for grid in self._grids if factor.name in grid.names]

    def _side(self, axis: Axis) -> int:
        factor = self._by_name[axis.name]
        if axis.starts is None:
            return len(axis) + 1
        return factor.size if factor.by_level else len(axis)

    def _size(self, table: Factor | Cells) -> int:
        if isinstance(table, Cells):
            return math.prod(map(self._side, table.axes))
        needed = table.rule.model_fields_set or self._tables(table) or np.ptp(table.cells.effects)
        needed = needed or frozenset([table.name]) in self._frozen
        return table.size if needed and not table.rule.control else 0

    @property
    def entries(self) -> int:
        """The rows of the exported CSV, of which the base is one."""
        return 1 + sum(self._sizes.values())

    def _join_bands(self, factor: Factor, cells: Cells, least: int) -> Iterator[_Step]:
        name = factor.name
        starts = np.asarray(cells.axis(name).starts)
        if len(starts) <= least or frozenset(cells.names) in self._frozen:
            return
        gone = np.arange(1, len(starts))
        losses = cells.loss_of_joining(name, gone - 1, gone)
        for grid in self._tables(factor) if cells is factor.cells and factor.rule.monotone else []:
            # It must step where its other tables do, to make up for their falls.
            losses[np.isin(starts[1:], np.asarray(grid.axis(name).starts))] = np.inf
        best = int(losses.argmin())
        if np.isfinite(losses[best]):
            axis = Axis(name=name, starts=np.delete(starts, best + 1))
            saved = 1 if cells is factor.cells else self._sizes[cells] // len(starts)
            yield _Step(losses[best], saved, partial(cells.join, axis, best, best + 1), cells.names)

    def _join_classes(self, name: str, grids: list[Cells]) -> Iterator[_Step]:
        """A category has one set of classes for all its tables."""
        axis = grids[0].axis(name)
        if len(axis) <= 2 or any(grid.axis(name).labels != axis.labels for grid in grids):
            return
        if any(frozenset(grid.names) in self._frozen for grid in grids):
            return
        pairs = np.triu_indices(len(axis), 1)
        losses = np.sum([grid.loss_of_joining(name, *pairs) for grid in grids], axis=0)
        kept, gone = (int(own[losses.argmin()]) for own in pairs)

        def take() -> None:
            parts = np.insert(np.arange(len(axis) - 1), gone, kept)
            prefix = "region" if isinstance(self._by_name[name].term, GraphTerm) else "class"
            labels = class_labels(parts, axis.labels, prefix)
            for grid in grids:
                grid.join(Axis(name=name, classes=parts[axis.classes], labels=labels), kept, gone)

        saved = sum(self._sizes[grid] for grid in grids) // (len(axis) + 1)
        yield _Step(losses.min(), saved, take, {own for grid in grids for own in grid.names})

    def _drop_tables(self, grids: list[Cells], loss: float = 0, saved: int = 0) -> Iterator[_Step]:
        """Three-way tables go with those that they adjust. This much more can then follow."""
        gone = [g for g in self._grids if any({*own.names} <= {*g.names} for own in grids)]

        def take() -> None:
            for grid in gone:
                self._grids.remove(grid)
                del self._sizes[grid]

        if not any(frozenset(grid.names) in self._named for grid in gone):
            loss += sum(grid.loss_of_dropping() for grid in gone)
            saved += sum(self._sizes[grid] for grid in gone)
            yield _Step(loss, saved, take, {name for grid in gone for name in grid.names})

    def _leave_out(self, factor: Factor, grids: list[Cells]) -> Iterator[_Step]:
        """The levels whose effects are nearest the average. Other tables need them all listed."""
        term, cells = factor.term, factor.cells
        # A level that a hierarchy did not list would take its parent's effect.
        if factor.rule.moves_prices or (
            isinstance(term, GraphTerm) and term.embedding.nodes.hierarchy
        ):
            return
        free = np.flatnonzero(factor.listed * ~factor.unlisted)
        if not len(free := free[free != term.base_entry]):
            return
        losses = (cells.information * cells.effects**2)[free]
        order = np.argsort(losses / factor.listed[free], kind="stable")
        losses, saved = losses[order].cumsum(), factor.listed[free][order].cumsum()

        def take() -> None:
            count = 1 + min(len(free) // _BATCHES, int(np.searchsorted(saved, self._excess)))
            factor.leave_out(free[order[:count]])

        if not grids:
            yield _Step(losses[0], saved[0], take, [term.name])
        for last in np.unique(np.linspace(0, len(free) - 1, 5).astype(int)) if grids else []:
            yield from self._drop_tables(grids, losses[last], saved[last])

    def leave_out(self, number: int, entries: np.ndarray) -> None:
        """These entries of the model's term of that number take the average, and are not listed."""
        factor = self._factors[number]
        factor.leave_out(entries)
        self._sizes[factor] = self._size(factor)
        self.changed |= bool(len(entries))

    def _find_steps(self, factor: Factor) -> Iterator[_Step]:
        name, rule, cells, grids = factor.name, factor.rule, factor.cells, self._tables(factor)
        if not self._sizes[factor]:
            return
        frozen = frozenset([name]) in self._frozen
        if not isinstance(factor.term, BandTerm):
            yield from [] if frozen else self._leave_out(factor, grids)
            if grids and not rule.monotone and self._by_name[name] is factor:
                yield from self._join_classes(name, grids)
        elif not factor.by_level and not rule.bands:
            yield from self._join_bands(factor, cells, 1)
            for grid in grids:
                yield from self._join_bands(factor, grid, 2)
        for grid in grids:
            yield from self._drop_tables([grid])
        if rule.model_fields_set or frozen:
            return
        loss, size = cells.loss_of_dropping(), self._sizes[factor]
        if grids:
            yield from self._drop_tables(grids, loss, size)
        else:
            yield _Step(loss, size, partial(cells.effects.fill, cells.mean), [name])

    def prune(self, most: int, *, thrifty: bool = True) -> bool:
        """Whether it got down to so many. If `thrifty`, savings beyond that count for nothing."""
        while (excess := self.entries - most) > 0:
            for factor in self._factors:
                if factor not in self._steps:
                    self._steps[factor] = list(self._find_steps(factor))
            steps = [step for factor in self._factors for step in self._steps[factor]]
            if not steps:
                return False
            self._excess = excess if thrifty else self.entries
            best = min(steps, key=lambda step: step.loss / min(step.saved, self._excess))
            best.take()
            self.changed = True
            changed = [own for own in self._factors if own.name in best.factors]
            grids = [own for own in self._grids if {*own.names} <= {*best.factors}]
            tables: list[Factor | Cells] = [*changed, *grids]
            for table in tables:
                self._sizes[table] = self._size(table)
            for factor in changed:
                del self._steps[factor]
        return True

    @property
    def idle(self) -> list[bool]:
        """For each term, whether it has no rows: it is flat and needed by nothing, or a control."""
        return [not self._sizes[factor] for factor in self._factors]

    def tariff(self) -> Glm:
        """As it stands, with its intercept as it was. A factor that was dropped is flat."""
        pairs = [
            PairTerm.over(g.axes, with_averages(g.effects, g.mass), np.pad(g.volume, (0, 1)))
            for g in self._grids
        ]
        terms = [factor.as_term() for factor in self._factors]
        return self._model.model_copy(update={"terms": terms, "pairs": pairs})


def cut_down(
    model: Glm,
    rows: Portfolio,
    settings: GlmSettings,
    *,
    frozen: Collection[Collection[str]] = (),
    unlisted: Sequence[np.ndarray] = (),
) -> Pruning:
    """To `max_entries`, or else as far as it can be. `unlisted` are entries, for each term."""
    assert settings.max_entries is not None
    # The last steps may run into a corner that the cheapest order of all steps stays out of.
    for thrifty in (True, False):
        pruning = Pruning(model, rows, settings, frozen)
        for number, entries in enumerate(unlisted):
            pruning.leave_out(number, entries)
        if pruning.prune(settings.max_entries, thrifty=thrifty):
            break
    return pruning
