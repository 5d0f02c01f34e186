"""`ratecraft upgrade`: bring a project's pipeline up to date, and keep what the user made."""

import json
import re
import shutil
from contextlib import chdir, suppress
from pathlib import Path
from typing import Any

from ratecraft.core.errors import RatecraftError, listing
from ratecraft.core.files import atomic, write_text
from ratecraft.core.progress import tell
from ratecraft.graphs.settings import EdgesGraph, NeighboursGraph, files_of
from ratecraft.models.settings import word_files_of
from ratecraft.parameters.schema import Params, parse_params, parse_yaml
from ratecraft.project import paths
from ratecraft.project.params import load_params, read_text
from ratecraft.project.programs import run_in
from ratecraft.project.runner import SCRIPT
from ratecraft.project.template_files import GIT_IGNORES, pipeline_and_scripts
from ratecraft.project.upgrading import first_format, pipeline_format
from ratecraft.project.upgrading.pipelines import merge_pipelines, merge_values
from ratecraft.version import PROJECT_FORMAT

_OLD_PIPELINES = Path(first_format.__file__).parent
_GONE = (first_format.PACKAGE, first_format.CHECKED, first_format.TUNING, paths.INPUTS / "models")
_NEW_IN_2 = {
    "models.tariff": "{kind: glm, interactions: auto} finds a compact tariff with two-way tables",
    "models.blend": "{kind: blend, models: [...]} averages other models, and is the default price",
    "refit": "true prices with models that are fitted again on every row",
    "explanations.ingredients": "what each graph, the text and pretraining add",
    "models.NAME.factors": "monotone, bands, groups, zones, base, fixed and control",
    "data.weight_kind": "whether a weight is a count, a sampling weight or a precision",
    "data.start, data.end, data.claims_file": "exposure from dates, and a file of claims",
    "data.current": "today's price, to see who would pay more or less",
    "data.period": "a date or a year, to see whether each effect holds over time",
    "scorecard": "points for a Bernoulli tariff, with `export --format scorecard`",
    "data.trials": "events out of trials",
    "data.offset": "a known factor of the mean",
}
_NEW_IN_3 = {
    "data.cancelled": "a date of cancellation, which ends the cover",
    "data.protected": "columns that no price may read, and the report's measures of fairness",
    "data.calendar": "the year of experience, so that prices are at the latest year's level",
    "data.large_losses": "auto caps each claim, and spreads the excess",
    "data.perils": "a price for each peril, on the policies that hold it",
    "data.development, data.trend": "young claims taken to ultimate, and to the period priced",
    "models.anchored": "{kind: glm, prior: current} starts from today's price",
    "models.NAME.text_scores": "true lets a GLM or a gbm read free text, as a score",
    "models.NAME.max_entries, three_way": "a limit on a tariff's size, and three-way tables",
    "models.gbm.ridge": "20, with min_rows: 5, lets trees follow a detailed signal",
    "choice.folds": "3 weighs the blend and chooses the default price on all learning rows",
    "split.folds": "5 judges the models on every row, each priced by fits that did not see it",
    "pricing": "a premium to charge, with expenses, profit, an overall change and caps",
    "grades": "{} gives each loan a rating grade, and tests the grades",
    "calibration.long_run_rate": "a long-run default rate, to which probabilities are shifted",
    "document": "your own text for the model's document, which `ratecraft document` writes",
    "scorecard.whole_points": "true makes every score a whole number",
}


def _read_otherwise(params: Params) -> list[str]:
    """A warning for each file whose columns or levels the new format would spell otherwise."""
    from ratecraft.reading.formats import read_chunks
    from ratecraft.reading.sources import kept_as_before

    data, warnings = params.data, []
    files = [(data.path, data.read)]
    files += [(data.claims_file.path, data.claims_file.read)] if data.claims_file else []
    for graph in params.graphs.values():
        if isinstance(graph, NeighboursGraph | EdgesGraph) and graph.file:
            files.append((graph.file, graph.read))
    for file, read in files if params.format < 3 else []:
        with suppress(RatecraftError):
            if keys := next(read_chunks(Path(file), read)).findings.plainer:
                warnings.append(
                    f"Warning: params.yaml keeps its format because of {file}. "
                    f"{kept_as_before(keys)}"
                )
    return warnings


def _params_text() -> str:
    """params.yaml with its new format, and otherwise as it is."""
    text = paths.PARAMS.read_bytes().decode("utf-8")
    text = re.sub(r"(?m)^(\ufeff?format *: *)[12]\b", rf"\g<1>{PROJECT_FORMAT}", text)
    parse_params(text.removeprefix("\ufeff"), paths.PARAMS.name)
    return text


def _refuse_what_would_break(old: Any, own: Any, new: Any) -> None:
    for name in old.keys() - new.keys():
        if own.get(name, old[name]) != old[name]:
            raise RatecraftError(
                f"dvc.yaml: you have edited the stage '{name}', which the new pipeline lacks. "
                "Move the edit to a stage of your own, or undo it, and upgrade again."
            )
    for name in (own.keys() & new.keys()) - old.keys():
        raise RatecraftError(
            f"dvc.yaml: the new pipeline has a stage '{name}' too. Rename yours, and upgrade again."
        )


