"""The exact likelihood of a regression with VAR errors, its coefficients and gaps integrated out.

    y_t = beta x_t + u_t,    beta[j, k] ~ N(0, sd[j K + k]^2),    u a VAR with the filters W

With Z_x and z_y the whitened columns and data, and D = diag(sd), Lambda = I + D Z_x Z_x' D:

    2 log p = 2 log|filters| - n log(2 pi) - log|Lambda| - z_y' z_y + b' Lambda^-1 b,      b = D Z_x z_y

The gradient is the expectation, over beta and the gaps, of the gradient given them: its value at their
means, plus the terms of gram.py and gaps.py in their covariance.
"""

from typing import NamedTuple

import numpy as np

from deepvar_pyro.families.deepvarwt.kernels.gaps import (
    GapTape,
    fill_gaps,
    gaps_backward,
    project_out,
    solve_upper,
)
from deepvar_pyro.families.deepvarwt.kernels.gram import GramTape, add_gram, gram_backward
from deepvar_pyro.families.deepvarwt.kernels.rows import Rows
from deepvar_pyro.families.deepvarwt.kernels.whiten import pull_back, squares_backward, swap_columns, whiten
from deepvar_pyro.kernels.compiler import in_place, inner, kernel
from deepvar_pyro.kernels.primitives import add_product, set_product

HALF_LOG_TWO_PI = 0.5 * np.log(2 * np.pi)


class Solution(NamedTuple):
    value: float  # log p, but for the sum of log weights
    filters: np.ndarray  # W, as whiten.py arranges it
    root: np.ndarray  # chol(Lambda)^-1
    standard: np.ndarray  # the posterior mean of beta / sd
    columns: GramTape
    gaps: GapTape
    integrated: bool


@kernel
def solve(W: np.ndarray, rows: Rows, weights: np.ndarray, sd: np.ndarray, integrate: bool) -> Solution:
    """Without `integrate`, beta is maximised over instead, which drops the term in log|Lambda|."""
    p = len(W) - 1
    n = len(sd)
    K = len(rows.x)
    m, R = weights.shape
    F = swap_columns(W, p + 1).reshape(p + 1, m, m, p + 1)
    shocks = whiten(F, rows.y, weights)
    gram = np.zeros((n + 1, n + 1))  # of the regressors, then the data
    set_product(gram[n:, n:], 1.0, shocks.reshape(1, m * R), shocks.reshape(1, m * R).T)
    if K:
        with_data = np.empty((m, K))
        set_product(with_data, 1.0, pull_back(F, shocks, weights), rows.x.reshape(K, (p + 1) * R).T)
        for c in range(n):
            gram[c, n] = with_data[c // K, c % K]
    columns = add_gram(F, rows, weights, gram)
    gaps = project_out(F, rows, weights, shocks, gram)
    root = np.zeros((n, n))
    standard = np.zeros(n)
    _inverse_factor(gram, sd, root)
    value = -0.5 * gram[n, n] - (m * rows.periods - len(gaps.band)) * HALF_LOG_TWO_PI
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
    for c in range(len(gaps.band)):
        value -= np.log(gaps.band[c, 0])
    return Solution(value, F, root, standard, columns, gaps, integrate)


@kernel
def solve_backward(
    W: np.ndarray, rows: Rows, weights: np.ndarray, sd: np.ndarray, solution: Solution
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The gradients of `value` in W, log(weights) and log(sd), and the whitened residuals (m, R)."""
    p = len(W) - 1
    n = len(sd)
    K = len(rows.x)
    m, R = weights.shape
    F = solution.filters
    means = draw_linear(solution, sd, np.empty(0))
    u = rows.y.copy()
    add_product(u.reshape(m, (p + 1) * R), -1.0, means[:n].reshape(m, K), rows.x.reshape(K, (p + 1) * R))
    fill_gaps(rows, means[n:], u)
    shocks = whiten(F, u, weights)
    F_bar = np.zeros(F.shape)
    log_weights_bar = np.empty((m, R))
    squares_backward(u, shocks, weights, F_bar)
    for i in range(m):
        for r in range(R):
            log_weights_bar[i, r] = -(shocks[i, r] ** 2)
        for s in range(p + 1):
            F_bar[s, i, i, 0] += _uses(s, p, rows.periods) / W[s, i, i]
    covariance = np.empty((n, n))
    log_sd_bar = np.empty(n)
    set_product(covariance, solution.integrated, solution.root.T, solution.root)
    for c in range(n):
        log_sd_bar[c] = covariance[c, c] + solution.standard[c] ** 2 - solution.integrated
        for k in range(n):
            covariance[c, k] *= sd[c] * sd[k]
    gram_backward(rows, weights, solution.columns, covariance, F_bar, log_weights_bar)
    gaps_backward(F, rows, weights, solution.gaps, covariance, F_bar, log_weights_bar)
    return swap_columns(F_bar.reshape(W.shape), m), log_weights_bar, log_sd_bar, shocks


@inner
def draw_linear(solution: Solution, sd: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """beta, then the gaps, exactly from their posterior given standard normal `noise`; or their means."""
    n = len(sd)
    M = len(solution.gaps.band)
    fill = solution.gaps.fill
    result = np.zeros(n + M)
    for c in range(n):
        result[c] = solution.standard[c]
        for k in range(c, min(n, len(noise))):
            result[c] += solution.root[k, c] * noise[k]
        result[c] *= sd[c]
    gaps = result[n:].reshape(M, 1)
    if len(noise):
        for c in range(M):
            gaps[c, 0] = noise[n + c]
        solve_upper(solution.gaps.band, gaps)
    add_product(gaps, 1.0, fill[:, :n], result[:n].reshape(n, 1))
    for c in range(M):
        gaps[c, 0] -= fill[c, n]
    return result


@inner
def _uses(order: int, p: int, periods: int) -> int:
    return max(periods - p, 0) if order == p else min(max(periods - order, 0), 1)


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
