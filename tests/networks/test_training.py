"""The stacked loop against plain torch.nn."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import nn

from ratecraft import RatecraftError
from ratecraft.core.device import choose_device
from ratecraft.graphs import skipgram
from ratecraft.models.interface import Resources
from ratecraft.models.neural.fitting import prepare
from ratecraft.models.settings import LocalGlmNetSettings, NetworkSettings
from ratecraft.networks import kernels, supervised
from ratecraft.networks.jobs import Member
from ratecraft.networks.pretraining import pretrain
from ratecraft.networks.settings import AutoencoderSettings
from ratecraft.networks.supervised import build_problem
from ratecraft.networks.training import train
from support import MOTOR, cleaned, fit, policies, town_embedding

PLAIN = {"glm": None, "hidden": [6, 4], "batch_size": 480, "averaging": 0, "min_rows": 1}


def job_for(portfolio, **settings):
    parts = portfolio.part("train"), portfolio.part("validation")
    return prepare(NetworkSettings(**PLAIN | settings), *parts, Resources(device="cpu"))[1]


def members(count):
    return [Member(number) for number in range(count)]


def plain_network(job, weights):
    """The same network from ordinary layers, on one-hot and ramp columns written out in full."""
    count, inputs = job.training_rows, job.inputs
    levels = np.eye(job.encoder.level_starts[-1])[inputs.levels[:count]].sum(axis=1)
    ramps = [
        np.clip(inputs.heights[:count, [column]] - np.arange(len(item.means)), 0, 1) - item.means
        for column, item in enumerate(job.encoder.ramps)
    ]
    levels, numbers = (
        torch.tensor(x, dtype=torch.float32)
        for x in (levels, np.hstack([inputs.numbers[:count], *ramps]))
    )

    def linear(weight, bias=None):
        layer = nn.Linear(weight.shape[1], len(weight), bias=bias is not None)
        layer.load_state_dict({"weight": weight} | ({} if bias is None else {"bias": bias[:, 0]}))
        return layer

    joint = "first.codes" in weights
    embedding = linear(weights["levels"]) if joint else nn.Identity()
    names = ["first.codes" if joint else "levels", "first.dense"] + ["first.ramps"] * bool(ramps)
    activation = nn.Tanh if job.shape.activation == "tanh" else lambda: nn.LeakyReLU(0.3)
    body = nn.Sequential(
        linear(torch.cat([weights[name] for name in names], dim=1), weights["first.bias"]),
        activation(),
        linear(weights["hidden.0"], weights["hidden.0.bias"]),
        activation(),
        linear(weights["output"], weights["output.bias"]),
    )
    return nn.ModuleList([embedding, body]), lambda rows: body(
        torch.cat([embedding(levels[rows]), numbers[rows]], 1)
    )[:, 0]


@pytest.mark.parametrize(
    "settings",
    [
        {
            "embedding": "joint",
            "knots": 0,
            "activation": "tanh",
            "optimiser": "nadam",
            "weight_decay": 0,
        },
        {"embedding": "direct", "weight_decay": 0.5, "l2": 0.001},
    ],
)
def test_a_stacked_member_follows_a_plain_network(motor, settings):
    job = job_for(motor.portfolio, epochs=3, patience=9, **settings)
    problem, rows, _ = build_problem(job, members(3))
    network, forward = plain_network(
        job, {name: value[1] for name, value in problem.weights.items()}
    )
    matrices = [value for value in network.parameters() if value.ndim == 2]
    groups = [
        {"params": matrices, "weight_decay": job.training.weight_decay},
        {"params": [value for value in network.parameters() if value.ndim == 1], "weight_decay": 0},
    ]
    optimiser = (torch.optim.NAdam if "optimiser" in settings else torch.optim.AdamW)(
        groups, lr=job.training.learning_rate
    )
    target, offset = (
        torch.tensor(values[: job.training_rows]).float() for values in (job.target, job.offset)
    )
    shuffling, path = np.random.default_rng(job.seed), []
    for _ in range(3):
        for batch in shuffling.permutation(job.training_rows).reshape(-1, 480):
            y, mean = target[batch], (forward(batch) + offset[batch]).exp()
            deviance = (
                2
                * (
                    torch.xlogy(y, y / mean.detach()) - y * (mean / mean.detach()).log() - y + mean
                ).mean()
            )
            optimiser.zero_grad()
            (
                deviance + job.training.l2 * sum(value.square().sum() for value in matrices)
            ).backward()
            optimiser.step()
            path.append(deviance.item())

    trained = train(problem, rows, None, job.training, seed=job.seed)
    history = trained.history[trained.history["member"] == 1]
    np.testing.assert_allclose(history["train"], np.reshape(path, (3, -1)).mean(axis=1), rtol=1e-5)
    np.testing.assert_allclose(
        trained.weights["hidden.0"][1], network[1][2].weight.detach(), atol=1e-4
    )


@pytest.mark.parametrize("outputs", [1, 4])
@pytest.mark.parametrize("rows_outermost", [False, True])
def test_hand_written_gradients_match_torch(outputs, rows_outermost):
    torch.manual_seed(0)
    table, weight, bias = (
        torch.randn(*shape, requires_grad=True)
        for shape in ((9, 6), (2, outputs, 3), (2, outputs, 1))
    )
    slots, strengths = torch.randint(8, (20, 3), dtype=torch.int32), torch.rand(20, 3)

    def result(lookup, affine, tanh):
        values = lookup(table, slots, strengths).view(20, 2, 3).permute(1, 2, 0)
        output = tanh(affine(weight, bias, values if rows_outermost else values.contiguous()))
        return output, *torch.autograd.grad(output.square().sum(), [table, weight, bias])

    torch.testing.assert_close(
        result(kernels.lookup, kernels.affine, kernels.tanh_),
        result(
            lambda table, slots, strengths: (table[slots] * strengths[..., None]).sum(dim=1),
            lambda weight, bias, values: weight @ values + bias,
            torch.tanh,
        ),
        rtol=1e-4,
        atol=1e-5,
    )


def test_a_diverging_member_leaves_the_others_alone(motor, monkeypatch, capsys):
    settings = NetworkSettings(**PLAIN | {"members": 3, "epochs": 3})
    healthy = fit(settings, motor.portfolio).predictor
    start = supervised.starting_weights

    def poisoned(*arguments):
        weights = start(*arguments)
        weights["output.bias"][1] = 500
        return weights

    monkeypatch.setattr(supervised, "starting_weights", poisoned)
    done = fit(settings, motor.portfolio)
    for name, value in done.predictor.weights.items():
        np.testing.assert_allclose(value, healthy.weights[name][[0, 2]], atol=1e-5)
    assert done.tables["learning"].groupby("member")["diverged"].any().tolist() == [
        False,
        True,
        False,
    ]
    assert "1 of 3 members diverged" in capsys.readouterr().err


def test_all_members_diverging_is_an_error(motor):
    with pytest.raises(RatecraftError, match="diverged at learning_rate"):
        fit(NetworkSettings(**PLAIN | {"learning_rate": 1e4, "members": 2}), motor.portfolio)


def test_stopped_members_cost_nothing_and_keep_their_best_weights(motor):
    job = job_for(motor.portfolio, learning_rate=0.03, patience=2, tolerance=0)
    problem, rows, validation = build_problem(job, members(6))
    sizes = []

    def counting(weights, batch, random):
        sizes.extend([len(weights["output"])] * (random is not None))
        return problem.loss(weights, batch, random)

    trained = train(replace(problem, loss=counting), rows, validation, job.training, seed=1)
    curves = trained.history.groupby("member")
    assert curves.size().nunique() > 1
    assert sum(sizes) == 6 * len(trained.history)  # Six batches in each epoch that a member ran.
    best = trained.history.loc[curves["validation"].idxmin()]
    assert (curves.size().to_numpy() == best["epoch"].to_numpy() + 2).all()
    np.testing.assert_allclose(
        problem.loss(trained.weights, validation, None), best["validation"], rtol=1e-5
    )


def test_members_do_not_depend_on_their_group(motor):
    together, apart = (
        fit(
            NetworkSettings(**PLAIN | {"members": 3, "epochs": 2, "group_size": size}),
            motor.portfolio,
        )
        for size in (3, 2)
    )
    np.testing.assert_allclose(
        together.predictor.weights["levels"], apart.predictor.weights["levels"], atol=1e-5
    )


def test_devices(monkeypatch):
    for cards, driver, mps, expected in (
        (1, True, True, "cuda:0"),
        (0, False, True, "mps"),
        (0, False, False, "cpu"),
        (1, False, False, "cpu"),
    ):
        monkeypatch.setattr(torch.cuda, "device_count", lambda count=cards: count)
        monkeypatch.setattr(torch.cuda, "is_available", lambda recent=driver: recent)
        monkeypatch.setattr(torch.backends.mps, "is_available", lambda present=mps: present)
        assert str(choose_device("auto")) == expected
    with pytest.raises(RatecraftError, match=r"device 'cuda'.*only cpu.*device: auto"):
        choose_device("cuda")


def test_no_tensor_strays_from_the_chosen_device(monkeypatch):
    """With `meta` as torch's default, a tensor made without our device breaks the arithmetic."""
    portfolio = cleaned(policies(1500), **MOTOR, text=["note"]).portfolio

    def everything():
        results = [town_embedding(portfolio, q=2)]
        with monkeypatch.context() as patch:
            patch.setattr(skipgram, "DENSE_NODES", 0)
            results.append(town_embedding(portfolio, walks=2))
        embeddings = {"town": results[0]}
        links = [embedding.vectors for embedding in results]
        for kind, corruption, model in (
            ("joint", "zero", NetworkSettings),
            ("nonlinear_mca", "sample", LocalGlmNetSettings),
        ):
            quick = {"epochs": 1, "corruption": corruption}
            source = AutoencoderSettings(
                members=2, categories=quick | {"kind": kind}, first_layer={"epochs": 1}
            )
            pretrained = pretrain(source, portfolio, {}, seed=1, device="cpu").pretrained
            settings = model(
                members=2,
                epochs=2,
                dropout=0.1,
                reconstruction=0.1,
                autoencoder="a",
                embeddings=["town"],
            )
            done = fit(settings, portfolio, embeddings=embeddings, autoencoders={"a": pretrained})
            links.append(done.predictor.link(portfolio.table))
        return links

    expected = everything()
    with torch.device("meta"):
        np.testing.assert_equal(everything(), expected)