def _upgraded_pipeline(params: Params, notes: list[str]) -> str:
    former = _OLD_PIPELINES / f"format-{pipeline_format()}.yaml"
    texts = [read_text(path) for path in (former, paths.PIPELINE)]
    texts.append(read_text(pipeline_and_scripts()[0]))
    whole = [parse_yaml(text, paths.PIPELINE.name) for text in texts]
    old, own, new = (pipeline["stages"] for pipeline in whole)
    _refuse_what_would_break(old, own, new)
    wanted = merge_values(*whole)
    stages, added = wanted["stages"], [name for name in own if name not in old]
    for name, stage in stages.items():
        for gone in _GONE:
            if re.search(rf'"{gone.as_posix()}["/]', json.dumps(stage, default=str)):
                raise RatecraftError(
                    f"dvc.yaml: the stage '{name}' uses {gone.as_posix()}, which the new pipeline "
                    "lacks. Remove that, or depend on data/stamps, and upgrade again."
                )
    # `check` used to wait for all of data/raw, and still has to for files that a stage writes.
    files = [file for graph in params.graphs.values() for file in files_of(graph)]
    files += [file for model in params.models.values() for file in word_files_of(model)]
    yours = json.dumps([own[name] for name in added], default=str, ensure_ascii=False)
    if written := sorted(
        {file for file in files if file in yours} - {*stages["check"].get("deps", [])}
    ):
        stages["check"] = stages["check"] | {"deps": stages["check"].get("deps", []) + written}
    if retired := [name for name in old if name not in new]:
        notes.append(f"dvc.yaml: `check` and `route` take the place of {listing(retired)}.")
    notes.append("dvc.yaml: only networks wait for pretraining now.")
    if added:
        notes.append(f"dvc.yaml: kept your stages {listing(added, 20)}.")
    if edited := [name for name in old if own.get(name) != old[name] and name in new]:
        notes.append(f"dvc.yaml: carried over your edits to {listing(edited, 20)}.")
    return merge_pipelines(texts[0], texts[1], texts[2], wanted)


def _move_searches(notes: list[str]) -> None:
    from ratecraft.project.searches import read_searches, write_search

    for model, trials in read_searches().items():
        write_search(model, trials)
        notes.append(f"{paths.SEARCHES}: holds the search of {model} now, for git to keep.")


def _retire_first_format(notes: list[str]) -> None:
    first_format.remove_package()
    notes.append(f"{first_format.PACKAGE.as_posix()}: removed; the installed package is untouched.")
    for folder in (first_format.CHECKED, first_format.TUNING):
        shutil.rmtree(folder, ignore_errors=True)
    for stage in ("locate", "stamp"):
        script = paths.SCRIPTS / f"{stage}.py"
        if script.is_file() and read_text(script) == SCRIPT.format(stage):
            script.unlink()
            notes.append(f"{script.as_posix()}: removed.")
        elif script.is_file():
            notes.append(f"{script.as_posix()}: kept, as you edited it, but no stage runs it.")


def _add_scripts(notes: list[str]) -> None:
    for source in sorted(pipeline_and_scripts()[1].glob("*.py")):
        if not (script := paths.SCRIPTS / source.name).exists():
            write_text(script, read_text(source))
            notes.append(f"{script.as_posix()}: added.")


def _add_ignores(notes: list[str]) -> None:
    file = Path(".gitignore")
    present = file.read_bytes() if file.is_file() else b""
    if missing := [line for line in GIT_IGNORES if line.encode() not in present.splitlines()]:
        # Later lines win, so the user's own exceptions stay last.
        with atomic(file) as draft:
            draft.write_bytes("\n".join([*missing, ""]).encode() + present)
        notes.append(".gitignore: tables, which may hold policy ids, now stay out of git.")
        listed = ["git", "ls-files", "--cached", "--ignored", "--exclude-standard"]
        if shutil.which("git") and (tracked := run_in(Path(), *listed, required=False)):
            notes.append(
                f"Warning: git already holds {listing(tracked.splitlines())}. `git rm --cached` "
                "stops tracking a file, but earlier commits keep it."
            )


def upgrade_project() -> None:
    notes: list[str] = []
    with chdir(paths.find_project(Path())):
        # All that can be refused comes before the first write.
        params, text = load_params(), _params_text()
        if (former := pipeline_format()) < PROJECT_FORMAT:
            pipeline = _upgraded_pipeline(params, notes)
            if former == 1:
                _move_searches(notes)
            write_text(paths.PIPELINE, pipeline)
            shutil.rmtree(paths.INPUTS / "models", ignore_errors=True)
        if former == 1:
            _retire_first_format(notes)
        _add_scripts(notes)
        _add_ignores(notes)
        for warning in (warnings := _read_otherwise(params)):
            tell(warning)
        if not warnings and text.encode() != paths.PARAMS.read_bytes():
            write_text(paths.PARAMS, text)
            notes.append(f"params.yaml: format {PROJECT_FORMAT}; all else is as it was.")
    if not notes:
        print("The project is up to date.")
        return
    print("Changed:", *notes, sep="\n  ")
    new = _NEW_IN_2 | _NEW_IN_3 if former == 1 else _NEW_IN_3
    news = (f"{key}: {meaning}" for key, meaning in new.items())
    print("New in params.yaml, and off until you add it:", *news, sep="\n  ")
    print("Saved models are as they were. Next: dvc repro, and commit.")
