"""The parameters that define the fits, and the `tuning` section of params.yaml."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from ratecraft.cleaning.settings import CleanSettings
from ratecraft.core.device import DEVICE_PATTERN
from ratecraft.core.errors import suggestion
from ratecraft.core.settings import Name, Settings
from ratecraft.graphs.settings import EmbeddingSettings, GraphSettings
from ratecraft.models.settings import (
    BlendSettings,
    FrequencySeveritySettings,
    GlmSettings,
    ModelSettings,
    NeuralSettings,
    controls_of,
    embeddings_of,
    fits_on_validation,
    has_prior,
    networks_of,
    parts_of,
    with_rules,
)
from ratecraft.networks.settings import AutoencoderSettings
from ratecraft.parameters.protection import require_unread
from ratecraft.portfolio.settings import DataSettings, SplitSettings

_USUAL_MEMBERS = ("tariff", "gbm", "network", "localglmnet", "premium", "anchored")


def _require(name: str, section: str, defined: dict[str, Any], where: str) -> None:
    if name not in defined:
        raise ValueError(f"{where}: '{name}' is not under `{section}`. {suggestion(name, defined)}")


class Recipe(Settings):
    seed: int = Field(1, ge=0, lt=2**31)
    """Seed of the split and of every fit."""
    device: str = Field("auto", pattern=DEVICE_PATTERN)
    """`auto`, `cpu`, `mps`, `cuda` or `cuda:N`. `auto` takes CUDA, then MPS, then the CPU."""
    data: DataSettings
    """The portfolio and the roles of its columns."""
    clean: CleanSettings = CleanSettings()
    """Cleaning, fitted on training rows and replayed when scoring."""
    split: SplitSettings = SplitSettings()
    """Training, validation and test rows."""
    graphs: dict[Name, GraphSettings] = {}
    """Graphs over the levels of a category, by name."""
    embeddings: dict[Name, EmbeddingSettings] = {}
    """node2vec embeddings of those graphs, by name."""
    autoencoders: dict[Name, AutoencoderSettings] = {}
    """Autoencoders that networks can start from, by name."""
    models: dict[Name, ModelSettings] = Field(min_length=1)
    """The models to fit and compare, by name."""

    @model_validator(mode="before")
    @classmethod
    def _follow_the_models(cls, given: Any) -> Any:
        """So that removing a default model, or enlarging a network, takes one edit and not two."""
        if not isinstance(given, dict) or not isinstance(given.get("models"), dict):
            return given
        models = {name: item for name, item in given["models"].items() if isinstance(item, dict)}
        given = given | {"models": dict(given["models"])}
        for name, model in models.items():
            if model.get("kind") == "blend" and isinstance(named := model.get("models"), list):
                left = [item for item in named if item not in _USUAL_MEMBERS or item in models]
                given["models"][name] = model | {"models": left or named}
            source, sources = model.get("autoencoder"), given.get("autoencoders")
            if (
                isinstance(source, str)
                and isinstance(sources, dict)
                and isinstance(sources.get(source), dict)
            ):
                wanted = [
                    m.get("members") for m in models.values() if m.get("autoencoder") == source
                ]
                most = max([8, *(count for count in wanted if isinstance(count, int))])
                own = sources[source] if most == 8 else {"members": most} | sources[source]
                given["autoencoders"] = sources | {source: own}
        return given

    @model_validator(mode="before")
    @classmethod
    def _blends_hand_down_their_rules(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(given.get("models"), dict):
            return given
        models = dict(given["models"])
        for name, blend in given["models"].items():
            if not (
                isinstance(blend, dict) and blend.get("kind") == "blend" and blend.get("factors")
            ):
                continue
            named = blend["models"] if isinstance(blend.get("models"), list) else []
            for member in (own for own in models if own in named):
                if isinstance(models[member], dict) and models[member].get("prior"):
                    raise ValueError(
                        f"models.{name}.factors cannot hold in '{member}', which starts from "
                        "today's price. Remove that member from the blend."
                    )
                models[member] = with_rules(models[member], blend["factors"])
        return given | {"models": models}

    @model_validator(mode="after")
    def _names_resolve(self) -> Self:
        require_unread(self)
        for name, embedding in self.embeddings.items():
            _require(embedding.graph, "graphs", self.graphs, f"embeddings.{name}.graph")
        for name, autoencoder in self.autoencoders.items():
            for used in autoencoder.embeddings:
                _require(used, "embeddings", self.embeddings, f"autoencoders.{name}.embeddings")
        for name, model in self.models.items():
            for used in embeddings_of(model):
                _require(used, "embeddings", self.embeddings, f"models.{name}.embeddings")
            for network in networks_of(model):
                self._check_pretraining(f"models.{name}", network)
            for part in parts_of(model):
                if isinstance(part, GlmSettings) and part.territory == "classes":
                    self._check_classes(f"models.{name}", part)
            if isinstance(model, BlendSettings):
                self._check_members(f"models.{name}.models", model)
            if has_prior(model) and not self.data.current:
                raise ValueError(
                    f"models.{name} starts from today's price. Name that column in data.current, "
                    "or remove the model."
                )
            controls = {*controls_of(model, True), *controls_of(model, "average")}
            if controls - {*self.data.protected} and self.clean.impute != "median":
                raise ValueError(
                    f"models.{name} has a control, which `clean.impute: {self.clean.impute}` would "
                    "read to fill other columns. Use `impute: median`, or protect the column."
                )
            if isinstance(model, FrequencySeveritySettings) and not (
                (self.data.claims or (model.by_peril and self.data.perils))
                and self.data.family == "tweedie"
            ):
                raise ValueError(
                    f"models.{name} needs a target of amounts: set data.family to tweedie, and "
                    "data.claims to the column of claim counts."
                )
        return self

    def _check_members(self, where: str, blend: BlendSettings) -> None:
        for name in blend.models:
            _require(name, "models", self.models, where)
            if isinstance(self.models[name], BlendSettings) or blend.models.count(name) > 1:
                raise ValueError(f"{where}: '{name}' is a blend, or is named twice. Remove it.")
            if fits_on_validation(self.models[name]):
                raise ValueError(
                    f"{where}: '{name}' is fitted on the validation rows, which weigh the members. "
                    "Remove it, or its fit_on_validation."
                )

    def _check_classes(self, where: str, model: GlmSettings) -> None:
        for name in model.embeddings:
            if self.embeddings[name].classes is None:
                raise ValueError(f"{where} uses classes, so set embeddings.{name}.classes.")

    def _check_pretraining(self, where: str, model: NeuralSettings) -> None:
        if model.autoencoder is None:
            return
        _require(model.autoencoder, "autoencoders", self.autoencoders, f"{where}.autoencoder")
        source, there = self.autoencoders[model.autoencoder], f"autoencoders.{model.autoencoder}"
        if model.members > source.members:
            raise ValueError(
                f"{where} has {model.members} members, and each needs its own autoencoder. "
                f"Raise {there}.members from {source.members}."
            )
        layer = source.first_layer
        if layer is not None and (layer.units, source.scaling) != (model.hidden[0], model.scaling):
            raise ValueError(
                f"{where} has {model.hidden[0]} units in its first layer, and {model.scaling} "
                f"scaling. Set {there}.first_layer.units and {there}.scaling to the same."
            )


class Dimension(Settings):
    parameter: str
    """Its full name, under `graphs`, `embeddings`, `autoencoders` or `models`."""
    values: list[Any] | None = Field(None, min_length=1)
    """The values to try."""
    low: int | float | None = None
    """Or the low end of a range. Two whole numbers make a range of whole numbers."""
    high: int | float | None = None
    """The high end of that range."""
    log: bool = False
    """Draw from the range on a logarithmic scale."""

    @model_validator(mode="after")
    def _values_or_range(self) -> Self:
        if not self.parameter.startswith(("graphs.", "embeddings.", "autoencoders.", "models.")):
            raise ValueError("only graphs, embeddings, autoencoders and models can be tuned.")
        ranged = self.low is not None and self.high is not None and self.low < self.high
        if ranged == (self.values is not None):
            raise ValueError("give either `values`, or `low` and a greater `high`.")
        if self.log and (self.low or 0) <= 0:
            raise ValueError("a logarithmic range needs `low` above zero.")
        return self


class Search(Settings):
    method: Literal["random", "grid", "hyperband"] = "random"
    """How to search. `hyperband` starts trials with few epochs or rounds, and stops the poor ones
    early.
    """
    trials: int = Field(20, ge=1)
    """Number of trials. A grid tries all its points."""
    space: list[Dimension] = Field(min_length=1)
    """The parameters to search."""
    keep: int = Field(1, ge=1)
    """How many of the best settings go on to the next search, under `then`."""

    @model_validator(mode="after")
    def _grid_has_values(self) -> Self:
        if self.method == "grid" and any(item.values is None for item in self.space):
            raise ValueError("a grid needs `values` for every parameter, not ranges.")
        return self


class TuningSettings(Search):
    folds: int | None = Field(None, ge=3)
    """Cross-validate over the training and validation rows. Unset: score on validation rows."""
    then: list[Search] = []
    """Further searches, with the same keys. Each starts from the best of the one before."""
