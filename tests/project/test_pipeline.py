"""Real DVC on one small project. The tests run in order, and each builds on the last."""

import ast
import io
import json
import os
import re
import resource
import shutil
import signal
import subprocess
import time

import networkx as nx
import pandas as pd
import pytest
from ruamel.yaml import YAML

from ratecraft.project.fingerprints import PACKAGE, imported_by
from ratecraft.project.routes import KINDS
from support import ROOT, command, edit_params, environment, policies

MODELS = {
    "mapped": {"kind": "glm", "embeddings": ["town"], "features": ["age"]},
    "plain": {"kind": "glm", "features": ["age"], "pieces": 12},
}
COLOURS = ["black", "blue", "red", "white"]
ROUTES = {f"route@{section}" for section in ("autoencoders", *KINDS)}
BOOKKEEPING = ROUTES | {"blend", "report"}


class Project:
    """A project on its own copy of the package, so that tests may change the code."""

    def __init__(self, parent):
        self.folder, self.site = parent / "project", parent / "site"
        shutil.copytree(ROOT / "src", self.site / "src")
        shutil.copytree(ROOT / "stages", self.site / "stages")
        shutil.copy(ROOT / "dvc.yaml", self.site)
        # No git identity, as on a new machine.
        self.env = environment(PYTHONPATH=str(self.site / "src"), GIT_CONFIG_GLOBAL=os.devnull)
        policies(1500).drop(columns=["true_mean", "note"]).to_csv(
            parent / "policies.csv", index=False
        )
        options = (
            "--data policies.csv --target claims --exposure exposure --geo town:latitude,longitude"
        )
        command(parent, "ratecraft", "init", "project", *options.split(), env=self.env)
        self.edit(
            {
                "models": MODELS,
                "autoencoders": {},
                "explanations.ingredients": "none",
                "embeddings.town.dimensions": 4,
                "report.max_features": 1,
            }
        )

    def edit(self, changes):
        edit_params(self.folder, changes)

    def run(self, *words, **options):
        return command(self.folder, *words, env=self.env, **options)

    def repro(self):
        return ran(self.run("dvc", "repro"))

    def results(self):
        files = [*self.folder.glob("data/models/*/*"), *self.folder.glob("reports/*.*")]
        return {file: file.read_bytes() for file in files}


def ran(output):
    """The stages that ran, but for the one that always does."""
    stages = set(re.findall(r"Running stage '(.*)'", output))
    assert "check" in stages
    return stages - {"check"}


def of(model):
    return {f"{stage}@{model}" for stage in ("fit", "calibrate", "explain")}


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    made = Project(tmp_path_factory.mktemp("pipeline"))
    assert made.repro() >= {"clean", "graph@town", "embed@town", "report"} | of("mapped") | of(
        "plain"
    )
    made.run("git", "add", "--all")
    made.run("git", "commit", "-m", "Run")
    return made


def test_a_second_run_does_nothing_and_dvc_stays_offline(project):
    assert project.repro() == set()
    assert "core.analytics=false\ncore.check_update=false" in project.run("dvc", "config", "--list")
    assert "policies.csv\n" not in project.run("git", "ls-files")
    assert [path for path in project.folder.rglob("*") if path.is_symlink()] == []


def test_a_changed_embedding_reruns_only_what_uses_it_and_going_back_runs_nothing(project):
    before = project.results()
    project.edit({"embeddings.town.dimensions": 6})
    assert project.repro() - BOOKKEEPING == {"embed@town"} | of("mapped")
    assert re.search(r"mapped\.test\.deviance", project.run("dvc", "metrics", "diff"))
    assert "plain." not in project.run("dvc", "metrics", "diff")
    project.edit({"embeddings.town.dimensions": 4})
    assert project.repro() == set()
    assert project.results() == before


