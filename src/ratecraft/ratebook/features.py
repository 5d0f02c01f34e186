"""The cleaning, traced back: from a feature of a model to the raw column that it comes from."""

import datetime
import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.cleaning.outcomes import NO, YES
from ratecraft.cleaning.transforms import Step, bin_labels
from ratecraft.extracts.periods import DAYS_IN_A_YEAR
from ratecraft.features.bands import band_codes
from ratecraft.features.text_scores import TextScore
from ratecraft.graphs.structure import NESTING, Nodes
from ratecraft.portfolio.codes import code_prefix
from ratecraft.ratebook.book import Cover, Held, Part, Peril, Place
from ratecraft.ratebook.lookups import (
    Bands,
    Column,
    Gaps,
    Hierarchy,
    Levels,
    Listed,
    Lookup,
    Months,
    Number,
    Prefix,
    Year,
)
from ratecraft.reading.levels import match_labels, natural_order
from ratecraft.reading.raw import RawTable


def relabelled(lookup: Lookup, entries: Sequence[int] | np.ndarray) -> Lookup:
    """Each entry becomes the one that is given for it. The average stays the average."""
    found = np.append(entries, -1).astype(int)[list(lookup.entries)]
    return replace(lookup, entries=tuple(found.tolist()))


def _held(number: Number, low: float | None, high: float | None) -> Number:
    """Two caps in a row are one."""
    outer = Number(
        number.source,
        low=-math.inf if low is None else low,
        high=math.inf if high is None else high,
    )
    return replace(number, low=outer.held(number.low), high=outer.held(number.high))


