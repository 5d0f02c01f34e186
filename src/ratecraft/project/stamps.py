"""What each stage depends on beside other stages' outputs: its settings, files and code.

A stamp is a file, which DVC hashes whole. Settings enter it validated, so spelling out a default
reruns nothing.
"""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ratecraft.core.checksums import checksum
from ratecraft.core.errors import RatecraftError
from ratecraft.core.settings import Settings
from ratecraft.engine.needs import lineage, needs_of, reported_params
from ratecraft.parameters.schema import Params
from ratecraft.project import paths
from ratecraft.project.fingerprints import stage_fingerprint
from ratecraft.project.routes import pretrains_itself, routes, sections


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
        return checksum(Path(file), paths.CHECKSUMS)
    stamp = Stamp("simulate", name, params.simulations[name])
    return hashlib.sha256(stamp.text(params).encode()).hexdigest()


def settings_behind(params: Params, step: str, name: str = "") -> dict[str, object]:
    """Those of the step and of all steps before it, as plain values."""
    settings = lineage(params, step, name).settings
    if drawn := simulation_behind(params.data.path, params):
        settings[f"simulations.{drawn}"] = params.simulations[drawn]
    return dict(json.loads(json.dumps(settings, default=_plain)))


def _of_step(params: Params, step: str, name: str = "") -> Stamp:
    needs = needs_of(params, step, name)
    return Stamp(step, name, needs.settings, needs.files)


def _of_route(params: Params, section: str) -> Stamp:
    wanted = {r.name: [r.embeddings, r.autoencoders] for r in routes(params, section)}
    own = {name for _, used in wanted.values() for name in used if pretrains_itself(section)}
    pretraining = [_of_step(params, "pretrain", name).text(params) for name in sorted(own)]
    return Stamp("route", section, [wanted, pretraining])


def stamps(params: Params) -> Iterator[Stamp]:
    for name, simulation in params.simulations.items():
        yield Stamp("simulate", name, simulation)
    yield _of_step(params, "clean")
    for step, names in (
        ("graph", params.graphs),
        ("embed", params.embeddings),
        ("pretrain", params.autoencoders),
        ("fit", params.models),
        ("explain", params.models),
    ):
        yield from (_of_step(params, step, name) for name in names)
    yield from (_of_route(params, section) for section in sections())
    blends = {name: model for name, model in params.models.items() if model.kind == "blend"}
    yield Stamp("blend", settings=[blends, params.refit])
    # These two leave receipts, which cover the stages before them too.
    for name in params.models:
        files = lineage(params, "calibrate", name).files
        yield Stamp("calibrate", name, settings_behind(params, "calibrate", name), files)
    searches = [file.as_posix() for file in sorted(paths.SEARCHES.glob("*.json"))]
    settings = [reported_params(params), settings_behind(params, "champion"), searches]
    yield Stamp("report", settings=settings, files=searches + lineage(params, "champion").files)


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