def test_only_a_blend_waits_for_other_models(project):
    project.edit(
        {"models.both": {"kind": "blend", "models": list(MODELS)}, "models.plain.pieces": 6}
    )
    assert ran(project.run("dvc", "repro", "calibrate@mapped")) <= ROUTES
    assert ran(project.run("dvc", "repro", "calibrate@both")) == {
        "fit@plain",
        "fit@both",
        "blend",
        "calibrate@both",
    }
    project.run(
        "ratecraft", "predict", "../policies.csv", "--model", "both", "--out", "exports/a.csv"
    )
    for folder in ("fits", "calibration", "models", "inputs/blend"):
        shutil.rmtree(project.folder / "data" / folder / "both")
    project.run("git", "checkout", "params.yaml")
    project.repro()


def test_a_model_waits_only_for_what_its_kind_can_use(project):
    models = {"trees": {"kind": "gbm"}, "both": {"kind": "frequency_severity"}}
    models |= {"net": {"kind": "network", "autoencoder": "joint"}} | MODELS
    project.edit({"models": models, "autoencoders": {"joint": {}}})
    edges = re.findall(r'"(.+)" -> "(.+)"', project.run("dvc", "dag", "--dot"))
    project.run("git", "checkout", "params.yaml")
    graph = nx.DiGraph(edges)
    for model, waits in {"trees": (0, 0), "mapped": (1, 0), "both": (1, 0), "net": (1, 1)}.items():
        before = nx.ancestors(graph, f"calibrate@{model}")
        assert ("embed@town" in before, "pretrain@joint" in before) == waits


def test_dvc_sees_an_edit_through_check(project):
    project.repro()
    project.edit({"models.plain.pieces": 5})
    assert "params.yaml" in project.run("dvc", "status", "--with-deps", "fit@plain")
    project.run("git", "checkout", "params.yaml")


def test_experiments(project):
    output = project.run("dvc", "exp", "run", "--name", "stiff", "-S", "models.plain.pieces=4")
    assert ran(output) - BOOKKEEPING == of("plain")
    project.run(
        "dvc",
        "exp",
        "run",
        "--queue",
        "--name",
        "queued",
        "-S",
        "calibration.apply=scale",
        "-S",
        "models.plain.pieces=12",
    )
    project.run("dvc", "exp", "run", "--run-all")
    table = project.run("dvc", "exp", "show", "--csv")
    assert table.index("mapped.test.deviance") < table.index("models.plain.pieces")
    rows = pd.read_csv(io.StringIO(table)).set_index("Experiment")
    assert rows.loc[["stiff", "queued"], "plain.test.deviance"].nunique() == 2
    assert rows.loc["queued", "plain.validation.balance"] == pytest.approx(1)

    compared = project.run("ratecraft", "compare", "HEAD", "stiff")
    assert re.search(r"models\.plain\.pieces +12 +4", compared)
    assert re.search(r"mapped +\+0 .* same", compared)
    assert "test rows differ" not in compared
    assert "is not a finished run" in project.run(
        "ratecraft", "compare", "HEAD", "nowhere", ok=False
    )
    project.run("git", "checkout", "params.yaml")
    assert project.repro() == set()
    project.run("dvc", "plots", "show")
    assert "reports/plots/lorenz/plain.csv" in (project.folder / "dvc_plots/index.html").read_text()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"models.plain.peices": 3}, "models.plain: unknown key 'peices'. Did you mean 'pieces'?"),
        ({"calibraton": {}}, "Did you mean 'calibration'?"),
        ({"data.path": "data/raw/absent.csv"}, "data/raw/absent.csv, named by data.path"),
        ({"data.exposure": "exposures"}, "policies.csv has no column 'exposures'"),
        (
            {"data.path": "negative.csv"},
            "negative.csv, column 'claims', row 1 (1,500 such rows): '-1' is negative",
        ),
    ],
)
def test_bad_input_gets_one_message_and_loses_nothing(project, changes, message):
    before = project.results()
    policies(1500).assign(claims=-1).to_csv(project.folder / "negative.csv")
    project.edit(changes)
    output = project.run("dvc", "repro", ok=False)
    project.run("git", "checkout", "params.yaml")
    assert (output.count("Error: "), message in output) == (1, True), output
    assert project.results() == before


