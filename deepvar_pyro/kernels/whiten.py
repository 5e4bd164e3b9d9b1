"""The filters applied to the data and to every column of the mean, and the gradient of that.

Z is (m K + 1, m, R). Z[j K + k] is the whitened effect of column k on series j; Z[-1] is the whitened data.
Row r takes the filter W[min(r, p)], then `weights` (m, R), the reciprocals of the shocks' scales.
"""

import numpy as np

from deepvar_pyro.kernels.compiler import in_place, kernel
from deepvar_pyro.kernels.products import add_product, set_product
from deepvar_pyro.kernels.rows import Rows


@kernel
def reciprocal_scales(log_scales: np.ndarray) -> tuple[np.ndarray, float]:
    """The whitening weights, and the sum of their logs."""
    weights, total = np.empty(log_scales.shape), 0.0
    for i in range(len(weights)):
        for r in range(weights.shape[1]):  # type: ignore[misc]
            weights[i, r] = np.exp(-log_scales[i, r]) if log_scales[i, r] else 1.0
            total -= log_scales[i, r]
    return weights, total


@in_place
def whiten(W: np.ndarray, rows: Rows, weights: np.ndarray, Z: np.ndarray) -> None:
    """Fill Z."""
    p, K, (m, R) = len(W) - 1, len(rows.x), weights.shape
    for j in range(m):
        by_lag = W[p, :, j::m]
        if j:
            add_product(Z[m * K], 1.0, by_lag, rows.y[j])
        else:
            set_product(Z[m * K], 1.0, by_lag, rows.y[j])
        for k in range(K):
            set_product(Z[j * K + k], 1.0, by_lag, rows.x[k])
    for r in range(min(p, R)):  # the first rows have filters of their own
        for i in range(m):
            Z[m * K, i, r] = 0.0
        for j in range(m):
            by_lag = W[r, :, j : (r + 1) * m : m]
            add_product(Z[m * K, :, r:], 1.0, by_lag, rows.y[j, :, r : r + 1])
            set_product(Z[j * K :, :, r].T, 1.0, by_lag, rows.x[:, :, r].T)
    _weigh(Z, weights)


@in_place
def whiten_backward(rows: Rows, weights: np.ndarray, Z_bar: np.ndarray, W_bar: np.ndarray) -> None:
    """Add the gradient in W to W_bar, using up Z_bar."""
    p, K, (m, R) = len(W_bar) - 1, len(rows.x), weights.shape
    _weigh(Z_bar, weights)
    for j in range(m):
        for r in range(min(p, R)):
            by_lag = W_bar[r, :, j::m]
            add_product(by_lag, 1.0, Z_bar[m * K, :, r : r + 1], rows.y[j, : r + 1, r:].T)
            add_product(by_lag, 1.0, Z_bar[j * K : (j + 1) * K, :, r].T, rows.x[:, : r + 1, r])
        by_lag = W_bar[p, :, j::m]
        add_product(by_lag, 1.0, Z_bar[m * K, :, p:], rows.y[j, :, p:].T)
        for k in range(K):
            add_product(by_lag, 1.0, Z_bar[j * K + k, :, p:], rows.x[k, :, p:].T)


@in_place
def _weigh(Z: np.ndarray, weights: np.ndarray) -> None:
    for column in range(len(Z)):
        for i in range(len(weights)):
            for r in range(weights.shape[1]):
                Z[column, i, r] *= weights[i, r]


@kernel
def data_gradient(W: np.ndarray, weights: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """The gradient (T, m) of the log density in the data, from uncompressed rows' whitened residuals."""
    p, (m, T) = len(W) - 1, shocks.shape
    gradient = np.zeros((T, m))
    for t in range(T):
        s = min(t, p)
        for i in range(m):
            for lag in range(s + 1):
                for j in range(m):
                    gradient[t - lag, j] -= W[s, i, lag * m + j] * shocks[i, t] * weights[i, t]
    return gradient
