"""The cleaning steps that scoring replays: from a raw row to its features."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ratecraft.cleaning.calendar import Calendar, read_years
from ratecraft.cleaning.coordinates import Places
from ratecraft.cleaning.current import CurrentPrice
from ratecraft.cleaning.imputation import Imputer
from ratecraft.cleaning.losses.perils import Losses
from ratecraft.cleaning.outcomes import outcome_numbers
from ratecraft.cleaning.shares import Shares
from ratecraft.cleaning.transforms import Step
from ratecraft.core.families import Family
from ratecraft.core.storage import Stored
from ratecraft.extracts.periods import CoverDates
from ratecraft.future.projection import Future
from ratecraft.portfolio.table import COVER, CURRENT, Schema
from ratecraft.reading.findings import Findings
from ratecraft.reading.levels import MISSING, level_key, match_levels, parse_levels
from ratecraft.reading.raw import RawTable
from ratecraft.reading.settings import ReadSettings

MONTHS = [f"{month:02}" for month in range(1, 13)]


def date_features(name: str, days: np.ndarray, *, cyclic: bool) -> dict[str, object]:
    months = days.astype("datetime64[M]").astype(float)
    months[np.isnat(days)] = np.nan
    features: dict[str, object] = {f"{name}_year": months // 12 + 1970}
    if cyclic:
        features[f"{name}_month_sin"] = np.sin(months % 12 * np.pi / 6).round(12)
        features[f"{name}_month_cos"] = np.cos(months % 12 * np.pi / 6).round(12)
    else:
        codes = np.nan_to_num(months % 12, nan=12).astype(int)
        features[f"{name}_month"] = pd.Categorical.from_codes(codes, [*MONTHS, MISSING])
    return features


class Cleaner(Stored):
    """How to read each source column, and the fitted steps that follow."""

    family: Family
    id: str | None
    exposure: str | None
    trials: str | None = None
    offset: str | None = None
    max_exposure: float | None
    read: ReadSettings
    numeric: dict[str, float]
    """Each numeric column, and what a percent sign multiplies its numbers by."""
    categorical: list[str]
    text: list[str]
    dates: dict[str, str | None]
    """Each date column, and the order of its fields in the training file."""
    cyclic_months: bool
    places: list[Places] = []
    imputer: Imputer | None = None
    flagged: list[str] = []
    codes: dict[str, list[str]] = {}
    """For a flagged number, the codes for a gap that each have a level of their own."""
    renamed: dict[str, str] = {}
    """Columns that we make, where a user's column has the usual name."""
    shares: list[Shares] = []
    gaps: dict[str, float] = {}
    """The share of the training rows that lack each number."""
    outcome: dict[str, str | float | None] = {}
    """The keys of `data` and `clean` by which the target is read."""
    spellings: dict[str, list[str]] = {}
    """The cells of each category that reading tidied, as the training rows spelt them."""
    partly_earned: bool = False
    """Whether the dates of cover overstated the exposure, being open or cut to a window."""
    large_loss: float | None = None
    """A cap on each claim, whose excess the prices leave out."""
    losses: Losses | None = None
    """The perils, and how large losses were capped and spread."""
    cover: CoverDates | None = None
    calendar: Calendar | None = None
    """The level of each year of experience. Prices are at the latest, and never read it."""
    current: CurrentPrice | None = None
    future: Future | None = None
    """Development and trend. Prices are at their level, and never read them."""
    joining: dict[str, Any] = {}
    """The keys of `data` by which a file of claims is joined."""
    shortest_floats: bool = False
    code_page: str | None = "cp1252"
    """That of the training file, if it was not Unicode. Before format 3 no other was guessed."""
    steps: list[Step] = []
    ranges: dict[str, tuple[float, float]] = {}
    columns: Schema = Schema()

    def made(self, name: str) -> str:
        return self.renamed.get(name, name)

    def parse(
        self,
        raw: RawTable,
        sources: Collection[str] | None = None,
        training: np.ndarray | None = None,
    ) -> pd.DataFrame:
        """The source columns as numbers, levels and text, with their gaps still open."""
        table: dict[str, object] = {}
        for name in [*self.numeric, *self.categorical, *self.text, *self.dates]:
            if sources is not None and name not in sources:
                continue
            if name in self.numeric:
                table[name] = raw.numbers(name, percent=self.numeric[name])
            elif name in self.categorical:
                table[name] = raw.feature_levels(name, training)
            elif name in self.text:
                table[name] = raw.text(name)
            else:
                days, _ = raw.dates(name, self.dates[name] or "excel")
                parts = date_features(name, days, cyclic=self.cyclic_months)
                table |= {self.made(part): values for part, values in parts.items()}
        return pd.DataFrame(table, index=raw.frame.index, copy=False)

    def impute(self, table: pd.DataFrame, raw: RawTable) -> pd.DataFrame:
        if self.imputer is None:
            return table
        numbers = {name: table[name].to_numpy() for name in self.imputer.columns if name in table}
        salt = self._row_hashes(table) if self.imputer.method == "bootstrap" else None
        filled = {}
        for name, values in numbers.items():
            gaps = np.isnan(values)
            if name in self.flagged:
                codes, kinds = self.codes.get(name, []), gaps * 1
                if codes and gaps.any():
                    kinds[gaps] = 2 + match_levels(parse_levels(raw.cells(name)[gaps])[0], codes)
                labels = ["no", "yes", *(f"code {code}" for code in codes)]
                filled[self.made(f"{name}_missing")] = pd.Categorical.from_codes(kinds, labels)
            if gaps.any():
                filled[name] = self.imputer.fill(name, numbers, salt)
                message = f"Missing; imputed by {self.imputer.method}."
                raw.findings.add_rows("changed", name, message, table.index[gaps], "imputed")
        return table.assign(**filled)

    def _row_hashes(self, table: pd.DataFrame) -> np.ndarray:
        keys = {
            name: table[name].cat.rename_categories(level_key)
            if name in self.categorical
            else table[name].fillna(np.inf)
            for name in table
            if name in self.categorical or name in self.numeric
        }
        frame = pd.DataFrame(keys, index=table.index).assign(__constant__=0)
        return pd.util.hash_pandas_object(frame, index=False).to_numpy()

    def transform(self, table: pd.DataFrame, raw: RawTable) -> pd.DataFrame:
        """With the results of clean.transforms, and each row's coordinates."""
        made = {
            step.name: step.apply(table[step.source], raw.findings)
            for step in self.steps
            if step.source in table
        }
        for places in self.places:
            names = places.columns
            if names.level in table:
                degrees = places.locate(raw, table[names.level])
                made |= {names.latitude: degrees[:, 0], names.longitude: degrees[:, 1]}
        return table.assign(**made)

    def hold(self, table: pd.DataFrame, raw: RawTable) -> pd.DataFrame:
        """Hold numbers to the range of the training rows, in place."""
        for name, (low, high) in self.ranges.items():
            if name in table and (outside := (table[name] < low) | (table[name] > high)).any():
                message = f"Outside the training range; held to {low:,.9g} to {high:,.9g}."
                raw.findings.add_rows(
                    "changed", name, message, table.index[outside], "out_of_range"
                )
                table[name] = table[name].clip(low, high)
        return table

    def _sources(self, features: Collection[str]) -> set[str] | None:
        """The raw columns behind these features, or None where every column has a part."""
        if self.imputer is not None and self.imputer.method != "median":
            return None
        needed = set(features) | {step.source for step in self.steps if step.name in features}
        needed |= {name for name in self.flagged if self.made(f"{name}_missing") in needed}
        for level, pair in self.columns.coordinates.items():
            if needed & set(pair):
                needed.add(level)
        parts = ("year", "month", "month_sin", "month_cos")
        return needed | {
            name
            for name in self.dates
            if any(self.made(f"{name}_{part}") in needed for part in parts)
        }

    def can_make(self, raw: RawTable, feature: str) -> bool:
        """Whether the table has the columns that this feature is made from."""
        if self.columns.root(feature) in self.columns.protected:
            return False
        read = {*self.numeric, *self.categorical, *self.text, *self.dates}
        return all(raw.find(name) for name in read & (self._sources([feature]) or read))

    def apply(self, raw: RawTable, features: Collection[str]) -> pd.DataFrame:
        """At least these features, for every row. Changes go to `raw.findings`."""
        table = self.impute(self.parse(raw, self._sources(features)), raw)
        table = self.hold(self.transform(table, raw), raw)
        if CURRENT in features:
            table[CURRENT] = self.read_current(raw)
        return table.assign(**self.losses.read(raw)) if self.losses else table

    def read_current(self, raw: RawTable) -> np.ndarray:
        """Today's price as a link, at the latest year's level. NaN where a row has none."""
        current, raw = self.current, replace(raw, findings=Findings())
        if current is None or not raw.find(current.column):
            return np.full(len(raw.frame), np.nan)
        exposure = self.read_exposure(raw) if current.per_row else np.ones(len(raw.frame))
        size = current.time_priced(raw, exposure, self.cover) * self.read_offset(raw)
        link = current.link(raw, self.family, size, self.read_trials(raw))
        if self.calendar and (levels := self.calendar.prices) and raw.find(levels.column):
            years = read_years(raw, levels.column)
            link = link - np.where(np.isnan(years), 0, levels.level_of(years))
        return link

    def read_offset(self, raw: RawTable) -> np.ndarray:
        """The known factor of the mean: the user's own, and that of the covers held."""
        covers = self.losses.read(raw) if self.losses else {}
        return self._own_offset(raw) * covers.get(COVER, 1)

    def _own_offset(self, raw: RawTable) -> np.ndarray:
        if self.offset is None:
            return np.ones(len(raw.frame))
        offset = outcome_numbers(raw, self.offset)
        raw.refuse(
            self.offset, ~(offset > 0), "is no factor. Give a number above zero; 1 changes nothing"
        )
        return offset

    def read_trials(self, raw: RawTable) -> np.ndarray:
        if self.trials is None:
            return np.ones(len(raw.frame))
        trials = outcome_numbers(raw, self.trials)
        problem = "is no number of trials. Give zero or more; 1 gives the probability"
        raw.refuse(self.trials, ~(trials >= 0), problem)
        return trials

    def read_exposure(self, raw: RawTable) -> np.ndarray:
        if self.exposure is None:
            return np.ones(len(raw.frame))
        if self.cover is not None and not raw.find(self.exposure):
            exposure = self.cover.to_price(raw)
        else:
            exposure = outcome_numbers(raw, self.exposure)
        problem = "is no exposure to price. Give zero or more; 1 prices one unit of time"
        raw.refuse(self.exposure, ~(exposure >= 0), problem)
        if self.max_exposure is None:
            return exposure
        above = raw.frame.index[exposure > self.max_exposure]
        raw.findings.add_rows("changed", self.exposure, f"Capped at {self.max_exposure:g}.", above)
        return np.minimum(exposure, self.max_exposure)
