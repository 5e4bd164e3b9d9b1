"""The exact likelihood of a regression with VAR errors, its coefficients and missing cells integrated out.

    y_t = beta x_t + u_t,    beta[j, k] ~ N(0, sd[j K + k]^2),    u a VAR with the filters W

With Z_x and z_y the whitened columns and data, and D = diag(sd), Lambda = I + D Z_x Z_x' D:

    2 log p = 2 log|filters| - n log(2 pi) - log|Lambda| - z_y' z_y + b' Lambda^-1 b,      b = D Z_x z_y
"""

from typing import NamedTuple

import numpy as np

from deepvar_pyro.kernels.compiler import in_place, inner, kernel
from deepvar_pyro.kernels.gaps import factorise_gaps, gaps_backward, project_out, solve_upper
from deepvar_pyro.kernels.products import set_product
from deepvar_pyro.kernels.rows import Rows
from deepvar_pyro.kernels.tiles import DOTS
from deepvar_pyro.kernels.whiten import whiten, whiten_backward

HALF_LOG_TWO_PI = 0.5 * np.log(2 * np.pi)


class Solution(NamedTuple):
    value: float  # log p, but for the sum of log weights
    Z: np.ndarray  # with the gaps projected out
    root: np.ndarray  # chol(Lambda)^-1
    standard: np.ndarray  # the posterior mean of beta / sd
    effects: np.ndarray
    band: np.ndarray
    fill: np.ndarray
    integrated: bool


@kernel
def solve(W: np.ndarray, rows: Rows, weights: np.ndarray, sd: np.ndarray, integrate: bool) -> Solution:
    """Without `integrate`, beta is maximised over instead, which drops the term in log|Lambda|."""
    p, n, (m, R) = len(W) - 1, len(sd), weights.shape
    Z = np.empty((n + 1, m, R))
    whiten(W, rows, weights, Z)
    effects, band = factorise_gaps(W, rows, weights)
    fill = project_out(Z, rows, effects, band)
    gram, root = np.empty((n + 1, n + 1)), np.zeros((n, n))
    _upper_gram(Z.reshape(n + 1, m * R), gram)
    _inverse_factor(gram, sd, root)
    value = -0.5 * gram[n, n] - (m * rows.periods - len(band)) * HALF_LOG_TWO_PI
    standard = np.zeros(n)
    for c in range(n):
        rotated = 0.0
        for k in range(c + 1):
            rotated += root[c, k] * sd[k] * gram[k, n]
        for k in range(c + 1):
            standard[k] += root[c, k] * rotated
        value += 0.5 * rotated**2 + integrate * np.log(root[c, c])
    for s in range(p + 1):
        for i in range(m):
            value += _uses(s, p, rows.periods) * np.log(W[s, i, i])
    for c in range(len(band)):
        value -= np.log(band[c, 0])
    return Solution(value, Z, root, standard, effects, band, fill, integrate)


@kernel
def solve_backward(
    W: np.ndarray, rows: Rows, weights: np.ndarray, sd: np.ndarray, solution: Solution
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The gradients of `value` in W, log(weights) and log(sd), and the whitened residuals (m, R)."""
    p, n, (m, R) = len(W) - 1, len(sd), weights.shape
    Z, standard = solution.Z, solution.standard
    # Z_bar = -E[(beta, -1)(beta, -1)'] Z, the expectation being over beta's posterior.
    moment, log_sd_bar, Z_bar = np.empty((n + 1, n + 1)), np.empty(n), np.empty(Z.shape)
    set_product(moment, solution.integrated, solution.root.T, solution.root)
    moment[n, n] = -1.0
    for c in range(n):
        log_sd_bar[c] = moment[c, c] + standard[c] ** 2 - solution.integrated
        for k in range(n):
            moment[c, k] = -sd[c] * sd[k] * (moment[c, k] + standard[c] * standard[k])
        moment[c, n] = moment[n, c] = sd[c] * standard[c]
    set_product(Z_bar.reshape(n + 1, m * R), 1.0, moment, Z.reshape(n + 1, m * R))
    W_bar, log_weights_bar, shocks = np.zeros(W.shape), np.zeros((m, R)), np.empty((m, R))
    for i in range(m):
        for c in range(n + 1):
            for r in range(R):
                log_weights_bar[i, r] += Z_bar[c, i, r] * Z[c, i, r]
        for r in range(R):
            shocks[i, r] = -Z_bar[n, i, r]
        for s in range(p + 1):
            W_bar[s, i, i] += _uses(s, p, rows.periods) / W[s, i, i]
    if len(rows.gaps):
        gaps_backward(
            rows, weights, solution.effects, solution.band, solution.fill, Z_bar, W_bar, log_weights_bar
        )
    whiten_backward(rows, weights, Z_bar, W_bar)
    return W_bar, log_weights_bar, log_sd_bar, shocks


@inner
def draw_linear(solution: Solution, sd: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """beta, then the missing cells, exactly from their posterior given standard normal `noise`."""
    n, M = len(sd), len(solution.band)
    result, scatter = np.zeros(n + M), noise[n:].copy().reshape(M, 1)
    for c in range(n):
        result[c] = solution.standard[c]
        for k in range(c, n):
            result[c] += solution.root[k, c] * noise[k]
        result[c] *= sd[c]
    solve_upper(solution.band, scatter)
    for c in range(M):
        result[n + c] = scatter[c, 0] - solution.fill[c, n]
        for k in range(n):
            result[n + c] += solution.fill[c, k] * result[k]
    return result


@inner
def _uses(order: int, p: int, periods: int) -> int:
    return max(periods - p, 0) if order == p else min(max(periods - order, 0), 1)


@in_place
def _upper_gram(columns: np.ndarray, gram: np.ndarray) -> None:
    for at in range(0, len(columns), DOTS):
        set_product(gram[at:, at:], 1.0, columns[at : at + DOTS], columns[at:].T)


@in_place
def _inverse_factor(upper: np.ndarray, sd: np.ndarray, root: np.ndarray) -> None:
    """root <- chol(Lambda)^-1, by row operations on (Lambda, I) that use up the Gram matrix's first block."""
    n = len(sd)
    for c in range(n):
        first = np.uint64(c)
        for k in range(first, np.uint64(n)):
            upper[c, k] = sd[c] * sd[k] * upper[c, k]
        upper[c, c] += 1.0
        root[c, c] = 1.0
        for b in range(c):
            weight = upper[b, c]
            for k in range(first, np.uint64(n)):
                upper[c, k] -= weight * upper[b, k]
            for j in range(b + 1):
                root[c, j] -= weight * root[b, j]
        scale = 1.0 / np.sqrt(upper[c, c])
        for k in range(first, np.uint64(n)):
            upper[c, k] *= scale
        for j in range(c + 1):
            root[c, j] *= scale
