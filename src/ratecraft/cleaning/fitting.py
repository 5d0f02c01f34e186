"""From a raw table to a cleaned portfolio, with every step fitted on training rows."""

from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd

from ratecraft.cleaning import screening
from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.cleaning.coordinates import CoordinateColumns, Places
from ratecraft.cleaning.dealing import deal_rows
from ratecraft.cleaning.imputation import Imputer
from ratecraft.cleaning.levels import fit_levels
from ratecraft.cleaning.losses.scales import fit_scales, with_scales
from ratecraft.cleaning.losses.spreading import fit_losses, spread
from ratecraft.cleaning.protected import add_protected
from ratecraft.cleaning.refitting import beyond_the_range
from ratecraft.cleaning.settings import CleanSettings
from ratecraft.cleaning.training_facts import record_training_facts
from ratecraft.cleaning.transforms import Step
from ratecraft.core.errors import RatecraftError, suggestion
from ratecraft.core.families import Family
from ratecraft.extracts.periods import CoverDates
from ratecraft.portfolio.settings import DataSettings, SplitSettings
from ratecraft.portfolio.table import (
    COPIES,
    SPLIT,
    TARGET,
    Portfolio,
    Schema,
)
from ratecraft.reading.findings import Findings
from ratecraft.reading.levels import MISSING, parse_levels
from ratecraft.reading.raw import RawTable
from ratecraft.reading.settings import ReadSettings

_FLAG_FROM = 20


@dataclass(frozen=True)
class Cleaned:
    portfolio: Portfolio
    cleaner: Cleaner
    findings: Findings
    beyond: pd.DataFrame
    """The numbers of held-out rows that were held to the training range, for a refit."""
    sizes: pd.DataFrame
    """The claims behind the amounts, where large losses are capped or perils told apart."""


def clean_table(
    raw: RawTable, data: DataSettings, clean: CleanSettings, split: SplitSettings, seed: int
) -> Cleaned:
    return clean_rows(*deal_rows(raw, data, clean, split, seed), data, clean, seed)


def clean_rows(
    raw: RawTable, outcomes: pd.DataFrame, data: DataSettings, clean: CleanSettings, seed: int
) -> Cleaned:
    family = Family(data.family, data.tweedie_power)
    given, data = data, data.without_protected()
    _require_usable_splits(outcomes, family, raw, data.target)
    losses, sizes, raw, outcomes = fit_losses(raw, outcomes, data)
    training = (outcomes[SPLIT] == "train").to_numpy()
    cleaner = _reading_rules(raw, data, clean, family, training)
    table = cleaner.parse(raw, training=training)
    screening.warn_of_spikes(table[training], raw.findings)
    dropped = screening.useless_columns(table[training], clean, raw.findings)
    # A graph may still need a dropped column's levels and coordinates.
    table = table.drop(columns=[name for name in dropped if name not in data.coordinates])
    cleaner.numeric = {name: unit for name, unit in cleaner.numeric.items() if name in table}
    cleaner.categorical = [name for name in cleaner.categorical if name in table]
    cleaner.text = [name for name in cleaner.text if name in table]

    numeric = list(table.select_dtypes(float).columns)
    counted = training * np.asarray(outcomes.get(COPIES, 1))
    _fit_imputer(cleaner, table, table[numeric], counted, clean)
    _fit_codes(cleaner, raw, table, counted)
    cleaner.gaps = {name: float(table[name].isna()[training].mean()) for name in numeric}
    table = cleaner.impute(table, raw)

    outliers = table.index[:0]
    if clean.outliers != "none":
        flagged = screening.find_outliers(table[numeric][training], clean.outliers, seed)
        outliers = table.index[training][flagged]
    if clean.remove_outliers:
        raw.findings.add_rows("dropped", "", f"An outlier by {clean.outliers}.", outliers)
        kept = ~table.index.isin(outliers)
        raw, table, outcomes, training = raw.rows(kept), table[kept], outcomes[kept], training[kept]
        if losses and (data.large_losses or data.perils):
            losses, rows = spread(losses, sizes, Portfolio(outcomes, Schema(), family), training)
            outcomes = rows.table
    else:
        message = f"An outlier by {clean.outliers}; kept, since clean.remove_outliers is off."
        raw.findings.add_rows("note", "", message, outliers)

    train = Portfolio(pd.concat([table, outcomes], axis=1)[training], Schema(), family)
    cleaner.steps = _fit_steps(clean, train, dropped, raw.findings, seed)
    cleaner.ranges = _ranges(cleaner.steps, train.table, numeric)
    del train  # A copy of most of the table.
    cleaner.places = [
        Places.fit(raw, CoordinateColumns(name, *pair), table[name], training)
        for name, pair in data.coordinates.items()
    ]
    table = cleaner.transform(table, raw)
    # Whoever removes outliers does not want those of the held-out rows back in a refit.
    beyond = beyond_the_range(table[:0] if clean.remove_outliers else table, cleaner)
    table = cleaner.hold(table, raw)

    cleaner.losses = losses
    cleaner.columns = _schema(table, cleaner, data, clean, dropped)
    portfolio = Portfolio(pd.concat([table, outcomes], axis=1), cleaner.columns, family)
    if losses and losses.automatic:
        sizes = with_scales(sizes, fit_scales(sizes, losses, portfolio.rows(training)), portfolio)
        cleaner.losses, portfolio = spread(losses, sizes, portfolio, training)
    portfolio = fit_levels(cleaner, data, portfolio, training, raw, sizes)
    record_training_facts(cleaner, raw, portfolio, data, clean)
    screening.warn_of_columns(portfolio, raw.findings)
    if data.protected:
        portfolio = add_protected(portfolio, raw, given)
        cleaner.columns = portfolio.schema
    return Cleaned(portfolio, cleaner, raw.findings, beyond, sizes)