def test_no_name_or_level_hides_a_change_from_the_cache(project):
    def cleaned(cap):
        levels = {"source": "colour", "values": {1: 1, "3+": 3} | dict.fromkeys(COLOURS, 0)}
        project.edit({"clean.transforms": {"size": {"source": "age", "max": cap}, "n": levels}})
        project.run("dvc", "exp", "run", "clean", "-S", "seed=1")
        return pd.read_parquet(project.folder / "data/clean/table.parquet")["size"].max()

    assert [cleaned(50), cleaned(30)] == [50, 30]
    project.run("git", "checkout", "params.yaml")


def test_defaults_may_be_left_out_and_a_number_may_be_a_name(project):
    content = YAML().load(project.folder / "params.yaml")
    for section in ("calibration", "device", "simulations", "autoencoders", "refit"):
        del content[section]
    YAML().dump(content, project.folder / "params.yaml")
    assert project.repro() == {"report"}
    project.edit({"models": {2024: MODELS["plain"]}})
    assert "Put it in quotes" in project.run("dvc", "repro", ok=False)
    project.edit({"models": {"2024": MODELS["plain"]}})
    assert "fit@2024" in ran(project.run("dvc", "repro", "fit@2024"))
    shutil.rmtree(project.folder / "data/fits/2024")
    project.run("git", "checkout", "params.yaml")


def test_a_stage_never_runs_under_a_stale_stamp(project):
    project.repro()
    project.edit({"models.plain.pieces": 5})
    output = project.run("dvc", "repro", "--force", "--single-item", "fit@plain", ok=False)
    assert "fit@plain have changed since the stage `check` ran" in output
    project.run("git", "checkout", "params.yaml")


def test_a_kill_or_a_full_disk_is_resumed_to_the_same_results(project):
    project.repro()
    before = project.results()
    forced = ["dvc", "repro", "--force", "--single-item"]
    with subprocess.Popen(
        [*forced, "fit@plain"],
        cwd=project.folder,
        env=project.env,
        start_new_session=True,
        stdout=subprocess.PIPE,
    ) as running:
        next(line for line in running.stdout if b"stages/fit.py" in line)
        time.sleep(0.5)
        os.killpg(running.pid, signal.SIGKILL)
    assert not (project.folder / "data/fits/plain").exists()

    def little_space():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))

    for stage in ("clean", "report"):
        if stage == "report":
            assert "fit@plain" in project.run("dvc", "repro", "--no-run-cache")
        assert "Free some space" in project.run(
            "python", f"stages/{stage}.py", ok=False, preexec_fn=little_space
        )
    project.repro()
    assert project.results() == before


def test_changed_code_reruns_what_depends_on_it(project):
    for module, stages in (("report/verdict.py", set()), ("graphs/walks.py", {"embed@town"})):
        with (project.site / "src/ratecraft" / module).open("a") as file:
            file.write("# A new release.\n")
        assert project.repro() == (stages or {"report"})


def test_a_colleague_shares_the_cache_through_a_remote(project, tmp_path):
    project.run("dvc", "remote", "add", "--default", "shared", tmp_path / "remote")
    project.run("git", "commit", "--all", "-m", "Share")
    project.run("dvc", "push")
    command(tmp_path, "git", "clone", project.folder, "clone")
    # The colleague has the same release, somewhere else.
    shutil.move(project.site, tmp_path / "site")
    env = environment(PYTHONPATH=str(tmp_path / "site/src"))
    command(tmp_path / "clone", "dvc", "pull", env=env)
    for folder in (tmp_path / "clone", project.folder):
        assert ran(command(folder, "dvc", "repro", env=env)) == set()
    assert (tmp_path / "clone/reports/index.html").read_bytes() == (
        project.folder / "reports/index.html"
    ).read_bytes()
    assert set(json.loads((tmp_path / "clone/reports/metrics.json").read_text())) == set(MODELS)


def test_fingerprints_follow_every_import_that_python_does():
    for module in PACKAGE.rglob("*.py"):
        names = []
        for node in ast.walk(ast.parse(module.read_bytes())):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                assert not node.level
                names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        files = {PACKAGE.parent.joinpath(*name.split(".")).with_suffix(".py") for name in names}
        assert {file for file in files if file.is_file()} <= imported_by(module), module
