"""Stages that DVC passed over, from a lock file as DVC writes it."""

import hashlib

import pytest
from ruamel.yaml import YAML

from ratecraft.parameters.schema import Params
from ratecraft.project.locks import passed_over

DATA = {"path": "a.csv", "target": "y", "family": "poisson", "numeric": ["x"]}
PARAMS = Params.model_validate({"data": DATA, "models": {"a": {"kind": "glm"}}})


def stage(stamp, outs, **deps):
    used = {f"data/stamps/{stamp}": hashlib.md5(b"as run").hexdigest()}
    used |= {f"data/{path}": md5 for path, md5 in deps.items()}
    return {
        part: [{"path": path, "hash": "md5", "md5": md5} for path, md5 in hashes.items()]
        for part, hashes in (("deps", used), ("outs", outs))
    }


@pytest.mark.parametrize(
    ("edited", "fitted_on", "expected"),
    [
        ([], "new", []),
        ([], "old", ["fit@a"]),
        (["fit/a"], "new", ["fit@a"]),
        (["clean"], "new", ["clean"]),
        # An edit that `check` saw, and that was then taken back.
        (["fit/a", "calibrate/a"], "new", []),
    ],
)
def test_a_stage_that_did_not_run_again_is_named(tmp_path, edited, fitted_on, expected):
    for stamp in ("clean", "fit/a", "calibrate/a"):
        (file := tmp_path / "data/stamps" / stamp).parent.mkdir(parents=True, exist_ok=True)
        file.write_text("edited" if stamp in edited else "as run")
    stages = {
        "clean": stage("clean", {"data/clean": "new"}),
        "fit@a": stage("fit/a", {"data/fits/a": "fit"}, clean=fitted_on),
        "calibrate@a": stage("calibrate/a", {}, clean="new"),
    }
    YAML().dump({"schema": "2.0", "stages": stages}, tmp_path / "dvc.lock")
    assert passed_over(tmp_path, PARAMS, ("calibrate", "a")) == expected
