"""The project on disk, which others may change while the editor is open."""

import difflib
import hashlib
import os
from pathlib import Path

from ratecraft.core.errors import RatecraftError, suggestion
from ratecraft.core.files import atomic
from ratecraft.core.storage import STRUCTURE
from ratecraft.editor.bench import Bench
from ratecraft.editor.drafts import Lists
from ratecraft.editor.writing import with_edits_written
from ratecraft.engine.needs import lineage
from ratecraft.models.averaging.predictor import Averaged
from ratecraft.models.glm.terms import Glm
from ratecraft.models.settings import edits_of, glms_of
from ratecraft.parameters.schema import Params
from ratecraft.project import paths
from ratecraft.project.freshness import RECEIPT, why_stale
from ratecraft.project.params import load_params
from ratecraft.project.store import open_chain, read_automatic

_MARK = "\ufeff"


def editable(params: Params) -> list[str]:
    """The likeliest first: one that has edits, sets the premium, is by peril, or is a tariff."""

    def rank(name: str) -> list[bool]:
        own = params.models[name]
        return [
            bool(edits_of(own)),
            params.pricing is not None and params.pricing.model == name,
            getattr(own, "by_peril", False),
            name == "tariff",
            any(glm.compacts for glm in glms_of(own).values()),
        ]

    names = [name for name, settings in params.models.items() if glms_of(settings)]
    return sorted(names, key=rank, reverse=True)


class ProjectFiles:
    def __init__(self, folder: Path, name: str | None) -> None:
        self.folder, self._params = folder, folder / paths.PARAMS
        params = load_params(self._params)
        names = editable(params)
        if name is not None and name not in params.models:
            raise RatecraftError(f"There is no model '{name}'. {suggestion(name, names)}")
        if not names or (name is not None and name not in names):
            remedy = f"Use --model {names[0]}." if names else "Add one, and run `dvc repro`."
            what = "the project has none" if name is None else f"{name} is none"
            raise RatecraftError(f"Only a GLM has tables to edit, and {what}. {remedy}")
        fitted = [own for own in names if (folder / paths.FITS / own).is_dir()]
        self.name = name or (fitted or names)[0]
        self.others = [own for own in fitted if own != self.name]
        self.draft = folder / ".dvc" / "tmp" / "ratecraft" / f"edits-{self.name}.json"
        self._watched = [params.data.path, *lineage(params, "calibrate", self.name).files]

    def _times(self, *files: Path | str) -> list[object]:
        states = (path.stat() if (path := self.folder / own).exists() else None for own in files)
        return [state and (state.st_mtime_ns, state.st_size, state.st_ino) for state in states]

    def results_mark(self) -> list[object]:
        """Changes when the model has been fitted or priced again."""
        fit = paths.FITS / self.name / "model" / STRUCTURE
        return self._times(fit, paths.CALIBRATION / self.name / RECEIPT)

    def inputs_mark(self) -> list[object]:
        """A folder's own time says nothing of the parts in it."""
        walks = (os.walk((self.folder / own).absolute()) for own in self._watched)
        parts = [Path(top, name) for walk in walks for top, _, names in walk for name in names]
        return self._times(paths.PARAMS, "dvc.lock", *self._watched, *parts)

    def open_bench(self) -> Bench:
        if not (self.folder / paths.FITS / self.name).is_dir():
            raise RatecraftError(f"{self.name} has not been fitted. Run `dvc repro` first.")
        chain, automatic = open_chain(project=self.folder), read_automatic(self.folder, self.name)
        model = automatic.predictor
        one = next(iter(getattr(model, "perils", {"": model}).values()))
        parts = glms_of(chain.params.models[self.name])
        if not all(isinstance(getattr(one, part or "changes", one), Glm) for part in parts) or (
            isinstance(one, Glm) and "" not in parts
        ):
            if any(isinstance(getattr(one, part, None), Averaged) for part in parts):
                raise RatecraftError(
                    f"With `control: average`, a part of {self.name} is no longer a set of tables. "
                    "Take the averaged factor out of its pairs, and run `dvc repro`."
                )
            raise RatecraftError(
                f"{self.name} was fitted as another kind of model. Run `dvc repro`."
            )
        return Bench(chain, automatic)

    def edits(self) -> Lists:
        models = load_params(self._params).models
        if self.name not in models or not glms_of(models[self.name]):
            raise RatecraftError(f"params.yaml no longer has a GLM called {self.name}.")
        return edits_of(models[self.name])

    def staleness(self) -> tuple[str | None, bool]:
        """Why the fit behind the page is stale, and whether saved edits are still to be run."""
        reason = why_stale(self.folder, self.name, but_for_edits=True)
        return reason, reason is None and why_stale(self.folder, self.name) is not None

    def _changed(self, edits: Lists) -> tuple[str, str, str]:
        """The file's digest, its text, and that with the edits."""
        content = self._params.read_bytes()
        text = content.decode("utf-8")
        new = with_edits_written(text.removeprefix(_MARK), self.name, edits)
        return hashlib.sha256(content).hexdigest(), text, _MARK * text.startswith(_MARK) + new

    def preview(self, edits: Lists) -> dict[str, object]:
        digest, old, new = self._changed(edits)
        lines = difflib.unified_diff(old.splitlines(), new.splitlines(), lineterm="", n=2)
        return {"digest": digest, "diff": list(lines)[2:]}

    def save(self, edits: Lists, digest: str) -> None:
        """Only into the very file whose change the user has seen."""
        file = self._params.resolve()
        with atomic(file) as draft:
            draft.write_bytes(self._changed(edits)[2].encode("utf-8"))
            draft.chmod(file.stat().st_mode)
            if hashlib.sha256(file.read_bytes()).hexdigest() != digest:
                raise RatecraftError(
                    "params.yaml has been changed meanwhile, so nothing was written. The change "
                    "shown is now to the new file. Look at it, and save again."
                )