def _require_usable_splits(
    outcomes: pd.DataFrame, family: Family, raw: RawTable, target: str
) -> None:
    for split in outcomes[SPLIT].cat.categories:
        values = outcomes[TARGET][outcomes[SPLIT] == split]
        remedy = (
            "Training and validation each need a row with an event. Bring more rows, or change "
            "the shares or the column under `split`."
        )
        if len(values) < 2:
            raise RatecraftError(
                f"{raw.name} leaves {len(values)} usable rows for the {split} split. Change the "
                "shares or the column under `split`, or bring more rows."
            )
        if values.nunique() > 1 or (split != "train" and values.iloc[0] != 0):
            continue
        message = f"'{target}' is {values.iloc[0]:g} in all {len(values):,} {split} rows"
        if split != "test":
            raise RatecraftError(f"{raw.name}: {message}, so nothing can be learnt. {remedy}")
        if family.has_events:
            raw.findings.add("warning", target, f"{message}, so test figures say little.")


def _reading_rules(
    raw: RawTable, data: DataSettings, clean: CleanSettings, family: Family, training: np.ndarray
) -> Cleaner:
    units = {}
    for name in data.numeric:
        # Where training rows hold plain fractions, a later "12%" can only mean 0.12.
        cells = raw.cells(name)[training].head(10_000)
        signs = cells.astype("str").str.contains("%").any()
        values = raw.numbers(name)[training]
        units[name] = 0.01 if not signs and not (np.abs(values) > 2).any() else 1.0
    kept = raw.settings.model_dump(include={"last_year", "missing", "decimal"})
    orders = {name: raw.dates(name)[1] for name in data.dates}
    for name in (
        name for name, order in orders.items() if order == "sas" and not raw.settings.day_origin
    ):
        message = "Read as SAS's days from 1960. If they are Excel's, set data.read.day_origin."
        raw.findings.add("warning", name, message)
    return Cleaner(
        family=family,
        id=data.id,
        exposure=data.exposure_name,
        cover=CoverDates.fit(raw, data) if data.start else None,
        shortest_floats=True,
        renamed=_free_names(data),
        trials=data.trials,
        offset=data.offset,
        max_exposure=clean.max_exposure,
        read=ReadSettings(**kept),
        numeric=units,
        categorical=data.categorical,
        text=data.text,
        dates=orders,
        cyclic_months=clean.cyclic_months,
    )


def _fit_imputer(
    cleaner: Cleaner,
    table: pd.DataFrame,
    numbers: pd.DataFrame,
    counted: np.ndarray,
    clean: CleanSettings,
) -> None:
    """`counted` is the number of training rows that each row stands for."""
    cleaner.imputer = Imputer.fit(numbers[counted > 0], clean.impute)
    if clean.flag_missing:
        gaps = pd.Series({name: counted[cells.isna()].sum() for name, cells in numbers.items()})
        cleaner.flagged = [
            name
            for name in gaps.index[gaps >= _FLAG_FROM]
            if cleaner.made(f"{name}_missing") not in table
            and not name.endswith(("_month_sin", "_month_cos"))
        ]


