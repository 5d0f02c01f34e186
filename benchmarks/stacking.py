"""The stacked loop against a plain PyTorch loop, on Delong and Kozak's joint-embedding network."""

import numpy as np
import pandas as pd
import torch
from torch import nn

from common import show, timed
from ratecraft.cleaning.fitting import clean_table
from ratecraft.cleaning.settings import CleanSettings
from ratecraft.examples.catalogue import EXAMPLES
from ratecraft.models.interface import Resources
from ratecraft.models.neural.fitting import prepare
from ratecraft.models.settings import NetworkSettings
from ratecraft.networks.jobs import Member
from ratecraft.networks.supervised import build_problem
from ratecraft.networks.training import train
from ratecraft.portfolio.settings import DataSettings, SplitSettings
from ratecraft.reading.formats import from_frame

EPOCHS, REPEATS = 3, 5


def paper_job():
    """60,000 training rows with the paper's 55 levels and three numbers."""
    random = np.random.default_rng(0)
    levels = {
        f"c{i}": random.integers(size, size=100_000) for i, size in enumerate([6, 6, 3, 7, 11, 22])
    }
    numbers = {f"x{i}": random.random(100_000) for i in range(3)}
    frame = pd.DataFrame(levels | numbers | {"y": random.poisson(0.05, 100_000)})
    data = DataSettings(path="", target="y", numeric=list(numbers), categorical=list(levels))
    portfolio = clean_table(
        from_frame(frame), data, CleanSettings(), SplitSettings(validation=0.25), 1
    ).portfolio
    settings = NetworkSettings(
        **EXAMPLES["fremtpl2-paper"].params()["models"]["joint"] | {"epochs": EPOCHS}
    )
    return prepare(
        settings, portfolio.part("train"), portfolio.part("validation"), Resources(device="cpu")
    )[1]


def plain_loop(hot, numbers, target):
    embedding = nn.Linear(55, 8, bias=False)
    body = nn.Sequential(
        nn.Linear(11, 20),
        nn.Tanh(),
        nn.Linear(20, 15),
        nn.Tanh(),
        nn.Linear(15, 10),
        nn.Tanh(),
        nn.Linear(10, 1),
    )
    optimiser = torch.optim.NAdam([*embedding.parameters(), *body.parameters()], lr=1e-4)
    for _ in range(EPOCHS):
        for start in range(0, len(target), 1000):
            rows = slice(start, start + 1000)
            link = body(torch.cat([embedding(hot[rows]), numbers[rows]], dim=1))[:, 0] - 3
            optimiser.zero_grad()
            (link.exp() - target[rows] * link).mean().backward()
            optimiser.step()


if __name__ == "__main__":
    job = paper_job()
    count = job.training_rows
    tensors = (
        np.eye(55)[job.inputs.levels[:count]].sum(axis=1),
        job.inputs.numbers[:count],
        job.target[:count],
    )
    tensors = [torch.tensor(values, dtype=torch.float32) for values in tensors]
    records = []
    for _ in range(REPEATS):
        record = {"plain": timed(plain_loop, *tensors)[0]}
        for members in (8, 32, 100):
            problem, rows, _ = build_problem(job, [Member(number) for number in range(members)])
            record[f"{members} stacked"] = (
                timed(train, problem, rows, None, job.training, seed=1)[0] / members
            )
        records.append(record)
    milliseconds = pd.DataFrame(records).median() * 1000 / EPOCHS
    show(
        "Per member and epoch",
        {"milliseconds": milliseconds, "speed": milliseconds["plain"] / milliseconds},
        1,
    )
