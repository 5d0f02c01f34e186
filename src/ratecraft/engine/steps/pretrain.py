"""Train one set of autoencoders."""

from collections.abc import Mapping

from ratecraft.engine.values import Made
from ratecraft.graphs.embedding import LevelEmbedding
from ratecraft.networks.pretraining import pretrain
from ratecraft.networks.shape import Pretrained
from ratecraft.parameters.recipe import Recipe
from ratecraft.portfolio.table import Portfolio


def make_autoencoders(
    recipe: Recipe, name: str, train: Portfolio, embeddings: Mapping[str, LevelEmbedding]
) -> Made[Pretrained]:
    settings = recipe.autoencoders[name]
    done = pretrain(settings, train, embeddings, seed=recipe.seed, device=recipe.device)
    return Made(done.pretrained, done.tables)
