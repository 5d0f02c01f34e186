"""`ratecraft upgrade` on the first release's project, as it was made and as users edit it."""

import shutil
from contextlib import chdir

import pandas as pd
import pytest
from ruamel.yaml import YAML

from ratecraft import RatecraftError
from ratecraft.commands.upgrade import upgrade_project
from ratecraft.parameters.schema import parse_yaml
from ratecraft.project.searches import read_searches
from support import ROOT, command

FIRST = ROOT / "tests/fixtures/format-1"
OWN = """\
  # Our nightly extract.
  extract:
    cmd: python extract.py  # Needs the VPN.
    outs: [data/raw/edges.csv]

"""


@pytest.fixture
def project(tmp_path):
    folder = tmp_path / "project"
    shutil.copytree(FIRST / "stages", folder / "stages")
    shutil.copy(FIRST / "params.yaml", folder)
    shutil.copy(FIRST / "pipeline.yaml", folder / "dvc.yaml")
    (folder / "data").mkdir()
    return folder


def upgrade(folder):
    with chdir(folder):
        upgrade_project()
    return parse_yaml((folder / "dvc.yaml").read_text(), "")


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new, 1))


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_an_unedited_project_becomes_a_new_one_and_loses_nothing(project, tmp_path, capsys):
    (tmp_path / "package").mkdir()
    (tmp_path / "package/py.typed").touch()
    (project / "data/package").symlink_to(tmp_path / "package")
    trials = pd.DataFrame({"changes": "{}", "deviance": [0.25, float("inf")], "complete": True})
    (project / "data/tuning").mkdir()
    trials.to_parquet(project / "data/tuning/network.parquet")
    upgrade(project)
    assert (project / "dvc.yaml").read_text() == (ROOT / "dvc.yaml").read_text()
    assert {f.name for f in project.glob("stages/*.py")} == {
        f.name for f in ROOT.glob("stages/*.py")
    }
    expected = (FIRST / "params.yaml").read_text().replace("format: 1", "format: 3")
    assert (project / "params.yaml").read_text() == expected
    assert not (project / "data/package").is_symlink()
    assert (tmp_path / "package/py.typed").exists()
    with chdir(project):
        pd.testing.assert_frame_equal(read_searches()["network"], trials)
    before = contents(project)
    upgrade(project)
    assert contents(project) == before
    assert capsys.readouterr().out.endswith("The project is up to date.\n")


@pytest.mark.parametrize("rewritten", [False, True])
def test_own_stages_edits_and_comments_stay(project, rewritten, capsys):
    pipeline = project / "dvc.yaml"
    edit(pipeline, "  clean:\n", OWN + "  clean:\n")
    edit(pipeline, "python stages/fit.py", "nice python stages/fit.py")
    edit(pipeline, "      - data/tuning\n", "      - data/tuning\n      - logo.png  # Ours.\n")
    edit(pipeline, "\nstages:", "\nvars: [{owner: pricing}]\nstages:")
    edit(project / "stages/fit.py", "run_stage(", "print('fitting')\nrun_stage(")
    graph = "graphs:\n  roads: {kind: edges, column: town, file: data/raw/edges.csv}\n"
    edit(project / "params.yaml", "graphs:\n", graph)
    (project / "data/raw").mkdir()
    if rewritten:  # As `dvc stage add` leaves it.
        YAML().dump(YAML().load(pipeline), pipeline)
    content = upgrade(project)
    stages, text = content["stages"], pipeline.read_text()
    assert OWN.rstrip() in text
    assert "# Ours." in text
    assert stages["fit"]["do"]["cmd"] == "nice python stages/fit.py ${key}"
    assert "params" not in stages["fit"]["do"]
    assert stages["report"]["deps"][-2:] == ["data/explanations", "logo.png"]
    assert stages["check"]["deps"] == ["params.yaml", "data/raw/edges.csv"]
    assert [next(iter(entry)) for entry in content["vars"]] == ["simulations", "owner"]
    assert "print('fitting')" in (project / "stages/fit.py").read_text()
    assert "your edits to fit, report" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("dvc.yaml", "stages/locate.py", "stages/locate.py -v", "edited the stage 'locate'"),
        ("dvc.yaml", "  clean:", "  route: {cmd: ls}\n  clean:", "Rename yours"),
        ("dvc.yaml", "  clean:", "  a: {cmd: ls, deps: [data/checked]}\n  clean:", "data/checked"),
        ("params.yaml", "  glm_no_graph:", "  GLM:", "one folder on Windows"),
    ],
)
def test_what_cannot_be_carried_over_is_refused_before_any_change(project, file, old, new, message):
    edit(project / file, old, new)
    before = contents(project)
    with pytest.raises(RatecraftError, match=message):
        upgrade(project)
    assert contents(project) == before


def test_prices_that_git_already_holds_are_pointed_out(project, capsys):
    (project / "prices.csv").write_text("policy,prediction\n")
    command(project, "git", "init")
    command(project, "git", "add", "--all")
    upgrade(project)
    assert "git already holds prices.csv" in capsys.readouterr().out


def test_the_second_release_keeps_its_edits_and_hears_only_of_what_is_new(tmp_path, capsys):
    second = FIRST.with_name("format-2")
    shutil.copy(second / "params.yaml", tmp_path)
    shutil.copy(second / "pipeline.yaml", tmp_path / "dvc.yaml")
    edit(tmp_path / "dvc.yaml", "  clean:\n", OWN + "  clean:\n")
    edit(tmp_path / "dvc.yaml", "python stages/route.py", "nice python stages/route.py")
    stages, said = upgrade(tmp_path)["stages"], capsys.readouterr().out
    assert stages["extract"]["cmd"] == "python extract.py"
    assert stages["route"]["do"]["cmd"].startswith("nice ")
    assert "network" in stages["route"]["foreach"]
    assert "data.perils" in said and "models.blend" not in said
