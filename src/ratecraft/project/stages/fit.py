"""Fit one model, and predict every row with it."""

import numpy as np
import pandas as pd

from ratecraft.core.files import atomic_folder
from ratecraft.core.workers import ClusterSettings, connect
from ratecraft.models.fitting import fit_model
from ratecraft.models.interface import Fit
from ratecraft.models.saved import SavedModel
from ratecraft.models.settings import networks_of
from ratecraft.project import paths
from ratecraft.project.artifacts import LINKS, load_cleaner, load_portfolio
from ratecraft.project.params import load_params
from ratecraft.project.resources import load_resources
from ratecraft.tables.portfolio import SPLIT
from ratecraft.tables.writing import write_parquet, write_tables


def _links(fit: Fit, table: pd.DataFrame) -> np.ndarray:
    if fit.training_link is None:
        return fit.predictor.link(table)
    training, links = (table[SPLIT] == "train").to_numpy(), np.empty(len(table))
    links[training], links[~training] = fit.training_link, fit.predictor.link(table[~training])
    return links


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
        write_parquet(pd.DataFrame({"link": _links(fit, portfolio.table)}), folder / LINKS)
        write_tables(fit.tables, folder / "tables")
