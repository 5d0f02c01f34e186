"""Loading the embeddings, autoencoders and word vectors that were routed to a model."""

from pathlib import Path

from ratecraft.core.workers import Workers
from ratecraft.features.word_vectors import WordVectors, read_word_vectors
from ratecraft.graphs.embedding import LevelEmbedding
from ratecraft.models.interface import Resources
from ratecraft.models.settings import ModelSettings, autoencoders_of, embeddings_of, word_files_of
from ratecraft.networks.shape import Pretrained
from ratecraft.parameters.schema import Params
from ratecraft.project import paths


def load_word_vectors(settings: ModelSettings) -> dict[str, WordVectors]:
    return {file: read_word_vectors(Path(file)) for file in word_files_of(settings)}


def load_resources(params: Params, model: str, workers: Workers) -> Resources:
    settings, folder = params.models[model], paths.INPUTS / "models" / model
    return Resources(
        seed=params.seed,
        device=params.device,
        embeddings={
            name: LevelEmbedding.load(folder / "embeddings" / name)
            for name in embeddings_of(settings)
        },
        autoencoders={
            name: Pretrained.load(folder / "autoencoders" / name)
            for name in autoencoders_of(settings)
        },
        word_vectors=load_word_vectors(settings),
        workers=workers,
    )
