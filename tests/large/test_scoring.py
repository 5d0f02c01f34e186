"""`predict` and `monitor` on a folder give what they give for the same rows in one file."""

import json

import duckdb
import numpy as np
import pandas as pd
import psutil
import pytest

from developing import Book as Developing
from parts import by_duckdb, in_order, like_spark, write_part
from ratecraft.commands.on_books.predict import write_folder
from ratecraft.core.errors import RatecraftError
from ratecraft.core.progress import listening
from ratecraft.engine.chain import Chain
from ratecraft.parameters.schema import Params
from ratecraft.reading.sources import Sources
from support import ratecraft


def loans(size=3000, seed=0):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"loan": [f"L{n:05}" for n in range(size)]})
    frame["region"] = random.choice(["a/b", "c d", "e", None], size)
    frame["income"] = random.normal(40 + 3 * seed, 10, size).round(1)
    bad = random.random(size) < 1 / (1 + np.exp(frame["income"] / 10 - 2.5))
    frame.loc[::30, "income"] = np.nan
    return frame.assign(status=np.where(bad, "bad", "good"))


@pytest.fixture(scope="module")
def card(tmp_path_factory):
    data = {"path": "loans", "target": "status", "family": "bernoulli", "positive": "bad"}
    data |= {"id": "loan", "numeric": ["income"], "categorical": ["region"]}
    content = {"data": data, "models": {"glm": {"kind": "glm"}}, "grades": {}, "device": "cpu"}
    chain = Chain(Params.model_validate(content), Sources(given={"loans": loans()}))
    chain.calibrate("glm").thing.save(folder := tmp_path_factory.mktemp("card") / "model")
    return folder


def predict(folder, model, source, out, *more):
    ratecraft(folder, "predict", source, "--out", out, "--model", model, *more)
    return folder / out


def test_a_folder_is_priced_into_a_file_or_a_folder_like_it(tmp_path, card, capsys):
    frame, more = loans(seed=1), ("--explain", "--reasons", "2")
    file = write_part(tmp_path / "one.parquet", frame)
    due = pd.read_parquet(predict(tmp_path, card, file, "due.parquet", *more))
    said = sorted(capsys.readouterr().err.splitlines())
    book = like_spark(tmp_path / "book", frame, "region")
    found = pd.read_parquet(predict(tmp_path, card, book, "found.parquet", *more))
    assert said and sorted(capsys.readouterr().err.splitlines()) == said
    pd.testing.assert_frame_equal(found.sort_values("loan", ignore_index=True), due)
    out = predict(tmp_path, card, book, "prices", *more)
    written = duckdb.sql(f"select * from '{out}/*/*.parquet' order by loan").df()
    assert written["region"].fillna("").tolist() == frame["region"].fillna("").tolist()
    pd.testing.assert_frame_equal(written[due.columns], due, check_dtype=False)
    # The folder is replaced whole, whatever was scored into it before.
    assert pd.read_parquet(predict(tmp_path, card, file, "prices", *more)).equals(due)


def test_rows_without_an_id_say_where_they_lie(tmp_path, card):
    book = in_order(tmp_path / "book", loans().drop(columns="loan"))
    found = pd.read_csv(predict(tmp_path, card, book, "found.csv"))
    assert found.iloc[1004, :2].to_dict() == {"part": "data_1.parquet", "row_in_part": 5}


@pytest.mark.parametrize("out", ["prices", "prices.csv"])
def test_a_damaged_part_is_named_and_earlier_prices_stay(tmp_path, card, out):
    book = in_order(tmp_path / "book", loans())
    predict(tmp_path, card, book, out)
    part = book / "data_2.parquet"
    part.write_bytes((whole := part.read_bytes())[:4] + bytes(2000) + whole[2004:])
    before = {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}
    with pytest.raises(RatecraftError, match=r"data_2\.parquet cannot be read"):
        predict(tmp_path, card, book, out, "--explain")
    assert {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()} == before


def test_no_folder_of_the_user_is_replaced(tmp_path, card):
    book = in_order(tmp_path / "book", loans(100))
    (predict(tmp_path, card, book, "prices") / "notes.txt").write_text("mine")
    in_order(tmp_path / "other", loans(100))
    refusals = {"prices": "did not write", "other": "did not write", "book/prices": "become a part"}
    for out, words in (refusals | {".": "would replace", "book": "would overwrite"}).items():
        with pytest.raises(RatecraftError, match=words):
            predict(tmp_path, card, book, out)
    assert (tmp_path / "prices/notes.txt").exists()


