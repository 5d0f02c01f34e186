"""False alarms on fresh rows of one simulation, and shifts that are planted in it."""

import json
import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ratecraft import load_model
from ratecraft.evaluation.monitoring.drift import compare_shares
from ratecraft.evaluation.monitoring.watching import watch_rows
from ratecraft.reading.formats import from_frame
from support import ROOT, new_project, policies, ratecraft

COLUMNS = ["claims", "amount", "exposure", "age", "power", "town", "make", "colour"]


@cache
def population():
    frame = policies(120_000, 400)[COLUMNS]
    return frame.assign(power=frame["power"].mask(np.arange(len(frame)) % 50 == 0))


@pytest.fixture(scope="module", params=["claims", "amount"])
def folder(request, tmp_path_factory):
    changes = {"models": {"glm": {"kind": "glm"}}, "autoencoders": {}, "tuning": {}}
    # The Gini to compare with is the validation rows', and this portfolio's is small.
    changes["split.validation"] = 0.4
    options = ["--target", request.param, "--exposure", "exposure"]
    project = new_project(
        tmp_path_factory.mktemp("monitor"), population()[:20_000], options, changes
    )
    return shutil.copytree(project / "data/models/glm", tmp_path_factory.mktemp("away") / "glm")


def alerts(model, *chunks):
    table = watch_rows(model._saved, map(from_frame, chunks)).table()
    return set((table["measure"] + " " + table["column"])[table["alert"]].str.strip())


@pytest.mark.parametrize("rows", [30, 300, 2500])
def test_fresh_rows_seldom_raise_an_alarm(folder, rows):
    model, fresh = load_model(folder), population()[20_000:]
    assert sum(bool(alerts(model, fresh[n * rows : (n + 1) * rows])) for n in range(40)) <= 4


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"age": lambda f: f["age"] + 5}, {"psi age"}),
        ({"make": lambda f: f["make"].mask(f.index % 30 == 0, "new")}, {"unseen make"}),
        ({"power": lambda f: f["power"].mask(f.index % 20 == 0)}, {"missing power"}),
        ({"age": lambda f: f["age"].mask(f["age"] > 70, 999)}, {"out_of_range age"}),
        ({"exposure": lambda f: f["exposure"] * 1.5}, {"observed_over_expected"}),
        (
            {
                "claims": lambda f: np.roll(f["claims"], 1),
                "amount": lambda f: np.roll(f["amount"], 1),
            },
            {"gini"},
        ),
    ],
)
def test_a_planted_shift_is_named(folder, change, named):
    rows = population()[20_000:50_000].assign(**change)
    found = alerts(load_model(folder), rows[:10_000], rows[10_000:])
    assert named <= found
    assert not {"psi colour", "psi town"} & found


def test_the_index_and_the_test_are_the_usual_ones():
    old, new = np.array([4000.0, 3000, 3000]), np.array([3500.0, 3000, 3500])
    psi, p_value = compare_shares(old, new, old.sum(), 1)
    assert psi == pytest.approx(0.05 * np.log(40 / 35) + 0.05 * np.log(35 / 30), rel=1e-3)
    assert p_value == pytest.approx(stats.chi2_contingency([old, new]).pvalue, rel=1e-6, abs=0)


def test_the_command_works_from_a_copy_without_outcomes(folder):
    rows = population()[20_000:22_000].drop(columns=["claims", "amount"])
    for name, table in (("same", rows), ("older", rows.assign(age=rows["age"] + 15))):
        table.to_csv(folder.parent / "new.csv", index=False)
        ratecraft(folder.parent, "monitor", "new.csv", "--model", "./glm", "--out", name)
    same, older = (
        json.loads((folder.parent / n / "monitor.json").read_text()) for n in ("same", "older")
    )
    assert (same["alerts"], older["alerts"][0]["column"]) == ([], "age")
    assert "age: " in (folder.parent / "older/monitor.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["glm", "gbm", "network", "localglmnet", "premium"])
def test_models_of_the_first_release_show_what_they_can(name):
    first = ROOT / "tests/fixtures/format-1"
    model = load_model(first / name)
    rows = pd.concat([pd.read_csv(first / "rows.csv")] * 100, ignore_index=True)
    column = next(c for c in ("colour", "make", "age") if c in model._saved.predictor.columns)
    assert f"psi {column}" in alerts(model, rows.assign(**{column: rows[column][0]}))


@pytest.mark.parametrize("kind", ["control", "window"])
def test_the_training_rows_raise_no_alarm_about_their_level(tmp_path, kind):
    frame = population()[:8000][["claims", "age", "colour"]].assign(first="2020-01-01")
    frame["last"] = np.where(frame.index % 2, "2020-07-01", "2023-01-01")
    frame["claims"] *= np.where(frame["colour"] == "red", 3, 1)
    options, rules = ["--target", "claims", "--start", "first", "--end", "last"], {}
    if kind == "window":
        options += ["--set", "data.window=[2020-01-01, 2020-12-31]"]
    else:
        rules = {"colour": {"control": True, "base": "blue"}}
    changes = {
        "models": {"glm": {"kind": "glm", "factors": rules}},
        "autoencoders": {},
        "tuning": {},
    }
    model = load_model(new_project(tmp_path, frame, options, changes))
    checks = watch_rows(model._saved, [from_frame(frame)]).table().set_index("measure")
    assert abs(checks.loc["observed_over_expected", "value"] - 1) > 0.15
    assert not checks["alert"].any()
