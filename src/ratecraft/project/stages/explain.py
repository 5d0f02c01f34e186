"""Measure what drives one model, and how far its members differ."""

from functools import partial

import pandas as pd

from ratecraft.core.files import atomic_folder
from ratecraft.core.parallel import side_by_side
from ratecraft.core.workers import Workers, connect
from ratecraft.evaluation import explanations
from ratecraft.evaluation.shapley import compute_shap
from ratecraft.evaluation.territories import compute_territory_effects
from ratecraft.evaluation.words import compute_word_map
from ratecraft.models.glm.terms import Glm
from ratecraft.models.neural.ensemble import Network
from ratecraft.models.saved import SavedModel
from ratecraft.models.settings import LocalGlmNetSettings, unsteered
from ratecraft.project import paths
from ratecraft.project.artifacts import load_portfolio
from ratecraft.project.params import Params, load_params
from ratecraft.project.resources import load_resources
from ratecraft.reading.writing import write_tables
from ratecraft.studies.repeats import compute_repeats, summarise_repeats
from ratecraft.tables.portfolio import Portfolio
from ratecraft.tariffs.relativities import compute_relativities, compute_tariff

# TreeSHAP and a plain network's Shapley paths are slow, and importance needs few rows.
_SLOW_ROWS = 500


def _selection(params: Params, name: str, portfolio: Portfolio) -> dict[str, pd.DataFrame]:
    settings, wanted = params.models[name], params.explanations
    if not isinstance(settings, LocalGlmNetSettings):
        return {}
    from ratecraft.studies.selection import run_elimination, run_noise_test

    train, validation = (
        portfolio.part(split).sample(wanted.selection_rows, params.seed)
        for split in ("train", "validation")
    )
    tables = {}
    with connect(params.cluster) as workers:
        resources = load_resources(params, name, workers)
        if wanted.noise_test:
            tables["noise_test"] = run_noise_test(settings, train, validation, resources)
        if wanted.elimination:
            tables["elimination"] = run_elimination(settings, train, validation, resources)
    return tables


def _steering(
    params: Params, name: str, saved: SavedModel, portfolio: Portfolio
) -> dict[str, pd.DataFrame]:
    from ratecraft.studies.steering import compute_steering_cost

    resources = load_resources(params, name, Workers())
    cost = compute_steering_cost(params.models[name], saved.predictor, portfolio, resources)
    return {"steering": cost}


def _measures(params: Params, saved: SavedModel, portfolio: Portfolio) -> dict[str, pd.DataFrame]:
    wanted, seed = params.explanations, params.seed
    model, sample = saved.predictor, portfolio.part("train").sample(wanted.rows, seed)
    local = isinstance(model, Network) and model.is_local
    measured = sample if local or isinstance(model, Glm) else sample.sample(_SLOW_ROWS, seed)
    tables = {"importance": explanations.compute_importance(model.contributions(measured.table))}
    if isinstance(model, Glm):
        tariff = compute_tariff(model, saved.cleaner, portfolio.family)
        tables |= {"relativities": tariff.relativities, "cells": tariff.cells}
        if controls := [
            compute_relativities(t, saved.cleaner, portfolio.family) for t in model.controls
        ]:
            tables["controls"] = pd.concat(controls).reindex(columns=tariff.relativities.columns)
        tables["territory"] = compute_territory_effects(model)
    if isinstance(model, Network):
        tables["repeats"] = compute_repeats(
            model, portfolio.part("validation"), portfolio.part("test")
        )
        tables["spread"] = summarise_repeats(tables["repeats"])
        if model.encoder.texts:
            tables["words"] = compute_word_map(model, seed=seed)
        if local:
            tables["attentions"] = explanations.compute_attentions(model, sample.table)
            tables["interactions"], tables["gradients"] = explanations.compute_interactions(
                model, sample.table
            )
    if model.columns and (wanted.shap == "all" or (local and wanted.shap != "none")):
        rows = sample.sample(wanted.shap_rows, seed)
        background = portfolio.part("train").sample(wanted.shap_background, seed + 1)
        values = compute_shap(model, rows, background.table, seed=seed)
        tables["shap"] = (
            explanations.beside_contributions(values, tables["attentions"]) if local else values
        )
    return tables


def run(name: str) -> None:
    params, portfolio = load_params(), load_portfolio()
    saved = SavedModel.load(paths.FITS / name / "model")
    tasks = [partial(_measures, params, saved, portfolio)]
    if isinstance(params.models[name], LocalGlmNetSettings):
        tasks.insert(0, partial(_selection, params, name, portfolio))
    if unsteered(params.models[name]).model_dump() != params.models[name].model_dump():
        tasks.insert(0, partial(_steering, params, name, saved, portfolio))
    found = side_by_side(*tasks)
    with atomic_folder(paths.EXPLANATIONS / name) as folder:
        for tables in found:
            write_tables(tables, folder)
