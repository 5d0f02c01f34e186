"""Laying down a new git and DVC project."""

import shutil
import sys
from collections.abc import Callable
from copy import deepcopy
from pathlib import Path

from ratecraft.core.errors import RatecraftError
from ratecraft.core.files import write_text
from ratecraft.core.progress import tell
from ratecraft.parameters.annotated import params_text
from ratecraft.project import paths
from ratecraft.project.programs import run_in
from ratecraft.project.template_files import SMALL_FILES, pipeline_and_scripts
from ratecraft.starting.defaults import Content


def require_empty(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise RatecraftError(
            f"{folder} exists and is not empty, and init never overwrites. Name a new folder."
        )
    if shutil.which("git") is None:
        raise RatecraftError("git is not installed, and DVC needs it. Install git.")


def leave_books_in_place(folder: Path, content: Content, files: dict[str, Path]) -> Content:
    """A folder, or a book that is sampled, is too large to copy, so the project names its path.

    Such entries are taken out of `files`, which has the file for each path under data/raw.
    """
    data = deepcopy(content["data"])
    for section in filter(None, (data, data.get("claims_file"))):
        source = files.get(section["path"])
        if source is not None and (source.is_dir() or data.get("sample")):
            if folder.resolve().is_relative_to(source.resolve()):
                raise RatecraftError(
                    f"{folder} lies in {source}, so the project's results would become parts of "
                    "the book. Name a folder outside it."
                )
            del files[section["path"]]
            section["path"] = source.resolve().as_posix()
            tell(f"{source} is not copied. The project reads it where it is.")
    for source in (file for file in files.values() if file.is_dir()):
        raise RatecraftError(f"{source} is a folder. Give this table as one file.")
    return content | {"data": data}


def lay_down(folder: Path, content: Content, files: dict[str, Callable[[Path], object]]) -> None:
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
                tell(f"git has no {key}, so this project uses '{value}' until you set one here.")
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
