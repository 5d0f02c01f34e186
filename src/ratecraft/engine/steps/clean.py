"""Read, split and clean the portfolio."""

import pandas as pd

from ratecraft.cleaning.dealing import deal_rows
from ratecraft.cleaning.fitting import clean_rows, clean_table
from ratecraft.core.errors import RatecraftError
from ratecraft.core.progress import tell
from ratecraft.engine.values import BEYOND, DEAL, FILE, MOVEMENTS, SIZES, Prepared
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


def read_portfolio(data: DataSettings, sources: Sources) -> tuple[RawTable, Ledger | None]:
    """The policies, with any claims joined."""
    raw = sources.table(data.path, data.read)
    if data.claims_file is None:
        return raw, None
    return join_claims(raw, sources.table(data.claims_file.path, data.claims_file.read), data)


def prepare_fold(params: Params, sources: Sources, fold: int) -> Prepared:
    """With that fold of `split.folds`, counted from 1, as the test rows."""
    data, split, seed = params.data, params.split, params.seed
    assert split.folds is not None
    usable = deal_rows(read_portfolio(data, sources)[0], data, params.clean, split, seed)
    deal = deal_folds(*usable, split, split.folds, seed)
    raw, outcomes = hold_out(deal, fold - 1, split.validation, seed)
    cleaned = clean_rows(raw, outcomes, data, params.clean, seed)
    return Prepared(cleaned.portfolio, cleaned.cleaner, {DEAL: pd.DataFrame({"way": [deal.way]})})


def prepare(params: Params, sources: Sources) -> Prepared:
    raw, ledger = read_portfolio(params.data, sources)
    source, movements = raw.name, raw.movements if params.data.development else None
    file, read = pd.DataFrame({"column": list(map(str, raw.frame.columns))}), raw.frame.index
    cleaned = clean_table(raw, params.data, params.clean, params.split, params.seed)
    del raw
    portfolio, findings = cleaned.portfolio, cleaned.findings
    _check_features(params, portfolio.schema)
    tables = {}
    if params.data.has_amounts:
        tables = loss_tables(portfolio, cleaned.sizes, cleaned.cleaner.losses)
        if len(tables.get("unfair", [])):
            findings.add("warning", params.data.target, unfairness_in_words(tables["unfair"]))
    tables |= {"findings": findings.summary(), "finding_rows": findings.by_row()}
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
