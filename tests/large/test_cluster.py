"""The refit on a real Dask cluster. Expected values are those of one process."""

from contextlib import chdir

import pytest
from ruamel.yaml import YAML
from sampled import COUNTS, PLAIN, chain_for, motor, prices

from clusters import two_workers
from parts import in_order
from ratecraft.core.errors import RatecraftError
from ratecraft.core.progress import listening
from ratecraft.project.stages import clean, fit

BOOK, DATA = motor(2800), COUNTS | {"sample": 900, "numeric": ["age"], "categorical": ["area"]}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with two_workers(tmp_path_factory.mktemp("cluster")) as started:
        yield started


def test_the_prices_are_the_same_even_if_a_worker_is_killed(cluster, tmp_path):
    (address, victim), given = cluster, {"book": in_order(tmp_path / "book", BOOK, 4)}
    (scratch := tmp_path / "scratch").mkdir()

    def refitted(**cluster):
        return prices(chain_for(given, DATA, PLAIN, cluster=cluster).fit("m").refit, BOOK)

    def kill_midway(event):
        if event.text.startswith("pass 15 ") and event.done == 1:
            victim.kill()

    local = refitted()
    assert (refitted(scheduler=address, scratch=str(scratch)) == local).all()
    with listening(kill_midway):
        assert (refitted(scheduler=address, scratch=str(scratch)) == local).all()
    assert victim.poll() is not None and not list(scratch.iterdir())


def test_a_part_that_is_damaged_later_is_named_and_the_earlier_fit_stays(cluster, tmp_path):
    book = in_order(tmp_path / "book", BOOK, 4)
    (scratch := tmp_path / "scratch").mkdir()
    params = {"data": DATA | {"path": str(book)}, "models": {"m": PLAIN}, "refit": True}
    params["cluster"] = {"scheduler": cluster[0], "scratch": str(scratch)}
    YAML(typ="safe").dump(params, tmp_path / "params.yaml")
    (earlier := tmp_path / "data/fits/m").mkdir(parents=True)
    (earlier / "earlier").touch()
    with chdir(tmp_path):
        clean.run()
        # Its footer stays whole, so only the worker that reads its pages can tell.
        content = (part := book / "data_2.parquet").read_bytes()
        part.write_bytes(content[:4] + bytes(len(content) // 3) + content[4 + len(content) // 3 :])
        with pytest.raises(RatecraftError, match=r"data_2\.parquet"):
            fit.run("m")
    assert list(earlier.parent.rglob("*")) == [earlier, earlier / "earlier"]
    assert not list(scratch.iterdir())
