"""Scoring from Python. Importing this loads no heavy library."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from ratecraft.core.errors import RatecraftError, suggestion
from ratecraft.core.files import read_json
from ratecraft.project import paths

if TYPE_CHECKING:
    import pandas as pd

    from ratecraft.models.saved import SavedModel


class Model:
    """A fitted model that prices raw rows. Get one from `load_model`."""

    def __init__(self, saved: "SavedModel") -> None:
        self._saved = saved

    @property
    def name(self) -> str:
        return self._saved.name

    def predict(self, table: "pd.DataFrame", *, explain: bool = False) -> "pd.DataFrame":
        """The columns that `ratecraft predict` writes, on the index of `table`."""
        import pandas as pd

        from ratecraft.reading.formats import from_frame

        if not isinstance(table, pd.DataFrame) or len(table) == 0:
            raise RatecraftError("predict needs a pandas DataFrame with at least one row.")
        return self._saved.score(from_frame(table), explain=explain).set_axis(table.index)


def _champion(project: Path) -> str | None:
    try:
        return str(read_json(project / paths.SUMMARY)["champion"])
    except (OSError, ValueError, KeyError):
        return None


def _was_removed(project: Path, name: str) -> bool:
    """DVC leaves the outputs of a stage that is gone. A params.yaml in mid-edit stops no price."""
    from ratecraft.parameters.schema import parse_yaml

    try:
        content = parse_yaml((project / paths.PARAMS).read_text(encoding="utf-8-sig"), "")
        return name not in map(str, content["models"])
    except (RatecraftError, ValueError, KeyError, TypeError):
        return False


def load_saved(path: Path, name: str | None) -> "SavedModel":
    from ratecraft.core.storage import ARRAYS, STRUCTURE
    from ratecraft.models.saved import SavedModel

    if (path / STRUCTURE).exists() or (path / ARRAYS).exists():
        return SavedModel.load(path)
    if not path.is_dir():
        raise RatecraftError(f"{path} is not a folder. Give a project's folder, or a model's.")
    project = paths.find_project(path)
    fitted = sorted(folder.name for folder in (project / paths.MODELS).glob("[!.]*"))
    name = name or _champion(project)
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


def load_named(name: str | None) -> "SavedModel":
    """For --model. A model's name holds no slash, so a path is never mistaken for one."""
    is_path = name is not None and Path(name).name != name
    return load_saved(Path(str(name)), None) if is_path else load_saved(Path(), name)


def load_model(path: str | os.PathLike[str] = ".", name: str | None = None) -> Model:
    """Load a model from a project, or from a copy of its folder under data/models.

    In a project, `name` defaults to the champion, which the report names.
    """
    return Model(load_saved(Path(path), name))
