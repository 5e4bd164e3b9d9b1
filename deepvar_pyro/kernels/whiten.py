"""The filters applied to the data and to every column of the mean, and the gradient of that.

Z is (m K + 1, m, R). Z[j K + k] is the whitened effect of column k on series j; Z[-1] is the whitened data.
Row r takes the filter W[min(r, p)], then `weights` (m, R), the reciprocals of the shocks' scales.
Indices are unsigned where a loop must vectorise.
"""

import numpy as np

from deepvar_pyro.kernels.compiler import kernel
from deepvar_pyro.kernels.rows import Rows


@kernel
def _span(order: int, p: int, rows: int) -> tuple[np.uint64, np.uint64]:
    return np.uint64(min(order, rows)), np.uint64(rows if order == p else min(order + 1, rows))


@kernel
def whiten(W: np.ndarray, rows: Rows, weights: np.ndarray) -> np.ndarray:
    x, y = rows.x, rows.y
    p, K, (m, R) = len(W) - 1, len(x), weights.shape
    Z = np.zeros((m * K + 1, m, R))
    for s in range(p + 1):
        start, stop = _span(s, p, R)
        for i in range(m):
            for lag in range(s + 1):
                for j in range(m if lag else i + 1):
                    w = W[s, i, lag * m + j]
                    for r in range(start, stop):
                        Z[m * K, i, r] += w * y[j, lag, r]
                    for k in range(K):
                        c = np.uint64(j * K + k)
                        for r in range(start, stop):
                            Z[c, i, r] += w * x[k, lag, r]
    for column in range(len(Z)):
        for i in range(m):
            for r in range(R):
                Z[column, i, r] *= weights[i, r]
    return Z


@kernel
def whiten_backward(W: np.ndarray, rows: Rows, weights: np.ndarray, Z_bar: np.ndarray) -> np.ndarray:
    """The gradient in W."""
    x, y = rows.x, rows.y
    p, K, (m, R) = len(W) - 1, len(x), weights.shape
    W_bar, by_row = np.zeros(W.shape), np.empty(R)
    for i in range(m):
        for lag in range(p + 1):
            for j in range(m if lag else i + 1):
                for r in range(R):
                    by_row[r] = Z_bar[m * K, i, r] * y[j, lag, r]
                for k in range(K):
                    c = np.uint64(j * K + k)
                    for r in range(R):
                        by_row[r] += Z_bar[c, i, r] * x[k, lag, r]
                for s in range(lag, min(p, R)):
                    W_bar[s, i, lag * m + j] = by_row[s] * weights[i, s]
                if p < R:
                    W_bar[p, i, lag * m + j] = np.dot(by_row[p:], weights[i, p:])
    return W_bar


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
