"""Training the two autoencoders, and measuring how well they reconstruct."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.nn.functional import cosine_similarity

from ratecraft.core.device import choose_device
from ratecraft.core.errors import RatecraftError
from ratecraft.features.choice import choose_features
from ratecraft.features.inputs import InputEncoder
from ratecraft.graphs.embedding import LevelEmbedding
from ratecraft.networks import autoencoders as parts
from ratecraft.networks.batches import Feed, LevelBatch
from ratecraft.networks.layers import Initialiser, entity_mask
from ratecraft.networks.settings import (
    AutoencoderSettings,
    CategoryAutoencoder,
    NumberAutoencoder,
    TrainingSettings,
)
from ratecraft.networks.shape import Pretrained
from ratecraft.networks.training import Problem, Rows, Weights, slices, train
from ratecraft.portfolio.table import Portfolio

_ROWS_AT_ONCE = 1000


@dataclass(frozen=True)
class Pretraining:
    pretrained: Pretrained
    tables: dict[str, pd.DataFrame]


class _Trainer:
    def __init__(
        self, feed: Feed, encoder: InputEncoder, settings: AutoencoderSettings, seed: int
    ) -> None:
        self.feed, self.encoder, self.settings, self.seed = feed, encoder, settings, seed
        self.squashed = settings.categories.kind == "nonlinear_mca"
        self.curves: list[pd.DataFrame] = []
        self.scores: list[dict[str, object]] = []

    def _start(self, stream: int) -> Initialiser:
        return Initialiser(range(self.settings.members), self.seed, stream)

    def _train(
        self, problem: Problem, own: CategoryAutoencoder | NumberAutoencoder, part: str
    ) -> Weights:
        training = TrainingSettings(
            optimiser="nadam",
            learning_rate=own.learning_rate,
            epochs=own.epochs,
            patience=15,
            tolerance=0,
            batch_size=self.settings.batch_size,
            weight_decay=0,
            averaging=0,
        )
        # As in the paper, the loss over all the rows, uncorrupted, says when to stop.
        rows = self.feed.rows
        trained = train(problem, rows, rows, training, seed=self.seed, label=part)
        if trained.diverged.any():
            raise RatecraftError(
                f"The autoencoder of the {part} diverged. Lower its learning_rate."
            )
        self.curves.append(
            trained.history.drop(columns="train")
            .rename(columns={"validation": "train"})
            .assign(part=part)
        )
        return trained.weights

    def categories(self) -> Weights:
        feed, own = self.feed, self.settings.categories
        if own.kind in ("joint", "separate"):
            mask = np.ones((own.dimensions, feed.level_count), np.float32)
            if own.kind == "separate":
                mask = entity_mask([len(item) for item in self.encoder.categories], own.dimensions)
            problem = parts.softmax_problem(feed, self._start(1), mask, own)
            weights = self._train(problem, own, "categories")
        else:
            view = parts.Correspondence(self.encoder, feed.rows["levels"].cpu().numpy())
            if own.kind == "mca":
                axes = np.repeat(
                    view.principal_axes(own.dimensions)[None], self.settings.members, 0
                )
                arrays = {"encoder": axes, "decoder": axes.transpose(0, 2, 1)}
                arrays |= {f"{name}.bias": 0 * value[:, :, :1] for name, value in arrays.items()}
            else:
                problem = parts.nonlinear_mca_problem(feed, self._start(1), view, own)
                arrays = _arrays(self._train(problem, own, "categories"))
            weights = {name: feed.tensor(value) for name, value in view.on_one_hot(arrays).items()}
        # Separate codes would lose their blocks if a constant were spread over all the levels.
        if own.rescale and not self.squashed:
            weights = self._rescale(weights, blockwise=own.kind == "separate")
        self._score_categories(weights)
        return weights

    def _rescale(self, weights: Weights, *, blockwise: bool) -> Weights:
        ranges = [
            parts.level_codes(weights, self.feed, rows, squashed=False).aminmax(dim=2, keepdim=True)
            for rows in slices(self.feed.rows, _ROWS_AT_ONCE)
        ]
        low = torch.stack([found.min for found in ranges]).amin(dim=0)
        high = torch.stack([found.max for found in ranges]).amax(dim=0)
        scaled = parts.rescaled(weights, low, high, 1 if blockwise else len(self.feed.spans))
        if blockwise:
            scaled["levels"] *= weights["levels"] != 0
        return scaled

    def _score_categories(self, weights: Weights) -> None:
        cosines, hits = [], []
        for rows in slices(self.feed.rows, _ROWS_AT_ONCE):
            codes = parts.level_codes(weights, self.feed, rows, squashed=self.squashed)
            rebuilt = parts.decode(weights, codes)
            if self.settings.categories.kind in ("joint", "separate"):
                rebuilt = parts.level_probabilities(rebuilt, self.encoder.level_starts)
            one_hot = LevelBatch(self.feed, rows["levels"]).one_hot
            cosines.append(cosine_similarity(rebuilt, one_hot[None], dim=1))
            guesses = [rebuilt[:, low:high].max(dim=1)[1] + low for low, high in self.feed.spans]
            hits.append((torch.stack(guesses, dim=2) == rows["levels"]).float().mean(dim=2))
        self._record("categories", cosines, hits)

    def _record(self, part: str, cosines: list[Tensor], hits: list[Tensor] | None) -> None:
        cosine = float(torch.cat(cosines, dim=1).mean())
        accuracy = float(torch.cat(hits, dim=1).mean()) if hits else np.nan
        self.scores.append({"part": part, "cosine_similarity": cosine, "accuracy": accuracy})

    def first_layer(self, own: NumberAutoencoder, categories: Weights) -> Weights:
        feed = self.feed
        fixed = {name: value for name, value in categories.items() if name == "levels"}
        inputs = len(self.encoder.dense_inputs) + (fixed["levels"].shape[1] if fixed else 0)

        def loss(weights: Weights, rows: Rows, random: torch.Generator | None) -> Tensor:
            clean = parts.first_layer_inputs(weights, feed, rows, squashed=self.squashed)
            rebuilt = parts.reconstruct_numbers(weights, parts.corrupt_numbers(clean, own, random))
            return (rebuilt - clean).square().mean(dim=(1, 2))

        start = parts.tanh_weights(feed, self._start(2), inputs, own.units) | fixed
        weights = self._train(Problem(start, loss, frozen=frozenset(fixed)), own, "first layer")
        cosines = []
        for rows in slices(feed.rows, _ROWS_AT_ONCE):
            clean = parts.first_layer_inputs(weights, feed, rows, squashed=self.squashed)
            cosines.append(cosine_similarity(parts.reconstruct_numbers(weights, clean), clean, 1))
        self._record("first layer", cosines, None)
        return {name: value for name, value in weights.items() if name not in fixed}


def _arrays(weights: Weights) -> dict[str, np.ndarray]:
    return {name: value.cpu().numpy() for name, value in weights.items()}


def pretrain(
    settings: AutoencoderSettings,
    train_rows: Portfolio,
    embeddings: Mapping[str, LevelEmbedding],
    *,
    seed: int,
    device: str,
) -> Pretraining:
    """Both autoencoders, from the features alone. Without categories the first is skipped."""
    choice = choose_features(settings, train_rows.schema, embeddings)
    encoder = InputEncoder.fit(train_rows, choice, settings, most_levels=settings.max_levels)
    sample = train_rows.sample(settings.max_rows, seed)
    feed = Feed(encoder, encoder.encode(sample.table), choose_device(device))
    trainer = _Trainer(feed, encoder, settings, seed)
    categories = trainer.categories() if encoder.categories else {}
    first_layer = {}
    if settings.first_layer is not None and encoder.features:
        first_layer = trainer.first_layer(settings.first_layer, categories)
    pretrained = Pretrained(
        encoder=encoder,
        kind=settings.categories.kind,
        categories=_arrays(categories),
        first_layer=_arrays(first_layer),
    )
    tables = {"reconstruction": pd.DataFrame(trainer.scores)} if trainer.scores else {}
    if trainer.curves:
        tables["learning"] = pd.concat(trainer.curves, ignore_index=True)
    return Pretraining(pretrained, tables)
