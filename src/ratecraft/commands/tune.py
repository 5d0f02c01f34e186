"""`ratecraft tune`: run a search, and hand back its best settings."""

import hashlib
import io
from contextlib import chdir
from pathlib import Path

from ruamel.yaml import YAML

from ratecraft.core.checksums import checksum
from ratecraft.core.errors import RatecraftError, suggestion
from ratecraft.core.files import write_text
from ratecraft.core.workers import connect
from ratecraft.engine.chain import Chain, Memory
from ratecraft.engine.steps.clean import read_portfolio
from ratecraft.graphs.settings import files_of
from ratecraft.models.settings import word_files_of
from ratecraft.parameters.reference import flow
from ratecraft.parameters.schema import Params, parse_params
from ratecraft.project import paths
from ratecraft.project.fingerprints import PACKAGE, code_fingerprint
from ratecraft.project.params import load_params
from ratecraft.project.searches import write_search
from ratecraft.tuning.search import Changes, Tuner
from ratecraft.tuning.trials import SharedInputs, make_folds


def _memory(params: Params, model: str) -> Path:
    """Finished fits hold only for the same files and the same code."""
    files = [params.data.path, *params.data.further_files, *word_files_of(params.models[model])]
    files += [file for graph in params.graphs.values() for file in files_of(graph)]
    steps = [
        PACKAGE / f"engine/steps/{step}.py"
        for step in ("clean", "graph", "embed", "pretrain", "fit")
    ]
    parts = [
        code_fingerprint(PACKAGE / "tuning/trials.py", *steps),
        *(checksum(Path(f), paths.CHECKSUMS) for f in files),
    ]
    return paths.TRIALS / model / hashlib.sha256(" ".join(parts).encode()).hexdigest()[:16]


def _shared_inputs(params: Params, model: str) -> SharedInputs:
    chain = Chain(params, store=(files := Memory()))
    for name in params.graphs:
        chain.graph_file(name)
    for file in word_files_of(params.models[model]):
        chain.word_vectors(file)
    raw = read_portfolio(params, chain.sources)[0]
    return SharedInputs(model, make_folds(raw, params, params.tuning[model].folds), files.results)


def _override(value: object) -> str:
    """A value in the syntax of `dvc exp run -S`, which is Hydra's and not quite YAML."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_override(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_override, value)) + "]"
    return "'" + value.replace("'", "\\'") + "'" if isinstance(value, str) else flow(value)


def _write_into_params(changes: Changes) -> None:
    yaml = YAML()
    yaml.preserve_quotes, yaml.width = True, 4096
    yaml.indent(mapping=2, sequence=4, offset=2)
    content = yaml.load(paths.PARAMS.read_text(encoding="utf-8-sig"))
    for parameter, value in changes.items():
        *path, key = parameter.split(".")
        section = content
        for part in path:
            if section.get(part) is None:
                section[part] = {}
            section = section[part]
        # ruamel.yaml garbles the file if a list on one line inherits the comments of a longer one.
        notes = section.ca.items.pop(key, None) if hasattr(section, "ca") else None
        section[key] = yaml.load(flow(value))
        if notes and notes[2]:
            section.ca.items[key] = [None, None, notes[2], None]
        if isinstance(section[key], list) and hasattr(section, "ca"):
            section[key].fa.set_block_style()
    stream = io.StringIO()
    yaml.dump(content, stream)
    parse_params(stream.getvalue(), "params.yaml with the best values, which were not written,")
    write_text(paths.PARAMS, stream.getvalue())


def tune_model(model: str, *, write: bool, scheduler: str | None) -> None:
    with chdir(paths.find_project(Path())):
        params = load_params()
        if model not in params.models:
            raise RatecraftError(f"There is no model '{model}'. {suggestion(model, params.models)}")
        if params.models[model].kind == "blend":
            raise RatecraftError(f"'{model}' is a blend, which has nothing to tune. Tune a member.")
        if model not in params.tuning:
            raise RatecraftError(
                f"params.yaml has no tuning.{model}. Add one, such as: {model}: {{space: "
                f"[{{parameter: models.{model}.learning_rate, low: 0.001, high: 0.1, log: true}}]}}"
            )
        settings, source = params.tuning[model], Path(params.data.path)
        if params.simulations and not source.exists():
            raise RatecraftError(
                f"{source} has not been drawn yet. Run `dvc repro simulate` first."
            )
        cluster = params.cluster.model_copy(update={"scheduler": scheduler} if scheduler else {})
        with connect(cluster) as workers:
            shared = _shared_inputs(params, model)
            best, trials = Tuner(params, shared, workers, _memory(params, model)).run(settings)
        write_search(model, trials)
        print(f"The report reads this search from {paths.SEARCHES}; commit that folder too.")
        lowest = trials.loc[trials["complete"], "deviance"].min()
        print(f"Held-out deviance: {trials['deviance'].iloc[0]:.6g} now, {lowest:.6g} at best.")
        if not best:
            print("No trial beat params.yaml as it stands.")
        elif write:
            _write_into_params(best)
            print(f"Wrote {', '.join(best)} into params.yaml. Run `dvc repro`.")
        else:
            print(
                "dvc exp run", *(f'-S "++{key}={_override(value)}"' for key, value in best.items())
            )
