"""The folders in which each model and autoencoder finds just the inputs that it uses.

DVC lets a stage's inputs follow a model's kind, but nothing else in its settings. So only the kind
`network` waits for pretraining, and `gbm` does not even wait for the embeddings.
"""

from dataclasses import dataclass
from pathlib import Path

from ratecraft.models.settings import autoencoders_of, embeddings_of
from ratecraft.parameters.schema import Params
from ratecraft.project import paths
from ratecraft.project.upgrading import pipeline_format

# The kinds that a `route` stage serves. The others use neither embeddings nor autoencoders.
KINDS = ("glm", "localglmnet", "frequency_severity", "network")


@dataclass(frozen=True)
class Route:
    name: str
    embeddings: list[str]
    autoencoders: list[str]


def inputs_of(params: Params, step: str, name: str, project: Path = Path()) -> Path:
    if step == "pretrain":
        return paths.INPUTS / "autoencoders" / name
    if step in ("fit", "explain"):
        by_kind = pipeline_format(project) >= 3
        return paths.INPUTS / (params.models[name].kind if by_kind else "models") / name
    return paths.DATA


def sections() -> tuple[str, ...]:
    return ("autoencoders", *(KINDS if pipeline_format() >= 3 else ["models"]))


def pretrains_itself(section: str) -> bool:
    """Whether the stage runs before `pretrain`, and so repeats it for a model that needs it."""
    return section in KINDS and section != "network"


def routes(params: Params, section: str) -> list[Route]:
    if section == "autoencoders":
        return [Route(name, item.embeddings, []) for name, item in params.autoencoders.items()]
    return [
        Route(name, embeddings_of(model), autoencoders_of(model))
        for name, model in params.models.items()
        if section in ("models", model.kind)
    ]
