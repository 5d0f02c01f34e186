"""`ratecraft document`: what a validator needs to know of one model, as a page to print."""

import shutil
from contextlib import chdir
from pathlib import Path

from ratecraft.core.errors import RatecraftError, listing, suggestion
from ratecraft.core.files import read_json, write_text
from ratecraft.core.storage import STRUCTURE
from ratecraft.engine.needs import reported_params
from ratecraft.parameters.schema import Params
from ratecraft.project import paths
from ratecraft.project.freshness import why_stale
from ratecraft.project.programs import run_in
from ratecraft.project.searches import read_searches
from ratecraft.project.store import open_chain
from ratecraft.report.document.dossier import Origin, require_html


def _git(*words: str) -> str:
    return run_in(Path(), "git", *words, required=False) if shutil.which("git") else ""


def _origin(name: str) -> Origin:
    facts = {"Checksum of the model": read_json(paths.MODELS / name / STRUCTURE)["sha256"]}
    if not (commit := _git("rev-parse", "--verify", "--quiet", "HEAD")):
        return Origin(facts, "There is no commit. Put the project under git, and commit it.")
    lines = _git("-c", "core.quotePath=false", "status", "--porcelain", "--", ".").splitlines()
    if not (changed := [line.split(maxsplit=1)[1] for line in lines]):
        return Origin({"Commit": commit} | facts)
    return Origin(
        {"Commit": f"{commit}, with changes that are not committed"} | facts,
        f"The commit lacks changes to {listing(changed)}, so it may not reproduce this. Commit "
        "them, and write the document again.",
    )


def _require_fresh(params: Params, name: str) -> None:
    """Other commands only warn. A document would give parameters that its figures are not from."""
    reason = why_stale(Path(), None) or why_stale(Path(), name)
    then, now = read_json(paths.SUMMARY).get("parameters", {}), reported_params(params)
    if reason is None and (keys := [key for key in then | now if then.get(key) != now.get(key)]):
        reason = f"these have changed since: {listing(keys)} in params.yaml"
    if reason is not None:
        raise RatecraftError(
            f"The results of the last run are stale: {reason}. Run `dvc repro`, so that the "
            "document describes the project as it is."
        )


def write_document(name: str | None, out: Path | None) -> None:
    if out is not None:
        require_html(out)
    with chdir(paths.find_project(Path())):
        chain = open_chain()
        params = chain.params
        if name is not None and name not in params.models:
            raise RatecraftError(f"There is no model '{name}'. {suggestion(name, params.models)}")
        if not paths.SUMMARY.is_file():
            raise RatecraftError("The document needs a finished run. Run `dvc repro` first.")
        name = name or str(read_json(paths.SUMMARY)["champion"])
        _require_fresh(params, name)
        # Loading it says what to do if it is missing or damaged.
        chain.calibrate(name)
        page = chain.document(name, params.document, _origin(name), read_searches())
    out = out or Path("exports") / f"document_{name}.html"
    write_text(out, page)
    print(f"Wrote the document of {name}: {out}. To get a PDF, print it from a browser.")
