"""One trial: graphs, embeddings, autoencoders and a model, fitted in memory and scored."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.evaluation.scored import Scored
from ratecraft.features.word_vectors import WordVectors
from ratecraft.graphs.building import GraphFile, build_graph
from ratecraft.graphs.engines import embed_graph
from ratecraft.models.fitting import fit_model
from ratecraft.models.interface import Resources
from ratecraft.models.settings import autoencoders_of, embeddings_of
from ratecraft.studies.settings import Recipe
from ratecraft.tables.cleaning import clean_rows, deal_rows
from ratecraft.tables.portfolio import GROUP, SPLIT, Portfolio
from ratecraft.tables.raw import RawTable
from ratecraft.tables.splits import SPLITS, TEST, TRAIN, VALIDATION, ranks


@dataclass(frozen=True)
class Fold:
    train: Portfolio
    validation: Portfolio
    scoring: Portfolio


@dataclass(frozen=True)
class Ground:
    """What all trials share, and all that a worker is sent."""

    model: str
    folds: list[Fold]
    graph_files: dict[str, GraphFile]
    word_vectors: dict[str, WordVectors]


@dataclass(frozen=True)
class Trial:
    recipe: Recipe
    fold: int


def make_folds(raw: RawTable, recipe: Recipe, count: int | None) -> list[Fold]:
    """Folds of the rows that are not test rows, each cleaned on its own training rows.

    One fold is scored and the next stops the training early, as in Delong and Kozak's 3:1:1.
    """
    raw, outcomes = deal_rows(raw, recipe.data, recipe.clean, recipe.split, recipe.seed)
    learning = (outcomes[SPLIT] != "test").to_numpy()
    raw, outcomes = raw.rows(learning), outcomes[learning]

    def cleaned(split: pd.Series | pd.Categorical) -> Portfolio:
        dealt = outcomes.assign(**{SPLIT: split})
        return clean_rows(raw, dealt, recipe.data, recipe.clean, recipe.seed).portfolio

    if count is None:
        portfolio = cleaned(outcomes[SPLIT].cat.remove_categories("test"))
        validation = portfolio.part("validation")
        return [Fold(portfolio.part("train"), validation, validation)]
    method = "group" if GROUP in outcomes else "random"
    keys = outcomes[GROUP].to_numpy() if GROUP in outcomes else np.zeros(len(outcomes))
    numbers = (ranks(keys, method, np.random.default_rng(recipe.seed)) * count).astype(int)
    folds = []
    for fold in range(count):
        codes = np.select(
            [numbers == fold, numbers == (fold + 1) % count], [TEST, VALIDATION], TRAIN
        )
        portfolio = cleaned(pd.Categorical.from_codes(codes, SPLITS))
        folds.append(Fold(*map(portfolio.part, SPLITS)))
    return folds


def needed_embeddings(recipe: Recipe, model: str) -> list[str]:
    settings = recipe.models[model]
    sources = [recipe.autoencoders[name] for name in autoencoders_of(settings)]
    return sorted({*embeddings_of(settings), *(n for source in sources for n in source.embeddings)})


def run_trial(ground: Ground, trial: Trial) -> float | str:
    """The deviance on the fold's scoring rows, or why these settings cannot be fitted."""
    recipe, fold = trial.recipe, ground.folds[trial.fold]
    settings, seed, device = recipe.models[ground.model], recipe.seed, recipe.device
    try:
        embeddings = {}
        for name in needed_embeddings(recipe, ground.model):
            source = recipe.embeddings[name].graph
            graph = build_graph(recipe.graphs[source], fold.train, ground.graph_files[source])
            embeddings[name] = embed_graph(graph, recipe.embeddings[name], seed=seed, device=device)
        autoencoders = {}
        for name in autoencoders_of(settings):
            from ratecraft.networks.pretraining import pretrain

            done = pretrain(
                recipe.autoencoders[name], fold.train, embeddings, seed=seed, device=device
            )
            autoencoders[name] = done.pretrained
        resources = Resources(seed, device, embeddings, autoencoders, ground.word_vectors)
        predictor = fit_model(settings, fold.train, fold.validation, resources).predictor
    except RatecraftError as error:
        return str(error)
    return Scored.of(fold.scoring, predictor.link(fold.scoring.table)).deviance
