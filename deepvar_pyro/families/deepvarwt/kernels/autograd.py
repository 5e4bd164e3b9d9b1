"""The kernels as differentiable torch functions of float64 tensors on the CPU."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from deepvar_pyro.families.deepvarwt.kernels.causal import whitening_filters, whitening_filters_backward
from deepvar_pyro.families.deepvarwt.kernels.coordinates import (
    free_from_dynamics,
    free_from_dynamics_backward,
)
from deepvar_pyro.families.deepvarwt.kernels.likelihood import solve, solve_backward
from deepvar_pyro.families.deepvarwt.kernels.rows import Slack, make_rows
from deepvar_pyro.families.deepvarwt.kernels.training import trend_backward, trend_forward
from deepvar_pyro.families.deepvarwt.kernels.whiten import data_gradient, reciprocal_scales
from deepvar_pyro.kernels.autograd import as_array


class Trend(torch.autograd.Function):
    """mu (T, m) from the flat parameters."""

    @staticmethod
    def forward(ctx: Any, parameters: Tensor, inputs: np.ndarray, hidden: int) -> Tensor:
        values = as_array(parameters).copy()
        trend, tape = trend_forward(values, inputs, hidden)
        ctx.saved = values, inputs, tape
        return torch.from_numpy(trend)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, trend_bar: Tensor) -> tuple[Tensor | None, ...]:
        return torch.from_numpy(trend_backward(*ctx.saved, as_array(trend_bar))), None, None


class FreeMatrices(torch.autograd.Function):
    """U (p, m, m) from the coordinates of coordinates.py."""

    @staticmethod
    def forward(ctx: Any, dynamics: Tensor) -> Tensor:
        ctx.saved = free_from_dynamics(as_array(dynamics))
        return torch.tensor(ctx.saved[0])

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, U_bar: Tensor) -> Tensor:
        gradient = np.zeros(U_bar.shape)
        free_from_dynamics_backward(*ctx.saved, as_array(U_bar), gradient)
        return torch.from_numpy(gradient)


class LogLikelihood(torch.autograd.Function):
    """The log density of u (T, m), NaN where missing, with columns (T, K) and their prior sd (m, K)."""

    @staticmethod
    def forward(
        ctx: Any,
        U: Tensor,
        L: Tensor,
        u: Tensor,
        log_scales: Tensor,
        sd: Tensor,
        columns: Tensor,
        slack: Slack | None,
    ) -> Tensor:
        rows = make_rows(as_array(u), as_array(columns), len(U), compress=False, slack=slack)
        free = as_array(U)
        factor = as_array(L)
        prior_sd = as_array(sd).ravel()
        weights, value = reciprocal_scales(as_array(log_scales.T))
        W, *tapes = whitening_filters(free, factor)
        solution = solve(W, rows, weights, prior_sd, True)
        if any(ctx.needs_input_grad):
            W_bar, log_weights_bar, log_sd_bar, shocks = solve_backward(W, rows, weights, prior_sd, solution)
            U_bar, L_bar = whitening_filters_backward(free, factor, *tapes, W_bar)
            sd_bar = (log_sd_bar / np.maximum(prior_sd, 1e-300)).reshape(sd.shape)
            ctx.gradients = (
                U_bar,
                np.tril(L_bar),
                data_gradient(W, weights, shocks),
                -log_weights_bar.T - 1,
                sd_bar,
            )
        return torch.tensor(value + solution.value, dtype=torch.float64)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        scale = upstream.item()
        wanted = zip(ctx.gradients, ctx.needs_input_grad, strict=False)
        return *(torch.from_numpy(scale * part) if needed else None for part, needed in wanted), None, None
