"""Validate params.yaml before any work, and fingerprint the files that graphs and models read."""

from pathlib import Path

from ratecraft.core.device import choose_device
from ratecraft.core.errors import RatecraftError
from ratecraft.core.files import atomic_folder, sha256, write_text
from ratecraft.graphs.settings import files_of
from ratecraft.models.settings import word_files_of
from ratecraft.project import paths
from ratecraft.project.params import load_params


def _require(file: str, parameter: str) -> Path:
    if not Path(file).is_file():
        raise RatecraftError(
            f"{file}, named by {parameter} in params.yaml, does not exist. Correct the path, "
            "or restore the file with `dvc checkout` or `dvc pull`."
        )
    return Path(file)


def _fingerprint(files: list[str], parameter: str) -> str:
    for file in files:
        if not _require(file, parameter).absolute().is_relative_to(paths.RAW.absolute()) or (
            ".." in Path(file).parts
        ):
            raise RatecraftError(
                f"{file}, named by {parameter} in params.yaml, must be in {paths.RAW.as_posix()}, "
                "where DVC sees it change. Move it there."
            )
    return "".join(f"{sha256(Path(file))}\n" for file in files) or "no file\n"


def run() -> None:
    params = load_params()
    _require(params.data.path, "data.path")
    if params.device not in ("auto", "cpu"):
        choose_device(params.device)
    with atomic_folder(paths.CHECKED) as folder:
        write_text(folder / "params", "valid\n")
        for name, graph in params.graphs.items():
            fingerprint = _fingerprint(files_of(graph), f"graphs.{name}.file")
            write_text(folder / "graphs" / name, fingerprint)
        for name, model in params.models.items():
            fingerprint = _fingerprint(word_files_of(model), f"models.{name}.text.file")
            write_text(folder / "models" / name, fingerprint)
