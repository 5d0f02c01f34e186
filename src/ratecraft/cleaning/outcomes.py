"""Target, exposure and weight: what is refused, what is dropped and what is only counted."""

import numpy as np
import pandas as pd

from ratecraft.cleaning.screening import far_spikes
from ratecraft.cleaning.settings import CleanSettings, RowFilter
from ratecraft.core.errors import RatecraftError, listing
from ratecraft.extracts.claims import PAID_CLAIMS
from ratecraft.extracts.exposure import read_cover, warn_of_in_force, warn_of_uncut_exposure
from ratecraft.extracts.periods import Cover
from ratecraft.portfolio.settings import DataSettings
from ratecraft.portfolio.table import CLAIMS, EXPOSURE, OFFSET, TARGET, TRIALS, TRUTH, WEIGHT
from ratecraft.portfolio.weights import interpret_weights
from ratecraft.reading.levels import BLANK_NUMBERS, match_levels
from ratecraft.reading.raw import RawTable

_MISSING = {TRIALS: "number of trials", CLAIMS: "number of claims"}
YES = frozenset({"1", "yes", "y", "true", "t", "oui", "ja", "si", "sí", "wahr", "vrai"})
NO = frozenset({"0", "no", "n", "false", "f", "non", "nein", "nee", "falsch", "faux"})


def is_yes_or_no(labels: list[str]) -> bool:
    return {label.casefold() for label in labels} <= YES | NO


def target_words(levels: pd.Series) -> list[str]:
    """The levels of a target that are present, rarest last."""
    counts = levels.value_counts()
    absent = BLANK_NUMBERS - {"none"}
    return [label for label in counts.index[counts > 0] if label.casefold() not in absent]


def apply_filters(raw: RawTable, filters: list[RowFilter], key: str = "clean.filters") -> RawTable:
    for number, rule in enumerate(filters, 1):
        dropped = np.zeros(len(raw.frame), dtype=bool)
        if rule.keep is not None:
            dropped |= match_levels(raw.levels(rule.column), rule.keep) < 0
        if rule.drop:
            dropped |= match_levels(raw.levels(rule.column), rule.drop) >= 0
        bounds = ((rule.min, np.less), (rule.max, np.greater), (rule.above, np.less_equal))
        for bound, beyond in bounds:
            if bound is not None:
                dropped |= beyond(raw.numbers(rule.column), bound)
        terms = rule.model_dump(exclude_defaults=True, exclude={"column"})
        described = "; ".join(f"{key} {listing(np.ravel(value))}" for key, value in terms.items())
        message = f"Left out by filter {number} ({described})."
        raw.findings.add_rows("dropped", rule.column, message, raw.frame.index[dropped])
        raw = raw.rows(~dropped)
    if raw.frame.empty and not raw.is_lot:
        raise RatecraftError(f"{key} leaves no row of {raw.name}. Loosen the filters.")
    return raw


def outcome_numbers(
    raw: RawTable, column: str, *, percent: float = 0.01, signed: bool = False
) -> np.ndarray:
    """A code for all columns counts here only where it cannot be a real value.

    Otherwise a 0 that stands for no credit score would drop every row without a claim.
    """
    values = raw.numbers(column, percent=percent, shared=False)
    if raw.blanks(column) == raw.blanks(column, shared=False):
        return values
    coded = np.isnan(raw.numbers(column, percent=percent)) & ~np.isnan(values)
    impossible = np.isin(values, far_spikes(values)) & (values != 0) | ((values < 0) & (not signed))
    message = (
        "Holds a code from data.read.missing, kept as a number. To treat it as missing in this "
        f"column, write {column}:CODE there."
    )
    if (coded & ~impossible).any():
        raw.findings.add_once("note", column, message)
    return np.where(coded & impossible, np.nan, values)


def _events(raw: RawTable, data: DataSettings) -> np.ndarray:
    levels = raw.levels(data.target, shared=False)
    words = target_words(levels)
    if data.positive is None and not is_yes_or_no(words):
        if all(any(character.isdigit() for character in word) for word in words):
            shares = outcome_numbers(raw, data.target)
            raw.refuse(
                data.target,
                (shares < 0) | (shares > 1),
                "is not 0 or 1, nor between them. For events out of trials, name the column of "
                "trials in data.trials (--trials); for a code, name the event in data.positive",
            )
            return shares
        odd = [word for word in words if not is_yes_or_no([word])]
        raw.refuse(
            data.target,
            levels.isin(odd).to_numpy(),
            f"is not 0 or 1, yes or no. The column holds {listing(words)}: name the event in "
            "data.positive, or choose another data.family",
        )
    if data.positive is None:
        event = levels.isin([word for word in words if word.casefold() in YES]).to_numpy()
    else:
        event = match_levels(levels, [data.positive]) >= 0
        if not event.any() and not raw.is_lot:
            raise RatecraftError(
                f"{raw.name}, column '{data.target}' never holds '{data.positive}', only "
                f"{listing(words)}. Correct data.positive."
            )
        raw.refuse(
            data.target,
            levels.isin([word for word in words if word in set(levels[~event])][1:]).to_numpy(),
            f"is a third outcome among {listing(words)}. Correct it, or leave it out with "
            "clean.filters",
        )
    return np.where(levels.isin(words), event, np.nan)


def not_negative(raw: RawTable, column: str, what: str) -> np.ndarray:
    values = outcome_numbers(raw, column)
    raw.refuse(
        column,
        values < 0,
        f"is negative, which {what} cannot be. Correct it, or leave such rows out with "
        f"clean.filters: [{{column: {column}, min: 0}}]",
    )
    return values


