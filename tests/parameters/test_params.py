import sys

import pytest

from ratecraft import RatecraftError
from ratecraft.core.names import safe_name
from ratecraft.examples.catalogue import EXAMPLES
from ratecraft.parameters.annotated import params_text
from ratecraft.parameters.reference import reference_page
from ratecraft.parameters.schema import Params
from ratecraft.project.params import load_params
from support import ROOT, edit_params


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_example_reads_back_as_it_was_written(name, tmp_path):
    content = EXAMPLES[name].params()
    (tmp_path / "params.yaml").write_text(params_text(content), encoding="utf-8")
    params = load_params(tmp_path / "params.yaml")
    assert params == Params(**content)
    assert {"glm", "gbm", "network", "localglmnet"} <= set(params.models)


def test_the_checkout_runs_the_models_of_a_new_project():
    own, new = load_params(ROOT / "params.yaml"), Params(**EXAMPLES["simulated"].params())
    assert (own.format, list(own.models)) == (new.format, list(new.models))


def test_the_reference_is_in_step_with_the_schema():
    assert (ROOT / "docs/parameters.md").read_text(encoding="utf-8") == reference_page(Params), (
        "run `make docs`"
    )


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "params.yaml").write_text(
        params_text(EXAMPLES["simulated"].params()), encoding="utf-8"
    )
    return tmp_path


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"models.glm.penalty": "lassoo"}, "models.glm.penalty: should be 'auto'"),
        ({"models.network.glm": {"pices": 3}}, "unknown key 'pices'. Did you mean 'pieces'"),
        ({"models.network.glm": {"fit_on_validation": True}}, "Remove glm.fit_on_validation"),
        ({"models.network.hidden": [8, 0]}, "models.network.hidden.1: should be greater"),
        ({"models.gbm.kind": "gmb"}, "models.gbm: there is no kind 'gmb'"),
        (
            {"models.glm.embeddings": ["twon"]},
            "'twon' is not under `embeddings`. Did you mean 'town'",
        ),
        ({"models.network.members": 9}, "Raise autoencoders.joint.members from 8"),
        ({"models.network.hidden": [20]}, "autoencoders.joint.first_layer.units"),
        ({"models.a/b": {"kind": "glm"}}, "only letters, digits"),
        ({"models.premium": {"kind": "frequency_severity"}}, "data.claims"),
        ({"data.numeric": ["claims"]}, "'claims' has two roles"),
        ({"split.method": "time"}, "split: method 'time' needs `column`"),
        ({"device": "gpu"}, "device: 'gpu' is not a device"),
        ({"format": 99}, "format 99, newer .* Upgrade"),
        ({"models": {2024: {"kind": "glm"}}}, "models.2024: .* Put it in quotes: '2024'"),
        ({"graphs": {True: {}}}, "graphs.True: .* Put it in quotes"),
        ({"models.GLM": {"kind": "glm"}}, "'glm' and 'GLM' are one folder on Windows and macOS"),
        ({"models.Aux": {"kind": "glm"}}, "models: Windows reserves the name 'Aux'"),
        ({"simulations.com1": {}}, "simulations: Windows reserves"),
        ({"models.__target__": {"kind": "glm"}}, "own columns have such names"),
    ],
)
def test_mistakes_are_named(folder, changes, message):
    edit_params(folder, changes)
    with pytest.raises(RatecraftError, match=message):
        load_params(folder / "params.yaml")


def test_a_number_that_dvc_wrote_as_text(folder):
    edit_params(folder, {"models.network.learning_rate": "1e-3"})
    assert load_params(folder / "params.yaml").models["network"].learning_rate == 0.001


@pytest.mark.skipif(sys.platform != "linux", reason="such a project never ran elsewhere")
def test_names_that_the_first_format_ran_with_still_run(folder):
    edit_params(folder, {"format": 1, "models.GLM": {"kind": "glm"}})
    assert {"glm", "GLM"} <= set(load_params(folder / "params.yaml").models)


def test_names_made_from_columns_suit_every_system():
    assert [safe_name("AUX"), safe_name("Town", taken=["town"])] == ["AUX_1", "Town_2"]
