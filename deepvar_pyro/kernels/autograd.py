"""Any compiled log density as a differentiable torch function of float64 tensors on the CPU."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable


def as_array(tensor: Tensor) -> np.ndarray:
    return np.ascontiguousarray(tensor.detach().numpy(), dtype=np.float64)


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
