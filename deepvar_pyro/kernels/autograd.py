"""The kernels as differentiable torch functions of float64 tensors on the CPU."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from deepvar_pyro.kernels.causal import whitening_filters, whitening_filters_backward
from deepvar_pyro.kernels.likelihood import solve, solve_backward
from deepvar_pyro.kernels.posterior import reciprocal_scales
from deepvar_pyro.kernels.rows import Rows, lagged
from deepvar_pyro.kernels.training import trend_backward, trend_forward
from deepvar_pyro.kernels.whiten import data_gradient


def _array(tensor: Tensor) -> np.ndarray:
    return np.ascontiguousarray(tensor.detach().numpy(), dtype=np.float64)


class Trend(torch.autograd.Function):
    """mu (T, m) from the flat parameters."""

    @staticmethod
    def forward(ctx: Any, parameters: Tensor, inputs: np.ndarray, hidden: int) -> Tensor:
        values = _array(parameters).copy()
        trend, tape = trend_forward(values, inputs, hidden)
        ctx.saved = values, inputs, tape
        return torch.from_numpy(trend)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, trend_bar: Tensor) -> tuple[Tensor | None, ...]:
        return torch.from_numpy(trend_backward(*ctx.saved, _array(trend_bar))), None, None


class LogLikelihood(torch.autograd.Function):
    """The log density of u (T, m) on uncompressed `rows`, or of the rows' own data where u is None.

    sd is (m, K) or None for no columns; log_scales is (T, m) or None for constant variance.
    """

    @staticmethod
    def forward(
        ctx: Any, U: Tensor, L: Tensor, sd: Tensor | None, log_scales: Tensor | None, u: Tensor | None, rows: Rows
    ) -> Tensor:
        if u is not None:
            values = _array(u).copy()
            values[rows.gaps[:, 0], rows.gaps[:, 1]] = 0.0
            rows = rows._replace(y=lagged(values, len(U)))
        free, factor = _array(U), _array(L)
        prior_sd = np.empty(0) if sd is None else _array(sd).ravel()
        scales = np.zeros(rows.y.shape[::2]) if log_scales is None else _array(log_scales.T)
        weights, value = reciprocal_scales(scales)
        W, *tapes = whitening_filters(free, factor)
        solution = solve(W, rows, weights, prior_sd)
        if any(ctx.needs_input_grad):
            W_bar, log_weights_bar, log_sd_bar, shocks = solve_backward(W, rows, weights, prior_sd, solution)
            U_bar, L_bar = whitening_filters_backward(free, factor, *tapes, W_bar)
            ctx.gradients = (
                U_bar,
                L_bar * np.tri(len(factor)),
                None if sd is None else (log_sd_bar / np.maximum(prior_sd, 1e-300)).reshape(sd.shape),
                None if log_scales is None else -log_weights_bar.T - 1.0,
                None if u is None else data_gradient(W, weights, shocks),
                None,
            )
        return torch.tensor(value + solution.value, dtype=torch.float64)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        scale = upstream.item()
        return tuple(None if part is None else torch.from_numpy(scale * part) for part in ctx.gradients)


class LogDensity(torch.autograd.Function):
    """Any compiled log density with its gradient, along the last axis of `points`."""

    @staticmethod
    def forward(ctx: Any, points: Tensor, density: Callable[[np.ndarray], tuple[float, np.ndarray]]) -> Tensor:
        values, gradients = zip(*map(density, _array(points).reshape(-1, points.shape[-1])), strict=True)
        ctx.gradients = torch.from_numpy(np.array(gradients)).reshape(points.shape)
        return torch.tensor(values, dtype=torch.float64).reshape(points.shape[:-1])

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        return upstream[..., None] * ctx.gradients, None
