"""Finding each claim's row among the policies, by sorting whole numbers."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

NO_POLICY, NO_PERIOD, CANCELLED, UNOBSERVED = -1, -2, -3, -4
# Room in a key for the days from 1800 to 2200, beside the policy's number.
_DAY_BITS, _DAYS_BEFORE_1970 = 18, 65_536


def _values(cells: pd.Series) -> pa.Array:
    values = pa.chunked_array(pa.array(cells)).combine_chunks()
    values = values.dictionary_decode() if pa.types.is_dictionary(values.type) else values
    if pa.types.is_integer(values.type) or pa.types.is_floating(values.type):
        return values
    text = pc.utf8_trim_whitespace(values.cast(pa.large_string()))
    return pc.if_else(pc.equal(text, ""), None, text)


def _whole_numbers(values: pa.Array) -> pa.Array | None:
    """As R and spreadsheets write them too: 1e+05, or 17.0."""
    for steps in ([pa.int64()], [pa.float64(), pa.int64()]):
        try:
            result = values
            for step in steps:
                result[:100].cast(step)
                result = result.cast(step)
        except pa.ArrowInvalid:
            continue
        if len(steps) == 1 or (pc.max(pc.abs(result)).as_py() or 0) < 2**53:
            return result
    return None


def number_ids(policies: pd.Series, claims: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """A code for each id, -1 where it is missing or, for a claim, unknown.

    7, 7.0 and 007 are one id, unless the policies tell two such spellings apart.
    """
    own, other = _values(policies), _values(claims)
    distinct = pc.unique(own).drop_null()
    numbers = _whole_numbers(distinct)
    encoded = pc.index_in(own, distinct)
    if numbers is not None and len(pc.unique(numbers)) == len(distinct):
        # A stray word or fraction among the claims' ids matches nothing, and spoils nothing.
        if pa.types.is_floating(other.type):
            other = pc.if_else(pc.equal(pc.floor(other), other), other, None)
        elif not pa.types.is_integer(other.type):
            digits = max(len(str(pc.max(numbers).as_py())), 15)
            shape = rf"^(-?0*\d{{1,{digits}}}(\.0*)?|\d(\.\d+)?[eE]\+?\d+)$"
            other = pc.if_else(pc.match_substring_regex(other, shape), other, None)
        if (whole := _whole_numbers(other)) is not None:
            distinct, other = numbers, whole
    if distinct.type != other.type:
        distinct, other = distinct.cast(pa.large_string()), other.cast(pa.large_string())
    found = pc.index_in(other, distinct)
    return encoded.fill_null(-1).to_numpy(), found.fill_null(-1).to_numpy()


def paired(codes: np.ndarray, *values: np.ndarray) -> np.ndarray:
    """A code for each combination, -1 where `codes` is negative. A gap is a value like another."""
    joint = codes.astype(np.int64)
    for column in values:
        own, distinct = pd.factorize(column, use_na_sentinel=False)
        joint = pd.factorize(joint * len(distinct) + own)[0]
    return np.where(codes < 0, -1, joint)


def _keys(ids: np.ndarray, days: np.ndarray) -> np.ndarray:
    return (
        (ids.astype(np.int64) << _DAY_BITS)
        + np.nan_to_num(days).astype(np.int64)
        + _DAYS_BEFORE_1970
    )


def find_rows(
    policies: np.ndarray, first: np.ndarray, stop: np.ndarray, claims: np.ndarray, days: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each claim's row, or `NO_POLICY` or `NO_PERIOD`; and whether a second row holds it too.

    Of several periods that hold a claim, the last to start has it, and of like ones the first row.
    """
    usable = np.flatnonzero((policies >= 0) & (stop > first))[::-1]
    rows = np.where(claims < 0, NO_POLICY, NO_PERIOD)
    if not len(usable):
        return rows, np.zeros(len(claims), dtype=bool)
    starts = _keys(policies[usable], first[usable])
    order = np.argsort(starts, kind="stable")
    usable, starts = usable[order], starts[order]
    stops = _keys(policies[usable], stop[usable])
    # An earlier, longer period may hold a claim that the last one to start does not.
    furthest = np.maximum.accumulate(stops)
    longest = np.maximum.accumulate(np.where(stops == furthest, np.arange(len(stops)), 0))
    wanted = _keys(claims, days)
    order = np.argsort(wanted)
    last = np.empty(len(wanted), dtype=np.int64)
    # In order, the searches stay in the cache.
    last[order] = np.searchsorted(starts, wanted[order], side="right") - 1
    dated = (claims >= 0) & ~np.isnan(days) & (last >= 0)
    direct, held = dated & (stops[last] > wanted), dated & (furthest[last] > wanted)
    rows[held] = usable[np.where(direct, last, longest[last])[held]]
    return rows, direct & (last > 0) & (furthest[last - 1] > wanted)
