"""Large input takes little memory, and input past a limit is refused before it takes much."""

import gzip
import resource
import sys
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from ratecraft import RatecraftError
from ratecraft.core import limits
from ratecraft.graphs.building import nearest_neighbours
from ratecraft.graphs.settings import NeighboursGraph
from ratecraft.graphs.structure import Nodes
from ratecraft.models.settings import (
    GbmSettings,
    GlmSettings,
    LocalGlmNetSettings,
    NetworkSettings,
    autoencoders_of,
)
from ratecraft.networks.pretraining import pretrain
from ratecraft.networks.settings import AutoencoderSettings
from support import cleaned, command, fit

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


class Largest(TorchDispatchMode):
    """The most numbers that any one tensor held."""

    size = 0

    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        result = function(*arguments, **options or {})
        for tensor in result if isinstance(result, tuple | list) else [result]:
            if isinstance(tensor, torch.Tensor):
                self.size = max(self.size, tensor.numel())
        return result


@pytest.fixture(scope="module")
def many_levels():
    rows = np.arange(80_000)
    frame = pd.DataFrame({"y": rows % 7 // 6, "x": rows % 50, "level": rows % 20_000})
    return cleaned(frame, target="y", numeric=["x"], categorical=["level"]).portfolio


SMALL = {"members": 1, "epochs": 1, "min_rows": 1, "batch_size": 2000}


@pytest.mark.parametrize(
    "settings",
    [
        GlmSettings(),
        GlmSettings(penalty="none"),
        GbmSettings(rounds=2),
        NetworkSettings(**SMALL, glm=None),
        NetworkSettings(**SMALL, glm=None, embedding="entity"),
        NetworkSettings(**SMALL, glm=None, autoencoder="joint"),
        LocalGlmNetSettings(**SMALL, deep=True),
    ],
)
def test_twenty_thousand_levels_never_become_a_dense_matrix(many_levels, settings):
    """One batch written out would hold 40 million numbers, and all rows 1,600 million."""
    source = AutoencoderSettings(members=1, min_rows=1, categories={"epochs": 1})
    tracemalloc.start()
    with Largest() as largest:
        autoencoders = {
            name: pretrain(source, many_levels.part("train"), {}, seed=1, device="cpu").pretrained
            for name in autoencoders_of(settings)
        }
        model = fit(settings, many_levels, autoencoders=autoencoders).predictor
        model.link(many_levels.table)
        model.contributions(many_levels.table.head(2000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (largest.size > 0) == (model.kind == "network")
    assert largest.size < 2_000_000
    assert peak < 250 * 2**20


def test_reconstructing_that_many_levels_is_refused(many_levels):
    with pytest.raises(
        RatecraftError, match=r"Levels of 'level' to reconstruct: .* past the limit"
    ):
        fit(NetworkSettings(**SMALL, embedding="joint", reconstruction=1), many_levels)


def test_a_graph_is_refused_before_it_is_built():
    nodes = Nodes(column="x", levels=["a"] * 100_000, degrees=np.zeros((100_000, 2)))
    with pytest.raises(RatecraftError, match="Edges of 'x': 5,000,000,000 is past the limit"):
        nearest_neighbours(nodes, NeighboursGraph(kind="neighbours", column="x", neighbours=50_000))
