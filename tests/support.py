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

from ratecraft.cleaning.fitting import clean_table
from ratecraft.commands import cli
from ratecraft.graphs.building import build_graph
from ratecraft.graphs.engines import embed_graph
from ratecraft.graphs.settings import EmbeddingSettings, NeighboursGraph
from ratecraft.models.fitting import fit_model
from ratecraft.models.interface import Resources
from ratecraft.models.saved import SavedModel
from ratecraft.portfolio.settings import CleanSettings, DataSettings, SplitSettings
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


def town_embedding(portfolio, **settings):
    graph = build_graph(NeighboursGraph(kind="neighbours", column="town"), portfolio.part("train"))
    settings = EmbeddingSettings(graph="town", **{"dimensions": 8} | settings)
    return embed_graph(graph, settings, seed=1, device="cpu")


def fit(settings, portfolio, **resources):
    parts = portfolio.part("train"), portfolio.part("validation")
    return fit_model(settings, *parts, Resources(**{"device": "cpu"} | resources))


def saved(settings, result, **resources):
    predictor = fit(settings, result.portfolio, **resources).predictor
    return SavedModel(name="model", cleaner=result.cleaner, predictor=predictor)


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
    done = subprocess.run(
        [str(word) for word in words],
        cwd=folder,
        env=env or environment(),
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        timeout=900,
        **options,
    )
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
    """The pipeline's stages in this process, for tests that are not about DVC."""

    def run(stage, *names):
        importlib.import_module(f"ratecraft.project.stages.{stage}").run(*names)

    with chdir(folder):
        params = load_params()
        for stage, names in [
            ("simulate", params.simulations),
            ("check", None),
            ("clean", None),
            ("graph", params.graphs),
            ("embed", params.embeddings),
            ("route", ["autoencoders"]),
            ("pretrain", params.autoencoders),
            ("route", ["models"]),
            ("fit", params.models),
            ("blend", None),
            ("calibrate", params.models),
            ("explain", params.models),
            ("report", None),
        ]:
            for name in [None] if names is None else names:
                run(stage, *filter(None, [name]))


def ratecraft(folder, *words):
    with chdir(folder):
        cli.app([str(word) for word in words], standalone_mode=False)


def new_project(parent, frame, options, changes=None):
    frame.to_csv(parent / "table.csv", index=False)
    ratecraft(parent, "init", "project", "--data", "table.csv", *options)
    edit_params(parent / "project", {"report.max_features": 2} | (changes or {}))
    run_stages(parent / "project")
    return parent / "project"