def _fit_codes(cleaner: Cleaner, raw: RawTable, table: pd.DataFrame, counted: np.ndarray) -> None:
    """Gaps of several kinds, such as no file at the bureau and too thin a file, stay apart."""
    for name in (name for name in cleaner.flagged if name in cleaner.numeric):
        lacking = table[name].isna().to_numpy() & (counted > 0)
        gaps = parse_levels(raw.cells(name)[lacking])[0]
        counts = pd.Series(counted[lacking]).groupby(gaps.to_numpy()).sum()
        common = [level for level, rows in counts.items() if rows >= _FLAG_FROM]
        if len(common) > 1:
            cleaner.codes[name] = [str(level) for level in common if level != MISSING]


def _free_names(data: DataSettings) -> dict[str, str]:
    """Other names for the columns that we make, where the user has one of that name."""
    ends = ("year", "month", "month_sin", "month_cos", "year_missing")
    wanted = [f"{name}_{end}" for name in data.dates for end in ends]
    wanted += [f"{name}_missing" for name in data.numeric]
    taken = {*data.features, *(name for pair in data.coordinates.values() for name in pair)}
    return {
        name: next(f"{name}_{n}" for n in count(2) if f"{name}_{n}" not in taken)
        for name in wanted
        if name in taken
    }


def _ranges(
    steps: list[Step], train: pd.DataFrame, numeric: list[str]
) -> dict[str, tuple[float, float]]:
    """The least and the most of each number, once it is transformed."""
    numbers = {name: train[name] for name in set(numeric) - {step.name for step in steps}}
    numbers |= {
        step.name: step.apply(train[step.source], Findings())
        for step in steps
        if step.groups is None and step.cuts is None and step.prefix is None
    }
    return {
        name: (float(numbers[name].min()), float(numbers[name].max())) for name in sorted(numbers)
    }


def _fit_steps(
    clean: CleanSettings, train: Portfolio, dropped: list[str], findings: Findings, seed: int
) -> list[Step]:
    steps = []
    for name, transform in clean.transforms.items():
        source = transform.source or name
        if source in dropped:
            dropped.append(name)
            continue
        if source not in train.table:
            features = [column for column in train.table if not column.startswith("__")]
            raise RatecraftError(
                f"clean.transforms.{name}: '{source}' is not a feature. "
                f"{suggestion(source, features)}"
            )
        steps.append(Step.fit(name, transform, train, seed))
        if transform.groups is not None:
            message = (
                "Its levels were grouped by their training outcomes, so even a useless column "
                "would seem to matter. It gets no intervals or tests; judge it on held-out rows."
            )
            findings.add("warning", name, message)
        terms = transform.model_dump(exclude_defaults=True)
        findings.add(
            "note", name, "Transformed: " + "; ".join(f"{k} {v}" for k, v in terms.items())
        )
    return steps


def _schema(
    table: pd.DataFrame,
    cleaner: Cleaner,
    data: DataSettings,
    clean: CleanSettings,
    dropped: list[str],
) -> Schema:
    numeric = list(table.select_dtypes(float).columns)
    logged = [name for name, step in clean.transforms.items() if step.log and name in numeric]
    for name in logged:
        if cleaner.ranges[name][0] < 0:
            raise RatecraftError(
                f"clean.transforms.{name}: the column reaches {cleaner.ranges[name][0]:g}, which "
                "has no logarithm. Add `min: 0`, or remove `log`."
            )
    derived = [step.name for step in cleaner.steps if step.source != step.name]
    return Schema(
        numeric=numeric,
        categorical=list(table.select_dtypes("category").columns),
        text=cleaner.text,
        logged=logged,
        optional=derived + [name for pair in data.coordinates.values() for name in pair],
        dropped=dropped,
        coordinates=data.coordinates,
        perils=[peril.name for peril in cleaner.losses.named] if cleaner.losses else [],
        grouped=[step.name for step in cleaner.steps if step.groups is not None],
        recoded={step.name: step.recoded for step in cleaner.steps if step.recoded},
        sources={step.name: step.source for step in cleaner.steps if step.source != step.name}
        | {cleaner.made(f"{name}_missing"): name for name in cleaner.flagged},
    )
