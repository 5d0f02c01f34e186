"""What each step's result depends on, so that a kept result can be known to still hold."""

from dataclasses import dataclass, field

from ratecraft.graphs.settings import files_of
from ratecraft.models.settings import BlendSettings, autoencoders_of, embeddings_of, word_files_of
from ratecraft.parameters.protection import attributes_of, fairness_model
from ratecraft.parameters.schema import Params

# A step, and the graph, model or the like that it is for.
Key = tuple[str, str]
CLEAN: Key = ("clean", "")


@dataclass(frozen=True)
class Needs:
    settings: dict[str, object]
    """By their names in params.yaml."""
    files: list[str] = field(default_factory=list)
    """Beside the portfolio's own."""
    steps: list[Key] = field(default_factory=list)


def reported_params(params: Params) -> dict[str, object]:
    hidden = {"cluster", "tuning", "simulations", "document"}
    return params.model_dump(mode="json", exclude_unset=True, exclude=hidden)


def needs_of(params: Params, step: str, name: str = "") -> Needs:
    def top(*keys: str) -> dict[str, object]:
        return {key: getattr(params, key) for key in keys}

    def own(section: str, *keys: str) -> dict[str, object]:
        return {f"{section}.{name}": getattr(params, section)[name]} | top(*keys)

    match step:
        case "clean":
            data = params.data.model_dump(mode="json", exclude={"title", "remark"})
            settings = {"data": data} | top("format", "seed", "clean", "split")
            settings |= top("refit") if params.data.sample else {}
            return Needs(settings, params.data.further_files)
        case "graph":
            return Needs(own("graphs", "format"), files_of(params.graphs[name]), [CLEAN])
        case "embed":
            graph = ("graph", params.embeddings[name].graph)
            return Needs(own("embeddings", "seed", "device"), steps=[graph])
        case "pretrain":
            inputs = [("embed", used) for used in params.autoencoders[name].embeddings]
            return Needs(own("autoencoders", "seed", "device"), steps=[CLEAN, *inputs])
        case "fit":
            model = params.models[name]
            inputs = [("embed", used) for used in embeddings_of(model)]
            inputs += [("pretrain", used) for used in autoencoders_of(model)]
            if isinstance(model, BlendSettings):
                inputs += [("fit", member) for member in model.models]
            settings = own("models", "seed", "device", "refit", "choice")
            return Needs(settings, word_files_of(model), [CLEAN, *inputs])
        case "calibrate":
            settings = top("seed", "calibration", "scorecard", "grades", "pricing")
            return Needs(settings, steps=[("fit", name)])
        case "explain":
            settings = own("models", "seed", "device", "explanations")
            if name == fairness_model(params):
                settings["attributes"] = attributes_of(params)
            return Needs(settings, word_files_of(params.models[name]), [("fit", name)])
        case "champion":
            inputs = [("calibrate", model) for model in params.models]
            return Needs({"models": sorted(params.models)}, steps=inputs)
    raise ValueError(f"There is no step '{step}'.")


def lineage(params: Params, step: str, name: str = "") -> Needs:
    """The needs of a step and of all the steps before it."""
    own = needs_of(params, step, name)
    settings, files = dict(own.settings), list(own.files)
    for earlier in (lineage(params, *key) for key in own.steps):
        settings |= earlier.settings
        files += earlier.files
    return Needs(dict(sorted(settings.items())), sorted(set(files)))
