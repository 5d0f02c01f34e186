"""Files that release 0.2.0 read otherwise, and doubts about a file that must reach the user."""

import shutil
from contextlib import chdir

import numpy as np
import pandas as pd
import pytest

from ratecraft import RatecraftError
from ratecraft.commands.upgrade import upgrade_project
from ratecraft.engine.chain import Chain
from ratecraft.parameters.schema import Params
from ratecraft.project.store import open_chain
from ratecraft.reading.sources import Sources
from support import ROOT, ratecraft

SECOND = ROOT / "tests/fixtures/format-2"
TOWNS = ["Москва", "Казань", "Самара"]


def garbled(text):
    return text.encode("cp1251").decode("cp1252")


@pytest.fixture
def book():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"town": random.choice(TOWNS, 600), "fire": random.integers(90, size=600)})
    frame["theft"] = random.integers(1, 90, 600)
    return frame.assign(claims=random.poisson(frame["theft"] / 30))


@pytest.fixture
def project(tmp_path, book):
    """With the names that 0.2.0 gave to a Russian file under a header of two rows."""
    shutil.copytree(SECOND / "stages", tmp_path / "stages")
    shutil.copy(SECOND / "pipeline.yaml", tmp_path / "dvc.yaml")
    header = "Risk,Fire,Theft,\nГород,Paid,Paid,claims\n"
    (tmp_path / "book.csv").write_bytes(
        (header + book.to_csv(index=False, header=False)).encode("cp1251")
    )
    text = (
        "format: 2\ndata: {path: book.csv, target: claims, family: poisson, numeric: [Paid_2], "
        f"categorical: [{garbled('Город')}]}}\nmodels: {{glm: {{kind: glm}}}}\n"
        f"clean: {{filters: [{{column: {garbled('Город')}, drop: [{garbled('Самара')}]}}]}}\n"
    )
    (tmp_path / "params.yaml").write_text(text, "utf-8")
    return tmp_path


@pytest.mark.parametrize("upgraded", [False, True])
def test_an_old_project_reads_its_file_as_it_did(project, book, capsys, upgraded):
    if upgraded:
        with chdir(project):
            upgrade_project()
        assert "`encoding: cp1252` and `header_row: 2`" in capsys.readouterr().err
    table = open_chain(("clean", ""), project=project).clean().portfolio.table
    kept = book[book["town"] != "Самара"]
    assert table["Paid_2"].tolist() == kept["theft"].tolist()
    assert "`encoding: cp1252` and `header_row: 2`" in capsys.readouterr().err


def test_the_remedy_ends_the_warning_and_lets_the_format_move(project, capsys):
    file = project / "params.yaml"
    settled = "data: {read: {encoding: cp1252, header_row: 2}, "
    file.write_text(file.read_text("utf-8").replace("data: {", settled), "utf-8")
    with chdir(project):
        upgrade_project()
    assert "Paid_2" in open_chain(("clean", ""), project=project).clean().portfolio.table
    assert file.read_text("utf-8").startswith("format: 3")
    assert "header_row" not in capsys.readouterr().err


def test_an_old_model_finds_its_columns_and_predict_tells_its_doubts(project, book, capsys):
    old = open_chain(project=project)
    Chain(old.params, old.sources).calibrate("glm").thing.save(project / "model")
    predict = ("predict", "book.csv", "--model", "./model", "--out", "prices.csv")
    ratecraft(project, *predict)
    prices = pd.read_csv(project / "prices.csv")["prediction"]
    assert np.corrcoef(prices, book["theft"])[0, 1] > 0.8

    quotes = {garbled("Город"): garbled("Москва"), "Paid_2": ["5 CR", "$7", "€7"]}
    pd.DataFrame(quotes).to_csv(project / "book.csv", index=False)
    capsys.readouterr()
    ratecraft(project, *predict)
    said = capsys.readouterr().err
    assert said.count("--read negative=CR") == said.count("different currencies") == 1


@pytest.mark.parametrize("matching", [True, False])
def test_a_guess_at_the_encoding_of_a_graph_is_a_warning(tmp_path, book, capsys, matching):
    book.to_csv(tmp_path / "book.csv", index=False)
    ends = TOWNS if matching else ["Пермь", "Киров"]
    (tmp_path / "edges.csv").write_bytes(f"source,target\n{ends[0]},{ends[1]}\n".encode("cp1251"))
    data = {"path": "book.csv", "target": "claims", "family": "poisson", "categorical": ["town"]}
    graphs = {"near": {"kind": "edges", "column": "town", "file": "edges.csv"}}
    content = {"data": data, "graphs": graphs, "models": {"glm": {"kind": "glm"}}}
    chain = Chain(Params.model_validate(content), Sources(tmp_path))
    if matching:
        chain.graph("near")
    else:
        with pytest.raises(RatecraftError, match="No level"):
            chain.graph("near")
    said = capsys.readouterr().err
    assert "its encoding is a guess" in said and "graphs.near.read" in said


def test_doubts_about_the_amounts_of_claims_reach_the_run(tmp_path, book, capsys):
    book.rename_axis("policy").to_csv(tmp_path / "book.csv")
    paid = ["$500", "€200"] * 200
    pd.DataFrame({"policy": range(400), "paid": paid}).to_csv(tmp_path / "claims.csv", index=False)
    data = {"path": "book.csv", "target": "claim_amount", "family": "tweedie", "id": "policy"}
    data |= {"numeric": ["fire"], "claims_file": {"path": "claims.csv", "amount": "paid"}}
    params = Params.model_validate({"data": data, "models": {"glm": {"kind": "glm"}}})
    Chain(params, Sources(tmp_path)).clean()
    assert "different currencies" in capsys.readouterr().err
