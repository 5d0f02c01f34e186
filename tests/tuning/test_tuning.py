"""Searches, in this process and on a real Dask cluster bound to 127.0.0.1."""

import json
import shlex
import socket
import threading
import time
from contextlib import chdir

import numpy as np
import pandas as pd
import pytest
from dvc.utils.hydra import apply_overrides

from clusters import two_workers
from ratecraft import RatecraftError
from ratecraft.commands.tune import _override, _write_into_params, tune_model
from ratecraft.core.workers import ClusterSettings, Workers, connect
from ratecraft.engine.steps import embed
from ratecraft.models.settings import NetworkSettings
from ratecraft.parameters.annotated import params_text
from ratecraft.parameters.schema import parse_yaml
from ratecraft.project.params import load_params
from ratecraft.project.searches import read_searches
from ratecraft.reading.formats import read_table
from ratecraft.starting.defaults import starting_params
from ratecraft.tuning import search as tuning
from ratecraft.tuning import trials
from ratecraft.tuning.trials import make_folds
from support import (
    MOTOR,
    edit_params,
    fit,
    policies,
    report_of,
    run_stages,
)

RATES = {"parameter": "models.network.learning_rate", "values": [1e-06, 0.02]}
LAYERS = {"parameter": "models.network.hidden", "values": [[4], [8, 4]]}


def make_project(folder, search, frame=None):
    folder.mkdir(exist_ok=True)
    (policies(3000) if frame is None else frame).to_parquet(folder / "table.parquet")
    content = starting_params(MOTOR | {"path": "table.parquet"}, 100_000)
    content["embeddings"]["town"] |= {"dimensions": 4, "walks": 5}
    network = {
        "kind": "network",
        "glm": None,
        "members": 1,
        "epochs": 9,
        "learning_rate": 1e-07,
        "embeddings": ["town"],
    }
    (folder / "params.yaml").write_text(
        params_text(content | {"models": {"network": network}, "tuning": {"network": search}})
    )
    return folder


def tune(folder, write=False, scheduler=None):
    with chdir(folder):
        tune_model("network", write=write, scheduler=scheduler)
        return read_searches()["network"]


def test_a_grid_hands_back_a_line_for_dvc_or_writes_params(tmp_path, capsys):
    folder = make_project(tmp_path, {"method": "grid", "space": [RATES, LAYERS]})
    table = tune(folder)
    assert table["changes"].nunique() == len(table) == 5
    words = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert words[:4] == ["dvc", "exp", "run", "-S"]
    before = (folder / "params.yaml").read_text()
    (folder / "by_dvc.yaml").write_text(before)
    apply_overrides(folder / "by_dvc.yaml", words[4::2])

    tune(folder, write=True)
    params = load_params(folder / "params.yaml")
    assert params == load_params(folder / "by_dvc.yaml")
    assert params.models["network"].learning_rate == 0.02
    comments = [
        [line.partition("# ")[2] for line in text.splitlines() if "# " in line]
        for text in (before, (folder / "params.yaml").read_text())
    ]
    assert comments[0] == comments[1]

    run_stages(folder)
    metrics = json.loads((folder / "reports/metrics.json").read_text())
    assert metrics["network"]["validation"]["deviance"] == pytest.approx(table["deviance"].min())
    assert "models.network.learning_rate = 0.02" in report_of(folder)


def test_hyperband_stops_poor_trials_and_resumes(tmp_path, monkeypatch):
    search = {
        "method": "hyperband",
        "trials": 16,
        "space": [{"parameter": RATES["parameter"], "low": 1e-05, "high": 0.03, "log": True}],
    }
    fits, real = [], tuning.run_trial

    def counted(ground, trial):
        fits.append(trial)
        if len(fits) == interrupt_at:
            raise KeyboardInterrupt
        return real(ground, trial)

    monkeypatch.setattr(tuning, "run_trial", counted)
    interrupt_at = 0
    whole, needed = tune(make_project(tmp_path / "whole", search)), len(fits)
    assert set(whole.loc[~whole["complete"], "budget"]) <= {1, 3}
    assert 0 < (~whole["complete"]).sum() < 16

    fits.clear()
    interrupt_at = 12
    with pytest.raises(KeyboardInterrupt):
        tune(make_project(tmp_path / "resumed", search))
    pd.testing.assert_frame_equal(tune(tmp_path / "resumed"), whole)
    assert len(fits) == needed + 1


def test_hyperband_does_not_refit_a_trial_that_stopped_by_itself(tmp_path):
    tables, fits = {}, {}
    for method in ("random", "hyperband"):
        space = [{"parameter": RATES["parameter"], "low": 0.01, "high": 0.1}]
        folder = make_project(tmp_path / method, {"method": method, "trials": 4, "space": space})
        edit_params(folder, {"models.network.epochs": 2700})
        tables[method], fits[method] = tune(folder), len(list(folder.glob("data/trials/*/*/*")))
    assert fits == {"random": 5, "hyperband": 5}
    pd.testing.assert_frame_equal(*(table.drop(columns="budget") for table in tables.values()))


