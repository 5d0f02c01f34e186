"""`ratecraft.fit` against the pipeline, and as a guest in its caller's process."""

import copy
import inspect
import json
import pickle
import random
import threading
import warnings
from dataclasses import fields

import numpy as np
import pandas as pd
import polars as pl
import psutil
import pyarrow as pa
import pytest
from threadpoolctl import threadpool_info

import ratecraft
from ratecraft import RatecraftError
from ratecraft.commands import cli
from ratecraft.interface.options import in_terms_of_fit
from ratecraft.project.params import load_params
from ratecraft.project.store import open_chain
from ratecraft.starting.request import Request
from support import command, environment, policies, run_stages

MOTOR = {"exposure": "exposure", "id": "policy", "geo": {"town": ("latitude", "longitude")}}
QUICK = {
    "embeddings.town": {"dimensions": 4, "walks": 4},
    "autoencoders.joint": {"members": 2, "categories": {"epochs": 1}},
    "models.gbm": {"rounds": 10, "folds": None, "leaves": 4},
    "models.network": {"members": 2, "epochs": 2, "glm": None},
    "models.localglmnet": {"members": 2, "epochs": 2, "glm": None},
    "explanations": {"shap": "none", "noise_test": False, "ingredients": "none"},
    "report.max_features": 1,
}


def table():
    return policies(1200).drop(columns=["true_mean", "note", "colour"])


def outcome(family):
    frame, sizes = table(), np.random.default_rng(0).gamma(2, 500, 1200)
    claims = frame.pop("claims")
    if family == "tweedie":
        return frame.assign(y=claims * sizes, claim_count=claims)
    y = {"poisson": claims, "bernoulli": claims > 0, "gamma": sizes, "gaussian": sizes - 900}
    return frame.assign(y=y[family])


def assert_same_prices(study, project, frame):
    for name in study.metrics.index.unique("model"):
        ours, theirs = study.model(name), ratecraft.load_model(project, name)
        prices = (model.predict(frame)["prediction"] for model in (ours, theirs))
        np.testing.assert_allclose(*prices, rtol=1e-9, err_msg=name)
    assert study.champion == ratecraft.load_model(project).name
    metrics = json.loads((project / "reports/metrics.json").read_text())
    assert metrics[study.champion]["test"] == pytest.approx(
        study.metrics.loc[study.champion, "test"].dropna().to_dict()
    )


@pytest.mark.parametrize(
    ("family", "refit"),
    [("tweedie", True), ("bernoulli", False), ("gamma", False), ("gaussian", True)],
)
def test_every_family_gives_the_prices_of_the_stages(family, refit, tmp_path):
    frame, roles = (
        outcome(family),
        MOTOR | {"exposure": "exposure" if family == "tweedie" else None},
    )
    params = QUICK | {"refit": refit, "calibration.apply": "scale"}
    study = ratecraft.fit(
        frame, "y", family=family, **roles, models="blend", params=params, progress=False
    )
    assert {"tariff", "gbm", "network", "localglmnet"} <= set(study.params["models"])
    run_stages(study.to_project(tmp_path / "project"))
    assert_same_prices(study, tmp_path / "project", frame)


