"""Validate params.yaml before any work, and stamp what each stage depends on."""

from pathlib import Path

from ratecraft.core.device import choose_device
from ratecraft.core.errors import RatecraftError
from ratecraft.core.files import atomic_folder, write_text
from ratecraft.graphs.settings import files_of
from ratecraft.models.settings import word_files_of
from ratecraft.parameters.schema import Params
from ratecraft.project import paths
from ratecraft.project.params import load_params
from ratecraft.project.routes import KINDS, inputs_of
from ratecraft.project.stamps import Stamp, file_fingerprint, simulation_behind, stamps
from ratecraft.project.upgrading import first_format, pipeline_format

_RESTORE = "Correct the path, or restore the file with `dvc checkout` or `dvc pull`."


def _named_files(params: Params) -> dict[Path, tuple[str, list[str]]]:
    """For each graph and model, the parameter that names files, and those files."""
    return {
        Path("graphs", name): (f"graphs.{name}.file", files_of(graph))
        for name, graph in params.graphs.items()
    } | {
        Path("models", name): (f"models.{name}.text.file", word_files_of(model))
        for name, model in params.models.items()
    }


def _absent(file: str, params: Params) -> bool:
    return not Path(file).exists() and simulation_behind(file, params) is None


def _require_files(params: Params) -> None:
    # A stage of the user's own may be about to write the portfolio.
    portfolio = params.data.path
    pipeline = paths.PIPELINE.read_bytes() if paths.PIPELINE.is_file() else b""
    if _absent(portfolio, params) and portfolio.encode() not in pipeline:
        raise RatecraftError(
            f"{portfolio}, named by data.path in params.yaml, does not exist. {_RESTORE}"
        )
    claims = ("data.claims_file.path", params.data.further_files)
    for parameter, files in (claims, *_named_files(params).values()):
        for file in files:
            named = f"{file}, named by {parameter} in params.yaml,"
            if _absent(file, params):
                raise RatecraftError(
                    f"{named} does not exist. {_RESTORE} If a stage of your own writes it, add "
                    "it to the deps of `check`."
                )
            inside = Path(file).absolute().is_relative_to(paths.RAW.absolute())
            # A book is too large to copy, so its claims stay where they are too.
            in_place = files is claims[1] and (params.data.sample or Path(file).is_dir())
            if (not inside or ".." in Path(file).parts) and not in_place:
                raise RatecraftError(
                    f"{named} must be in {paths.RAW.as_posix()}, with the project's other data. "
                    "Move it there."
                )


def _write_first_format(params: Params) -> None:
    with atomic_folder(first_format.CHECKED) as folder:
        write_text(folder / "params", "valid\n")
        for place, (_, files) in _named_files(params).items():
            hashes = "".join(f"{file_fingerprint(file, params)}\n" for file in files)
            write_text(folder / place, hashes or "no file\n")


def run() -> None:
    params = load_params()
    _require_files(params)
    if params.device not in ("auto", "cpu"):
        choose_device(params.device)
    kinds = {model.kind for model in params.models.values()}
    if first_format.in_use() and "blend" in kinds:
        raise RatecraftError(
            "This project's pipeline has no stage for a blend. Run `ratecraft upgrade`."
        )
    later = (params.refit, params.data.claims_file, params.data.start, params.pricing)
    if first_format.in_use() and any(later):
        raise RatecraftError(
            "This project's pipeline cannot follow `refit`, `claims_file`, `start` or `pricing`. "
            "Run `ratecraft upgrade`."
        )
    if first_format.in_use():
        _write_first_format(params)
        return
    paths.keep_folders(paths.GRAPHS, paths.EMBEDDINGS, paths.AUTOENCODERS)
    paths.keep_folders(*(paths.KINDS / kind for kind in kinds - {"blend"}))
    if pipeline_format() >= 3:
        unrouted = [name for name, model in params.models.items() if model.kind not in KINDS]
        paths.keep_folders(*(inputs_of(params, "fit", name) for name in unrouted))
    with atomic_folder(paths.STAMPS) as folder:
        for stamp in stamps(params):
            write_text(folder / stamp.place, stamp.text(params))
        paths.keep_folders(folder / "pretrain")
        # A user's own stage can depend on the stamp of its script too.
        for script in paths.SCRIPTS.glob("*.py"):
            if not (folder / script.stem).exists():
                write_text(folder / script.stem, Stamp(script.stem).text(params))