def test_two_steps_over_autoencoders_and_folds_never_see_test_rows(tmp_path):
    first = {"parameter": "autoencoders.a.categories.corruption", "values": ["zero", "sample"]}
    second = {"parameter": "autoencoders.a.first_layer", "values": [{"epochs": 1}]}
    search = {
        "method": "grid",
        "folds": 3,
        "space": [first],
        "keep": 2,
        "then": [{"method": "grid", "space": [second]}],
    }
    frame, results = policies(1500), []
    for name in ("first", "second"):
        folder = make_project(tmp_path / name, search, frame)
        edit_params(
            folder,
            {
                "autoencoders": {"a": {"members": 1, "categories": {"epochs": 1}}},
                "models.network.autoencoder": "a",
                "models.network.epochs": 1,
            },
        )
        results.append(tune(folder))
        folds = make_folds(
            read_table(folder / "table.parquet"), load_params(folder / "params.yaml"), 3
        )
        scored = np.concatenate([fold.scoring.table.index for fold in folds])
        assert len(scored) == len(set(scored)) == 1200
        frame.loc[~frame.index.isin(scored), ["claims", "age"]] = [5, 300]
    pd.testing.assert_frame_equal(*results)
    carried = [json.loads(text) for text in results[0].query("step == 2")["changes"]]
    assert sorted(changes[first["parameter"]] for changes in carried) == ["sample", "zero"]


def test_an_embedding_is_made_again_only_when_its_settings_change(tmp_path, monkeypatch):
    made, real = [], embed.embed_graph
    monkeypatch.setattr(embed, "embed_graph", lambda *a, **k: made.append(1) or real(*a, **k))
    tune(make_project(tmp_path / "model", {"method": "grid", "space": [RATES, LAYERS]}))
    assert len(made) == 1

    graph = {"parameter": "graphs.town.neighbours", "values": [2, 9]}
    search = {"method": "grid", "folds": 3, "space": [RATES, graph]}
    reusing = tune(make_project(tmp_path / "reusing", search))
    monkeypatch.setattr(trials, "lineage", lambda *_: object())
    pd.testing.assert_frame_equal(tune(make_project(tmp_path / "afresh", search)), reusing)


@pytest.mark.parametrize("value", [1e-15, 2e20, ["a:b", "c, d", "it's", "no"], {"units": 4}, None])
def test_awkward_values_reach_params_unchanged(tmp_path, monkeypatch, value):
    # No real key takes all of these values.
    monkeypatch.setattr("ratecraft.commands.tune.parse_params", parse_yaml)
    for name in ("params.yaml", "by_dvc.yaml"):
        (tmp_path / name).write_text("seed: 1\n")
    with chdir(tmp_path):
        _write_into_params({"a.b": value})
    apply_overrides(tmp_path / "by_dvc.yaml", [f"++a.b={_override(value)}"])
    for name in ("params.yaml", "by_dvc.yaml"):
        assert parse_yaml((tmp_path / name).read_text(), name)["a"]["b"] == value


def test_a_model_is_never_scored_on_rows_that_it_was_fitted_to(tmp_path, capsys):
    space = [{"parameter": "models.network.pieces", "values": [4]}]
    folder = make_project(tmp_path, {"method": "grid", "space": space})
    edit_params(folder, {"models.network": {"kind": "glm", "fit_on_validation": True}})
    with pytest.raises(RatecraftError, match="Every trial failed"):
        tune(folder)
    assert "Set `folds`" in capsys.readouterr().err


def test_a_misspelt_parameter_in_the_space(tmp_path):
    with pytest.raises(RatecraftError, match="Did you mean 'neighbours'"):
        tune(
            make_project(
                tmp_path, {"space": [{"parameter": "graphs.town.neighbors", "values": [2]}]}
            )
        )


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with two_workers(tmp_path_factory.mktemp("cluster")) as started:
        yield started


def test_groups_of_members_are_the_same_on_a_cluster(cluster, motor):
    settings = NetworkSettings(members=4, group_size=2, epochs=3, dropout=0.1, glm=None)
    with connect(ClusterSettings(scheduler=cluster[0])) as workers:
        remote, local = (
            fit(settings, motor.portfolio, workers=where).predictor
            for where in (workers, Workers())
        )
    np.testing.assert_equal(remote.weights, local.weights)


def test_a_search_is_the_same_on_a_cluster_even_if_a_worker_dies(cluster, tmp_path):
    address, victim = cluster
    graph = [
        {"parameter": "graphs.town.neighbours", "low": 2, "high": 8},
        {"parameter": "embeddings.town.q", "low": 0.25, "high": 4.0},
    ]
    search = {"trials": 5, "folds": 3, "space": [RATES, *graph]}
    local, folder = (
        tune(make_project(tmp_path / "local", search)),
        make_project(tmp_path / "remote", search),
    )
    finished_at_kill = []

    def kill_midway():
        for _ in range(6000):
            if (done := len(list(folder.glob("data/trials/*/*/*.json")))) >= 6:
                victim.kill()
                finished_at_kill.append(done)
                return
            time.sleep(0.01)

    killer = threading.Thread(target=kill_midway)
    killer.start()
    remote = tune(folder, scheduler=address)
    killer.join()
    assert finished_at_kill[0] < 18
    pd.testing.assert_frame_equal(remote, local, check_exact=True)


def test_an_unreachable_scheduler():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with (
            pytest.raises(RatecraftError, match=f"No Dask scheduler answers at {address}"),
            connect(ClusterSettings(scheduler=address, timeout=0.5)),
        ):
            pass
