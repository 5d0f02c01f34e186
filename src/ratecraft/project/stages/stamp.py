"""Fingerprint each stage's code: its script, its module and all that the module imports."""

import ast
import hashlib
from functools import cache
from pathlib import Path

from ratecraft.core.files import atomic_folder
from ratecraft.project import paths
from ratecraft.project.stages.locate import PACKAGE


@cache
def _imports(module: Path) -> set[Path]:
    """The package's modules that this one imports, inside functions too, and its templates."""
    names = []
    source = module.read_bytes()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    own = [name.split(".")[1:] for name in names if name.startswith("ratecraft.")]
    files = [PACKAGE.joinpath(*parts).with_suffix(".py") for parts in own]
    return {file for file in (*files, module.with_suffix(".html")) if file.is_file()}


def code_fingerprint(module: Path) -> str:
    found, waiting = {module}, [module]
    while waiting:
        new = _imports(waiting.pop()) - found
        found |= new
        waiting += [file for file in new if file.suffix == ".py"]
    digest = hashlib.sha256()
    for file in sorted(found, key=Path.as_posix):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def run() -> None:
    with atomic_folder(paths.STAMPS) as folder:
        for script in Path("stages").glob("*.py"):
            module = Path(__file__).resolve().with_name(script.name)
            code = code_fingerprint(module) if module.is_file() else ""
            text = f"{code}\n{script.read_text(encoding='utf-8')}"
            (folder / script.stem).write_bytes(text.encode())