@pytest.mark.parametrize("name", [".env", "prices-2023.parquet"])
def test_a_hidden_file_or_one_with_a_like_name_is_not_lost(tmp_path, card, name):
    book = in_order(tmp_path / "book", loans(100))
    (mine := predict(tmp_path, card, book, "prices") / name).write_text("mine")
    with pytest.raises(RatecraftError, match=f"would be lost: .?{name}"):
        predict(tmp_path, card, book, "prices")
    assert mine.read_text() == "mine"


def test_a_folder_stays_private_and_keeps_a_file_that_arrives_meanwhile(tmp_path):
    (out := tmp_path / "prices").mkdir(0o700)
    write_folder([loans(9)], out)
    assert out.stat().st_mode & 0o777 == 0o700

    def chunks():
        (out / "notes.txt").write_text("mine")
        yield loans(5)

    with pytest.raises(RatecraftError, match=r"notes\.txt"):
        write_folder(chunks(), out)
    (out / "notes.txt").unlink()
    assert len(pd.read_parquet(out)) == 9


def monitored(folder, model, source, *more):
    ratecraft(folder, "monitor", source, "--out", "seen", "--model", model, *more)
    content = json.loads((folder / "seen/monitor.json").read_text())
    return [pd.DataFrame(content.get(key)) for key in ("checks", "grades")]


def test_monitor_adds_up_parts_of_which_some_have_no_event_or_no_outcome(tmp_path, card):
    frame = loans(4000, seed=1)
    frame.loc[3000:, "status"] = None
    due = monitored(tmp_path, card, write_part(tmp_path / "one.parquet", frame))
    found = monitored(tmp_path, card, by_duckdb(tmp_path / "book", frame, "status"))
    assert due[0]["alert"].any() and {"gini", "jeffreys"} < set(due[0]["measure"])
    for own, other in zip(found, due, strict=True):
        pd.testing.assert_frame_equal(own, other, rtol=1e-8)


def test_monitor_joins_claims_across_parts_and_develops_them(tmp_path, capsys):
    first, later = Developing(size=6000), Developing(seed=1, size=2500, extract="2024-06-30")
    future = {"development": "auto", "trend": {"annual": "auto", "to": "2025-07-01"}}
    first.chain(first.views(), **future).calibrate("glm").thing.save(model := tmp_path / "model")
    policies, claims = later.policies, later.views()
    claims.loc[claims["claim"] % 10 == 0, "policy"] += 10_000
    policies = policies.assign(year=policies["start"].dt.year)
    files = write_part(tmp_path / "a.parquet", policies), write_part(tmp_path / "b.parquet", claims)
    book = like_spark(tmp_path / "book", policies, "year")
    capsys.readouterr()
    due = monitored(tmp_path, model, files[0], "--claims-file", files[1])[0]
    (lost,) = (line for line in capsys.readouterr().err.splitlines() if "No policy has" in line)
    claims.to_csv(tmp_path / "claims.csv", index=False)
    for lines in (by_duckdb(tmp_path / "claims", claims, "valued"), "claims.csv"):
        found = monitored(tmp_path, model, book, "--claims-file", lines)[0]
        pd.testing.assert_frame_equal(found, due, rtol=1e-8)
        assert lost.partition("No policy")[2] in capsys.readouterr().err
    assert due.set_index("measure").loc["observed_over_expected", "p_value"] > 0


def test_workers_on_this_machine_give_the_same_and_listen_to_it_alone(tmp_path, card, monkeypatch):
    book = in_order(tmp_path / "book", loans(4200), 6)
    due = pd.read_parquet(predict(tmp_path, card, book, "alone"))
    for module in ("workers", "local_cluster"):
        monkeypatch.setattr(f"ratecraft.core.{module}.usable_cores", lambda: 2)
    this, workers, hosts = psutil.Process(), set(), set()
    before = set(this.children())

    def look(event):
        if event.text == "pricing":
            workers.update(set(this.children()) - before)
            sockets = (own for process in workers for own in process.net_connections())
            hosts.update(own.laddr.ip for own in sockets if own.status == "LISTEN")

    with listening(look):
        assert pd.read_parquet(predict(tmp_path, card, book, "together")).equals(due)
    assert workers and hosts == {"127.0.0.1"} and not any(own.is_running() for own in workers)
