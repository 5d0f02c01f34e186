"""Commands say when results are stale, and when a price does not obey the user's rules."""

import shutil
from contextlib import chdir

import numpy as np
import pandas as pd
import pytest

from ratecraft import load_model
from ratecraft.core.validation import validated
from ratecraft.engine import versions
from ratecraft.models.obedience import most_obedient
from ratecraft.parameters.schema import Params
from ratecraft.project.stages import calibrate, check, fit, report
from support import edit_params, new_project, ratecraft, report_of, run_stages

MODELS = {
    "tariff": {"kind": "glm", "interactions": "auto"},
    "gbm": {"kind": "gbm", "leaves": 4, "rounds": 30},
    "blend": {"kind": "blend", "models": ["tariff", "gbm"]},
}
PREDICT = ("predict", "../table.csv", "--out", "../prices.csv")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"sex": random.choice(["f", "m"], 3000), "age": random.integers(18, 80, 3000)}
    )
    frame["bad"] = (
        random.random(3000) < 0.1 + 0.2 * (frame["sex"] == "m") + frame["age"] / 400
    ) * 1
    changes = {"models": MODELS, "autoencoders": {}, "explanations.ingredients": "none"}
    return new_project(tmp_path_factory.mktemp("trust"), frame, ["--target", "bad"], changes)


@pytest.fixture
def project(finished, tmp_path, capsys):
    shutil.copytree(finished.parent, tmp_path, dirs_exist_ok=True)
    capsys.readouterr()
    return tmp_path / "project"


def said(capsys, project, *words):
    ratecraft(project, *words)
    return capsys.readouterr().err


def add_a_row(project):
    with (project / "data/raw/table.csv").open("a") as file:
        file.write("m,30,1\n")


@pytest.mark.parametrize(
    ("edit", "named"),
    [
        (lambda project: edit_params(project, {"models.tariff.pieces": 5}), "models.tariff"),
        (lambda project: edit_params(project, {"split.test": 0.3}), "split"),
        (lambda project: edit_params(project, {"calibration.apply": "scale"}), "calibration"),
        (lambda project: edit_params(project, {"models.gbm.leafs": 5}), "has an error"),
        (add_a_row, "data/raw/table.csv"),
        (lambda project: [f.unlink() for f in project.glob("data/**/receipt.json")], "no record"),
    ],
)
def test_each_command_says_that_results_are_stale(project, capsys, edit, named):
    commands = [PREDICT, (*PREDICT, "--model", "blend"), ("export", "--model", "tariff")]
    commands += [("compare", "workspace"), ("monitor", "../table.csv", "--out", "../watch")]
    assert "stale" not in said(capsys, project, *PREDICT)
    before = (project.parent / "prices.csv").read_bytes()
    edit(project)
    for words in commands:
        message = said(capsys, project, *words)
        assert "stale" in message and "dvc repro" in message and named in message, words
        assert words != PREDICT or (project.parent / "prices.csv").read_bytes() == before


def test_only_what_an_edit_reaches_is_stale_and_only_until_it_is_rerun(project, capsys):
    def stale():
        return [m for m in MODELS if "stale" in said(capsys, project, *PREDICT, "--model", m)]

    edit_params(project, {"models.gbm.patience": 50, "report.max_features": 1})
    (project / "data/raw/table.csv").touch()
    assert stale() == []
    edit_params(project, {"models.tariff.pieces": 5})
    assert stale() == ["tariff", "blend"]
    with chdir(project):
        check.run()
        assert stale() == ["tariff", "blend"]
        fit.run("tariff")
        calibrate.run("tariff")
    assert stale() == ["blend"]
    run_stages(project)
    assert stale() == []


@pytest.mark.parametrize("rule", [{"control": True}, {"groups": {"all": ["f", "m"]}}])
def test_the_default_price_obeys_the_rules_and_another_model_warns(project, capsys, rule):
    edit_params(project, {"models.tariff.factors": {"sex": rule}})
    assert "does not obey your rules" in said(capsys, project, *PREDICT, "--model", "gbm")
    run_stages(project)
    assert "obeys your rules (sex: " in report_of(project)
    assert "from tariff, because it obeys" in said(capsys, project, *PREDICT, "--reasons", "1")
    assert not pd.read_csv(project.parent / "prices.csv")["reason_1"].str.contains("sex").any()
    twins = load_model(project).predict(pd.DataFrame({"sex": ["f", "m"], "age": 40}))
    assert twins["prediction"].nunique() == 1
    assert "--model tariff does" in said(capsys, project, *PREDICT, "--model", "blend")


RISING, BANDED = {"age": {"monotone": "increasing"}}, {"power": {"bands": [50]}}


@pytest.mark.parametrize(
    ("tariff", "gbm", "allowed"),
    [
        ({"age": {"base": "30"}}, {}, ["tariff", "gbm", "blend"]),
        (RISING, RISING, ["tariff", "gbm", "blend"]),
        (RISING | BANDED, RISING, ["tariff"]),
        ({}, RISING, ["gbm"]),
        (BANDED, RISING, ["tariff", "gbm"]),
        ({"age": {"monotone": "decreasing"}}, RISING, ["tariff", "gbm"]),
    ],
)
def test_which_models_may_be_the_default(tariff, gbm, allowed):
    models = MODELS | {"tariff": {"kind": "glm", "factors": tariff}}
    models |= {"gbm": {"kind": "gbm", "factors": gbm}}
    params = validated(Params, {"data": {"path": "p", "target": "y"}, "models": models}, "")
    assert most_obedient(params.models) == allowed


def test_the_report_names_the_libraries_that_fitted_each_model(project, monkeypatch):
    with chdir(project):
        with monkeypatch.context() as patch:
            patch.setattr(versions, "version", lambda name: "0.0.1")
            fit.run("gbm")
        report.run()
    page = report_of(project)
    assert "What fitted tariff, blend" in page
    assert "lightgbm 0.0.1" in page.partition("What fitted gbm")[2]
    assert page.count("lightgbm 0.0.1") == 1
