"""Measure what drives one model, and how far its members differ."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import pandas as pd

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.core.parallel import side_by_side
from ratecraft.core.workers import connect
from ratecraft.engine.values import Tables
from ratecraft.evaluation.explaining import explanations
from ratecraft.evaluation.explaining.shapley import compute_shap
from ratecraft.evaluation.explaining.territories import compute_territory_effects
from ratecraft.evaluation.explaining.words import compute_leading_words, compute_word_map
from ratecraft.models.anchored import Anchored
from ratecraft.models.glm.terms import Glm
from ratecraft.models.interface import Predictor, Resources
from ratecraft.models.neural.ensemble import Network
from ratecraft.models.perils.predictor import ByPeril
from ratecraft.models.saved import SavedModel
from ratecraft.models.settings import (
    GlmSettings,
    LocalGlmNetSettings,
    ModelSettings,
    autoencoders_of,
    embeddings_of,
    networks_of,
    unsteered,
    without_ingredient,
)
from ratecraft.parameters.protection import attributes_of, fairness_model
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.table import Portfolio, Schema
from ratecraft.ratebook.relativities import compute_relativities, compute_tariff
from ratecraft.review.relativities import sampled_links
from ratecraft.studies.repeats import compute_repeats, summarise_repeats

# TreeSHAP and a plain network's Shapley paths are slow, and importance needs few rows.
_SLOW_ROWS = 500


def _selection(
    params: Params, name: str, portfolio: Portfolio, resources: Callable[[], Resources], study: str
) -> Tables:
    settings, wanted = params.models[name], params.explanations
    if not isinstance(settings, LocalGlmNetSettings) or not getattr(wanted, study):
        return {}
    from ratecraft.studies.selection import run_elimination, run_noise_test

    train, validation = (
        portfolio.part(split).sample(wanted.selection_rows, params.seed)
        for split in ("train", "validation")
    )
    run_study = run_noise_test if study == "noise_test" else run_elimination
    with connect(params.cluster) as workers:
        return {
            study: run_study(settings, train, validation, replace(resources(), workers=workers))
        }


def _variants(
    params: Params, name: str, model: Predictor, schema: Schema
) -> dict[str, ModelSettings]:
    settings, wanted = params.models[name], params.explanations.ingredients
    variants = {"steering": unsteered(settings)}
    if wanted == "all" or (wanted == "glm" and not networks_of(settings)):
        texts = [column for column in schema.text if column in model.columns]
        variants |= {
            f"the graph {used}": without_ingredient(settings, "graph", [used])
            for used in embeddings_of(settings)
        }
        if set(model.columns) - set(texts):
            variants["the text"] = without_ingredient(settings, "text", texts)
        if autoencoders_of(settings):
            variants["pretraining"] = without_ingredient(settings, "pretraining", [])
    own = settings.model_dump()
    return {label: other for label, other in variants.items() if other.model_dump() != own}


def _against(
    model: Predictor,
    portfolio: Portfolio,
    resources: Callable[[], Resources],
    label: str,
    variant: ModelSettings,
) -> Tables:
    from ratecraft.models.fitting import fit_model
    from ratecraft.studies.variants import compare_with_variant

    used = resources()
    fit = fit_model(variant, portfolio.part("train"), portfolio.part("validation"), used)
    tables = {label: compare_with_variant(model, fit, portfolio).assign(ingredient=label)}
    if label == "steering":
        # Kept with or without `pricing`, so that a rate review refits nothing.
        tables["unsteered"] = sampled_links(fit.predictor, portfolio, used.seed)
    return tables


def _tables_of_a_glm(model: Glm, cleaner: Cleaner) -> Tables:
    tariff = compute_tariff(model, cleaner, cleaner.family)
    tables = {"relativities": tariff.relativities, "cells": tariff.cells}
    if controls := [compute_relativities(term, cleaner, cleaner.family) for term in model.controls]:
        tables["controls"] = pd.concat(controls).reindex(columns=tariff.relativities.columns)
    return tables | {"territory": compute_territory_effects(model)}


def _sizes(
    model: Glm,
    settings: GlmSettings,
    portfolio: Portfolio,
    resources: Callable[[], Resources],
    seed: int,
) -> Tables:
    from ratecraft.studies.sizes import compute_sizes

    whole = model
    if settings.max_entries is not None:
        from ratecraft.models.fitting import fit_model

        free = settings.model_copy(update={"max_entries": None, "compact": True})
        fit = fit_model(free, portfolio.part("train"), portfolio.part("validation"), resources())
        assert isinstance(fit.predictor, Glm)
        whole = fit.predictor
    return {"sizes": compute_sizes(model, whole, settings, portfolio, seed)}


def _tables_of_a_prior(model: Anchored, cleaner: Cleaner) -> Tables:
    changes, recovered = (
        compute_tariff(glm, cleaner, cleaner.family) for glm in (model.changes, model.recovered)
    )
    return {
        "changes": changes.relativities,
        "changed_pairs": pd.DataFrame({"factor": [pair.name for pair in model.changes.pairs]}),
        "recovered": recovered.relativities,
    }


def _tables_of_perils(model: ByPeril, cleaner: Cleaner) -> Tables:
    each = [
        compute_tariff(glm, cleaner, cleaner.family).relativities.assign(peril=peril, part=part)
        for peril, own in model.perils.items()
        for part, glm in (("frequency", own.frequency), ("severity", own.severity))
        if isinstance(glm, Glm) and glm.terms
    ]
    tables = {"borrowing": pd.DataFrame({"peril": model.borrowing}, dtype="str")}
    return tables | ({"peril_relativities": pd.concat(each, ignore_index=True)} if each else {})


def _members(model: Network, portfolio: Portfolio, seed: int) -> Tables:
    repeats = compute_repeats(model, portfolio.part("validation"), portfolio.part("test"))
    tables = {"repeats": repeats, "spread": summarise_repeats(repeats)}
    return tables | ({"words": compute_word_map(model, seed=seed)} if model.encoder.texts else {})


def _drivers(params: Params, model: Predictor, train: Portfolio) -> Tables:
    wanted, seed = params.explanations, params.seed
    sample, local = train.sample(wanted.rows, seed), isinstance(model, Network) and model.is_local
    measured = sample if local or isinstance(model, Glm) else sample.sample(_SLOW_ROWS, seed)
    tables = {"importance": explanations.compute_importance(model.contributions(measured.table))}
    if local and isinstance(model, Network):
        tables["attentions"] = explanations.compute_attentions(model, sample.table)
        tables["interactions"], tables["gradients"] = explanations.compute_interactions(
            model, sample.table
        )
    if model.columns and (wanted.shap == "all" or (local and wanted.shap != "none")):
        rows, background = (
            sample.sample(wanted.shap_rows, seed),
            train.sample(wanted.shap_background, seed + 1),
        )
        values = compute_shap(model, rows, background.table, seed=seed)
        tables["shap"] = (
            explanations.beside_contributions(values, tables["attentions"]) if local else values
        )
    return tables


def explain_model(
    params: Params, saved: SavedModel, portfolio: Portfolio, resources: Callable[[], Resources]
) -> Tables:
    name, model = saved.name, saved.predictor
    tables = _selection(params, name, portfolio, resources, "elimination")
    tasks = [partial(_drivers, params, model, portfolio.part("train"))]
    if isinstance(model, Network) and model.is_local and params.explanations.noise_test:
        # First, so that it runs in this process, which may use a card or a cluster.
        tasks.insert(0, partial(_selection, params, name, portfolio, resources, "noise_test"))
    if isinstance(model, Glm):
        tables |= _tables_of_a_glm(model, saved.cleaner)
    if isinstance(model, ByPeril):
        tables |= _tables_of_perils(model, saved.cleaner)
    if isinstance(model, Anchored):
        tables |= _tables_of_a_prior(model, saved.cleaner)
    if isinstance(model, Network):
        tasks.append(partial(_members, model, portfolio, params.seed))
    if len(words := compute_leading_words(model, params.models[name], portfolio.schema)):
        tables["leading_words"] = words
    variants = _variants(params, name, model, portfolio.schema)
    tasks += [partial(_against, model, portfolio, resources, *item) for item in variants.items()]
    if isinstance(model, Glm) and isinstance(own := params.models[name], GlmSettings):
        tasks += [partial(_sizes, model, own, portfolio, resources, params.seed)] * (
            own.compacts and not own.fit_on_validation
        )
    for found in side_by_side(*tasks):
        tables |= found
    if added := [tables.pop(label) for label in variants if label != "steering"]:
        tables["ingredients"] = pd.concat(added)
    if name == fairness_model(params):
        from ratecraft.studies.fairness import study_fairness

        settings, attributes = params.models[name], attributes_of(params)
        tables |= study_fairness(settings, model, attributes, portfolio, resources())
    return tables
