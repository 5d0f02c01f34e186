"""What pretraining, a graph and a GLM beneath add to the default network. No test row is used."""

from contextlib import chdir

import numpy as np
import pandas as pd

from common import project, repro, show
from ratecraft.evaluation.comparison import compute_difference
from ratecraft.evaluation.scored import Scored
from ratecraft.graphs.embedding import LevelEmbedding
from ratecraft.models.fitting import fit_model
from ratecraft.models.interface import Resources
from ratecraft.models.settings import GbmSettings, NetworkSettings
from ratecraft.networks.pretraining import pretrain
from ratecraft.networks.settings import AutoencoderSettings
from ratecraft.project.store import load_portfolio


def compare(title, portfolio, variants, embeddings, rows):
    """Fit on `rows` of the learning rows, and score on a fifth of them that is held out."""
    learning = portfolio.part("train", "validation")
    order = np.random.default_rng(0).permutation(len(learning))
    held, rest = learning.rows(order[: len(order) // 5]), order[len(order) // 5 :][:rows]
    train, validation = (
        learning.rows(rest[len(rest) // 10 :]),
        learning.rows(rest[: len(rest) // 10]),
    )
    graphs = {"embeddings": list(embeddings)}
    source = AutoencoderSettings(**graphs, first_layer={})
    pretrained = pretrain(source, train, embeddings, seed=1, device="cpu").pretrained
    resources = Resources(1, "cpu", embeddings, {"two": pretrained})
    variants = {
        "default": NetworkSettings(**graphs),
        "pretrained": NetworkSettings(**graphs, autoencoder="two"),
        "no GLM beneath": NetworkSettings(**graphs, glm=None),
        "no GLM, pretrained": NetworkSettings(**graphs, glm=None, autoencoder="two"),
    } | variants
    scored = {
        name: Scored.of(
            held, fit_model(settings, train, validation, resources).predictor.link(held.table)
        )
        for name, settings in variants.items()
    }
    changes = [compute_difference(item, scored["default"]) for item in scored.values()]
    table = pd.DataFrame(changes, index=list(scored))[["difference", "standard_error"]]
    show(f"{title}: deviance times 100, less the default's", 100 * table)


if __name__ == "__main__":
    with project("bemtpl97", "--example", "bemtpl97") as folder, chdir(folder):
        repro(folder, "embed")
        postcodes = {"postcode": LevelEmbedding.load(folder / "data/embeddings/postcode/model")}
        others = {
            "postcode as levels": NetworkSettings(),
            "no geography": NetworkSettings(exclude=["postcode"]),
            "gbm": GbmSettings(leaves=6, include=["lat", "long"], exclude=["postcode"]),
        }
        compare("beMTPL97", load_portfolio(), others, postcodes, None)
    with project("fremtpl2-example", "--example", "fremtpl2") as folder, chdir(folder):
        repro(folder, "clean")
        compare(
            "freMTPL2, 30,000 rows", load_portfolio(), {"gbm": GbmSettings(leaves=6)}, {}, 30_000
        )
