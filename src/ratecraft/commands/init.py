"""`ratecraft init`: lay down a git and DVC project."""

import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ratecraft.core.errors import RatecraftError, suggestion
from ratecraft.examples.catalogue import EXAMPLES
from ratecraft.project.creating import lay_down, leave_books_in_place, require_empty
from ratecraft.reading.writing import write_parquet
from ratecraft.starting.defaults import Content
from ratecraft.starting.request import Request, coordinate_files, raw_name
from ratecraft.starting.survey import survey


def _lay_down(folder: Path, content: Content, files: dict[str, Callable[[Path], object]]) -> None:
    lay_down(folder, content, files)
    print(f"Made the project {folder}. Next: cd {folder} && dvc repro")


def _print_roles(roles: dict[str, str]) -> None:
    width = min(max(map(len, roles)), 40)
    print("\n".join(f"  {name:{width}}  {role}" for name, role in roles.items()))


def create_example(folder: Path, name: str, source: Path | None) -> None:
    if name not in EXAMPLES:
        raise RatecraftError(f"There is no example '{name}'. {suggestion(name, EXAMPLES)}")
    require_empty(folder)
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
    require_empty(folder)
    content, roles = survey(source, request)
    print("Roles of the columns; change them under `data` in params.yaml:")
    _print_roles(roles)
    given = [source, *coordinate_files(request).values(), *filter(None, [request.claims_file])]
    sources = {file.resolve() for file in given}
    files = {f"data/raw/{raw_name(file)}": file for file in given}
    if len(files) < len(sources):
        raise RatecraftError("Two of the files have one name. Rename one.")
    content = leave_books_in_place(folder, content, files)
    _lay_down(
        folder, content, {path: partial(shutil.copyfile, file) for path, file in files.items()}
    )
