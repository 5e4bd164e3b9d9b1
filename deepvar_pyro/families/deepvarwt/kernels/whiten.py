"""The filters applied to lagged series, and the gradient of that.

Here the filters W of causal.py are arranged as F (p + 1, shock, series, lag). Row r takes F[min(r, p)],
then `weights` (m, R), the reciprocals of the shocks' scales.
"""

import numpy as np

from deepvar_pyro.kernels.compiler import inner, kernel
from deepvar_pyro.kernels.primitives import add_product, set_product


@kernel
def reciprocal_scales(log_scales: np.ndarray) -> tuple[np.ndarray, float]:
    """The whitening weights, and the sum of their logs."""
    weights = np.empty(log_scales.shape)
    total = 0.0
    for i in range(len(weights)):
        for r in range(weights.shape[1]):  # type: ignore[misc]
            weights[i, r] = np.exp(-log_scales[i, r]) if log_scales[i, r] else 1.0
            total -= log_scales[i, r]
    return weights, total


@inner
def swap_columns(filters: np.ndarray, outer: int) -> np.ndarray:
    """Filters (p + 1, m, (p + 1) m) whose columns come in `outer` groups, with the groups made inner."""
    result = np.empty(filters.shape)
    size = filters.shape[2] // outer
    for s in range(len(filters)):
        for i in range(filters.shape[1]):
            for group in range(outer):
                for member in range(size):
                    result[s, i, member * outer + group] = filters[s, i, group * size + member]
    return result


@inner
def whiten(F: np.ndarray, u: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The shocks (m, R) of lagged series u (m, p + 1, R)."""
    width = len(F)
    m, R = weights.shape
    filters = F.reshape(width, m, m * width)
    stack = u.reshape(m * width, R)
    shocks = np.empty((m, R))
    set_product(shocks, 1.0, filters[-1], stack)
    for r in range(min(width - 1, R)):  # the first rows have filters of their own
        set_product(shocks[:, r:], 1.0, filters[r], stack[:, r : r + 1])
    return weighted(shocks, weights)


@inner
def pull_back(F: np.ndarray, shocks: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The transpose of `whiten`: (m, (p + 1) R)."""
    width = len(F)
    m, R = weights.shape
    filters = F.reshape(width, m, m * width)
    pulls = weighted(shocks, weights)
    stack = np.empty((m * width, R))
    set_product(stack, 1.0, filters[-1].T, pulls)
    for r in range(min(width - 1, R)):
        set_product(stack[:, r:], 1.0, filters[r].T, pulls[:, r : r + 1])
    return stack.reshape(m, width * R)


@inner
def squares_backward(u: np.ndarray, shocks: np.ndarray, weights: np.ndarray, F_bar: np.ndarray) -> None:
    """Add the gradient in F of -|shocks|^2 / 2, where shocks = whiten(F, u, weights)."""
    width = len(F_bar)
    m, R = weights.shape
    filters_bar = F_bar.reshape(width, m, m * width)
    stack = u.reshape(m * width, R)
    pulls = weighted(shocks, weights)
    add_product(filters_bar[-1], -1.0, pulls[:, width - 1 :], stack[:, width - 1 :].T)
    for r in range(min(width - 1, R)):
        add_product(filters_bar[r], -1.0, pulls[:, r : r + 1], stack[:, r : r + 1].T)


@inner
def weighted(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """values * weights, which compiles much faster as a loop."""
    result = np.empty(weights.shape)
    for i in range(len(weights)):
        for r in range(weights.shape[1]):
            result[i, r] = values[i, r] * weights[i, r]
    return result


@kernel
def data_gradient(W: np.ndarray, weights: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    """The gradient (T, m) of the log density in the data, from uncompressed rows' whitened residuals."""
    p = len(W) - 1
    m, T = shocks.shape
    gradient = np.zeros((T, m))
    for t in range(T):
        s = min(t, p)
        for i in range(m):
            for lag in range(s + 1):
                for j in range(m):
                    gradient[t - lag, j] -= W[s, i, lag * m + j] * shocks[i, t] * weights[i, t]
    return gradient
