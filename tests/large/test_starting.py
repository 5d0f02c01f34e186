"""`init` and the pipeline on a folder."""

from contextlib import chdir

import numpy as np
import pandas as pd
import pytest

from books import annual_policies, claims_until
from parts import by_duckdb, in_order, like_spark, write_part
from ratecraft.core.errors import RatecraftError
from ratecraft.project.freshness import why_stale
from ratecraft.project.params import load_params
from ratecraft.project.stages import calibrate, check, clean, fit
from ratecraft.starting import large
from ratecraft.starting.request import Request
from ratecraft.starting.survey import survey
from support import edit_params, ratecraft


@pytest.fixture
def extract(tmp_path, monkeypatch):
    """A book that counts as too large, and its claims."""
    monkeypatch.setattr(large, "MOST_ROWS", 2500)
    monkeypatch.setattr(large, "SAMPLE_ROWS", 1500)
    random = np.random.default_rng(0)
    book = annual_policies(random, 3000).assign(line=np.arange(3000))
    claims = claims_until(random, book, book["end"], 0.4).rename(columns={"policy": "holder"})
    like_spark(tmp_path / "book", book, "region")
    in_order(tmp_path / "claims", claims)
    return book, claims


def test_init_samples_a_large_book_in_place_and_a_new_part_makes_results_stale(tmp_path, extract):
    claims = ["--claims-file", "claims", "--claim-amount", "paid", "--claim-id", "holder"]
    ratecraft(tmp_path, "init", "project", "--data", "book", "--target", "claim_count", *claims)
    project = tmp_path / "project"
    params = load_params(project / "params.yaml")
    assert (params.data.sample, params.refit, params.data.id) == (1500, True, "policy")
    assert params.data.features == ["region"] and not (project / "data/raw").exists()
    assert [params.data.path, params.data.claims_file.path] == [
        (tmp_path / name).resolve().as_posix() for name in ("book", "claims")
    ]
    edit_params(project, {"refit": False, "models": {"glm": {"kind": "glm"}}, "tuning": {}})
    with chdir(project):
        check.run(), clean.run(), fit.run("glm"), calibrate.run("glm")
    table, origins = (
        pd.read_parquet(project / f"data/clean/{n}.parquet") for n in ("table", "origins")
    )
    counts = extract[1]["holder"].value_counts()
    assert (table["__target__"] == table["__id__"].map(counts).fillna(0)).all()
    part, number, row = origins.iloc[77]
    policy = pd.read_parquet(tmp_path / "book" / part)["policy"][number - 1]
    assert table.set_index("__row__")["__id__"][row] == policy
    assert why_stale(project, "glm") is None
    stamp = (project / "data/stamps/clean").read_text()
    write_part(tmp_path / "claims/late.parquet", extract[1].head(1))
    assert why_stale(project, "glm").endswith("/claims")
    write_part(tmp_path / "book/region=east/a.parquet", extract[0].head(1).drop(columns="region"))
    assert "/book" in why_stale(project, "glm")
    with chdir(project):
        check.run()
    assert (project / "data/stamps/clean").read_text() != stamp


def test_a_folder_that_fits_starts_as_its_one_file_does(tmp_path, extract):
    book = extract[0].head(2000).assign(claims=np.arange(2000) % 7 // 5)
    sources = in_order(tmp_path / "small", book), write_part(tmp_path / "small.parquet", book)
    (found, roles), (due, due_roles) = (survey(own, Request("claims")) for own in sources)
    due["data"]["path"] = "data/raw/small"
    assert (found, roles) == (due, due_roles) and "sample" not in found["data"]


def test_a_column_of_two_types_stops_init_unless_it_is_ignored(tmp_path, extract):
    book = extract[0].assign(claims=np.arange(3000) % 7 // 5, year=2022)
    folder = by_duckdb(tmp_path / "mixed", book, "year")
    write_part(folder / "year=2023/a.parquet", book.head(9).drop(columns="year").assign(line="x"))
    with pytest.raises(RatecraftError, match="'line' holds numbers in year=2022/"):
        survey(folder, Request("claims"))
    for asked in ([], ["data.sample=null"]):
        content, roles = survey(folder, Request("claims", ignore=["line"], set=asked))
        assert roles["line"].startswith("ignored")
        assert content["data"]["sample"] == (None if asked else 1500)


def test_a_project_may_not_lie_in_its_book(tmp_path, extract):
    with pytest.raises(RatecraftError, match="would become parts of the book"):
        ratecraft(tmp_path / "book", "init", "project", "--data", ".", "--target", "line")


def test_a_sampled_book_starts_alike_whichever_column_is_its_key(tmp_path, extract):
    rows = np.arange(3000)
    book = extract[0].assign(use=np.where(rows % 3, "home", "work"), claims=rows % 7 // 5)
    folders = (like_spark(tmp_path / key / "book", book, key) for key in ("region", "use"))
    one, other = (survey(folder, Request("claims"))[0] for folder in folders)
    assert one == other and one["data"]["categorical"] == ["region", "use"]
