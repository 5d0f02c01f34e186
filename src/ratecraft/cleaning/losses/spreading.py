"""Cap each claim, and spread what lies above back over its peril.

The cleaned target becomes the capped amount times a loading, on every row. On the rows that set
the loadings it adds up to the real amounts, which stay in the column `ACTUAL`.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratecraft.cleaning.losses.naming import name_perils, spelt
from ratecraft.cleaning.losses.perils import Losses, Peril, read_held
from ratecraft.cleaning.losses.sizes import read_sizes
from ratecraft.cleaning.losses.thresholds import choose_thresholds
from ratecraft.cleaning.losses.uncertainty import RowCap, excess_variance
from ratecraft.core.families import Family
from ratecraft.core.piecewise.sums import tallied
from ratecraft.core.piecewise.values import each, kept, rowwise
from ratecraft.extracts.claims import CLAIM_AMOUNT
from ratecraft.portfolio.settings import DataSettings
from ratecraft.portfolio.table import (
    ACTUAL,
    CLAIMS,
    COVER,
    CURRENT,
    EXCESS,
    HELD,
    LEVEL,
    OFFSET,
    ROW,
    SIZE_LEVEL,
    SPLIT,
    TARGET,
    Portfolio,
    Schema,
    of_peril,
    row_by_row,
)
from ratecraft.reading.raw import RawTable

# One claim loads its own peril by at most this share. All perils bear the rest of it.
_OWN_LIMIT = 0.5


@rowwise
def placed(sizes: pd.DataFrame, rows: Portfolio) -> pd.DataFrame:
    """The sizes on these rows, with each row's `position` and `weight`, and its `claims`.

    With development or trend, a `size` is that at the level which is priced, as the thresholds are.
    That stays in `whole`, and `size` is then divided by the scale of the claim's class.
    """
    repeats = np.broadcast_to(rows.draws.repeats, len(rows))
    own = {"row": rows.table[ROW].to_numpy(), "weight": rows.weight, "repeats": repeats}
    table = sizes.merge(pd.DataFrame(own).reset_index(names="position"), on="row")
    if SIZE_LEVEL in rows.table:
        levels = rows.table[SIZE_LEVEL].to_numpy()[table["position"]]
        for peril in (n for n in rows.schema.perils if of_peril(SIZE_LEVEL, n) in rows.table):
            its = rows.table[of_peril(SIZE_LEVEL, peril)].to_numpy()[table["position"]]
            levels = np.where(table["peril"] == peril, its, levels)
        table["size"] /= np.exp(levels)
    table["whole"], table["size"] = table["size"], table["size"] / table.get("scale", 1)
    return table.assign(claims=table["count"] * table["repeats"])


@rowwise
def excess_of(claims: pd.DataFrame, losses: Losses) -> np.ndarray:
    """Of each entry's amount. A claim of no known peril has the highest threshold."""
    known = {peril.name: peril.threshold or np.inf for peril in losses.perils}
    thresholds = claims["peril"].map(known).astype(float).fillna(max(known.values()))
    return (claims["amount"] * (1 - thresholds / claims["size"]).clip(lower=0)).to_numpy()


@row_by_row
def with_cover(losses: Losses, portfolio: Portfolio) -> Portfolio:
    """With the covers that each row holds as a known factor of its mean, in place of any other."""
    if not losses.optional:
        return portfolio
    table, cover = portfolio.table, losses.cover(portfolio.table)
    change = cover / table.get(COVER, 1)
    made = {COVER: cover, OFFSET: change * table.get(OFFSET, 1)}
    if CURRENT in table:
        made[CURRENT] = table[CURRENT] - np.log(change)
    return replace(portfolio, table=table.assign(**made))


def _set_thresholds(losses: Losses, claims: pd.DataFrame) -> None:
    theirs = [claims[claims["peril"] == peril.name] for peril in losses.perils]
    pairs = [tallied(own["size"].to_numpy(), own["claims"].to_numpy()) for own in theirs]
    chosen = iter(choose_thresholds([p for p in pairs if len(p[0])]) if losses.automatic else [])
    for peril, (sizes, _) in zip(losses.perils, pairs, strict=True):
        found = next(chosen, None) if len(sizes) else None
        peril.threshold = peril.asked or found


