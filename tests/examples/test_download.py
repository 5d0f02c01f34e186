import hashlib
import http.server
import socket
import threading
from contextlib import chdir
from functools import cache

import pandas as pd
import pytest

from ratecraft import RatecraftError
from ratecraft.examples.catalogue import EXAMPLES
from ratecraft.examples.download import Published, fetch
from ratecraft.examples.portfolios import lendingclub, r_sample
from ratecraft.models.settings import GlmSettings
from ratecraft.project.stages import clean
from ratecraft.reading.files import binary
from ratecraft.reading.formats import read_table
from ratecraft.reading.settings import ReadSettings
from support import cleaned, fit, ratecraft, real_file

BODY = b"policies" * 1000
HASH = hashlib.sha256(BODY).hexdigest()


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(404 if self.path == "/absent" else 200)
        self.send_header("Content-Length", str(len(BODY)))
        self.end_headers()
        self.wfile.write(BODY[:100] if self.path == "/broken" else BODY)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.delenv("RATECRAFT_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{running.server_port}"
        running.shutdown()


def test_download(server, tmp_path):
    assert fetch(Published("a.rda", f"{server}/good", HASH), tmp_path).read_bytes() == BODY


@pytest.mark.parametrize(
    ("path", "digest", "message"),
    [("good", "0" * 64, "SHA-256"), ("broken", HASH, "broke off"), ("absent", HASH, "404")],
)
def test_a_bad_download_leaves_nothing(server, tmp_path, path, digest, message):
    with pytest.raises(RatecraftError, match=f"{message}.*RATECRAFT_DATA"):
        fetch(Published("a.rda", f"{server}/{path}", digest), tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_no_network(server, tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}/a"
        with pytest.raises(RatecraftError, match=r"Could not download a\.rda"):
            fetch(Published("a.rda", url, HASH), tmp_path)


def test_a_local_copy_comes_first_and_is_checked(server, tmp_path, monkeypatch):
    monkeypatch.setenv("RATECRAFT_DATA", str(tmp_path))
    (tmp_path / "a.rda").write_bytes(BODY)
    assert fetch(Published("a.rda", f"{server}/absent", HASH), tmp_path / "x") == tmp_path / "a.rda"
    with pytest.raises(RatecraftError, match="SHA-256"):
        fetch(Published("a.rda", f"{server}/good", "0" * 64), tmp_path / "x")


def test_r_sample():
    """R before 3.6: set.seed(1); sample(10)."""
    assert (r_sample(10, 10, seed=1) + 1).tolist() == [3, 4, 5, 7, 2, 8, 9, 6, 10, 1]


def cleaned_example(name, frame):
    content = EXAMPLES[name].params()
    data = {key: value for key, value in content["data"].items() if key != "path"}
    return content, cleaned(frame, content["clean"], content["split"], **data).portfolio


_read_r = cache(lambda path, read=binary.read_r: read(path, ReadSettings()))


@pytest.fixture
def parsed_once(monkeypatch):
    """Parsing the French policies takes a minute."""
    monkeypatch.setattr(binary, "read_r", lambda path, _: _read_r(path.resolve()).copy())


@pytest.mark.usefixtures("parsed_once")
def test_the_raw_french_files_reconcile(tmp_path):
    own = read_table(real_file("freMTPL2freq.rda")).frame
    own.to_parquet(tmp_path / "policies.parquet", index=False)
    file = real_file("freMTPL2sev.rda")
    options = ["--exposure", "Exposure", "--claims-file", file, "--claim-amount", "ClaimAmount"]
    ratecraft(tmp_path, "init", "p", "--data", "policies.parquet", *options)
    with chdir(tmp_path / "p"):
        clean.run()
    claims = read_table(file).frame.astype({"IDpol": float})
    both = claims.merge(own.astype({"IDpol": str}).astype({"IDpol": float}), on="IDpol")
    account = pd.read_parquet(tmp_path / "p/data/clean/claims.parquet").set_index("item")
    assert account.loc["No policy has the id", "claims"] == 195
    assert account.loc["Used", ["claims", "amount"]].tolist() == pytest.approx(
        [len(both), both["ClaimAmount"].sum()], abs=0.005
    )
    assert "ClaimNb" not in pd.read_parquet(tmp_path / "p/data/clean/table.parquet")


@pytest.mark.usefixtures("parsed_once")
def test_fremtpl2_has_the_published_figures(tmp_path):
    """Counts and deviances are from Wüthrich and Merz (2023)."""
    real_file("freMTPL2freq.rda"), real_file("freMTPL2sev.rda")
    content, portfolio = cleaned_example("fremtpl2", EXAMPLES["fremtpl2"].portfolio(tmp_path, None))
    learning, test = portfolio.part("train", "validation"), portfolio.part("test")
    assert [(len(part), part.target.sum()) for part in (learning, test)] == [
        (610_206, 23_738),
        (67_801, 2_645),
    ]
    for name, parameters, published in (("intercept", 1, 25.445), ("glm1", 49, 24.146)):
        done = fit(GlmSettings(**content["models"][name]), portfolio)
        prediction = test.family.mean(done.predictor.link(test.table), test.exposure)
        assert round(100 * test.family.deviance(test.target, prediction).mean(), 3) == published
        assert len(done.tables["coefficients"]) == parameters


def test_lending_club_as_kaggle_spells_it(tmp_path):
    source = real_file("lendingclub_2007_2011.parquet")
    loans = pd.read_parquet(source).head(3000)
    loans.to_parquet(tmp_path / "loans.parquet")
    loans.assign(term=" " + loans["term"] + " months").to_csv(tmp_path / "loan.csv", index=False)
    first, second = (
        cleaned_example("lendingclub", lendingclub(tmp_path, tmp_path / name))[1].table.drop(
            columns="__id__"
        )
        for name in ("loans.parquet", "loan.csv")
    )
    assert set(first["term"]) == {36, 60}
    pd.testing.assert_frame_equal(first, second)
