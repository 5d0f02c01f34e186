"""Finding a fitted model by its name or its folder, and what a user must know about it."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ratecraft.core.errors import RatecraftError, suggestion
from ratecraft.core.files import read_json
from ratecraft.core.progress import tell
from ratecraft.project import paths

if TYPE_CHECKING:
    from ratecraft.models.saved import SavedModel


def _champion(project: Path) -> str | None:
    try:
        return str(read_json(project / paths.SUMMARY)["champion"])
    except (OSError, ValueError, KeyError):
        return None


def _written(project: Path, section: str) -> dict[Any, Any] | None:
    """A section as it stands, since a params.yaml in mid-edit must stop no price."""
    from ratecraft.parameters.schema import parse_yaml

    try:
        content = parse_yaml((project / paths.PARAMS).read_text(encoding="utf-8-sig"), "")
        return dict(content[section])
    except (RatecraftError, ValueError, KeyError, TypeError):
        return None


def _priced(project: Path) -> str | None:
    """The model that `pricing` names, which is the default before any report says so."""
    name = (_written(project, "pricing") or {}).get("model")
    return None if name is None else str(name)


def _was_removed(project: Path, name: str) -> bool:
    """DVC leaves the outputs of a stage that is gone."""
    models = _written(project, "models")
    return models is not None and name not in map(str, models)


def is_model_folder(path: Path) -> bool:
    from ratecraft.core.storage import ARRAYS, STRUCTURE

    return (path / STRUCTURE).exists() or (path / ARRAYS).exists()


def load_saved(path: Path, name: str | None) -> "SavedModel":
    from ratecraft.models.saved import SavedModel

    if is_model_folder(path):
        return SavedModel.load(path)
    if not path.is_dir():
        raise RatecraftError(f"{path} is not a folder. Give a project's folder, or a model's.")
    project = paths.find_project(path)
    fitted = sorted(folder.name for folder in (project / paths.MODELS).glob("[!.]*"))
    name = name or _priced(project) or _champion(project)
    if not fitted or name is None:
        raise RatecraftError(f"{project} has no finished run. Run `dvc repro` there first.")
    if name not in fitted:
        raise RatecraftError(f"There is no fitted model '{name}'. {suggestion(name, fitted)}")
    if _was_removed(project, name):
        raise RatecraftError(
            f"The model '{name}' is no longer in params.yaml, so what is saved of it may be out "
            "of date. Run `dvc repro` and use another, or give the path of its folder, "
            f"{(paths.MODELS / name).as_posix()}, to price with it all the same."
        )
    return SavedModel.load(project / paths.MODELS / name)


def _about_rules(project: Path, name: str, *, asked: bool) -> Iterator[str]:
    from ratecraft.models.obedience import in_words, most_obedient, rules_broken, rules_obeyed
    from ratecraft.project.params import load_params

    try:
        models = load_params(project / paths.PARAMS).models
    except RatecraftError:
        return
    if name not in models:
        return
    if broken := rules_broken(models, name):
        others = [other for other in most_obedient(models) if not rules_broken(models, other)]
        remedy = f"--model {others[0]} does." if others else "No model has all of the rules."
        yield f"Warning: {name} does not obey your rules ({in_words(broken)}). {remedy}"
    elif not asked and (obeyed := rules_obeyed(models, name)):
        yield f"Prices come from {name}, because it obeys your rules ({in_words(obeyed)})."


def load_named(name: str | None) -> "SavedModel":
    """For a command's --model, with any warnings. A name holds no slash, so is never a path."""
    from ratecraft.project.freshness import staleness

    if name is not None and Path(name).name != name:
        return load_saved(Path(name), None)
    model, project = load_saved(Path(), name), paths.find_project(Path())
    name = name or _priced(project)
    # The choice of the default model rests on every model's results.
    stale = (name is None and staleness(project, None)) or staleness(project, model.name)
    for message in filter(None, [stale, *_about_rules(project, model.name, asked=bool(name))]):
        tell(message)
    return model