def read_target(raw: RawTable, data: DataSettings) -> np.ndarray:
    if data.trials:
        return not_negative(raw, data.target, "a count")
    if data.family == "bernoulli":
        return _events(raw, data)
    if data.family == "gaussian":
        return outcome_numbers(raw, data.target, percent=1, signed=True)
    return not_negative(raw, data.target, "a count" if data.family == "poisson" else "an amount")


def read_outcomes(
    raw: RawTable, data: DataSettings, clean: CleanSettings, cover: Cover | None = None
) -> pd.DataFrame:
    """The reserved columns of the rows that can be used. A lot of a book may have none."""
    table = pd.DataFrame({TARGET: read_target(raw, data)}, index=raw.frame.index)
    names = {TARGET: data.target}
    for key, column, what in (
        (EXPOSURE, data.exposure, "an exposure"),
        (WEIGHT, data.weight, "a weight"),
        (CLAIMS, data.claims, "a count"),
        (TRIALS, data.trials, "a count"),
        (OFFSET, data.offset, "a factor"),
    ):
        if column:
            table[key], names[key] = not_negative(raw, column, what), column
    if PAID_CLAIMS in raw.frame and data.claims:
        table[CLAIMS] = raw.frame[PAID_CLAIMS]
    cover = cover or read_cover(raw, data)
    # Claims with dates show cover in force by those, as they are joined.
    by_row = not (data.claims_file and data.claims_file.date) and data.family != "gamma"
    claims = table[TARGET].to_numpy() if by_row and not raw.is_lot else None
    if cover and data.exposure and not raw.is_lot:
        warn_of_uncut_exposure(raw, cover, table[EXPOSURE].to_numpy(), data.exposure, claims)
    elif cover and not data.exposure:
        table[EXPOSURE], names[EXPOSURE] = cover.earned, str(data.start)
        if claims is not None:
            warn_of_in_force(raw, cover, claims, data)
    if data.truth:
        table[TRUTH] = raw.numbers(data.truth)

    def drop(key: str, wrong: pd.Series, message: str) -> pd.DataFrame:
        raw.findings.add_rows("dropped", names[key], message, table.index[wrong])
        return table[~wrong] if wrong.any() else table

    for key in names:
        table = drop(key, table[key].isna(), f"The {_MISSING.get(key, key.strip('_'))} is missing.")
    if data.weight:
        table = drop(WEIGHT, table[WEIGHT] == 0, "The weight is zero.")
    if data.trials:
        table = drop(TRIALS, (table[TRIALS] == 0) & (table[TARGET] == 0), "No trials.")
    if data.offset:
        zero = raw.frame.index.isin(table.index[table[OFFSET] == 0])
        raw.refuse(
            data.offset, zero, "is zero. An offset is a factor, not a logarithm: 1 changes nothing"
        )
    if EXPOSURE in table:
        table = drop(EXPOSURE, table[EXPOSURE] < 0, "The cover ends before it starts.")
        claimed = (table[EXPOSURE] == 0) & (table[TARGET] > 0)
        if claimed.any():
            message = (
                f"Rows with a claim but no exposure ({claimed.sum():,}) were dropped, so prices "
                "leave their claims out. Give them an exposure to keep them."
            )
            raw.findings.add("warning", names[EXPOSURE], message)
        table = drop(EXPOSURE, claimed, "Zero exposure, with a claim.")
        table = drop(EXPOSURE, table[EXPOSURE] == 0, "Zero exposure, without a claim.")
    if table.empty and raw.is_lot:
        return table
    if table.empty:
        raise RatecraftError(
            f"No row of {raw.name} has a usable {listing(names.values())}. Check those columns."
        )
    if data.family == "gamma":
        raw.refuse(
            data.target,
            raw.frame.index.isin(table.index[table[TARGET] == 0]),
            "is zero, which the gamma family cannot fit. Use data.family: tweedie, or keep only "
            f"claims with clean.filters: [{{column: {data.target}, above: 0}}]",
        )
    for key, cap in ((EXPOSURE, clean.max_exposure), (TARGET, clean.max_target)):
        if cap is not None and key in table:
            above = table.index[table[key] > cap]
            raw.findings.add_rows("changed", names[key], f"Capped at {cap:g}.", above)
            table[key] = table[key].clip(upper=cap)
    if not raw.is_lot:
        _remark(raw, table, data)
    return interpret_weights(raw, table, data)


def _remark(raw: RawTable, table: pd.DataFrame, data: DataSettings) -> None:
    if data.exposure:
        exposure, message = (
            table[EXPOSURE],
            "Exposure above 1, kept as it is; clean.max_exposure would cap it.",
        )
        # Sums of many policies' years have no ceiling at a year of days or months.
        ceiling = exposure.quantile(0.95)
        if exposure.median() > 5 and (11.5 <= ceiling <= 12.5 or 330 <= ceiling <= 367):
            message = (
                "Exposure seems to be in days or months, and is kept as it is. Rates are per "
                "that unit, and files to score must use it too."
            )
        elif exposure.median() > 5:
            exposure = exposure[:0]
        raw.findings.add_rows("note", data.exposure, message, exposure.index[exposure > 1])
    if data.family == "poisson" and not data.weight:
        message = "Not a whole number. For amounts, use data.family: tweedie or gamma."
        raw.findings.add_rows("warning", data.target, message, table.index[table[TARGET] % 1 > 0])
