"""Fitting a group of members to a target, and running fitted members on new rows."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from ratecraft.core.device import choose_device
from ratecraft.core.parallel import lanes, side_by_side
from ratecraft.features.inputs import InputEncoder
from ratecraft.networks.architectures import Architecture, Pass
from ratecraft.networks.autoencoders import cross_entropy, decode
from ratecraft.networks.batches import Feed
from ratecraft.networks.jobs import Arrays, Group, Job, Member
from ratecraft.networks.layers import Initialiser
from ratecraft.networks.shape import Shape
from ratecraft.networks.training import PASS_SIZE, Problem, Rows, Weights, row_count, slices, train
from ratecraft.networks.transfer import transfer

_BATCHES_WORTH_A_FORK = 12


def starting_weights(job: Job, architecture: Architecture, numbers: Sequence[int]) -> Arrays:
    start = Initialiser(numbers, job.seed)
    weights = architecture.initial_weights(start, job.word_size)
    if job.reconstruction and "first.codes" in weights:
        _, dimensions, levels = weights["levels"].shape
        weights["decoder"] = start.xavier(levels, dimensions)
        weights["decoder.bias"] = start.zeros(levels, 1)
    for name, value in job.starts.items():
        weights.setdefault(name, start.zeros(*value.shape))[:] = value
    if job.pretrained is not None:
        transfer(weights, job.encoder, job.pretrained, numbers)
    return weights


def _masks(architecture: Architecture, weights: Arrays, members: Sequence[Member]) -> Arrays:
    """Zeros for the blocks that an entity embedding lacks, and for features left out."""
    encoder = architecture.encoder
    masks = {}
    if (entity := architecture.level_mask()) is not None and "levels" in weights:
        masks["levels"] = np.ones_like(weights["levels"]) * entity
    if not any(member.without for member in members):
        return masks
    levels = [item.name for item in encoder.categories for _ in range(len(item))]
    dense = [name for name, _ in encoder.dense_inputs]
    owners = {"first.dense": dense, "first.ramps": encoder.ramp_owners, "levels": levels}
    blocks = {"dense": dense, "levels": levels}
    for number, text in enumerate(encoder.texts):
        owners[f"first.text.{number}"] = blocks[f"text.{number}"] = [text.name]
        owners[f"effects.{number}"] = [text.name]
    for block, names in blocks.items():
        for head in ("attention", "inner"):
            owners[f"{head}.{block}"] = owners[f"{head}.{block}.bias"] = names
    for name in sorted(owners.keys() & weights.keys()):
        used = [[owner not in member.without for owner in owners[name]] for member in members]
        masks[name] = masks.get(name, np.ones_like(weights[name])) * np.array(used)[:, None, :]
    return masks


def build_problem(job: Job, members: Sequence[Member]) -> tuple[Problem, Rows, Rows]:
    """The problem, its training rows and its validation rows. The loss is the mean deviance."""
    architecture = Architecture(job.shape, job.encoder, job.dropout)
    feed = Feed(job.encoder, job.inputs, choose_device(job.device))
    weights = starting_weights(job, architecture, [member.number for member in members])
    masks = _masks(architecture, weights, members)
    weights |= {name: weights[name] * mask for name, mask in masks.items()}
    outcome = [job.target, job.offset, job.weight, job.family.saturated_loss(job.target)]
    rows = feed.rows | {"outcome": feed.tensor(np.column_stack(outcome))}

    def loss(weights: Weights, rows: Rows, random: torch.Generator | None) -> Tensor:
        target, offset, weight, floor = rows["outcome"].T.contiguous()
        done = architecture.run(weights, feed, rows, random)
        link = architecture.link(weights, done) + offset
        deviance = (job.family.loss(target, link, torch) - floor) @ weight * (2 / len(target))
        if random is None or done.codes is None or not job.reconstruction:
            return deviance
        return deviance + job.reconstruction * cross_entropy(
            decode(weights, done.codes), done.levels
        )

    problem = Problem(
        {name: feed.tensor(value) for name, value in weights.items()},
        loss,
        {name: feed.tensor(mask) for name, mask in masks.items()},
        job.frozen & weights.keys(),
    )
    count = job.training_rows
    return (
        problem,
        {name: values[:count] for name, values in rows.items()},
        {name: values[count:] for name, values in rows.items()},
    )


def fit_group(job: Job, members: Sequence[Member]) -> Group:
    lengths = np.array([member.epochs for member in members]) if members[0].epochs else None
    trained = train(*build_problem(job, members), job.training, seed=job.seed, lengths=lengths)
    weights = {
        name: value.cpu().numpy()
        for name, value in trained.weights.items()
        if not name.startswith("decoder")
    }
    return Group(weights, trained.history, trained.diverged)


@torch.no_grad()
def evaluate(
    shape: Shape,
    encoder: InputEncoder,
    arrays: Arrays,
    table: pd.DataFrame,
    measure: Callable[[Architecture, Weights, Pass], Tensor],
) -> np.ndarray:
    """`measure` for every row, joined along its last axis.

    Scoring is on the CPU in double precision, so that a row's result does not depend on the
    device, nor, beyond rounding at 1e-15, on the rows beside it.
    """
    architecture = Architecture(shape, encoder)
    feed = Feed(encoder, encoder.encode(table), torch.device("cpu"), torch.float64)
    weights = {name: feed.tensor(value) for name, value in arrays.items()}
    size = max(256, PASS_SIZE // 2 // len(arrays["first.bias"]))
    batches = list(slices(feed.rows, size))

    def run(some: list[Rows]) -> np.ndarray:
        result, done = np.empty(0), 0
        for rows in some:
            part = measure(architecture, weights, architecture.run(weights, feed, rows, None))
            if not done:
                result = np.empty((*part.shape[:-1], sum(map(row_count, some))))
            result[..., done : done + part.shape[-1]] = part.numpy()
            done += part.shape[-1]
        return result

    each = max(math.ceil(len(batches) / lanes()), _BATCHES_WORTH_A_FORK)
    shares = [batches[first : first + each] for first in range(0, len(batches), each)]
    parts = side_by_side(*(partial(run, share) for share in shares))
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)
