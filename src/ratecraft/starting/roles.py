"""Guessing the family and the role of each column, so that the first run is a good one."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ratecraft.cleaning.outcomes import is_yes_or_no, outcome_numbers, target_words
from ratecraft.core.errors import RatecraftError, listing
from ratecraft.core.families import FamilyName
from ratecraft.portfolio.names import words_of
from ratecraft.reading.dates import parse_dates
from ratecraft.reading.files.binary import is_nested
from ratecraft.reading.levels import BLANK_NUMBERS, tidy
from ratecraft.reading.numbers import NO_NUMBER, CellError, parse_numbers
from ratecraft.reading.raw import RawTable

Role = Literal["numeric", "categorical", "text", "dates", "ignored"]

_CODE_NAMES = re.compile(
    r"(^| )(zip|zipcode|postcode|postal|plz|cp|insee|code|region|zone|area|territory|department|"
    r"departement|district|county|state|make|model|brand|type|category|branch|agent|broker|"
    r"occupation)( code| id| no)?$|^code "
)
_ID_NAMES = re.compile(r"(^| )(id|key|index|row|rownames|unnamed \d+|url|number|no)$|^id ?\w*$")
# These stay ids when they repeat, as a policy does from year to year.
_HOLDER_NAMES = re.compile(
    r"(^| )(pol|policy|police|polis|contract|contrat|customer|client|account|loan|member)"
    r" ?(id|no|nr|num|number|ref|key)?$|^(id|num|no) ?(pol|contra|client|cust)|^id$"
)
# With no `id` or `no` after them, these may also name a sum of money or a measure.
_MAYBE_AMOUNTS = re.compile(r"(^| )(loan|account|contract|contrat|policy|index)$")
_COUNT_NAMES = re.compile(r"(^| )(n?claims|count|nb|number|n|deaths|accidents)( |$)")
AMOUNT_NAMES = re.compile(r"amount|amt|cost|paid|pay|loss|incurred|value|eur|usd")
_SPLIT_LABELS = {"train", "training", "learn", "learning", "valid", "validation", "test", "holdout"}
_COMPACT_DATE = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\.0)?"
_SAMPLE = 50_000


@dataclass(frozen=True)
class Guess:
    role: Role
    reason: str = ""
    is_id: bool = False


AN_ID = Guess("ignored", "looks like an id", is_id=True)
SPLIT_LABELS = Guess("ignored", "labels a split; --split-column would use it")


def guess_family(raw: RawTable, target: str, *, exposure: bool) -> tuple[FamilyName, str | None]:
    """The family, and for a target of two words the rarer one, taken to be the event."""
    try:
        values = outcome_numbers(raw, target, percent=1)
    except RatecraftError:
        words = target_words(raw.levels(target))
        if is_yes_or_no(words):
            return "bernoulli", None
        if len(words) == 2:
            return "bernoulli", words[-1]
        if sum(bool(re.search(r"\d", word)) for word in words) > len(words) / 2:
            raise
        raise RatecraftError(
            f"{raw.name}, column '{target}' holds {listing(words)}: neither numbers nor two "
            f"outcomes. Keep two with --filter '{target}={'|'.join(words[:2])}', or choose "
            "another --target."
        ) from None
    values = values[~np.isnan(values)]
    if len(values) == 0:
        raise RatecraftError(f"{raw.name}, column '{target}' is empty. Choose another --target.")
    codes = set(np.unique(values))
    if raw.header(target) in raw.labels and (codes == {0, 1} or (codes == {1, 2} and not exposure)):
        words = target_words(raw.levels(target, shared=False))
        event = raw.labels[raw.header(target)].get(1, "1") if 0 in codes else words[-1]
        return "bernoulli", None if is_yes_or_no(words) else event
    if not exposure and codes == {1, 2}:
        return "bernoulli", str(1 + int(np.mean(values == 2) <= 0.5))
    words = target_words(raw.levels(target, shared=False)) if np.isin(values, (0, 1)).all() else []
    if words and (not exposure or not set(words) <= {"0", "1"}):
        return "bernoulli", None
    if not exposure and values.min() >= 0 and values.max() <= 1:
        return "bernoulli", None
    # A few negative values are errors in a count or an amount, for cleaning to point out.
    if (values < 0).mean() > 0.05 and not exposure:
        return "gaussian", None
    name, positive = words_of(target), values[values > 0] if values.max() > 0 else np.zeros(1)
    # Cells of many policies have large counts, but some small ones too, unlike amounts.
    counted = exposure and np.quantile(positive, 0.1) < 15
    named = _COUNT_NAMES.search(name) and exposure and np.quantile(positive, 0.1) < 100
    if (values % 1 == 0).all() and (
        np.median(positive) < 30 or ((counted or named) and not AMOUNT_NAMES.search(name))
    ):
        return "poisson", None
    return ("tweedie" if (values <= 0).any() else "gamma"), None


def guess_role(raw: RawTable, column: str) -> Guess:
    if is_nested(raw.frame[column]):
        return Guess("ignored", "holds lists or records")
    cells = raw.cells(column)
    if pd.api.types.is_timedelta64_dtype(cells.dtype):
        return Guess("numeric", "in days")
    cells = cells.iloc[:: 1 + len(cells) // _SAMPLE].dropna()
    if pd.api.types.is_datetime64_any_dtype(cells.dtype):
        return Guess("dates")
    counts = cells.value_counts()
    counts = counts[counts > 0]
    spellings = counts.index.map(tidy)
    absent = BLANK_NUMBERS | {code.casefold() for code in raw.blanks(column)}
    given = np.array(
        [text.casefold() not in absent and not NO_NUMBER.fullmatch(text) for text in spellings],
        dtype=bool,
    )
    if len(counts) < 2 and raw.cells(column).nunique(dropna=False) < 2:
        return Guess("ignored", "constant")
    if not given.any():
        return Guess("categorical")
    labels = pd.Series(spellings[given], dtype="str")
    distinct = labels.str.casefold().nunique() / counts[given].sum()
    name = words_of(column)
    share = _numeric_share(pd.Series(counts.index[given]), counts[given].to_numpy(), raw)
    padded = labels.str.fullmatch(r"0\d+").any()
    if (distinct > 0.5 and _ID_NAMES.search(name)) or (
        distinct > 0.02 and len(labels) > 100 and _HOLDER_NAMES.search(name)
    ):
        if share == 1 and not padded and _MAYBE_AMOUNTS.search(name) and _are_amounts(raw, column):
            return Guess("numeric", "named like an id, but its values are amounts")
        return AN_ID
    if set(labels.str.casefold()) <= _SPLIT_LABELS and len(labels) > 1:
        return SPLIT_LABELS
    # Numbers of another kind would not all have a month and a day. One or two may stand for none.
    compact = len(labels) > 20 and (~labels.str.fullmatch(_COMPACT_DATE)).sum() <= 2
    if _are_dates(labels, raw, serials=compact or bool(re.search(r"(^| )date( |$)", name))):
        return Guess("dates")
    if share > 0.95 and not padded and not raw.holds_codes(column):
        whole = labels.str.fullmatch(r"\d+").all()
        if whole and distinct == 1 and len(labels) > 20 and _counts_rows(raw, column):
            return Guess("ignored", "looks like a row number")
        if whole and (_CODE_NAMES.search(name) or re.search(r"(^| )id$", name)):
            # A stray word in a code is a level; in a measurement it is an error to report.
            return Guess("categorical", "a code, by its name")
        if share == 1 and (len(labels) <= 2 or is_yes_or_no(labels.tolist())):
            return Guess("categorical")
        if share == 1 or not _CODE_NAMES.search(name):
            return Guess("numeric")
    words = labels.str.count(" ").mean() + 1
    if (words > 3 and len(labels) > 50) or (words > 1.5 and distinct > 0.4 and len(labels) > 200):
        return Guess("text")
    if distinct > 0.9 and len(labels) > 20:
        return AN_ID
    return Guess("categorical")


def _are_amounts(raw: RawTable, column: str) -> bool:
    """Ids are whole and spread evenly. Amounts are round, have cents, or thin out upwards."""
    try:
        values = raw.numbers(column)
    except RatecraftError:
        return False
    values = np.unique(values[~np.isnan(values)])
    if len(np.unique((values % 1).round(6))) > 20:
        return True
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    # Ids may go in steps of ten, but then miss none.
    stepped = np.ptp(np.diff(values)) == 0 and values[1] - values[0] <= 10
    rounded = (values % 5 == 0).mean() > 0.8 and not stepped
    sparse = np.ptp(values) > 3 * len(values) and np.median(np.diff(values)) > 1
    skewed = high - middle > 1.5 * (middle - low) and high > 3 * low and high < 1e7
    return bool(rounded or (sparse and skewed))


def _counts_rows(raw: RawTable, column: str) -> bool:
    values = raw.numbers(column)
    rows = (raw.origin and raw.origin.total) or len(values)
    return bool(np.isin(np.diff(values), (1, 2)).mean() > 0.9 or np.ptp(values) < 1.2 * rows)


def _numeric_share(cells: pd.Series, counts: np.ndarray, raw: RawTable) -> float:
    """The share of rows that hold a number, whichever its decimal mark."""

    def numeric(part: pd.Series) -> bool:
        try:
            parse_numbers(part, usual=raw.decimal or ".", blanks=raw.settings.missing)
        except CellError as error:
            return error.ambiguous
        return True

    if numeric(cells):
        return 1.0
    head = np.array([numeric(cells.iloc[i : i + 1]) for i in range(min(len(cells), 300))])
    return min(0.999, float(np.average(head, weights=counts[: len(head)])))


def _are_dates(labels: pd.Series, raw: RawTable, *, serials: bool) -> bool:
    if labels.str.fullmatch(r"[-+]?\d*[.,]\d+( ?%)?").any():
        return False
    with suppress(CellError):
        # Any order will do here: reading the column for real asks where it is in doubt.
        days, _ = parse_dates(
            labels,
            order=None,
            usual="dmy",
            last_year=raw.settings.last_year,
            blanks=raw.settings.missing,
            serials=serials,
        )
        return not np.isnat(days).all()
    return False
