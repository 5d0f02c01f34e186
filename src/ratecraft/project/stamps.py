"""What each stage depends on beside other stages' outputs: its settings, files and code.

A stamp is a file, which DVC hashes whole. Settings enter it validated, so spelling out a default
reruns nothing.
"""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ratecraft.core.errors import RatecraftError
from ratecraft.core.files import sha256
from ratecraft.core.settings import Settings
from ratecraft.graphs.settings import files_of
from ratecraft.models.settings import autoencoders_of, embeddings_of, word_files_of
from ratecraft.parameters.schema import Params
from ratecraft.project import paths
from ratecraft.project.fingerprints import stage_fingerprint


@dataclass(frozen=True)
class Stamp:
    stage: str
    name: str = ""
    """The graph, model or the like, for a stage that runs once for each."""
    settings: object = None
    files: list[str] = field(default_factory=list)

    @property
    def place(self) -> Path:
        return Path(self.stage, self.name)

    def text(self, params: Params) -> str:
        script = paths.SCRIPTS / f"{self.stage}.py"
        content = {
            "code": stage_fingerprint(self.stage),
            "script": script.read_text("utf-8", "replace") if script.is_file() else None,
            "settings": self.settings,
            "files": [file_fingerprint(file, params) for file in self.files],
        }
        return json.dumps(content, indent=1, default=_plain) + "\n"


def _plain(settings: Settings) -> object:
    return settings.model_dump(mode="json")


def simulation_behind(file: str, params: Params) -> str | None:
    drawn = {paths.RAW / f"{name}.parquet": name for name in params.simulations}
    return drawn.get(Path(file))


def file_fingerprint(file: str, params: Params) -> str:
    """A simulation is not drawn yet when stamps are written, so its own stamp stands for it."""
    if (name := simulation_behind(file, params)) is None:
        return sha256(Path(file))
    stamp = Stamp("simulate", name, params.simulations[name])
    return hashlib.sha256(stamp.text(params).encode()).hexdigest()


def routes(params: Params) -> dict[str, dict[str, dict[str, list[str]]]]:
    """For each autoencoder and each model, what it takes from which folder under data."""
    return {
        "autoencoders": {
            name: {"embeddings": item.embeddings} for name, item in params.autoencoders.items()
        },
        "models": {
            name: {"embeddings": embeddings_of(item), "autoencoders": autoencoders_of(item)}
            for name, item in params.models.items()
        },
    }


def reported_params(params: Params) -> dict[str, object]:
    hidden = {"cluster", "tuning", "simulations"}
    return params.model_dump(mode="json", exclude_unset=True, exclude=hidden)


def stamps(params: Params) -> Iterator[Stamp]:
    seed, device = params.seed, params.device
    for name, simulation in params.simulations.items():
        yield Stamp("simulate", name, simulation)
    data = params.data.model_dump(mode="json", exclude={"title", "remark"})
    yield Stamp(
        "clean", settings=[seed, data, params.clean, params.split], files=params.data.further_files
    )
    for name, graph in params.graphs.items():
        yield Stamp("graph", name, graph, files_of(graph))
    for name, embedding in params.embeddings.items():
        yield Stamp("embed", name, [seed, device, embedding])
    for section, needs in routes(params).items():
        yield Stamp("route", section, needs)
    for name, autoencoder in params.autoencoders.items():
        yield Stamp("pretrain", name, [seed, device, autoencoder])
    for name, model in params.models.items():
        words = word_files_of(model)
        yield Stamp("fit", name, [seed, device, model, params.refit], words)
        yield Stamp("calibrate", name, [seed, params.calibration, params.refit, params.scorecard])
        yield Stamp("explain", name, [seed, device, model, params.explanations], words)
    blends = {name: model for name, model in params.models.items() if model.kind == "blend"}
    yield Stamp("blend", settings=[blends, params.refit])
    searches = [file.as_posix() for file in sorted(paths.SEARCHES.glob("*.json"))]
    yield Stamp("report", settings=[reported_params(params), searches], files=searches)


def require_stamped(params: Params, stage: str, name: str = "") -> None:
    """DVC files a result under its stamp, so the stamp must say what the stage is about to read."""
    stamp = next((s for s in stamps(params) if (s.stage, s.name) == (stage, name)), None)
    file = paths.STAMPS / stage / name
    if stamp is None or not file.is_file() or file.read_text("utf-8") != stamp.text(params):
        raise RatecraftError(
            f"The settings, files or code of {stage}{'@' * bool(name)}{name} have changed since "
            "the stage `check` ran. Run `dvc repro` again, without --single-item. If a stage of "
            "your own writes a file that params.yaml names, add that file to the deps of `check`."
        )
