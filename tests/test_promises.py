"""What each release offered and stored keeps working. Never write its fixtures again."""

import dataclasses
import inspect
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import typer

import ratecraft
from ratecraft import estimators
from ratecraft.commands import cli
from ratecraft.parameters.schema import Params
from ratecraft.project.params import load_params
from ratecraft.starting.request import Request
from support import ROOT, command, edit_params, report_of, run_stages
from support import ratecraft as run_command

FIRST = ROOT / "tests/fixtures/format-1"
SECOND = ROOT / "tests/fixtures/format-2"
THIRD = ROOT / "tests/fixtures/format-3"


@pytest.mark.parametrize(
    "folder",
    [FIRST / name for name in ("glm", "gbm", "network", "localglmnet", "premium")]
    + [SECOND / name for name in ("tariff", "blend", "card")]
    + [THIRD / name for name in ("premium", "anchored", "blend", "card", "trees")],
    ids=lambda folder: f"{folder.parent.name}/{folder.name}",
)
def test_models_give_the_same_prices(folder):
    expected = json.loads((folder.parent / "predictions.json").read_text())[folder.name]
    scored = ratecraft.load_model(folder).predict(pd.read_csv(folder.parent / "rows.csv"))
    np.testing.assert_allclose(scored["prediction"], expected, rtol=1e-6)
    if folder.parent == THIRD:
        outputs = json.loads((THIRD / "outputs.json").read_text())[folder.name]
        assert outputs
        assert scored[list(outputs)].to_dict("list") == outputs


def lay_down(release, folder):
    shutil.copy(release / "params.yaml", folder)
    shutil.copy(release / "pipeline.yaml", folder / "dvc.yaml")
    shutil.copytree(release / "stages", folder / "stages")
    (folder / ".dvc").mkdir()
    (folder / ".dvc/config").write_text(
        "[core]\nno_scm = true\nanalytics = false\ncheck_update = false\n"
    )


def test_a_project_of_the_third_release_runs(tmp_path):
    lay_down(THIRD, tmp_path)
    assert "blend" in load_params(THIRD / "params.yaml").models
    smaller = {"simulations.simulated.rows": 2000, "models": {"tariff": {"kind": "glm"}}}
    edit_params(
        tmp_path, smaller | {key: {} for key in ("graphs", "embeddings", "autoencoders", "tuning")}
    )
    command(tmp_path, "dvc", "repro", "calibrate@tariff")
    assert ratecraft.load_model(tmp_path, "tariff").tables()


def test_a_project_of_the_second_release_runs_and_its_models_are_watched(tmp_path):
    lay_down(SECOND, tmp_path)
    assert "blend" in load_params(SECOND / "params.yaml").models
    models = {"tariff": {"kind": "glm", "interactions": "auto"}}
    models["blend"] = {"kind": "blend", "models": ["tariff"]}
    smaller = {"simulations.simulated.rows": 2000, "models": models}
    edit_params(
        tmp_path, smaller | {key: {} for key in ("graphs", "embeddings", "autoencoders", "tuning")}
    )
    command(tmp_path, "dvc", "repro")
    metrics = json.loads((tmp_path / "reports/metrics.json").read_text())["blend"]
    assert {"deviance", "balance", "gini"} <= set(metrics["test"])
    command(
        tmp_path,
        "ratecraft",
        "monitor",
        SECOND / "rows.csv",
        "--model",
        SECOND / "card",
        "--out",
        "w",
    )
    checks = json.loads((tmp_path / "w/monitor.json").read_text())["checks"]
    assert {"psi", "missing", "unseen", "out_of_range"} <= {check["measure"] for check in checks}


