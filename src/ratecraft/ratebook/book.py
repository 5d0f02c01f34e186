"""The rate book: the tables of each peril, and how their effects become a price.

    link       = over a peril's parts: the base, plus an effect of each table and line
                 (plus the pull of today's price, if the book has an anchor)
    prediction = over the perils held: family.mean(link, exposure x offset) x trials
    premium    = the formula of `pricing`, applied to the prediction

Effects are on the scale of the link, so they add up; `shown` gives them as relativities.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ratecraft.core.families import Family
from ratecraft.pricing.formula import PremiumFormula
from ratecraft.ratebook.lookups import Column, Lookup, Number


@dataclass(frozen=True, eq=False)
class Table:
    """Each array has an axis for each side, whose last entry is the average."""

    name: str
    sides: tuple[Lookup, ...]
    """One, two or three."""
    effects: np.ndarray
    exposure: np.ndarray
    """Of the rows that the model was fitted to."""
    bounds: tuple[np.ndarray, np.ndarray] | None = None
    """The 95% interval of each effect, or NaN where none would hold."""
    groups: tuple[str, ...] = ()
    """The group or zone whose effect each entry shares, if any."""


@dataclass(frozen=True, eq=False)
class Line:
    """The effect slope x number + constant, or slope x log(number + log_shift) + constant."""

    name: str
    number: Number
    slope: float
    constant: float
    log_shift: float | None
    steps: Table
    """The line cut into bands, for a file that can hold only tables."""


@dataclass(frozen=True, eq=False)
class Part:
    """A base and its factors. The name is `frequency`, `severity`, or empty for a lone part."""

    name: str
    base: float
    factors: tuple[Table | Line, ...]
    bounds: tuple[float, float] = (np.nan, np.nan)
    controls: tuple[str, ...] = ()
    """Factors that were fitted but are not rated. The base holds them."""

    @property
    def tables(self) -> list[Table]:
        """With straight lines cut into bands."""
        return [factor.steps if isinstance(factor, Line) else factor for factor in self.factors]


@dataclass(frozen=True)
class Held:
    """A row holds a cover if this column is above zero, or says yes. A gap says no."""

    column: Column
    take_up: float
    """The share of the cover's price that a quote pays if it lacks the column altogether."""
    yes: tuple[str, ...]
    no: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Peril:
    """The name is empty where the book does not tell perils apart. Perils may share a part."""

    name: str
    parts: tuple[Part, ...]
    held: Held | None = None
    share: float = 1.0
    """Its usual part of the price of all covers, by which today's price is split."""

    @property
    def output(self) -> str:
        return f"prediction_{self.name}" if self.name else "prediction"


@dataclass(frozen=True)
class PriceYears:
    """The link of each year's prices against the latest's. Other years take the nearest."""

    column: Column
    first: int
    levels: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Anchor:
    """How a row's own price of today moves its link. Without one, the tables alone decide.

    own  = log(price x scale / size), with the odds for the price if it is a `probability`
    pull = power x (own - centre) - the link of `part`, held between -reach and reach

    `size` is the offset, times the shares of the perils held, times the exposure if `per_row`.
    Unless `per_trial`, the price is first divided by the trials. For Gaussian, own is the price.
    """

    column: Column
    part: Part
    """The tables that stand in for today's price."""
    power: float
    centre: float
    reach: float
    scale: float = 1.0
    per_row: bool = False
    per_trial: bool = True
    probability: bool = False
    years: PriceYears | None = None
    """If a row has a year, that year's level is taken off `own`."""
    restated_by: tuple[str, ...] = ()
    """Columns by which `predict` restates the price, if a row has them. The book does not."""


@dataclass(frozen=True)
class Place:
    """The columns that say where a level lies."""

    level: str
    latitude: Column
    longitude: Column
    rated: bool = False
    """Whether `predict` prices a new level by them, which tables cannot."""


@dataclass(frozen=True, eq=False)
class Text:
    """Tables read a text's score from `column`. Only the quote works it out."""

    name: str
    column: str
    score: Callable[[str], float]
    words: pd.DataFrame
    """The weight of each."""


@dataclass(frozen=True)
class Cover:
    """The dates that give the exposure of a row that has no column for it."""

    start: Column
    end: Column
    last_day: bool
    """Whether the day of the end is covered."""
    no_ends: frozenset[int]
    """The ordinals of the dates that stand for an open end."""
    days_a_year: float


@dataclass(frozen=True, eq=False)
class Grades:
    """A row takes the first grade whose cut-off its score reaches, or else the last.

    An offset counts for the points of its logarithm.
    """

    names: tuple[str, ...]
    cutoffs: tuple[float, ...]
    table: pd.DataFrame
    """The master scale, for people to read."""


@dataclass(frozen=True, eq=False)
class RateBook:
    model: str
    family: Family
    perils: tuple[Peril, ...]
    id: str | None = None
    id_output: str = ""
    exposure: Column | None = None
    """A row needs zero or more, as it does of `trials`. It needs an `offset` above zero."""
    max_exposure: float | None = None
    cover: Cover | None = None
    offset: Column | None = None
    trials: Column | None = None
    anchor: Anchor | None = None
    premium: PremiumFormula | None = None
    current: Column | None = None
    """Today's price, where the premium has caps."""
    score_scale: tuple[float, float] | None = None
    """For Bernoulli, a score is the first less the second times the link."""
    whole_points: bool = False
    """Whether a score is the sum of rounded points. The prediction is never rounded."""
    grades: Grades | None = None
    rules: pd.DataFrame | None = None
    """The rules and edits that the model was given, with their reasons."""
    places: tuple[Place, ...] = ()
    texts: tuple[Text, ...] = ()
    shortest_floats: bool = True
    """Whether 0.7 in single precision is read as 0.7, and not as a little less."""
    distilled: bool = False
    limits: list[str] = field(default_factory=list)
    """Where its prices differ from those of `predict`, in sentences for the user."""

    @property
    def parts(self) -> list[Part]:
        """Each once, though perils may share it."""
        return list(dict.fromkeys(part for peril in self.perils for part in peril.parts))

    def shown(self, effects: Any) -> Any:
        """Relativities, which multiply; for the Gaussian family, amounts, which add up."""
        return natural(effects, self.family)

    def in_steps(self) -> "RateBook":
        """With straight lines cut into bands, as the CSV and the workbook have them."""
        steps = {part: replace(part, factors=tuple(part.tables)) for part in self.parts}
        perils = (replace(p, parts=tuple(steps[part] for part in p.parts)) for p in self.perils)
        anchor = self.anchor and replace(self.anchor, part=steps[self.anchor.part])
        return replace(self, perils=tuple(perils), anchor=anchor)


def natural(effects: Any, family: Family) -> Any:
    return np.exp(effects) if family.neutral else effects
