"""A fit's folder: the model, its tables, its links for each split and, if asked for, its refit."""

from pathlib import Path
from typing import Any

from ratecraft.core.errors import RatecraftError
from ratecraft.core.workers import ClusterSettings, connect
from ratecraft.models.fitting import fit_model
from ratecraft.models.interface import Fit
from ratecraft.models.saved import SavedModel
from ratecraft.models.settings import networks_of
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import Portfolio
from ratecraft.project.artifacts import (
    EVERY_ROW,
    REFIT,
    load_cleaner,
    load_portfolio,
    load_splits,
    write_links,
)
from ratecraft.project.resources import load_resources
from ratecraft.reading.writing import write_tables


def _write_links(fit: Fit[Any], parts: dict[str, Portfolio], folder: Path) -> None:
    """The first part holds the rows that it was fitted on."""
    for position, (split, part) in enumerate(parts.items()):
        known = fit.training_link if position == 0 else None
        write_links(fit.predictor.link(part.table) if known is None else known, folder, split)


def fit_and_write(params: Params, name: str, folder: Path) -> None:
    cleaner, settings = load_cleaner(), params.models[name]
    parts = load_splits(cleaner)
    with connect(params.cluster if networks_of(settings) else ClusterSettings()) as workers:
        resources, validation = load_resources(params, name, workers), parts["validation"]
        try:
            fit = fit_model(settings, parts["train"], validation, resources)
            SavedModel(name=name, cleaner=cleaner, predictor=fit.predictor).save(folder / "model")
            write_tables(fit.tables, folder / "tables")
            _write_links(fit, parts, folder)
            if params.refit:
                parts.clear()
                parts[EVERY_ROW] = load_portfolio(cleaner)
                fit = fit_model(settings, parts[EVERY_ROW], validation, resources, fit)
                model = SavedModel(
                    name=name, cleaner=cleaner, predictor=fit.predictor, refitted=True
                )
                model.save(folder / REFIT)
                _write_links(fit, parts, folder)
        except RatecraftError as error:
            raise RatecraftError(f"models.{name}: {error}") from error
