"""Three operations with hand-written gradients, where PyTorch's own are slow at these sizes."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional


class _Tanh(torch.autograd.Function):
    """2 sigmoid(2x) - 1, in place: several times as fast as tanh on some processors."""

    @staticmethod
    def forward(context: Any, values: Tensor) -> Tensor:
        result = values.detach().mul_(2).sigmoid_().mul_(2).sub_(1)
        context.save_for_backward(result)
        return result

    @staticmethod
    def backward(context: Any, outer: Tensor) -> Tensor:
        return torch.ops.aten.tanh_backward(outer, *context.saved_tensors)


class _Affine(torch.autograd.Function):
    """`baddbmm` whose gradient lies in memory as its input does, so that none is transposed."""

    @staticmethod
    def forward(context: Any, weight: Tensor, bias: Tensor, values: Tensor) -> Tensor:
        context.save_for_backward(weight, values)
        return torch.baddbmm(bias, weight, values)

    @staticmethod
    def backward(context: Any, outer: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        weight, values = context.saved_tensors
        if values.stride(1) == 1:
            inner = torch.bmm(outer.mT, weight).mT
        else:
            inner = weight.mT * outer if weight.shape[1] == 1 else torch.bmm(weight.mT, outer)
        return torch.bmm(outer, values.mT), outer.sum(dim=2, keepdim=True), inner


class _Lookup(torch.autograd.Function):
    """A weighted sum of table rows. Its gradient is the same sum with rows and slots exchanged."""

    @staticmethod
    def forward(context: Any, table: Tensor, slots: Tensor, strengths: Tensor) -> Tensor:
        context.save_for_backward(slots, strengths)
        context.size = len(table)
        return functional.embedding_bag(
            slots, table.detach(), mode="sum", per_sample_weights=strengths
        )

    @staticmethod
    def backward(context: Any, outer: Tensor) -> tuple[Tensor, None, None]:
        slots, strengths = context.saved_tensors
        flat = slots.numpy().ravel()
        # NumPy sorts 16-bit keys by radix, ten times as fast as torch sorts them.
        order = np.argsort(flat.astype(np.uint16) if context.size < 2**16 else flat, kind="stable")
        counts = np.bincount(flat, minlength=context.size)
        gradient = functional.embedding_bag(
            torch.from_numpy(order // slots.shape[1]),
            outer.contiguous(),
            torch.from_numpy(np.cumsum(counts) - counts),
            mode="sum",
            per_sample_weights=torch.from_numpy(strengths.numpy().ravel()[order]),
        )
        return gradient, None, None


def tanh_(values: Tensor) -> Tensor:
    """Overwrites `values`, which nothing else may need."""
    return _Tanh.apply(values)


def affine(weight: Tensor, bias: Tensor, values: Tensor) -> Tensor:
    """(members, out, in) times (members, in, rows), plus (members, out, 1)."""
    return _Affine.apply(weight, bias, values)


def plain_lookup(table: Tensor, slots: Tensor, strengths: Tensor) -> Tensor:
    return functional.embedding_bag(slots, table, mode="sum", per_sample_weights=strengths)


def lookup(table: Tensor, slots: Tensor, strengths: Tensor) -> Tensor:
    """From a (slots, width) table and (rows, picks) slots and strengths to (rows, width)."""
    if table.device.type == "cpu":
        return _Lookup.apply(table.contiguous(), slots, strengths)
    return plain_lookup(table, slots, strengths)
