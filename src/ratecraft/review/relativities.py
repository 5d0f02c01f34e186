"""Several sets of prices as relativities on the same bands, to be read side by side."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.evaluation.segments import segment_features
from ratecraft.models.glm.terms import BandTerm, Glm, GraphTerm, LevelTerm
from ratecraft.models.interface import Predictor
from ratecraft.models.saved import SavedModel
from ratecraft.portfolio.table import Portfolio
from ratecraft.ratebook.distillation import as_table
from ratecraft.ratebook.grids import key_labels
from ratecraft.ratebook.relativities import compute_relativities

# Relativities are recovered from a sample of a larger book.
MOST_ROWS = 100_000
# A factor that the tariff lacks is shown only if some price moves by more along it.
_FLAT = 0.005


@dataclass(frozen=True)
class Factor:
    """Each row's band or level. Every label has a row."""

    codes: np.ndarray
    labels: list[str]
    base: int
    banded: bool
    effects: np.ndarray
    """The logarithms of the tariff's own relativities, up to a constant."""


def tariff_factors(tariff: Glm, cleaner: Cleaner, rows: Portfolio) -> dict[str, Factor]:
    tariff, factors = as_table(tariff), {}
    for name, term in {term.name: term for term in tariff.terms}.items():
        assert isinstance(term, BandTerm | LevelTerm | GraphTerm)
        keys = compute_relativities(term, cleaner, rows.family).drop_duplicates("entry")
        labels = pd.Series(key_labels(keys), keys["entry"])
        entries = term.codes(rows.table)
        labels = labels[labels.index.isin(entries)]
        # A category that was turned into numbers may have a band that no level of its names.
        unnamed = np.setdiff1d(entries, labels.index)
        labels = pd.concat([labels, pd.Series("(other)", unnamed, dtype=labels.dtype)])
        codes = labels.index.get_indexer(pd.Index(entries))
        volume = np.bincount(codes, rows.volume)
        effect = sum(own.effect(rows.table) for own in tariff.terms if own.name == name)
        base = labels.index.get_indexer(pd.Index([term.base_entry]))[0]
        factors[name] = Factor(
            codes,
            labels.tolist(),
            int(np.argmax(volume) if base < 0 else base),
            isinstance(term, BandTerm),
            np.bincount(codes, rows.volume * effect) / volume,
        )
    return factors


def plain_factors(rows: Portfolio) -> dict[str, Factor]:
    """Where no tariff has them: quantile bands, and each category's largest levels."""
    return {
        name: Factor(
            cut.codes,
            cut.labels,
            int(np.argmax(np.bincount(cut.codes, rows.volume))),
            name in rows.schema.numeric,
            np.zeros(len(cut.labels)),
        )
        for name, cut in segment_features(rows).items()
        if name in rows.table
    }


def one_way_link(model: Predictor, table: pd.DataFrame) -> np.ndarray:
    """A GLM's link without its two-way tables, which are no part of a factor's relativities."""
    if isinstance(model, Glm):
        model = as_table(model).model_copy(update={"pairs": []})
    return model.link(table)


def sampled_links(model: Predictor, portfolio: Portfolio, seed: int) -> pd.DataFrame:
    """What a review needs of a model that is not kept: its one-way link, by row of the file."""
    table = portfolio.sample(MOST_ROWS, seed).table
    table = table[~table.index.duplicated()]
    return pd.DataFrame({"row": table.index, "link": one_way_link(model, table)})


def recover_effects(
    factors: Mapping[str, Factor], links: np.ndarray, volume: np.ndarray
) -> dict[str, np.ndarray]:
    """The effects whose sums come nearest to these logarithms of prices, by least squares.

    All factors are fitted at once, so a price that is a product of tables on these bands gives
    those tables back exactly. What the rows cannot tell apart, such as a region from its towns,
    stays as near as it can to the tariff's own effects.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import lsqr

    own = list(factors.values())
    departure = links - sum(factor.effects[factor.codes] for factor in own)
    departure -= np.average(departure, weights=volume)
    starts = np.cumsum([0, *(len(factor.labels) for factor in own)])
    columns = (np.column_stack([factor.codes for factor in own]) + starts[:-1]).ravel()
    weights = np.repeat(volume, len(own))
    # Columns of length one, or thin levels would take thousands of steps.
    lengths = np.sqrt(np.bincount(columns, weights))
    design = csr_array(
        (np.sqrt(weights) / lengths[columns], columns, np.arange(0, len(columns) + 1, len(own)))
    )
    found = lsqr(design, np.sqrt(volume) * departure, atol=1e-9, btol=1e-9, iter_lim=500)[0]
    parts = np.split(found / lengths, starts[1:-1])
    return {name: factors[name].effects + part for name, part in zip(factors, parts, strict=True)}


def compute_side_by_side(
    factors: Mapping[str, Factor],
    links: Mapping[str, np.ndarray],
    volume: np.ndarray,
    *,
    additive: bool = False,
) -> pd.DataFrame:
    """A column of relativities against each factor's base, for each of these log prices."""
    if not factors:
        return pd.DataFrame()
    shown = np.positive if additive else np.exp
    effects = {key: recover_effects(factors, link, volume) for key, link in links.items()}
    tables = [
        pd.DataFrame(
            {"factor": name, "level": factor.labels, "banded": factor.banded}
            | {"exposure": np.bincount(factor.codes, volume)}
            | {key: shown(own[name] - own[name][factor.base]) for key, own in effects.items()}
        )
        for name, factor in factors.items()
    ]
    return pd.concat(tables, ignore_index=True)


def sampled_rows(rows: Portfolio, unsteered: pd.DataFrame | None, seed: int) -> Portfolio:
    """Among those for which the model without rules has left its `sampled_links`."""
    if unsteered is not None:
        rows = rows.rows(rows.table.index.isin(unsteered["row"]))
    return rows.sample(MOST_ROWS, seed)


def compare_relativities(
    model: SavedModel,
    tariff: Glm | None,
    unsteered: pd.DataFrame | None,
    rows: Portfolio,
    others: Mapping[str, np.ndarray],
) -> pd.DataFrame:
    """The selected and the indicated ones on the bands of `tariff`, beside those of other links."""
    links = {"selected": model.recalibrated(one_way_link(model.predictor, rows.table)), **others}
    if unsteered is not None:
        free = unsteered.set_index("row")["link"].loc[rows.table.index].to_numpy()
        links["indicated"] = model.recalibrated(free)
    own = tariff_factors(tariff, model.cleaner, rows) if tariff else {}
    # Another price may use a factor that the tariff lacks, which would else load on the others.
    factors = own | {name: plain for name, plain in plain_factors(rows).items() if name not in own}
    table = compute_side_by_side(factors, links, rows.volume, additive=not rows.family.neutral)
    if own:
        moves = (table[list(links)] - rows.family.neutral).abs().max(axis=1) > _FLAT
        table = table[table["factor"].isin([*own, *table["factor"][moves]])]
    return table if "indicated" in links else table.assign(indicated=table.get("selected"))
