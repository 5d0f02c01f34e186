"""Reading a project's params.yaml."""

from pathlib import Path

from ratecraft.core.errors import RatecraftError
from ratecraft.parameters.schema import Params, parse_params
from ratecraft.project import paths


def read_text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except UnicodeError as error:
        raise RatecraftError(f"{path} is not UTF-8. Save it as UTF-8.") from error


def load_params(path: Path = paths.PARAMS) -> Params:
    if not path.is_file():
        raise RatecraftError(f"{path} does not exist. Run this in the project's folder.")
    return parse_params(read_text(path), path.name)