def _set_loadings(losses: Losses, claims: pd.DataFrame, capped_total: float) -> float:
    """Gives the loading that all perils bear."""
    excess = claims["weight"] * excess_of(claims, losses)
    capped, left = claims["weight"] * claims["amount"] - excess, excess.sum()
    for peril in losses.named:
        own = claims["peril"] == peril.name
        total = capped[own].sum()
        borne = np.minimum(excess[own], _OWN_LIMIT * total * claims["repeats"][own]).sum()
        peril.loading, left = 1 + borne / max(total, 1e-300), left - borne
    own_total = capped_total + excess.sum() - left
    common = 1 + float(left / max(own_total, 1e-300))
    for peril in losses.perils:
        peril.loading = float(common * (peril.loading if peril.name else 1))
    return common


def _set_shares(losses: Losses, rows: Portfolio) -> None:
    table = rows.table
    volume = rows.volume * table.get(OFFSET, 1) / table.get(COVER, 1)
    rates = []
    for peril in losses.named:
        held = volume @ peril.holding(table)
        peril.take_up = float(held / volume.sum()) if peril.held else 1.0
        if (level := of_peril(LEVEL, peril.name)) in table:
            held = volume @ (peril.holding(table) * np.exp(table[level]))
        rates.append(max(rows.weight @ table[of_peril(TARGET, peril.name)] / held, 1e-300))
    for peril, rate in zip(losses.named, rates, strict=True):
        peril.share = float(rate / sum(rates))


def _set_uncertainty(losses: Losses, claims: pd.DataFrame, rows: Portfolio) -> None:
    variance, thresholds = 0.0, [peril.threshold for peril in losses.perils if peril.threshold]
    for peril in losses.perils:
        if peril.threshold and len(own := claims[claims["peril"] == peril.name]):
            its = excess_variance(own, excess_of(own, losses), peril.threshold)
            peril.error = float(np.sqrt(its) / (own["weight"] @ own["amount"]))
            variance += its
    losses.error = float(np.sqrt(variance) / (rows.weight @ rows.actual))
    losses.row_cap = RowCap.fit(rows, max(thresholds)) if thresholds else None


@rowwise
def _capped(losses: Losses, claims: pd.DataFrame, rows: Portfolio) -> np.ndarray:
    excess = np.bincount(claims["position"], excess_of(claims, losses), len(rows))
    return np.maximum(rows.table[ACTUAL].to_numpy() - excess, 0)


@row_by_row
def _loaded(losses: Losses, claims: pd.DataFrame, rows: Portfolio) -> Portfolio:
    def by_row(values: np.ndarray | pd.Series) -> np.ndarray:
        return np.bincount(claims["position"], values, len(rows))

    capped, below = _capped(losses, claims, rows), claims["amount"] - excess_of(claims, losses)
    # A recovery without a claim lowers each claim of its row alike.
    scale = capped / np.maximum(by_row(below), 1e-300)
    made, total = {}, losses.common * capped
    for peril in losses.named:
        own = (claims["peril"] == peril.name).to_numpy()
        amounts = scale * by_row(own * below)
        made[of_peril(TARGET, peril.name)] = peril.loading * amounts * losses.rest
        made[of_peril(CLAIMS, peril.name)] = by_row(own * claims["count"])
        total += (peril.loading - losses.common) * amounts
    return replace(rows, table=rows.table.assign(**made, **{TARGET: total * losses.rest}))


def with_loadings(losses: Losses, sizes: pd.DataFrame, portfolio: Portfolio) -> Portfolio:
    """With the thresholds, loadings and shares that `spread` has found."""
    return with_cover(losses, _loaded(losses, placed(sizes, portfolio), portfolio))


