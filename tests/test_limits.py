"""Input past a limit is refused by a process that has little memory and time to do it in."""

import gzip
import resource
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from ratecraft import RatecraftError
from ratecraft.core import limits
from ratecraft.graphs.building import nearest_neighbours
from ratecraft.graphs.graph import Nodes
from ratecraft.graphs.settings import NeighboursGraph
from support import command

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's resource limits")


def too_wide(path):
    names = ["y", *map(str, range(limits.COLUMNS))]
    path.write_text(",".join(names) + "\n" + ",".join("1" * len(names)) + "\n")


def too_long(path):
    path.write_text("y,x\n" + "1,a\n0,b\n" * 20 + "1," + "word " * limits.TEXT_CHARACTERS + "\n")


def too_many_levels(path):
    rows = np.arange(limits.LEVELS + 1)
    pd.DataFrame({"y": rows % 2, "x": rows}).to_parquet(path)


def gzip_bomb(path):
    path.write_bytes(gzip.compress(b"y,x\n") + gzip.compress(b"1,a\n" * 2**22) * 2000)


def zip_bomb(path):
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("a.csv", "w") as member,
    ):
        for _ in range(20):
            member.write(b"1,a\n" * 2**22)


def capped():
    resource.setrlimit(resource.RLIMIT_DATA, (3 * 2**30, 3 * 2**30))
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))


@pytest.mark.parametrize(
    ("write", "role", "message"),
    [
        (too_wide, "--categorical", "columns: 5,001 is past the limit"),
        (too_long, "--text", "past the limit of 100,000 characters"),
        (too_many_levels, "--categorical", "levels of 'x': 1,000,001 is past the limit"),
        (gzip_bomb, "--categorical", "bytes when unpacked"),
        (zip_bomb, "--categorical", "bytes when unpacked"),
    ],
)
def test_files(tmp_path, write, role, message):
    write(tmp_path / "table")
    words = ["ratecraft", "init", "project", "--data", "table", "--target", "y", role, "x"]
    assert message in command(tmp_path, *words, ok=False, preexec_fn=capped)


def test_a_graph_is_refused_before_it_is_built():
    nodes = Nodes(column="x", levels=["a"] * 100_000, degrees=np.zeros((100_000, 2)))
    with pytest.raises(RatecraftError, match="Edges of 'x': 5,000,000,000 is past the limit"):
        nearest_neighbours(nodes, NeighboursGraph(kind="neighbours", column="x", neighbours=50_000))
