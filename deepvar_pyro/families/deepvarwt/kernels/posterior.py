"""The log posterior as a function of target.py's flat vector: the compiled twin of ../model.py."""

import numpy as np

from deepvar_pyro.families.deepvarwt.kernels.likelihood import HALF_LOG_TWO_PI, draw_linear
from deepvar_pyro.families.deepvarwt.kernels.rows import Rows
from deepvar_pyro.families.deepvarwt.kernels.stages import (
    free_from_dynamics,
    free_from_dynamics_backward,
    solve,
    solve_backward,
    whitening_filters,
    whitening_filters_backward,
)
from deepvar_pyro.families.deepvarwt.kernels.target import (
    COLUMN_SCALE,
    DEGREES,
    END,
    HYPER,
    LINKS,
    MIXING,
    ROWS,
    SHOCK_SD,
    TARGET,
    VOLATILITY,
    Target,
)
from deepvar_pyro.families.deepvarwt.kernels.volatility import (
    mixing_backward,
    mixing_multiplier,
    volatility_backward,
    volatility_coefficients,
)
from deepvar_pyro.families.deepvarwt.kernels.whiten import reciprocal_scales
from deepvar_pyro.kernels.compiler import Array, inner, kernel
from deepvar_pyro.kernels.primitives import by_name, set_product


@kernel
def unpack(
    theta: np.ndarray, rows: Rows, target: Target
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The dynamics, L, the prior sd of each coefficient, and the log scales of the shocks (m, R)."""
    at = target.starts
    K = len(rows.x)
    m, lags, R = rows.y.shape
    L = np.zeros((m, m))
    sd = np.empty(m * K)
    for i in range(m):
        L[i, i] = np.exp(theta[at[SHOCK_SD] + i])
        for j in range(i):
            L[i, j] = L[i, i] * theta[at[LINKS] + i * (i - 1) // 2 + j]
        for k in range(K):
            group = target.column_group[k]
            scale = np.exp(theta[at[COLUMN_SCALE] + group * m + i]) if group >= 0 else 1.0
            sd[i * K + k] = target.column_sd[k] * scale
    log_scales = np.zeros((m, R))
    if at[MIXING] > at[VOLATILITY]:
        latent = theta[at[VOLATILITY] : at[MIXING]].reshape(m, -1)
        coefficients = volatility_coefficients(
            theta[at[HYPER] :], latent, target.frequencies, target.rotation
        )
        set_product(log_scales, 1.0, coefficients, target.cosines)
    if at[END] > at[MIXING]:
        multiplier = mixing_multiplier(theta[at[DEGREES]], m)
        for i in range(m):
            for t in range(R):
                log_scales[i, t] -= 0.5 * multiplier * theta[at[MIXING] + t]
    return theta[: at[SHOCK_SD]].reshape(lags - 1, m, m), L, sd, log_scales


_unpack = by_name(unpack, Array[1], ROWS, TARGET)


@kernel
def log_posterior(theta: np.ndarray, rows: Rows, target: Target) -> tuple[float, np.ndarray, tuple]:
    """The value, its gradient, and the arguments of `data_gradient`. A prior sd of infinity masks it."""
    at = target.starts
    K = len(rows.x)
    m = len(rows.y)
    dynamics, L, sd, log_scales = _unpack(theta, rows, target)
    U, tape = free_from_dynamics(dynamics)
    weights, value = reciprocal_scales(log_scales)
    W, square, wide = whitening_filters(U, L)
    solution = solve(W, rows, weights, sd, target.integrate)
    W_bar, scales_bar, log_sd_bar, shocks = solve_backward(W, rows, weights, sd, solution)
    U_bar, L_bar = whitening_filters_backward(U, L, square, wide, W_bar)
    value += solution.value
    gradient = np.zeros(len(theta))
    for entry in range(at[VOLATILITY]):
        if target.prior[1, entry] < np.inf:
            z = (theta[entry] - target.prior[0, entry]) / target.prior[1, entry]
            value -= 0.5 * z * z + np.log(target.prior[1, entry]) + HALF_LOG_TWO_PI
            gradient[entry] = -z / target.prior[1, entry]
    free_from_dynamics_backward(U, tape, U_bar, gradient[: at[SHOCK_SD]].reshape(U.shape))
    for i in range(m):
        for j in range(i + 1):
            gradient[at[SHOCK_SD] + i] += L_bar[i, j] * L[i, j]
        for j in range(i):
            gradient[at[LINKS] + i * (i - 1) // 2 + j] += L_bar[i, j] * L[i, i]
        for k in range(K):
            if target.column_group[k] >= 0:
                gradient[at[COLUMN_SCALE] + target.column_group[k] * m + i] += log_sd_bar[i * K + k]
        for r in range(weights.shape[1]):
            scales_bar[i, r] = -scales_bar[i, r] - 1.0
    return value + _latent_terms(theta, target, scales_bar, gradient), gradient, (W, weights, shocks)


@inner
def _latent_terms(theta: np.ndarray, target: Target, scales_bar: np.ndarray, gradient: np.ndarray) -> float:
    at = target.starts
    m = len(scales_bar)
    value = 0.0
    if at[MIXING] > at[VOLATILITY]:
        bars = np.empty((2, m, len(target.cosines)))
        set_product(bars[0], 1.0, scales_bar, target.cosines.T)
        set_product(bars[1], 1.0, target.rotation, bars[0])
        value += volatility_backward(
            theta[at[HYPER] :],
            theta[at[VOLATILITY] : at[MIXING]].reshape(m, -1),
            target.frequencies,
            bars[1],
            gradient[at[HYPER] :],
            gradient[at[VOLATILITY] : at[MIXING]].reshape(m, -1),
        )
    if at[END] > at[MIXING]:
        prior, degrees_bar = mixing_backward(
            theta[at[DEGREES]], theta[at[MIXING] :], scales_bar, gradient[at[MIXING] :]
        )
        value += prior
        gradient[at[DEGREES]] += degrees_bar
    return value


@kernel
def expand(theta: np.ndarray, rows: Rows, target: Target, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One draw's last whitening filter, and its coefficients and missing cells."""
    dynamics, L, sd, log_scales = _unpack(theta, rows, target)
    U, tape = free_from_dynamics(dynamics)
    W = whitening_filters(U, L)[0]
    solution = solve(W, rows, reciprocal_scales(log_scales)[0], sd, target.integrate)
    return W[-1], draw_linear(solution, sd, noise)
