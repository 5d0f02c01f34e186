"""Which perils are priced apart, and which claims each of them takes."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import pandas as pd

from ratecraft.cleaning.losses.perils import Losses, Peril
from ratecraft.core.errors import RatecraftError, listing, suggestion
from ratecraft.portfolio.table import HELD, ROW, of_peril
from ratecraft.reading.findings import Action, Findings
from ratecraft.reading.levels import MISSING, match_labels

Value = TypeVar("Value")
OTHER = "other"
# A peril with fewer training claims than this is pooled, and so are all but the largest perils.
FEWEST_CLAIMS, _MOST_PERILS = 30, 12
# With more than this share of its claims on policies without the cover, a column is in doubt.
_DOUBTFUL = 0.05


def spelt(given: Mapping[str, Value], labels: list[str], key: str) -> dict[str, Value]:
    """The user's settings for single perils, under the names that the claims have."""
    found = match_labels(list(given), labels)
    for name in np.array(list(given))[found < 0]:
        raise RatecraftError(f"{key}: no claim has the peril '{name}'. {suggestion(name, labels)}")
    return {labels[place]: value for place, value in zip(found, given.values(), strict=True)}


def _without_cover(
    sizes: pd.DataFrame, outcomes: pd.DataFrame, held: dict[str, str], findings: Findings
) -> np.ndarray:
    stray = np.zeros(len(sizes), dtype=bool)
    for name, column in held.items():
        own = (sizes["peril"] == name).to_numpy()
        lacking = own & sizes["row"].isin(outcomes[ROW][outcomes[of_peril(HELD, name)] == 0])
        share, stray = lacking.sum() / max(own.sum(), 1), stray | lacking.to_numpy()
        message = (
            f"{share:.1%} of the claims for {name} are on policies that lack the cover by this "
            f"column. Every policy pays for those, as a part of the peril '{OTHER}'."
        )
        action: Action = "warning" if share > _DOUBTFUL else "note"
        findings.add_rows(action, column, message, pd.Index(sizes["row"][lacking] - 1))
    return stray


def name_perils(
    sizes: pd.DataFrame,
    outcomes: pd.DataFrame,
    fitted: np.ndarray,
    held: dict[str, str],
    findings: Findings,
) -> tuple[list[Peril], str, pd.Series]:
    """The perils by falling cost, the pool, and the one that takes each claim.

    A claim of a peril that the training rows lack goes to the pool, if there is one. If not, it has
    an empty name: it stays in its row's amount, and in no peril's.
    """
    labels = sizes["peril"].mask(_without_cover(sizes, outcomes, held, findings), MISSING)
    training = sizes["row"].isin(outcomes[ROW][fitted])
    seen = sizes[training].groupby(labels[training])[["count", "amount"]].sum()
    counts = seen.sort_values("amount", ascending=False, kind="stable")["count"]
    free = [name for name in counts.index if name not in held]
    apart = [n for n in free if n != MISSING and counts[n] >= FEWEST_CLAIMS][:_MOST_PERILS]
    pooled = [name for name in free if name not in apart]
    host = next((name for name in free if name.casefold() == OTHER), None)
    taken = any(name.casefold() == OTHER for name in held)
    pool = host or (f"{OTHER}_perils" if taken else OTHER)
    if len(pooled) == 1 and pooled != [MISSING] and not host:
        pool = pooled[0]
    names = {name: pool if name in pooled else name for name in counts.index}
    if thin := [name for name in pooled if name not in (MISSING, pool)]:
        message = f"Too few claims to be priced apart, so a part of '{pool}': {listing(thin)}."
        findings.add("note", "", message)
    if unseen := sorted({*labels, *held} - {*names, MISSING}):
        message = (
            f"No training row has a claim for {listing(unseen)}, so prices hold nothing for that. "
            "Its claims in the other rows are counted all the same."
        )
        findings.add("warning", "", message)
    perils = [
        Peril(name=name, labels=[n for n in names if names[n] == name], held=held.get(name))
        for name in dict.fromkeys(names.values())
    ]
    pool = pool if pooled or host else ""
    return perils, pool, labels.map(names).fillna(pool).astype("str")


def as_named(losses: Losses, sizes: pd.DataFrame, outcomes: pd.DataFrame) -> pd.Series:
    """For the claims of further rows, the peril that `name_perils` would have given each."""
    held = {peril.name: str(peril.held) for peril in losses.optional}
    labels = sizes["peril"].mask(_without_cover(sizes, outcomes, held, Findings()), MISSING)
    names = {label: peril.name for peril in losses.perils for label in peril.labels}
    distinct = labels.unique().tolist()
    found = np.array([*names.values(), losses.pool], dtype=object)[match_labels(distinct, [*names])]
    return labels.map(dict(zip(distinct, found, strict=True))).astype("str")
