"""The kernels as torch functions, each paired with its plain-torch version in reference.py."""

from collections.abc import Sequence

import numpy as np

from deepvar_pyro.families.deepvarwt.kernels import reference
from deepvar_pyro.families.deepvarwt.kernels.causal import whitening_filters, whitening_filters_backward
from deepvar_pyro.families.deepvarwt.kernels.columns import columns_gradient
from deepvar_pyro.families.deepvarwt.kernels.coordinates import (
    free_from_dynamics,
    free_from_dynamics_backward,
)
from deepvar_pyro.families.deepvarwt.kernels.likelihood import solve, solve_backward
from deepvar_pyro.families.deepvarwt.kernels.rows import Rows, Slack, make_rows
from deepvar_pyro.families.deepvarwt.kernels.training import trend_backward, trend_forward
from deepvar_pyro.families.deepvarwt.kernels.whiten import data_gradient, reciprocal_scales
from deepvar_pyro.kernels.autograd import Pullback, TorchKernel


def _lstm_trend(weights: np.ndarray, *, inputs: np.ndarray, hidden: int) -> tuple[np.ndarray, Pullback]:
    mu, tape = trend_forward(weights, inputs, hidden)
    return mu, lambda mu_bar, _: [trend_backward(weights, inputs, tape, mu_bar)]


def _lstm_least_squares(
    weights: np.ndarray, *, inputs: np.ndarray, hidden: int, target: np.ndarray
) -> tuple[float, Pullback]:
    mu, tape = trend_forward(weights, inputs, hidden)
    errors = mu - target
    errors[np.isnan(target)] = 0.0

    def pullback(bar: np.ndarray, _: Sequence[bool]) -> list[np.ndarray]:
        return [trend_backward(weights, inputs, tape, errors * (-2 * float(bar) / errors.size))]

    return -float(np.vdot(errors, errors)) / errors.size, pullback


def _free_matrices(dynamics: np.ndarray) -> tuple[np.ndarray, Pullback]:
    U, tape = free_from_dynamics(dynamics)

    def pullback(U_bar: np.ndarray, _: Sequence[bool]) -> list[np.ndarray]:
        gradient = np.zeros(U.shape)
        free_from_dynamics_backward(U, tape, U_bar, gradient)
        return [gradient]

    return U, pullback


def _log_likelihood(
    U: np.ndarray,
    L: np.ndarray,
    u: np.ndarray,
    log_scales: np.ndarray,
    columns: np.ndarray,
    column_sd: np.ndarray,
    *,
    slack: Slack | None = None,
    integrate: bool = True,
    rows: Rows | None = None,
) -> tuple[float, Pullback]:
    """`rows` are u and the columns laid out beforehand, and compressed only if the scales are constant."""
    if rows is None:
        rows = make_rows(u, columns, len(U), compress=False, slack=slack, reused=False)
    sd = column_sd.ravel()
    weights, value = reciprocal_scales(log_scales[: rows.y.shape[-1]].T.copy())
    W, *tapes = whitening_filters(U, L)
    solution = solve(W, rows, weights, sd, integrate)

    def pullback(bar: np.ndarray, wanted: Sequence[bool]) -> list[np.ndarray | None]:
        W_bar, log_weights_bar, log_sd_bar, shocks = solve_backward(W, rows, weights, sd, solution)
        U_bar, L_bar = whitening_filters_backward(U, L, *tapes, W_bar)
        u_wanted, scales_wanted, columns_wanted, sd_wanted = wanted[2:]
        return [
            bar * U_bar,
            bar * np.tril(L_bar),
            bar * data_gradient(W, weights, shocks) if u_wanted else None,
            bar * (-log_weights_bar.T - 1) if scales_wanted else None,
            bar * columns_gradient(W, rows, weights, sd, solution, shocks) if columns_wanted else None,
            bar * (log_sd_bar / np.maximum(sd, 1e-300)).reshape(column_sd.shape) if sd_wanted else None,
        ]

    return value + solution.value, pullback


lstm_trend = TorchKernel(_lstm_trend, reference.lstm_trend, (1,))
lstm_least_squares = TorchKernel(_lstm_least_squares, reference.lstm_least_squares, (1,))
free_matrices = TorchKernel(_free_matrices, reference.free_from_dynamics, (3,))
log_likelihood = TorchKernel(_log_likelihood, reference.log_likelihood, (3, 2, 2, 2, 2, 2))