@pytest.mark.parametrize("upgraded", [False, True])
def test_a_project_of_the_second_release_keeps_its_prices(tmp_path, upgraded):
    lay_down(SECOND, tmp_path)
    shutil.copytree(SECOND / "extracts", tmp_path / "data/raw")
    shutil.copy(SECOND / "extracts/params.yaml", tmp_path)
    if upgraded:
        run_command(tmp_path, "upgrade")
        assert (tmp_path / "dvc.yaml").read_text() == (ROOT / "dvc.yaml").read_text()
    run_stages(tmp_path)
    rows = pd.read_csv(SECOND / "extracts/policies.csv").head(20)
    for name, expected in json.loads((SECOND / "extracts/predictions.json").read_text()).items():
        prices = ratecraft.load_model(tmp_path, name).predict(rows)["prediction"]
        if name in ("tariff", "blend"):
            # The search for a tariff's factors and shapes has since been corrected.
            assert prices.sum() == pytest.approx(sum(expected), rel=0.05)
            assert np.corrcoef(prices, expected)[0, 1] > 0.95
        else:
            np.testing.assert_allclose(prices, expected, rtol=1e-6, err_msg=name)


def test_a_project_of_the_first_release_runs_and_gives_the_same_names_of_metrics(tmp_path):
    lay_down(FIRST, tmp_path)
    network = load_params(FIRST / "params.yaml").models["network"]
    smaller = {"simulations.simulated.rows": 2000, "report.max_features": 1}
    edit_params(tmp_path, smaller | {"models": {"network": network.model_dump(exclude_unset=True)}})
    (tmp_path / "data").mkdir()
    (tmp_path / "data/package").symlink_to(tmp_path / "stages")
    assert "Run `ratecraft upgrade`" in command(tmp_path, "dvc", "repro")
    assert not (tmp_path / "data/package").is_symlink()
    # Without the link, these two are what notices new code.
    again = re.findall(r"Running stage '(.*)'", command(tmp_path, "dvc", "repro"))
    assert again == ["locate", "stamp"]
    metrics = json.loads((tmp_path / "reports/metrics.json").read_text())["network"]
    for split in ("train", "validation", "test"):
        assert {"deviance", "balance", "gini"} <= set(metrics[split])
    assert "The best model is network" in report_of(tmp_path)


def keys(schema, definitions, place):
    """Every dotted key of params.yaml, and every word that a key may be set to."""
    schema = definitions[schema["$ref"].split("/")[-1]] if "$ref" in schema else schema
    fields = schema.get("properties", {})
    kind = fields.get("kind", {}).get("const")
    place += f"({kind})" if kind else ""
    for word in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield f"{place} = {word}"
    for name, field in fields.items():
        yield f"{place}.{name}"
        # These hold the settings of other models, which are listed under `models`.
        if name not in ("kind" * bool(kind), "glm", "frequency", "severity"):
            yield from keys(field, definitions, f"{place}.{name}")
    within = [*schema.get("anyOf", []), *schema.get("oneOf", []), schema.get("items")]
    within += [*schema.get("patternProperties", {}).values(), schema.get("additionalProperties")]
    for part in within:
        if isinstance(part, dict):
            yield from keys(part, definitions, place)


def surface():
    schema = Params.model_json_schema()
    names = set(keys(schema, schema["$defs"], "params"))
    root = typer.main.get_command(cli.app)
    for name, item in {"": root, **root.commands}.items():
        names |= {" ".join(f"ratecraft {name} {p.opts[0]}".split()) for p in item.params}
    names |= {f"ratecraft.{name}" for name in ratecraft.__all__} | {
        f"Model.{name}" for name in vars(ratecraft.Model) if name[0] != "_"
    }
    names |= {f"Study.{name}" for name in vars(ratecraft.Study) if name[0] != "_"}
    names |= {f"fit({field.name})" for field in dataclasses.fields(Request)}
    names |= {f"estimators.{name}" for name in estimators.__all__}
    functions = [ratecraft.load_model, ratecraft.fit]
    functions += [getattr(estimators, name) for name in estimators.__all__]
    for owner in (ratecraft.Model, ratecraft.Study):
        own = inspect.getmembers(owner, inspect.isfunction)
        functions += [function for name, function in own if name[0] != "_"]
    for function in functions:
        arguments = inspect.signature(function).parameters
        names |= {f"{function.__qualname__}({argument})" for argument in arguments}
    return names


@pytest.mark.parametrize("release", [FIRST, SECOND, THIRD], ids=lambda folder: folder.name)
def test_commands_flags_keys_and_functions_are_all_still_there(release):
    promised = set((release / "surface.txt").read_text().splitlines())
    assert len(promised) > 300
    assert promised - surface() == set()
