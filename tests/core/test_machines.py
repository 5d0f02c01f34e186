"""What can be checked of other machines on this one: kernels, missing libraries and cores."""

import os
import sys
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import torch
import torchgen
from torch.utils._python_dispatch import TorchDispatchMode
from torchgen.gen import parse_native_yaml
from torchgen.model import DispatchKey

from ratecraft import RatecraftError
from ratecraft.features.settings import TextSettings
from ratecraft.graphs import skipgram
from ratecraft.models.settings import GbmSettings, LocalGlmNetSettings, NetworkSettings
from ratecraft.networks import batches, kernels, supervised
from ratecraft.networks.pretraining import pretrain
from ratecraft.networks.settings import AutoencoderSettings
from support import MOTOR, ROOT, cleaned, command, environment, fit, policies, town_embedding


class Tracer(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.operations, self.types = set(), set()

    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        result = function(*arguments, **options or {})
        self.operations.add(function.name().removeprefix("aten::"))
        if isinstance(result, torch.Tensor):
            self.types.add(result.dtype)
        return result


@cache
def kernel_table():
    folder = Path(torchgen.__file__).parent / "packaged/ATen/native"
    return parse_native_yaml(str(folder / "native_functions.yaml"), str(folder / "tags.yaml"))


def without_kernel(operations, device):
    """By the table from which PyTorch generates its own dispatcher."""
    table = kernel_table()
    functions = {str(function.func.name): function for function in table.native_functions}
    index = table.backend_indices[DispatchKey[device]]

    def runs(function):
        if function.structured_delegate is not None:
            delegate = functions[str(function.structured_delegate)]
            return index.has_kernel(function) or index.has_kernel(delegate)
        return function.has_composite_kernel or index.has_kernel(function)

    return {name for name in operations if not runs(functions[name])}


def every_stage_that_uses_the_device(patch):
    portfolio = cleaned(policies(600), **MOTOR, text=["note"]).portfolio
    embeddings = {"town": town_embedding(portfolio, q=2, p=0.01)}
    patch.setattr(skipgram, "DENSE_NODES", 0)
    patch.setattr(np, "ptp", lambda *_, **__: 1)  # As if the edges had weights.
    town_embedding(portfolio, walks=2)
    patch.undo()
    # Scoring stays on the CPU, and so does the hand-written gradient of lookups.
    patch.setattr(kernels._Lookup, "apply", kernels.plain_lookup)
    patch.setattr(supervised, "evaluate", lambda *given: np.zeros(len(given[3])))
    for kind, corruption, model, pooling, more in (
        ("joint", "zero", NetworkSettings, "mean", {"activation": "tanh", "optimiser": "nadam"}),
        ("nonlinear_mca", "sample", LocalGlmNetSettings, "max", {"deep": True, "l2": 0.1}),
        ("separate", "none", NetworkSettings, "flatten", {"activation": "relu", "knots": 0}),
        ("mca", "none", LocalGlmNetSettings, "mean", {"patience": 1, "epochs": 9}),
    ):
        source = AutoencoderSettings(
            members=3,
            categories={"epochs": 1, "corruption": corruption, "kind": kind},
            first_layer={"epochs": 1, "corruption": "gaussian" if kind == "joint" else "zero"},
        )
        pretrained = pretrain(source, portfolio, {}, seed=1, device="cpu").pretrained
        common = {"members": 3, "epochs": 2, "dropout": 0.1, "reconstruction": 0.1}
        settings = model(
            **common | more, autoencoder="a", embeddings=["town"], text={"pooling": pooling}
        )
        fit(settings, portfolio, embeddings=embeddings, autoencoders={"a": pretrained})
        patch.setattr(batches, "ONE_HOT_LEVELS", 0)


def test_every_operation_has_a_kernel_for_cuda_and_mps(monkeypatch):
    with Tracer() as tracer:
        every_stage_that_uses_the_device(monkeypatch)
    assert {"_embedding_bag", "searchsorted.Tensor", "multinomial"} <= tracer.operations
    assert without_kernel({"take"}, "MPS") == {"take"}
    for device in ("CUDA", "MPS"):
        assert without_kernel(tracer.operations, device) == set()
    assert torch.float64 not in tracer.types  # MPS has no double precision.


def test_engines_that_need_gensim_say_so(motor, monkeypatch):
    monkeypatch.setitem(sys.modules, "gensim", None)
    with pytest.raises(RatecraftError, match=r"engine: node2vec.*needs gensim.*counts"):
        town_embedding(motor.portfolio, engine="node2vec")
    worded = cleaned(policies(300), **MOTOR, text=["note"]).portfolio
    with pytest.raises(RatecraftError, match=r"word2vec.*needs gensim.*learned"):
        fit(NetworkSettings(text=TextSettings(vectors="word2vec")), worded)


def test_lightgbm_without_libomp_names_the_remedy(motor, monkeypatch, tmp_path):
    (tmp_path / "lightgbm.py").write_text("raise OSError('Library not loaded: libomp.dylib')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "lightgbm", raising=False)
    with pytest.raises(RatecraftError, match="brew install libomp"):
        fit(GbmSettings(), motor.portfolio)


def test_lightgbm_starts_no_threads_on_macos(motor, monkeypatch):
    import_module("lightgbm")
    monkeypatch.setattr(sys, "platform", "darwin")
    assert "[num_threads: 1]" in fit(GbmSettings(rounds=2), motor.portfolio).predictor.trees


FORKING = """
import os, signal
from ratecraft.core import parallel
from ratecraft.core.errors import RatecraftError
from ratecraft.core.failures import reported

def refuse():
    raise RatecraftError("refused in a fork")

parallel.claim_cores()
with reported():
    print(parallel.side_by_side(*(lambda n=n: n * n for n in range(5))))
    print(len(set(parallel.side_by_side(os.getpid, os.getpid))))
    parallel.side_by_side(int, {})
"""


@pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs Linux and two cores"
)
@pytest.mark.parametrize(
    ("threads", "task", "message"),
    [
        (1, "refuse", "refused in a fork"),
        (2, "refuse", "refused in a fork"),
        (2, "lambda: os.kill(os.getpid(), signal.SIGKILL)", "A second process"),
    ],
)
def test_tasks_side_by_side_keep_their_order_and_their_errors(tmp_path, threads, task, message):
    env = environment(OMP_NUM_THREADS=str(threads), PYTHONUNBUFFERED="1")
    output = command(tmp_path, sys.executable, "-c", FORKING.format(task), env=env, ok=False)
    assert output.startswith(f"[0, 1, 4, 9, 16]\n{threads}\nError: {message}")


BOOSTING = """
from ratecraft.core.parallel import claim_cores
claim_cores()
from ratecraft.models.settings import GbmSettings
from support import MOTOR, cleaned, fit, policies

rows = cleaned(policies(50_000), **MOTOR).portfolio
# The first fit leaves OpenMP's threads behind, and the second then forks.
for folds in (2, None):
    model = fit(GbmSettings(leaves="auto", folds=folds, rounds=20), rows).predictor
    print(model.leaves, model.rounds, model.link(rows.table).std().round(12))
"""


def test_boosting_chooses_the_same_trees_on_any_number_of_cores():
    first, second = (
        command(ROOT / "tests", sys.executable, "-c", BOOSTING, env=environment(OMP_NUM_THREADS=n))
        for n in "12"
    )
    assert first == second
    assert len(first.splitlines()) == 2
