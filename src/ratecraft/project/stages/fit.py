"""Fit one model, and predict every row with it."""

import pandas as pd

from ratecraft.core.files import atomic_folder
from ratecraft.core.workers import ClusterSettings, connect
from ratecraft.models.fitting import fit_model
from ratecraft.models.saved import SavedModel
from ratecraft.models.settings import networks_of
from ratecraft.project import paths
from ratecraft.project.artifacts import LINKS, load_cleaner, load_portfolio
from ratecraft.project.params import load_params
from ratecraft.project.resources import load_resources
from ratecraft.tables.writing import write_parquet, write_tables


def run(name: str) -> None:
    params, portfolio = load_params(), load_portfolio()
    settings = params.models[name]
    with connect(params.cluster if networks_of(settings) else ClusterSettings()) as workers:
        resources = load_resources(params, name, workers)
        fit = fit_model(settings, portfolio.part("train"), portfolio.part("validation"), resources)
    with atomic_folder(paths.FITS / name) as folder:
        SavedModel(name=name, cleaner=load_cleaner(), predictor=fit.predictor).save(
            folder / "model"
        )
        write_parquet(pd.DataFrame({"link": fit.predictor.link(portfolio.table)}), folder / LINKS)
        write_tables(fit.tables, folder / "tables")