class Features:
    def __init__(self, cleaner: Cleaner, others: Sequence[str | None] = ()) -> None:
        """`others` are further raw columns that a price reads."""
        self._cleaner, self._steps = cleaner, {step.name: step for step in cleaner.steps}
        self._flags = {cleaner.made(f"{name}_missing"): name for name in cleaner.flagged}
        parts = ("year", "month", "month_sin", "month_cos")
        self._dates = {
            cleaner.made(f"{name}_{part}"): (name, part) for name in cleaner.dates for part in parts
        }
        names = [*cleaner.numeric, *cleaner.categorical, *cleaner.dates, *others]
        names += [cleaner.exposure, cleaner.offset, cleaner.trials, *cleaner.columns.protected]
        names += [name for pair in cleaner.columns.coordinates.values() for name in pair]
        names += [cleaner.cover.start, cleaner.cover.end] if cleaner.cover else []
        names += [peril.held for peril in cleaner.losses.perils] if cleaner.losses else []
        names += [own.column for own in (cleaner.current, cleaner.calendar) if own]
        headers = pd.DataFrame(columns=list(dict.fromkeys(filter(None, names))))
        self._codes = RawTable(headers, "", cleaner.read)
        self._scores: dict[str, TextScore] = {}

    def scoring(self, texts: Sequence[TextScore]) -> "Features":
        """With these texts read from the columns of their scores."""
        features = copy(self)
        features._scores = {score.name: score for score in texts}
        return features

    def column(self, name: str, *, shared: bool = True) -> Column:
        return Column(name, tuple(self._codes.blanks(name, shared=shared)))

    def places(self) -> list[Place]:
        named = (places.columns for places in self._cleaner.places)
        return [Place(n.level, self.column(n.latitude), self.column(n.longitude)) for n in named]

    def cover(self) -> Cover | None:
        if (dates := self._cleaner.cover) is None:
            return None
        ends = frozenset(int(day) + datetime.date(1970, 1, 1).toordinal() for day in dates.far_off)
        start, end = self.column(dates.start), self.column(dates.end)
        return Cover(start, end, dates.last_day, ends, DAYS_IN_A_YEAR)

    def perils(self, parts: Sequence[Part], own: Mapping[str, Sequence[Part]]) -> tuple[Peril, ...]:
        """A peril without parts of its `own` has a fixed share of the model of the total."""
        losses, perils = self._cleaner.losses, []
        for peril in losses.named if losses else []:
            held, share = None, Part("share", math.log(max(peril.share, 1e-100)), ())
            if peril.held:
                words = tuple(sorted(YES)), tuple(sorted(NO))
                held = Held(self.column(peril.held, shared=False), peril.take_up, *words)
            perils.append(
                Peril(peril.name, tuple(own.get(peril.name, [*parts, share])), held, peril.share)
            )
        return tuple(perils) or (Peril("", tuple(parts)),)

    def _source(self, name: str) -> Column | Year:
        return Year(self.column(self._dates[name][0])) if name in self._dates else self.column(name)

    def _listed(self, side: Lookup, values: Sequence[float | None], meaning: str) -> Listed:
        return Listed(side.key, tuple(values[entry] for entry in side.entries), meaning)

    def _imputed(self, name: str) -> Number:
        """A number before any transform."""
        imputer, fill = self._cleaner.imputer, None
        if imputer is not None and name in imputer.columns:
            fill = float(imputer.medians[imputer.columns.index(name)])
        column, part = self._dates.get(name, (name, ""))
        if not part.startswith("month_"):
            return Number(self._source(name), fill)
        wave = (np.sin if part == "month_sin" else np.cos)(np.arange(12) * np.pi / 6).round(12)
        meaning = f"{part.removeprefix('month_')}(π × (month − 1) / 6)"
        return Number(
            Listed(Months(self.column(column)), (*wave.tolist(), None, None), meaning), fill
        )

    def _transformed(self, step: Step) -> Number:
        if step.values is None:
            return _held(self._imputed(step.source), step.low, step.high)
        side = self._parsed(step.source, list(step.values), in_order=False)
        listed = self._listed(side, [*step.values.values(), step.usual_value], "its given value")
        return _held(Number(listed), step.low, step.high)

    def number(self, name: str) -> Number:
        if (score := self._scores.get(name)) is not None:
            return Number(Column(score.column), score.of(""), score.low, score.high)
        number = (
            self._transformed(self._steps[name]) if name in self._steps else self._imputed(name)
        )
        for places in self._cleaner.places:
            pair = [places.columns.latitude, places.columns.longitude]
            if name in pair:
                degrees = places.degrees[:, pair.index(name)].tolist()
                side = self._parsed(places.columns.level, places.levels)
                number = Number(self._listed(side, [*degrees, None], f"its {name}"))
        return _held(number, *self._cleaner.ranges.get(name, (None, None)))

    def bands(self, name: str, starts: np.ndarray) -> Lookup:
        number, step = self.number(name), self._steps.get(name)
        if step is not None and isinstance(number.source, Listed) and step.values is not None:
            # The user gave these levels their numbers, and looks the levels up.
            values = np.clip(np.array(number.source.values, dtype=float), number.low, number.high)
            return Lookup(name, number.source.key, tuple(band_codes(starts, values).tolist()))
        return Lookup(name, Bands(number, tuple(starts[1:].tolist())), (*range(len(starts)), -1))

    def _parsed(
        self, name: str, known: Sequence[str], step: Step | None = None, *, in_order: bool = True
    ) -> Lookup:
        """A category before any transform, or else the prefix that `step` takes of it."""
        key: Gaps | Months | Levels
        if name in self._flags:
            source = self._flags[name]
            key = Gaps(self._source(source), tuple(self._cleaner.codes.get(source, [])))
        elif name in self._dates:
            key = Months(self.column(self._dates[name][0]))
        else:
            order = list(range(len(known)))
            if in_order:
                order.sort(key=lambda position: natural_order(known[position]))
            key = Levels(
                self.column(name),
                tuple(known[position] for position in order),
                () if step else tuple(self._cleaner.spellings.get(name, [])),
                Prefix(int(step.prefix or 0), step.width) if step else None,
            )
            return Lookup(name, key, (*order, -1))
        labels = [
            code_prefix(n, int(step.prefix or 0), step.width) if step else n for n in key.labels
        ]
        return Lookup(name, key, (*match_labels(labels, known).tolist(), -1))

    def levels(self, name: str, known: Sequence[str]) -> Lookup:
        """Its entries are positions among the known levels."""
        step = self._steps.get(name)
        if step is None:
            return self._parsed(name, known)
        if step.prefix is not None:
            return replace(self._parsed(step.source, known, step), name=name)
        if step.groups is not None:
            groups = match_labels(step.recoded, known)
            side = self._parsed(step.source, list(step.groups))
            return replace(relabelled(side, groups), name=name)
        cuts = step.cuts or []
        key = Bands(self._transformed(step), tuple(cuts), True, tuple(bin_labels(cuts)))
        return Lookup(name, key, (*match_labels(key.labels, known).tolist(), -1))

    def nodes(self, nodes: Nodes) -> Lookup:
        """Its entries are the nodes of a graph."""
        if nodes.hierarchy is None:
            return self.levels(nodes.column, nodes.levels)
        children = nodes.levels
        pairs: list[tuple[int | None, int]] = [(None, n) for n in range(len(children))]
        if nodes.hierarchy.nested:
            above, below = zip(*(level.split(NESTING, 1) for level in nodes.levels), strict=True)
            codes, distinct = pd.factorize(np.array(below, dtype=object))
            pairs = list(
                zip(match_labels(above, nodes.parents).tolist(), codes.tolist(), strict=True)
            )
            children = distinct.tolist()
        parent, child = (
            replace(self.levels(name, known), names=tuple(known))
            for name, known in ((nodes.hierarchy.parent, nodes.parents), (nodes.column, children))
        )
        return Lookup(
            nodes.column, Hierarchy(parent, child, tuple(pairs)), (*range(len(nodes)), -1)
        )
