"""One trial: graphs, embeddings, autoencoders and a model, fitted in memory and scored."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ratecraft.cleaning.fitting import clean_rows, deal_rows
from ratecraft.core.errors import RatecraftError
from ratecraft.evaluation.scored import Scored
from ratecraft.features.word_vectors import WordVectors
from ratecraft.graphs.building import GraphFile, build_graph
from ratecraft.graphs.embedding import LevelEmbedding
from ratecraft.graphs.engines import embed_graph
from ratecraft.models.fitting import fit_model
from ratecraft.models.interface import Resources
from ratecraft.models.settings import autoencoders_of, embeddings_of, fits_on_validation
from ratecraft.networks.shape import Pretrained
from ratecraft.portfolio.splits import SPLITS, TEST, TRAIN, VALIDATION, ranks
from ratecraft.portfolio.table import COPIES, GROUP, SPLIT, Portfolio
from ratecraft.portfolio.weights import deal_copies
from ratecraft.reading.raw import RawTable
from ratecraft.studies.settings import Recipe

Made = TypeVar("Made")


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
    _latest: dict[Hashable, tuple[object, Any]] = field(default_factory=dict)

    def reused(self, slot: Hashable, settings: object, make: Callable[[], Made]) -> Made:
        """What this process last made for the slot if the settings are the same, or a new one.

        A search over a model's own parameters thus embeds and pretrains once for each fold.
        """
        latest = self._latest.get(slot)
        if latest is None or latest[0] != settings:
            latest = self._latest[slot] = settings, make()
        return latest[1]


@dataclass(frozen=True)
class Trial:
    recipe: Recipe
    fold: int


@dataclass(frozen=True)
class Outcome:
    deviance: float | None = None
    steps: int = 0
    """The epochs or rounds that the fit ran."""
    failure: str | None = None
    """Why these settings cannot be fitted."""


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
    method = "group" if recipe.split.method == "group" else "random"
    keys = outcomes[GROUP].to_numpy() if GROUP in outcomes else np.zeros(len(outcomes))
    random = np.random.default_rng(recipe.seed)
    if COPIES in outcomes and method == "random":
        positions, outcomes, numbers = deal_copies(outcomes, [1 / count] * count, random)
        raw = raw.taken(positions)
    else:
        numbers = (ranks(keys, method, random) * count).astype(int)
    folds = []
    for fold in range(count):
        codes = np.select(
            [numbers == fold, numbers == (fold + 1) % count], [TEST, VALIDATION], TRAIN
        )
        portfolio = cleaned(pd.Categorical.from_codes(codes, SPLITS))
        folds.append(Fold(*map(portfolio.part, SPLITS)))
    return folds


def _embedding(ground: Ground, trial: Trial, name: str) -> LevelEmbedding:
    recipe = trial.recipe
    settings = recipe.embeddings[name]
    source, train = recipe.graphs[settings.graph], ground.folds[trial.fold].train

    def embed() -> LevelEmbedding:
        graph = build_graph(source, train, ground.graph_files[settings.graph])
        return embed_graph(graph, settings, seed=recipe.seed, device=recipe.device)

    return ground.reused(("embedding", name, trial.fold), _behind(recipe, name), embed)


def _behind(recipe: Recipe, embedding: str) -> object:
    """The settings that an embedding depends on."""
    settings = recipe.embeddings[embedding]
    return settings, recipe.graphs[settings.graph]


def _autoencoder(ground: Ground, trial: Trial, name: str) -> Pretrained:
    from ratecraft.networks.pretraining import pretrain

    recipe = trial.recipe
    settings, train = recipe.autoencoders[name], ground.folds[trial.fold].train

    def train_it() -> Pretrained:
        inputs = {used: _embedding(ground, trial, used) for used in settings.embeddings}
        return pretrain(settings, train, inputs, seed=recipe.seed, device=recipe.device).pretrained

    behind = settings, [_behind(recipe, used) for used in settings.embeddings]
    return ground.reused(("autoencoder", name, trial.fold), behind, train_it)


def run_trial(ground: Ground, trial: Trial) -> Outcome:
    """Fit on the fold's training rows, and score on its scoring rows."""
    recipe, fold = trial.recipe, ground.folds[trial.fold]
    settings = recipe.models[ground.model]
    if fold.scoring is fold.validation and fits_on_validation(settings):
        return Outcome(failure="fit_on_validation leaves no rows to score on. Set `folds`.")
    try:
        resources = Resources(
            recipe.seed,
            recipe.device,
            {name: _embedding(ground, trial, name) for name in embeddings_of(settings)},
            {name: _autoencoder(ground, trial, name) for name in autoencoders_of(settings)},
            ground.word_vectors,
        )
        fit = fit_model(settings, fold.train, fold.validation, resources)
    except RatecraftError as error:
        return Outcome(failure=str(error))
    deviance = Scored.of(fold.scoring, fit.predictor.link(fold.scoring.table)).deviance
    if not np.isfinite(deviance):
        return Outcome(failure="its predictions are not finite. Lower its learning_rate.")
    learning = fit.tables.get("learning")
    return Outcome(deviance, 0 if learning is None else int(learning["epoch"].max()))
