"""A Bernoulli model's score, and the reasons why it is not higher."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
import pandas as pd

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.core.names import band_label
from ratecraft.features.bands import band_codes
from ratecraft.features.text_scores import with_scores
from ratecraft.models.glm.terms import Axis, BandTerm, Glm, LinearTerm
from ratecraft.models.interface import Contributions, Predictor
from ratecraft.reading.levels import MISSING
from ratecraft.reading.raw import RawTable

# A reason must cost this share of the points that double the odds: one point on the usual scale.
_LEAST_REASON = 1 / 20
_LONGEST_WORDS = 60


@dataclass(frozen=True)
class Points:
    """A score is `start` less `factor` times the link."""

    start: float
    factor: float

    def whole(self, link: np.ndarray | float, start: float = 0.0) -> np.ndarray:
        return np.floor(start - self.factor * link + 0.5)

    def on_card(self, glm: Glm, shift: float, table: pd.DataFrame) -> Contributions:
        """The whole points of the base and of each row's bins, with lines cut into bands."""
        table = with_scores(table, glm.texts)
        effects = [
            BandTerm(name=term.name, starts=term.starts, effects=term.effects).effect(table)
            if isinstance(term, LinearTerm)
            else term.effect(table)
            for term in glm.terms
        ]
        effects += [pair.effect(table, glm.terms) for pair in glm.pairs]
        names = [term.name for term in glm.terms] + [pair.name for pair in glm.pairs]
        base = float(self.whole(glm.intercept + shift, self.start))
        return Contributions.of(base, names, self.whole(np.reshape(effects, (-1, len(table)))))


# For a model that was saved without a scale: 600 at odds of 50, which double every 20 points.
USUAL_POINTS = Points(600 - 20 * math.log2(50), 20 / math.log(2))


def _origins(cleaner: Cleaner) -> dict[str, str]:
    """For each feature that we make, what it is made from."""
    origins = {cleaner.made(f"{name}_missing"): name for name in cleaner.flagged}
    origins |= {step.name: step.source for step in cleaner.steps}
    for name in cleaner.dates:
        waves = (cleaner.made(f"{name}_month_{wave}") for wave in ("sin", "cos"))
        origins |= dict.fromkeys(waves, cleaner.made(f"{name}_month"))
    for level, pair in cleaner.columns.coordinates.items():
        origins |= dict.fromkeys(pair, level)
    return {name: origins.get(origin, origin) for name, origin in origins.items()}


def _factors_of(name: str, features: Collection[str]) -> list[str]:
    """The factors of a two-way or three-way table, or else the feature itself."""
    parts = name.split(" × ")
    # A column's own name may hold the sign too.
    for cuts in (own for count in range(3) for own in combinations(range(1, len(parts)), count)):
        factors = [" × ".join(parts[a:b]) for a, b in pairwise([0, *cuts, len(parts)])]
        if set(factors) <= set(features):
            return factors
    return [name]


def _starts(predictor: Predictor, name: str) -> np.ndarray:
    """Where the bands of a number start, over all the tables that it is in."""
    if not isinstance(predictor, Glm):
        return np.empty(0)
    axes: list[BandTerm | Axis] = [t for t in predictor.terms if isinstance(t, BandTerm)]
    axes += [axis for pair in predictor.pairs for axis in pair.axes]
    edges = [a.starts[1:] for a in axes if a.name == name and a.starts is not None]
    return np.unique(np.concatenate([[-np.inf], *edges]))


def _words(cells: pd.Series, starts: np.ndarray) -> np.ndarray:
    """What the applicant gave, or the band that holds it. Never what stood in for it."""
    if cells.dtype != float:
        words = cells.astype("str").fillna("").str[:_LONGEST_WORDS].to_numpy(dtype=object)
        return np.where((words == MISSING) | (words == ""), "missing", words)
    if len(starts) > 1:
        edges = [math.nan, *starts[1:], math.nan]
        labels = np.array(list(map(band_label, edges[:-1], edges[1:])), dtype=object)
        words = labels[band_codes(starts, cells.to_numpy())]
    else:
        words = np.array([f"{value:.12g}" for value in cells.tolist()], dtype=object)
    return np.where(cells.isna(), "missing", words)


def adverse_reasons(
    costs: pd.DataFrame,
    count: int,
    *,
    predictor: Predictor,
    cleaner: Cleaner,
    raw: RawTable,
) -> dict[str, object]:
    """The raw columns that cost each row most, from the `costs` of its features, as links.

    A two-way table averages to nothing along each side, so half of it goes to each factor.
    Of a three-way table, a third does.
    """
    origins, shares = _origins(cleaner), dict[str, np.ndarray]()
    for name, values in costs.items():
        factors = _factors_of(str(name), predictor.columns)
        for origin in (origins.get(factor, factor) for factor in factors):
            shares[origin] = shares.get(origin, 0) + values.to_numpy() / len(factors)
    dates = [
        d
        for d in cleaner.dates
        if {cleaner.made(f"{d}_{p}") for p in ("year", "month")} & set(shares)
    ]
    given = cleaner.model_copy(update={"cyclic_months": False}).parse(raw, {*shares, *dates})
    names, values = list(shares), np.reshape(list(shares.values()), (-1, len(given))).T
    order = np.argsort(-values, axis=1, kind="stable")
    material = values >= _LEAST_REASON * math.log(2) - 1e-12
    reasons = np.full((count, len(given)), "", dtype=object)
    for position, name in enumerate(names):
        rows, ranks = np.nonzero((order[:, :count] == position) & material[:, [position]])
        if name in given:
            reasons[ranks, rows] = f"{name}: " + _words(
                given[name].iloc[rows], _starts(predictor, name)
            )
        else:
            reasons[ranks, rows] = name
    return {
        f"reason_{rank}": pd.Series(own, given.index, dtype="str")
        for rank, own in enumerate(reasons, 1)
    }