def spread(
    losses: Losses, sizes: pd.DataFrame, portfolio: Portfolio, fitted: np.ndarray
) -> tuple[Losses, Portfolio]:
    """The thresholds, loadings and shares that the `fitted` rows show, applied to every row."""
    losses, claims = losses.model_copy(deep=True), kept(placed(sizes, portfolio))
    learning = kept(each(lambda own, chosen: own[chosen[own["position"]]], claims, fitted))
    _set_thresholds(losses, learning)
    weight = portfolio.weight * fitted
    capped_total = float(weight @ _capped(losses, claims, portfolio))
    losses.common, losses.rest = _set_loadings(losses, learning, capped_total), 1.0
    loaded = weight @ _loaded(losses, claims, portfolio).target
    losses.rest = float(weight @ portfolio.table[ACTUAL] / loaded)
    portfolio = _loaded(losses, claims, portfolio)
    _set_shares(losses, portfolio.rows(fitted))
    _set_uncertainty(losses, learning, portfolio.rows(fitted))
    return losses, with_cover(losses, portfolio)


def _asked(data: DataSettings, perils: list[Peril], labels: list[str]) -> bool:
    """Give the perils the user's own thresholds. Says whether the others are to be chosen."""
    asked, own = data.large_losses, data.claims_file
    if own and own.large_loss and (own.excess == "spread" or asked == "auto"):
        # The cap on the claims file is the user's threshold.
        asked = own.large_loss if own.excess == "spread" else None
    if isinstance(asked, dict):
        known = list(dict.fromkeys([*(peril.name for peril in perils), *labels]))
        given = spelt(asked, known, "data.large_losses")
        for peril in perils:
            peril.asked = next((given[n] for n in (peril.name, *peril.labels) if n in given), None)
        return True
    for peril in perils:
        peril.asked = None if asked == "auto" else asked
    return asked == "auto"


def fit_losses(
    raw: RawTable, outcomes: pd.DataFrame, data: DataSettings
) -> tuple[Losses | None, pd.DataFrame, RawTable, pd.DataFrame]:
    """The losses, the table of sizes, and the rows that hold any cover with their outcomes."""
    fitted = (outcomes[SPLIT] == "train").to_numpy()
    spreads = EXCESS in raw.frame and data.target == CLAIM_AMOUNT
    if not (spreads or (data.has_amounts and (data.large_losses or data.perils))):
        return None, pd.DataFrame(), raw, outcomes
    rates: dict[str, float] = {}
    sizes, actual = read_sizes(raw, outcomes, fitted, data, rates)
    outcomes, perils, pool = outcomes.assign(**{ACTUAL: actual}), [Peril(name="")], ""
    labels = sorted({*sizes["peril"], *([] if raw.claims is None else raw.claims["peril"])})
    if data.perils:
        held = spelt(data.perils.held, labels, "data.perils.held")
        columns = {of_peril(HELD, name): read_held(raw, column) for name, column in held.items()}
        outcomes = outcomes.assign(**columns)
        perils, pool, sizes["peril"] = name_perils(sizes, outcomes, fitted, held, raw.findings)
    losses = Losses(perils=perils, pool=pool, amounts=data.perils.amounts if data.perils else [])
    losses.automatic, losses.claim_rates = _asked(data, perils, labels), rates
    covered = losses.cover(outcomes) > 0
    raw.findings.add_rows("dropped", "", "No cover is held.", outcomes.index[~covered])
    rows = Portfolio(outcomes[covered], Schema(), Family(data.family, data.tweedie_power))
    losses, rows = spread(losses, sizes, rows, fitted[covered])
    return losses, sizes, raw.rows(covered), rows.table


def record_caps(losses: Losses, raw: RawTable, data: DataSettings) -> None:
    level = " at the level that is priced" * bool(data.development or data.trend)
    for peril in losses.perils:
        if peril.threshold and peril.loading > 1:
            message = (
                f"Each claim{f' for {peril.name}' * bool(peril.name)} is capped at "
                f"{peril.threshold:,g}{level}, and loaded by {peril.loading - 1:.2%} for what lies "
                "above the cap in the training rows."
            )
            raw.findings.add("changed", data.target, message)
