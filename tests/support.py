"""Small portfolios and projects that the tests share."""

import importlib
import os
import re
import subprocess
import sys
from contextlib import chdir
from functools import cache
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from preloaded import run_dvc
from ratecraft.cleaning.fitting import clean_table
from ratecraft.cleaning.settings import CleanSettings
from ratecraft.commands import cli
from ratecraft.engine.chain import Chain, Memory
from ratecraft.engine.needs import CLEAN
from ratecraft.engine.values import Made, Prepared
from ratecraft.graphs.settings import EmbeddingSettings, NeighboursGraph
from ratecraft.models.fitting import fit_model
from ratecraft.models.interface import Resources
from ratecraft.parameters.schema import Params
from ratecraft.portfolio.settings import DataSettings, SplitSettings
from ratecraft.project.params import load_params
from ratecraft.reading.formats import from_frame
from ratecraft.simulation.motor import simulate
from ratecraft.simulation.settings import SimulationSettings

ROOT = Path(__file__).parents[1]
MOTOR = {
    "target": "claims",
    "exposure": "exposure",
    "id": "policy",
    "numeric": ["age", "power"],
    "categorical": ["town", "make", "colour"],
    "coordinates": {"town": ("latitude", "longitude")},
}


@cache
def _policies(rows, towns):
    return simulate(SimulationSettings(rows=rows, towns=towns))


def policies(rows=4000, towns=30):
    return _policies(rows, towns).copy()


def cleaned(frame, clean=None, split=None, seed=1, **data):
    data, raw = DataSettings(path="table", **data), from_frame(frame)
    raw.settings = data.read
    return clean_table(raw, data, CleanSettings(**clean or {}), SplitSettings(**split or {}), seed)


def chain_of(result, embeddings=None, **sections):
    """The engine's chain from rows that are already cleaned, with only these sections set."""
    given = {CLEAN: Prepared(result.portfolio, result.cleaner)}
    given |= {("embed", name): Made(item) for name, item in (embeddings or {}).items()}
    return Chain(Params.model_construct(device="cpu", **sections), store=Memory(given))


def town_embedding(portfolio, **settings):
    graphs = {"town": NeighboursGraph(kind="neighbours", column="town")}
    embeddings = {"town": EmbeddingSettings(graph="town", **{"dimensions": 8} | settings)}
    params = Params.model_construct(device="cpu", graphs=graphs, embeddings=embeddings)
    return Chain(params, store=Memory({CLEAN: Prepared(portfolio, None)})).embed("town").thing


def fit(settings, portfolio, **resources):
    parts = portfolio.part("train"), portfolio.part("validation")
    return fit_model(settings, *parts, Resources(**{"device": "cpu"} | resources))


def saved(settings, result, **more):
    return chain_of(result, models={"model": settings}, **more).fit("model").model


def real_file(name):
    folder = os.environ.get("RATECRAFT_DATA")
    if not folder or not (Path(folder) / name).is_file():
        pytest.skip(f"needs {name} in the folder that RATECRAFT_DATA names")
    return Path(folder) / name


def environment(**more):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return os.environ | {"PATH": path} | more


def command(folder, *words, ok=True, env=None, **options):
    """Run a command as a user would, and return all that it printed."""
    words, env = [str(word) for word in words], env or environment()
    if words[0] == "dvc" and not options:
        done = run_dvc(folder, words[1:], env)
    else:
        both = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        done = subprocess.run(words, cwd=folder, env=env, text=True, timeout=900, **both, **options)
    assert (done.returncode == 0) == ok, done.stdout
    assert "Traceback" not in done.stdout, done.stdout
    return done.stdout


def report_of(folder):
    """The page without the chart library, which holds many words and takes pytest long to diff."""
    return (folder / "reports/index.html").read_text(encoding="utf-8").split("<script>")[0]


def blocks(page, language):
    """The fenced code of a Markdown page."""
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def edit_params(folder, changes):
    """Set dotted keys in a project's params.yaml."""
    yaml = YAML()
    content = yaml.load(folder / "params.yaml")
    for name, value in changes.items():
        *path, key = name.split(".")
        section = content
        for part in path:
            section = section[part]
        section[key] = value
    yaml.dump(content, folder / "params.yaml")


def run_stages(folder):
    """The stages of its dvc.yaml in this process, for tests that are not about DVC."""
    after_pretraining = ("route", "network")
    pipeline = next(own for own in (folder / "dvc.yaml", ROOT / "dvc.yaml") if own.is_file())
    stages = YAML(typ="safe").load(pipeline)["stages"]
    with chdir(folder):
        for stage, content in stages.items():
            each = content.get("foreach", [None])
            names = getattr(load_params(), each.strip("${}")) if isinstance(each, str) else each
            steps = [(stage, name) for name in names if (stage, name) != after_pretraining]
            for module, name in steps + [after_pretraining] * (stage == "pretrain"):
                run = importlib.import_module(f"ratecraft.project.stages.{module}").run
                run(*filter(None, [name]))


def ratecraft(folder, *words):
    with chdir(folder):
        cli.app([str(word) for word in words], standalone_mode=False)


def new_project(parent, frame, options, changes=None):
    frame.to_csv(parent / "table.csv", index=False)
    ratecraft(parent, "init", "project", "--data", "table.csv", *options)
    edit_params(parent / "project", {"report.max_features": 2} | (changes or {}))
    run_stages(parent / "project")
    return parent / "project"
