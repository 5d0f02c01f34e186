"""Sums over every row of a book in pieces: its account, and observed against expected."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ratecraft.cleaning.replaying import Account
from ratecraft.core.piecewise.values import on_sample, total
from ratecraft.evaluation.profiles import number_label
from ratecraft.evaluation.segments import segment
from ratecraft.extracts.ledger import as_table
from ratecraft.features.bands import band_codes, find_bands
from ratecraft.portfolio.table import Portfolio
from ratecraft.reading.levels import match_levels

# What the rows' own prices are listed under, among the features.
PRICE = "(price)"
_BANDS, _OTHERS = 10, "(others)"


def _volume(rows: Portfolio) -> np.ndarray:
    return rows.volume if rows.family.multiplicative else rows.weight


def sizes_of(rows: Portfolio) -> tuple[int, float, float]:
    """Their number, their volume and what was observed."""
    return len(rows), _volume(rows).sum(), rows.weight @ rows.actual


def account_tables(account: Account, size: tuple[int, float, float]) -> dict[str, pd.DataFrame]:
    used, volume, observed = size
    findings = [(*key, count) for key, count in sorted(account.findings.items())]
    dropped = [
        (f"less, {f'{column}: ' * bool(column)}{message}", count)
        for action, column, message, count in findings
        if action == "dropped"
    ]
    sizes = {"rows": used, "exposure": volume, "total": observed, "actual": observed}
    tables = {
        "book_size": pd.DataFrame([sizes | {"rate": observed / volume}]),
        "book_rows": pd.DataFrame(
            [("Rows read", account.read), *dropped, ("Rows used", used)], columns=["item", "rows"]
        ),
        "book_findings": pd.DataFrame(findings, columns=["action", "column", "message", "rows"]),
    }
    if account.claims:
        lines = [(item, *own) for item, own in account.claims.items()]
        tables["book_claims"] = as_table(lines, account.capped)
    return tables


def _classes(
    cells: pd.Series, volume: np.ndarray
) -> tuple[list[str], Callable[[pd.Series], np.ndarray]]:
    """Found on the sample: their labels, and what gives any row its class."""
    if cells.dtype != float:
        levels = [label for label in segment(cells, volume).labels if label != _OTHERS]
        return [*levels, _OTHERS], lambda own: match_levels(own, levels) % (len(levels) + 1)
    starts = find_bands(cells.to_numpy(), _BANDS).starts
    labels = [f"from {number_label(start)}" for start in starts]
    labels[0] = f"below {number_label(starts[1])}" if len(starts) > 1 else "all"
    return labels, lambda own: band_codes(starts, np.asarray(own))


def compute_observed(rows: Portfolio, link: np.ndarray) -> pd.DataFrame:
    """Observed and expected totals, by band of price and in each feature's bands or levels."""
    schema, sample = rows.schema, on_sample(rows)
    # Rounded, so that rows with one rate but different exposures share a band.
    rate = (rows.weight * rows.mean(link) / _volume(rows)).astype(np.float32).astype(float)
    names = [name for name in schema.numeric + schema.categorical if name not in schema.optional]
    columns = {PRICE: pd.Series(on_sample(rate))} | {name: sample.table[name] for name in names}
    classes = {name: _classes(cells, sample.volume) for name, cells in columns.items()}

    def sums(own: Portfolio) -> list[np.ndarray]:
        amounts = _volume(own), own.weight * own.actual, own.weight * own.mean(link)
        found = []
        for name, (labels, coding) in classes.items():
            codes = coding(rate if name == PRICE else own.table[name]).astype(np.intp)
            found.append(np.array([np.bincount(codes, v, len(labels)) for v in (None, *amounts)]))
        return found

    tables = [
        pd.DataFrame(found.T, columns=["rows", "exposure", "observed", "expected"]).assign(
            feature=name, segment=labels
        )
        for (name, (labels, _)), found in zip(classes.items(), total(sums, rows), strict=True)
    ]
    table = pd.concat(tables, ignore_index=True)
    return table[table["rows"] > 0].reset_index(drop=True)
