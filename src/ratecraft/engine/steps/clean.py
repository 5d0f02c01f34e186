"""Read, split and clean the portfolio."""

import numpy as np
import pandas as pd

from ratecraft.books.sampling import read_sample
from ratecraft.cleaning.dealing import deal_rows
from ratecraft.cleaning.fitting import clean_rows, clean_table
from ratecraft.core.errors import RatecraftError
from ratecraft.core.progress import tell
from ratecraft.engine.values import (
    BEYOND,
    DEAL,
    FILE,
    MOVEMENTS,
    ORIGINS,
    SAMPLE,
    SIZES,
    Prepared,
    Tables,
)
from ratecraft.evaluation.large_losses import loss_tables, unfairness_in_words
from ratecraft.evaluation.profiles import reconcile_rows
from ratecraft.extracts.claims import join_claims
from ratecraft.extracts.ledger import Ledger
from ratecraft.features.settings import FeatureSettings
from ratecraft.models.settings import parts_of
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.folds import deal_folds, hold_out
from ratecraft.portfolio.settings import DataSettings
from ratecraft.portfolio.table import Schema
from ratecraft.reading.origins import Origin
from ratecraft.reading.raw import RawTable
from ratecraft.reading.sources import Sources


def _check_features(params: Params, schema: Schema) -> None:
    """A misspelt feature is better found now than after the other models are fitted."""
    users: list[tuple[str, FeatureSettings]] = [
        (f"models.{name}", part)
        for name, model in params.models.items()
        for part in parts_of(model)
    ]
    users += [(f"autoencoders.{name}", item) for name, item in params.autoencoders.items()]
    for where, settings in users:
        named = [*(settings.features or []), *settings.include, *getattr(settings, "factors", {})]
        if (year := params.data.calendar) in named:
            raise RatecraftError(
                f"{where} names '{year}', the calendar year, which every model allows for and none "
                "has as a factor. Remove it there, or move it from data.calendar to the features."
            )
        try:
            schema.choose(settings.features, settings.include, settings.exclude)
        except RatecraftError as error:
            raise RatecraftError(f"{where}: {error}") from error


def further_columns(params: Params) -> list[str]:
    """Those of the portfolio that are named outside the roles of `data`."""
    filters = [*params.clean.filters, *(params.pricing.filters if params.pricing else [])]
    coded = [entry.rpartition(":")[0] for entry in params.data.read.missing]
    return [name for name in (params.split.column, *(f.column for f in filters), *coded) if name]


def read_files(params: Params, sources: Sources) -> tuple[RawTable, RawTable | None]:
    """The policies and any claims, or with `data.sample` those of the sample."""
    data, more, own = params.data, further_columns(params), params.data.claims_file
    if data.sample:
        group = params.split.column if params.split.method == "group" else None
        return read_sample(data, sources, params.cluster, more, group)
    raw = sources.table(data.path, data.read, [*data.columns, *more])
    return raw, sources.table(own.path, own.read) if own else None


def read_portfolio(params: Params, sources: Sources) -> tuple[RawTable, Ledger | None]:
    """The policies, with any claims joined."""
    raw, claims = read_files(params, sources)
    return (raw, None) if claims is None else join_claims(raw, claims, params.data)


def _origins(origin: Origin | None, data: DataSettings) -> Tables:
    if origin is None:
        return {}
    rows = np.arange(len(origin.rows))
    tables = {ORIGINS: origin.table(rows).assign(row=rows + 1)}
    if data.sample:
        tables[SAMPLE] = pd.DataFrame({"rows": [len(rows)], "book_rows": [origin.total]})
    return tables


def prepare_fold(params: Params, sources: Sources, fold: int) -> Prepared:
    """With that fold of `split.folds`, counted from 1, as the test rows."""
    data, split, seed = params.data, params.split, params.seed
    assert split.folds is not None
    usable = deal_rows(read_portfolio(params, sources)[0], data, params.clean, split, seed)
    deal = deal_folds(*usable, split, split.folds, seed)
    raw, outcomes = hold_out(deal, fold - 1, split.validation, seed)
    cleaned = clean_rows(raw, outcomes, data, params.clean, seed)
    return Prepared(cleaned.portfolio, cleaned.cleaner, {DEAL: pd.DataFrame({"way": [deal.way]})})


def prepare(params: Params, sources: Sources) -> Prepared:
    raw, ledger = read_portfolio(params, sources)
    origins = _origins(raw.origin, params.data)
    source, movements = raw.name, raw.movements if params.data.development else None
    file, read = pd.DataFrame({"column": [*map(str, raw.frame), *raw.unread]}), raw.frame.index
    cleaned = clean_table(raw, params.data, params.clean, params.split, params.seed)
    del raw
    portfolio, findings = cleaned.portfolio, cleaned.findings
    _check_features(params, portfolio.schema)
    tables = {}
    if params.data.has_amounts:
        tables = loss_tables(portfolio, cleaned.sizes, cleaned.cleaner.losses)
        if len(tables.get("unfair", [])):
            findings.add("warning", params.data.target, unfairness_in_words(tables["unfair"]))
    tables |= {"findings": findings.summary(), "finding_rows": findings.by_row()} | origins
    tables |= {
        BEYOND: cleaned.beyond,
        FILE: file,
        "rows": reconcile_rows(read, findings, portfolio),
    }
    if cleaned.cleaner.losses is not None:
        tables[SIZES] = cleaned.sizes
    if movements is not None:
        tables[MOVEMENTS] = movements
    if ledger is not None:
        tables["claims"] = ledger.reconciliation(portfolio.table)
        tables["caps"] = ledger.caps(portfolio.table)
    for item in findings.items:
        if item.action in ("dropped", "warning"):
            tell(item.sentence(source))
    files = (params.data.path, *params.data.further_files)
    return Prepared(portfolio, cleaned.cleaner, tables, [sources.checksum(file) for file in files])
