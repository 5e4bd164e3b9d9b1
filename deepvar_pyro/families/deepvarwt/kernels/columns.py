"""The gradient of the likelihood in the columns of the mean, for columns that are themselves learnt.

With Q the VAR's precision and u the deviations from the mean, the gradient in x[t, k] is the posterior
expectation of the sum over series j of (Q u)[t, j] beta[j, k], as likelihood.py has beta and the gaps.
"""

import numpy as np

from deepvar_pyro.families.deepvarwt.kernels.likelihood import Solution
from deepvar_pyro.families.deepvarwt.kernels.rows import Rows
from deepvar_pyro.kernels.compiler import kernel


def columns_gradient(
    W: np.ndarray, rows: Rows, weights: np.ndarray, sd: np.ndarray, solution: Solution, shocks: np.ndarray
) -> np.ndarray:
    """Return the gradient (T, K), for uncompressed rows. `shocks` are `solve_backward`'s."""
    columns = rows.x[:, 0].T
    periods, K = columns.shape
    n = len(sd)
    root = solution.root * sd
    covariance = solution.integrated * root.T @ root
    # Cov(u[t, j], beta), which the columns and the gaps both contribute to.
    with_beta = columns @ -covariance.reshape(len(weights), K, n).swapaxes(0, 1).reshape(K, -1)
    with_beta = with_beta.reshape(periods, len(weights), n)
    gaps_with_beta = solution.gaps.fill[:, :n] @ covariance
    for step, sizes in enumerate(rows.patterns.T):
        cells = np.minimum(rows.gaps[:, 0] + step, periods - 1), rows.gaps[:, 1]
        np.add.at(with_beta, cells, sizes[:, None] * gaps_with_beta)
    return _through_precision(W, weights, shocks, sd * solution.standard, with_beta)


@kernel
def _through_precision(
    W: np.ndarray, weights: np.ndarray, shocks: np.ndarray, beta: np.ndarray, with_beta: np.ndarray
) -> np.ndarray:
    periods, m, n = with_beta.shape
    K = n // m
    gradient = np.zeros((periods, K))
    moment = np.empty(n)  # E[shock * beta], for one shock of one period
    for t in range(periods):
        order = min(t, len(W) - 1)
        for i in range(m):
            for c in range(n):
                moment[c] = shocks[i, t] * beta[c]
            for lag in range(order + 1):
                for j in range(m):
                    entry = W[order, i, lag * m + j] * weights[i, t]
                    row = with_beta[t - lag, j]
                    for c in range(n):
                        moment[c] += entry * row[c]
            for lag in range(order + 1):
                for j in range(m):
                    entry = W[order, i, lag * m + j] * weights[i, t]
                    own = moment[j * K :]
                    row = gradient[t - lag]
                    for k in range(K):
                        row[k] += entry * own[k]
    return gradient