def test_on_every_core_it_gives_the_prices_of_init_and_dvc(tmp_path, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS")
    models = {
        "tariff": {"kind": "glm", "interactions": "auto", "embeddings": ["town"]},
        "network": {"kind": "network", "members": 2, "epochs": 3, "autoencoder": "joint"},
    }
    table().to_parquet(tmp_path / "table.parquet")
    params = {"refit": True, "explanations.ingredients": "none"}
    params |= {"autoencoders.joint.members": 2, "autoencoders.joint.categories.epochs": 1}
    settings = [f"--set={k}={json.dumps(v)}" for k, v in (params | {"models": models}).items()]
    options = "--target claims --exposure exposure --id policy --geo town:latitude,longitude"
    words = ["init", "p", "--data", "table.parquet", *options.split(), *settings]
    command(tmp_path, "ratecraft", *words)
    command(tmp_path / "p", "dvc", "repro", env=environment())
    study = ratecraft.fit(
        table(), "claims", **MOTOR, models=list(models), params=params | {"models": models}
    )
    assert_same_prices(study, tmp_path / "p", table())


@pytest.fixture(scope="module")
def study():
    rule = {"models": {"tariff": {"factors": {"power": {"monotone": "increasing"}}}}}
    frame = table().drop(columns=["latitude", "longitude"]).rename(columns={"make": "<b>make"})
    return ratecraft.fit(
        pl.from_pandas(frame), "claims", exposure="exposure", models=["tariff", "gbm"], params=rule
    )


def test_it_shows_itself_and_writes_what_is_asked(study, tmp_path):
    assert "The default price is tariff" in repr(study)
    assert "&lt;b&gt;make" in study._repr_html_() and "<b>make" not in study._repr_html_()
    assert study.params["models"]["tariff"]["interactions"] == "auto"
    assert "obeys your rules (power: monotone)" in study.report(tmp_path / "r.html").read_text()
    model, rows = study.model(), table().rename(columns={"make": "<b>make"}).head(5)
    model.save(tmp_path / "model")
    again = ratecraft.load_model(tmp_path / "model").predict(pa.Table.from_pandas(rows))
    pd.testing.assert_frame_equal(again, model.predict(rows), check_dtype=False)
    with pytest.raises(RatecraftError, match="not a model's folder"):
        model.save(tmp_path)
    assert (tmp_path / "r.html").exists()


def test_it_writes_the_document_of_any_model(study, tmp_path):
    page = study.document(tmp_path / "d.html", "gbm", text={"owner": "Motor pricing"}).read_text()
    page = page.split("<script>")[0]
    for words in ("This document is of gbm", "<p>Motor pricing</p>", "A study has no commit"):
        assert words in page
    assert "&lt;b&gt;make" in page and "<b>make" not in page
    with pytest.raises(RatecraftError, match="owner"):
        study.document(tmp_path / "d.html", text={"ownr": "Motor pricing"})


def test_tables_are_a_tariffs_own_and_imitate_other_models(study, tmp_path):
    for name in ("tariff", "gbm"):
        assert study.model(name).tables()["(base)"]["relativity"].item() > 0
    study.model("gbm").save(tmp_path / "gbm")
    with pytest.raises(RatecraftError, match="Load it from its project"):
        ratecraft.load_model(tmp_path / "gbm").tables()


def test_a_pickled_model_holds_its_prices_and_none_of_the_policies(study):
    model, rows = study.model("gbm"), table().rename(columns={"make": "<b>make"}).head(5)
    packed = pickle.dumps(model)
    assert b"amount" in pickle.dumps(study) and b"amount" not in packed
    pd.testing.assert_frame_equal(pickle.loads(packed).predict(rows), model.predict(rows))
    assert "(base)" in copy.deepcopy(model).tables()


def test_what_a_notebook_holds_reaches_the_project_and_a_pickle(tmp_path):
    frame = table().rename(columns={"town": "risk: town", "latitude": "lat, deg"})
    frame["power"] = pd.qcut(frame["power"], 3)
    rules = {"age": {"bands": pd.Series([30, 50])}}
    rules["make"] = {"groups": {"first": set(frame["make"].unique()[:2])}}
    study = ratecraft.fit(
        frame,
        "claims",
        exposure="exposure",
        geo={"risk: town": ("lat, deg", "longitude")},
        models="glm_no_graph",
        params={"models.glm_no_graph.factors": rules},
        progress=lambda event: None,
    )
    project = pickle.loads(pickle.dumps(study)).to_project(tmp_path / "p")
    params = load_params(project / "params.yaml")
    assert params.models["glm_no_graph"].factors["age"].bands == [30, 50]
    assert params.data.coordinates == {"risk: town": ("lat, deg", "longitude")}
    levels = open_chain(("clean", ""), project=project).clean().portfolio.table["power"]
    assert levels.tolist() == frame["power"].astype(str).tolist()


def test_no_project_is_made_of_a_changed_file_or_of_cells_that_parquet_refuses(tmp_path):
    frame, file = table()[["age", "claims"]], tmp_path / "policies.csv"
    frame.to_csv(file, index=False)
    study = ratecraft.fit(file, "claims", models="glm")
    frame.head(900).to_csv(file, index=False)
    with pytest.raises(RatecraftError, match=r"policies\.csv has changed"):
        study.to_project(tmp_path / "p")
    study = ratecraft.fit(frame.assign(payload=[[1, "a"], {"b": 2}] * 600), "claims", models="glm")
    with pytest.raises(RatecraftError, match="column payload"):
        study.to_project(tmp_path / "p")
    assert not (tmp_path / "p").exists()


def test_an_interrupt_ends_the_fitting():
    def interrupt(event):
        raise KeyboardInterrupt

    before = psutil.Process().children()
    with pytest.raises(KeyboardInterrupt):
        ratecraft.fit(table(), "claims", progress=interrupt)
    assert set(psutil.Process().children()) <= set(before)


@pytest.mark.parametrize(
    ("option", "argument"),
    [
        ("--set data.perils=null", "params={'data.perils': None}"),
        ("add --set refit=true.", "add params={'refit': True}."),
        ("--set split.test=0.3, or --keep", "params={'split.test': 0.3}, or `keep=`"),
    ],
)
def test_a_remedy_is_put_in_python(option, argument):
    assert in_terms_of_fit(option) == argument


def state():
    seeds = np.random.get_state()[1].tolist(), random.getstate()
    threads = [pool["num_threads"] for pool in threadpool_info()], threading.active_count()
    return seeds, threads, list(warnings.filters), environment()


def test_claims_in_memory_leave_no_trace_and_progress_goes_to_a_function(
    tmp_path, monkeypatch, capfd
):
    monkeypatch.chdir(tmp_path)
    frame = table()[["policy", "age", "exposure", "claims"]]
    claims = frame.loc[frame.index.repeat(frame.pop("claims")), ["policy"]].assign(paid=100.0)
    frame.loc[0, "exposure"], events, before = np.nan, [], state()
    given = frame.copy()
    options = {
        "id": "policy",
        "exposure": "exposure",
        "claims_file": claims,
        "claim_amount": "paid",
    }
    study = ratecraft.fit(frame, **options, models="glm", progress=events.append)
    assert (state(), list(tmp_path.iterdir()), tuple(capfd.readouterr())) == (before, [], ("", ""))
    pd.testing.assert_frame_equal(frame, given)
    assert ("finished", "models", 1) in [(e.kind, e.text, e.done) for e in events]
    assert sum("The exposure is missing" in event.text for event in events) == 1
    project = study.to_project("p")
    assert len(pd.read_parquet(project / "data/raw/claims.parquet")) == len(claims)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"target": "claim"}, "no column 'claim'. Did you mean 'claims'"),
        ({"target": "claims", "models": ["tarif"]}, "Did you mean 'tariff'"),
        ({"target": "claims", "ignor": "age"}, "no argument 'ignor'. Did you mean 'ignore'"),
        ({}, "needs `target`"),
        ({"target": "claims", "claim_amount": "amount"}, "need `claims_file`"),
        ({"target": "claims", "params": ["refit"]}, "params as a dictionary"),
    ],
)
def test_bad_arguments_name_the_remedy(arguments, message):
    with pytest.raises(RatecraftError, match=message):
        ratecraft.fit(table(), **arguments)


def test_fit_takes_every_option_of_init():
    options = set(inspect.signature(cli.init).parameters) - {"folder", "example", "data"}
    assert options == {item.name for item in fields(Request)}
