"""`ratecraft init`: lay down a git and DVC project."""

import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ratecraft.core.errors import RatecraftError, suggestion
from ratecraft.core.files import write_text
from ratecraft.examples.catalogue import EXAMPLES
from ratecraft.parameters.annotated import params_text
from ratecraft.project import paths
from ratecraft.project.programs import run_in
from ratecraft.project.template_files import SMALL_FILES, pipeline_and_scripts
from ratecraft.reading.writing import write_parquet
from ratecraft.starting.defaults import Content
from ratecraft.starting.request import Request, coordinate_files, raw_name
from ratecraft.starting.survey import survey


def _require_empty(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise RatecraftError(
            f"{folder} exists and is not empty, and init never overwrites. Name a new folder."
        )
    if shutil.which("git") is None:
        raise RatecraftError("git is not installed, and DVC needs it. Install git.")


def _lay_down(folder: Path, content: Content, files: dict[str, Callable[[Path], object]]) -> None:
    """`files` has, for each path under data/raw, what puts the file there."""
    text, existed = params_text(content), folder.exists()
    try:
        write_text(folder / paths.PARAMS, text)
        for name, body in SMALL_FILES.items():
            write_text(folder / name, body)
        pipeline, stages = pipeline_and_scripts()
        shutil.copyfile(pipeline, folder / paths.PIPELINE)
        shutil.copytree(
            stages, folder / paths.SCRIPTS, ignore=shutil.ignore_patterns("__pycache__")
        )
        run_in(folder, "git", "init", "--quiet")
        # Experiments are commits, so DVC needs some identity.
        for key, value in (("user.name", "ratecraft"), ("user.email", "ratecraft@localhost")):
            if not run_in(folder, "git", "config", key, required=False):
                run_in(folder, "git", "config", key, value)
                print(f"git has no {key}, so this project uses '{value}' until you set one here.")
        if files:
            (folder / paths.RAW).mkdir(parents=True)
            for path, place in files.items():
                place(folder / path)
            run_in(folder, sys.executable, "-m", "dvc", "add", *files)
        run_in(folder, "git", "add", "--all")
        run_in(
            folder,
            "git",
            "-c",
            "commit.gpgsign=false",
            "commit",
            "--quiet",
            "-m",
            "Start a ratecraft project",
        )
    except BaseException:
        # The folder was empty, so all that is in it is ours.
        shutil.rmtree(folder, ignore_errors=True)
        if existed:
            folder.mkdir(exist_ok=True)
        raise
    print(f"Made the project {folder}. Next: cd {folder} && dvc repro")


def _print_roles(roles: dict[str, str]) -> None:
    width = min(max(map(len, roles)), 40)
    print("\n".join(f"  {name:{width}}  {role}" for name, role in roles.items()))


def create_example(folder: Path, name: str, source: Path | None) -> None:
    if name not in EXAMPLES:
        raise RatecraftError(f"There is no example '{name}'. {suggestion(name, EXAMPLES)}")
    _require_empty(folder)
    example, content = EXAMPLES[name], EXAMPLES[name].params()
    if example.portfolio is None:
        if source is not None:
            raise RatecraftError("The simulated example draws its own data. Leave out --data.")
        _lay_down(folder, content, {})
        return
    print(f"Preparing {name}; reading a large R file can take a minute.", flush=True)
    with tempfile.TemporaryDirectory() as downloads:
        table = example.portfolio(Path(downloads), source)
    data = content["data"]
    roles = {data[role]: role for role in ("target", "exposure", "id") if role in data}
    _print_roles(
        roles | {c: role for role in ("numeric", "categorical", "text") for c in data.get(role, [])}
    )
    _lay_down(folder, content, {data["path"]: partial(write_parquet, table)})


def create_project(folder: Path, source: Path, request: Request) -> None:
    _require_empty(folder)
    content, roles = survey(source, request)
    print("Roles of the columns; change them under `data` in params.yaml:")
    _print_roles(roles)
    given = [source, *coordinate_files(request).values(), *filter(None, [request.claims_file])]
    sources = {file.resolve() for file in given}
    files = {f"data/raw/{raw_name(file)}": file for file in given}
    if len(files) < len(sources):
        raise RatecraftError("Two of the files have one name. Rename one.")
    _lay_down(
        folder, content, {path: partial(shutil.copyfile, file) for path, file in files.items()}
    )
