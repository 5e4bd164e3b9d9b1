"""Compiled kernels as torch functions of float64 tensors on the CPU."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable
from torch.overrides import handle_torch_function, has_torch_function

Pullback = Callable[[np.ndarray, Sequence[bool]], Sequence[np.ndarray | None]]
"""From the gradient in a kernel's result, and which arguments want theirs, to the gradient in each."""


def as_array(tensor: Tensor) -> np.ndarray:
    return np.asarray(tensor.detach().numpy(), dtype=np.float64, order="C")


@dataclass(frozen=True, eq=False)
class TorchKernel:
    """A compiled kernel that torch's tools can treat as they would its plain-torch reference.

    The kernel gives values and first derivatives. The reference gives whatever needs to see inside: higher
    and forward derivatives, and the transforms of `torch.func`. Both take one member of a batch.
    """

    compiled: Callable[..., tuple[Any, Pullback]]  # of arrays
    reference: Callable[..., Tensor]
    ranks: tuple[int, ...]  # the dimensions of each tensor argument; any before those make a batch

    def __call__(self, *tensors: Tensor, **constants: Any) -> Tensor:
        if has_torch_function(tensors):  # such as the tensors by which Pyro finds a model's graph
            return handle_torch_function(self, tensors, *tensors, **constants)
        try:
            return _Compiled.apply(self, constants, *tensors)
        except RuntimeError:  # torch refuses to hand the tensors of a transform to compiled code
            return self.by_reference(tensors, constants)

    def by_reference(self, tensors: Sequence[Tensor], constants: dict[str, Any]) -> Tensor:
        batch, members = self.members(tensors)
        each = [
            self.reference(*(tensor[at] for tensor, at in zip(tensors, places, strict=True)), **constants)
            for places in members
        ]
        return torch.stack(each).reshape(batch + each[0].shape)

    def members(self, arguments: Sequence[Any]) -> tuple[tuple[int, ...], list[list[tuple[int, ...]]]]:
        """The batch's shape and, for each of its members, the index into each argument."""
        shapes = [each.shape[: each.ndim - rank] for each, rank in zip(arguments, self.ranks, strict=True)]
        batch = np.broadcast_shapes(*shapes)
        return batch, [
            [
                tuple(at % size for at, size in zip(index[-len(shape) :], shape, strict=False))
                for shape in shapes
            ]
            for index in np.ndindex(*batch)
        ]

    def over_batch(
        self, arrays: Sequence[np.ndarray], constants: dict[str, Any], *, differentiated: bool
    ) -> tuple[Any, Pullback]:
        """Run the compiled kernel on each member of the batch, if there is one."""
        if tuple(array.ndim for array in arrays) == self.ranks:
            return self.compiled(*arrays, **constants)
        batch, members = self.members(arrays)
        values = []
        pullbacks = []
        for places in members:
            value, pullback = self.compiled(*map(np.ndarray.__getitem__, arrays, places), **constants)
            values.append(value)
            if differentiated:  # a large batch's tapes would fill memory for nothing
                pullbacks.append(pullback)
        shape = np.shape(values[0])

        def summed(bars: np.ndarray, wanted: Sequence[bool]) -> list[np.ndarray | None]:
            totals = [
                np.zeros(array.shape) if want else None for array, want in zip(arrays, wanted, strict=True)
            ]
            for places, pullback, bar in zip(
                members, pullbacks, bars.reshape(len(members), *shape), strict=True
            ):
                for total, at, gradient in zip(totals, places, pullback(bar, wanted), strict=True):
                    if total is not None:
                        total[at] += gradient
            return totals

        return np.reshape(values, batch + shape), summed


class _Compiled(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, kernel: TorchKernel, constants: dict[str, Any], *tensors: Tensor) -> Tensor:
        arrays = [as_array(tensor) for tensor in tensors]
        value, ctx.pullback = kernel.over_batch(arrays, constants, differentiated=any(ctx.needs_input_grad))
        ctx.call = kernel, constants
        ctx.save_for_backward(*tensors)
        return torch.from_numpy(np.array(value))  # a copy, as the value may be part of the kernel's tape

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        wanted = ctx.needs_input_grad[2:]
        tensors = ctx.saved_tensors  # which raises if one has been changed in place since
        bar = None if torch.is_grad_enabled() else _plain_array(upstream)
        if bar is None:
            kernel, constants = ctx.call
            return None, None, *_reference_gradients(kernel, constants, tensors, upstream, wanted)
        found = zip(ctx.pullback(bar, wanted), wanted, strict=True)
        return None, None, *(torch.from_numpy(gradient) if want else None for gradient, want in found)


def _plain_array(tensor: Tensor) -> np.ndarray | None:
    """The tensor's values; None if it is a stand-in without any, as under a vectorised Jacobian."""
    try:
        return as_array(tensor)
    except RuntimeError:
        return None


def _reference_gradients(
    kernel: TorchKernel,
    constants: dict[str, Any],
    tensors: Sequence[Tensor],
    upstream: Tensor,
    wanted: Sequence[bool],
) -> list[Tensor | None]:
    """Gradients that can be differentiated again."""
    with torch.enable_grad():
        # Views, or an argument that was computed from another would count twice in the other's gradient.
        arguments = [tensor.view_as(tensor) for tensor in tensors]
        value = kernel.by_reference(arguments, constants)
    asked = [argument for argument, want in zip(arguments, wanted, strict=True) if want]
    found = iter(torch.autograd.grad(value, asked, upstream, create_graph=True, allow_unused=True))
    return [next(found) if want else None for want in wanted]


class LogDensity(torch.autograd.Function):
    """Any compiled log density with its gradient, along the last axis of `points`."""

    @staticmethod
    def forward(
        ctx: Any, points: Tensor, density: Callable[[np.ndarray], tuple[float, np.ndarray]]
    ) -> Tensor:
        values, gradients = zip(*map(density, as_array(points).reshape(-1, points.shape[-1])), strict=True)
        ctx.gradients = torch.from_numpy(np.array(gradients)).reshape(points.shape)
        return torch.tensor(values, dtype=torch.float64).reshape(points.shape[:-1])

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        return upstream[..., None] * ctx.gradients, None
