"""Fingerprints of the package's own code."""

import hashlib
import re
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
# Every stage does this, and parsing the modules would take ten times as long.
_IMPORT = re.compile(r"^ *from ratecraft\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)

# These lead to every step, of which a stage takes only its own.
_JUNCTIONS = {PACKAGE / "engine" / "chain.py", PACKAGE / "project" / "store.py"}


@cache
def _source(file: Path) -> str:
    return file.read_text(encoding="utf-8")


@cache
def imported_by(module: Path) -> set[Path]:
    """The package's modules that this one imports, inside functions too, and its template."""
    files = [module.with_suffix(suffix) for suffix in (".html", ".css", ".js")]
    for origin, names in _IMPORT.findall(_source(module)):
        place = PACKAGE.joinpath(*origin.split("."))
        if place.is_dir():
            files += [place / f"{name}.py" for name in re.findall(r"\w+", names)]
        else:
            files.append(place.with_suffix(".py"))
    return {file for file in files if file.is_file()}


@cache
def code_fingerprint(*modules: Path) -> str:
    """A hash of the modules and of all that they import, whatever their line ends."""
    found, waiting = set(modules), list(modules)
    while waiting:
        module = waiting.pop()
        new = imported_by(module) - found
        if module in _JUNCTIONS:
            new &= _JUNCTIONS
        found |= new
        waiting += [file for file in new if file.suffix == ".py"]
    text = "".join(_source(file) for file in sorted(found, key=Path.as_posix))
    return hashlib.sha256(text.encode()).hexdigest()


def stage_fingerprint(stage: str) -> str:
    """Empty for a stage of the user's own."""
    places = (PACKAGE / folder / f"{stage}.py" for folder in ("project/stages", "engine/steps"))
    modules = [module for module in places if module.is_file()]
    return code_fingerprint(*modules) if modules else ""
