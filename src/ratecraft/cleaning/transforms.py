"""Caps, bins and groups of levels: fitted on training rows, replayed on any."""

from itertools import pairwise

import numpy as np
import pandas as pd

from ratecraft.cleaning.settings import Transform
from ratecraft.core.clustering import find_clusters
from ratecraft.core.errors import RatecraftError, listing
from ratecraft.core.storage import Stored
from ratecraft.portfolio.codes import code_prefix, code_width
from ratecraft.portfolio.table import Portfolio
from ratecraft.reading.findings import Findings
from ratecraft.reading.levels import match_levels, number_levels

_UNSEEN = "(unseen)"


def bin_labels(cuts: list[float]) -> list[str]:
    ends = [f"{cut:.12g}" for cut in cuts]
    inner = [f"({low}, {high}]" for low, high in pairwise(ends)]
    return [f"(-inf, {ends[0]}]", *inner, f"({ends[-1]}, inf)"]


class Step(Stored):
    """One fitted entry of clean.transforms."""

    name: str
    source: str
    values: dict[str, float] | None = None
    usual_value: float = 0.0
    low: float | None = None
    high: float | None = None
    cuts: list[float] | None = None
    groups: dict[str, int] | None = None
    prefix: int | None = None
    width: int = 0
    """The length of the codes, where they are all digits."""
    inertias: dict[int, float] = {}
    """The within-group sum of squares for each number of groups that the elbow tried."""

    @classmethod
    def fit(cls, name: str, transform: Transform, train: Portfolio, seed: int) -> "Step":
        source = transform.source or name
        cells = train.table[source]
        step = cls(name=name, source=source, low=transform.min, high=transform.max)
        is_category = isinstance(cells.dtype, pd.CategoricalDtype)
        for_levels = any(
            v is not None for v in (transform.values, transform.groups, transform.prefix)
        )
        if is_category != for_levels or isinstance(cells.dtype, pd.StringDtype):
            raise RatecraftError(
                f"clean.transforms.{name} does not suit the column '{source}'. Categories take "
                "`values`, `groups` or `prefix`; numbers take `min`, `max`, `log` or `bins`."
            )
        if transform.prefix is not None:
            step.prefix, step.width = transform.prefix, code_width(number_levels(cells)[1])
            return step
        if transform.groups is not None:
            step.groups, step.inertias = _group_levels(cells, train, transform, seed)
            return step
        if transform.values is not None:
            found = match_levels(cells, list(transform.values))
            if (found < 0).any():
                raise RatecraftError(
                    f"clean.transforms.{name}.values has no number for "
                    f"{listing(cells[found < 0].unique())}. Add them."
                )
            step.values = transform.values
            step.usual_value = float(np.median(np.array(list(step.values.values()))[found]))
        if isinstance(transform.bins, int):
            shares = np.arange(1, transform.bins) / transform.bins
            numbers = step.apply(cells, Findings())
            cuts = np.quantile(numbers, shares, method="inverted_cdf", weights=train.draws.copies)
            step.cuts = np.unique(cuts).tolist()
        else:
            step.cuts = transform.bins
        return step

    @property
    def recoded(self) -> list[str]:
        """What each level of the source becomes, if a tariff lists this column by those levels."""
        if self.groups is not None:
            return [f"group {group + 1}" for group in self.groups.values()]
        return list(map(str, self.values.values())) if self.values and not self.cuts else []

    def apply(self, cells: pd.Series, findings: Findings) -> pd.Series:
        if self.prefix is not None:
            heads = [code_prefix(label, self.prefix, self.width) for label in cells.cat.categories]
            codes, labels = pd.factorize(np.array(heads, dtype=object))
            return pd.Series(
                pd.Categorical.from_codes(codes[cells.cat.codes], labels.tolist()), cells.index
            )
        if self.groups is not None:
            numbers = np.array([*self.groups.values(), max(self.groups.values()) + 1])
            labels = [f"group {number + 1}" for number in range(numbers[-1])] + [_UNSEEN]
            codes = numbers[match_levels(cells, list(self.groups))]
            return pd.Series(pd.Categorical.from_codes(codes, labels), index=cells.index)
        if self.values is not None:
            found = match_levels(cells, list(self.values))
            message = "A level with no number; given the training median."
            findings.add_rows("changed", self.name, message, cells.index[found < 0])
            numbers = np.array([*self.values.values(), self.usual_value])
            cells = pd.Series(numbers[found], index=cells.index)
        capped = cells.clip(self.low, self.high)
        for moved, message in (
            (capped > cells, f"Raised to the floor of {self.low}."),
            (capped < cells, f"Lowered to the cap of {self.high}."),
        ):
            if self.name == self.source:
                findings.add_rows("changed", self.name, message, cells.index[moved])
        if self.cuts is None:
            return capped
        bins = pd.Categorical.from_codes(np.searchsorted(self.cuts, capped), bin_labels(self.cuts))
        return pd.Series(bins, index=cells.index)


def _group_levels(
    cells: pd.Series, train: Portfolio, transform: Transform, seed: int
) -> tuple[dict[str, int], dict[int, float]]:
    """k-means on each level's odds or frequency (Warnauts, algorithm 3), weighted by its size."""
    codes, labels = number_levels(cells)
    volume = np.bincount(codes, train.volume)
    rate = np.bincount(codes, train.weight * train.target) / volume
    if train.family.name == "bernoulli":
        # Half a row more of the other outcome keeps the odds finite where every row is an event.
        rows = np.bincount(codes, train.draws.copies)
        share = np.bincount(codes, train.weight * train.target) / np.bincount(codes, train.weight)
        rate = share * rows / ((1 - share) * rows + 0.5)
    rate, volume = rate / (np.abs(rate).max() or 1), volume / volume.sum()
    clusters = find_clusters(rate[:, None], transform.groups or 2, seed=seed, weight=volume)
    return dict(zip(labels, clusters.labels.tolist(), strict=True)), clusters.inertias
