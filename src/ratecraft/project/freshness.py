"""Whether a project's results still follow from its parameters and its data.

`calibrate` and `report` leave a receipt of all the settings and files behind their results. Their
stamps hold the same settings, so they run again whenever a receipt would go out of date.
"""

import hashlib
import json
from pathlib import Path
from typing import Any

from ratecraft.core.checksums import checksum
from ratecraft.core.errors import RatecraftError, listing
from ratecraft.core.files import read_json, write_json
from ratecraft.engine.needs import lineage
from ratecraft.models.settings import with_edits
from ratecraft.parameters.schema import Params
from ratecraft.project import paths
from ratecraft.project.locks import passed_over
from ratecraft.project.params import load_params
from ratecraft.project.stamps import settings_behind, simulation_behind
from ratecraft.version import __version__

RECEIPT = "receipt.json"


def _step(model: str | None) -> tuple[str, str]:
    return ("champion", "") if model is None else ("calibrate", model)


def _digests(params: Params, model: str | None) -> dict[str, str]:
    return {
        key: hashlib.sha256(json.dumps(value).encode()).hexdigest()
        for key, value in settings_behind(params, *_step(model)).items()
    }


def _receipt(params: Params, model: str | None, project: Path, known: dict[str, str]) -> Any:
    """A file that is absent has no entry: a colleague may have fetched only the results."""
    files = [params.data.path, *lineage(params, *_step(model)).files]
    unedited = {name: with_edits(own, {}) for name, own in params.models.items()}
    return {
        "ratecraft": __version__,
        "settings": _digests(params, model),
        "unedited": _digests(params.model_copy(update={"models": unedited}), model),
        "files": {
            file: known.get(file) or checksum(project / file, project / paths.CHECKSUMS)
            for file in files
            if (project / file).exists() and simulation_behind(file, params) is None
        },
    }


def write_receipt(params: Params, model: str | None, checksums: list[str], folder: Path) -> None:
    """For one model's price, or with None for the whole run. `checksums` are those of `clean`."""
    known = dict(zip([params.data.path, *params.data.further_files], checksums, strict=True))
    write_json(folder / RECEIPT, _receipt(params, model, Path(), known))


def why_stale(project: Path, model: str | None, *, but_for_edits: bool = False) -> str | None:
    try:
        params = load_params(project / paths.PARAMS)
    except RatecraftError:
        return "params.yaml has been changed, and has an error now"
    if model is not None and model not in params.models:
        return "it is no longer in params.yaml"
    try:
        then = read_json(project / (paths.CALIBRATION / model if model else paths.SCORES) / RECEIPT)
    except (OSError, ValueError):
        return "there is no record of the parameters and data behind them, as with earlier releases"
    if then["ratecraft"] != __version__:
        return f"ratecraft {then['ratecraft']} made them, and this is {__version__}"
    now = _receipt(params, model, project, {})
    part = "unedited" if but_for_edits and "unedited" in then else "settings"
    keys = [key for key, value in now[part].items() if then[part].get(key) != value]
    changed = [f"{listing(keys)} in params.yaml"] if keys else []
    changed += [file for file, value in now["files"].items() if then["files"].get(file) != value]
    if changed:
        return f"these have changed since: {'; '.join(changed)}"
    behind = passed_over(project, params, _step(model))
    return f"{listing(behind)} did not run again after a change" if behind else None


def staleness(project: Path, model: str | None) -> str | None:
    """A warning if one model's results are out of date, or with None those of the whole run."""
    if (reason := why_stale(project, model)) is None:
        return None
    what = "the last run" if model is None else model
    return f"Warning: the results of {what} are stale: {reason}. Run `dvc repro`."
