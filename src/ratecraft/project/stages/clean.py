"""Read, split and clean the portfolio."""

from pathlib import Path

from ratecraft.cleaning.fitting import clean_table
from ratecraft.core.errors import RatecraftError
from ratecraft.core.files import atomic_folder, sha256, write_text
from ratecraft.core.progress import tell
from ratecraft.features.settings import FeatureSettings
from ratecraft.models.settings import parts_of
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import Schema
from ratecraft.project import paths
from ratecraft.project.artifacts import TABLE
from ratecraft.project.params import load_params
from ratecraft.project.sources import read_source
from ratecraft.reading.writing import write_parquet, write_tables


def _check_features(params: Params, schema: Schema) -> None:
    """A misspelt feature is better found now than after the other models are fitted."""
    users: list[tuple[str, FeatureSettings]] = [
        (f"models.{name}", part)
        for name, model in params.models.items()
        for part in parts_of(model)
    ]
    users += [(f"autoencoders.{name}", item) for name, item in params.autoencoders.items()]
    for where, settings in users:
        try:
            schema.choose(settings.features, settings.include, settings.exclude)
        except RatecraftError as error:
            raise RatecraftError(f"{where}: {error}") from error


def run() -> None:
    params = load_params()
    source = Path(params.data.path)
    raw, ledger = read_source(params.data)
    cleaned = clean_table(raw, params.data, params.clean, params.split, params.seed)
    del raw
    _check_features(params, cleaned.portfolio.schema)
    findings = cleaned.findings
    with atomic_folder(paths.CLEAN) as folder:
        write_parquet(cleaned.portfolio.table, folder / TABLE)
        write_tables({"findings": findings.summary(), "finding_rows": findings.by_row()}, folder)
        if ledger is not None:
            table = cleaned.portfolio.table
            write_tables(
                {"claims": ledger.reconciliation(table), "caps": ledger.caps(table)}, folder
            )
        hashes = [sha256(Path(file)) for file in (params.data.path, *params.data.further_files)]
        write_text(folder / "source.sha256", ", ".join(hashes))
        cleaned.cleaner.save(folder / "cleaner")
    for item in findings.items:
        if item.action in ("dropped", "warning"):
            rows = f" ({len(item.rows):,} rows)" if len(item.rows) else ""
            tell(f"{item.action.capitalize()}: {item.column or source.name}: {item.message}{rows}")
