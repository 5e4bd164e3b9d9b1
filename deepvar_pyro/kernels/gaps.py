"""Missing cells, integrated out. Each is an indicator column of the mean with a flat prior.

A cell touches p + 1 rows, so the columns' precision is banded and the cost is linear in their number.
`effects` (M, p + 1, m) are the whitened columns; band[c, d] is entry (c, c - d) of a lower factor.
"""

import numpy as np

from deepvar_pyro.kernels.compiler import inner, kernel
from deepvar_pyro.kernels.rows import Rows


@inner
def factorise_gaps(W: np.ndarray, rows: Rows, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The effects, and the Cholesky factor of their cross-products."""
    gaps, p, m = rows.gaps, len(W) - 1, len(weights)
    effects = np.zeros((len(gaps), p + 1, m))
    width = 1
    for c in range(len(gaps)):
        while c >= width and gaps[c, 0] - gaps[c - width, 0] <= p:
            width += 1
        for lag in range(min(p + 1, rows.real - gaps[c, 0])):
            r = gaps[c, 0] + lag
            for i in range(m):
                effects[c, lag, i] = W[min(r, p), i, lag * m + gaps[c, 1]] * weights[i, r]
    band = np.zeros((len(gaps), width))
    for c in range(len(gaps)):
        first = max(0, c - width + 1)
        for b in range(first, c + 1):
            total, apart = 0.0, gaps[c, 0] - gaps[b, 0]
            for lag in range(p + 1 - apart):
                for i in range(m):
                    total += effects[c, lag, i] * effects[b, lag + apart, i]
            for a in range(first, b):
                total -= band[c, c - a] * band[b, b - a]
            band[c, c - b] = np.sqrt(total) if b == c else total / band[b, 0]
    return effects, band


@inner
def solve_upper(band: np.ndarray, values: np.ndarray) -> None:
    """values (M, C) <- factor'^-1 values"""
    for c in range(len(band) - 1, -1, -1):
        for k in range(values.shape[1]):
            for d in range(1, min(band.shape[1], len(band) - c)):
                values[c, k] -= band[c + d, d] * values[c + d, k]
            values[c, k] /= band[c, 0]


@inner
def project_out(Z: np.ndarray, rows: Rows, effects: np.ndarray, band: np.ndarray) -> np.ndarray:
    """Replace each column of Z by its residual on the gaps' columns; return the coefficients (M, C)."""
    gaps, (C, m, _) = rows.gaps, Z.shape
    fill = np.zeros((len(gaps), C))
    for c in range(len(gaps)):
        for k in range(C):
            total = 0.0
            for lag in range(min(effects.shape[1], rows.real - gaps[c, 0])):
                for i in range(m):
                    total += effects[c, lag, i] * Z[k, i, gaps[c, 0] + lag]
            for d in range(1, min(band.shape[1], c + 1)):
                total -= band[c, d] * fill[c - d, k]
            fill[c, k] = total / band[c, 0]
    solve_upper(band, fill)
    for c in range(len(gaps)):
        for k in range(C):
            for lag in range(min(effects.shape[1], rows.real - gaps[c, 0])):
                for i in range(m):
                    Z[k, i, gaps[c, 0] + lag] -= effects[c, lag, i] * fill[c, k]
    return fill


@inner
def gaps_backward(
    rows: Rows,
    weights: np.ndarray,
    effects: np.ndarray,
    band: np.ndarray,
    fill: np.ndarray,
    Z_bar: np.ndarray,
    W_bar: np.ndarray,
    log_weights_bar: np.ndarray,
) -> None:
    """Add what the gaps' columns contribute to the last two arguments."""
    gaps, p, m = rows.gaps, len(W_bar) - 1, len(weights)
    covariance, width = inverse_in_band(band), band.shape[1]
    for c in range(len(gaps)):
        for lag in range(min(p + 1, rows.real - gaps[c, 0])):
            r = gaps[c, 0] + lag
            for i in range(m):
                total = 0.0
                for b in range(max(0, c - width + 1), min(len(gaps), c + width)):
                    if 0 <= r - gaps[b, 0] <= p:
                        total -= effects[b, r - gaps[b, 0], i] * covariance[max(b, c), abs(b - c)]
                log_weights_bar[i, r] += total * effects[c, lag, i]
                for k in range(len(Z_bar)):
                    total -= Z_bar[k, i, r] * fill[c, k]
                W_bar[min(r, p), i, lag * m + gaps[c, 1]] += total * weights[i, r]


@kernel
def inverse_in_band(band: np.ndarray) -> np.ndarray:
    """The entries of (factor factor')^-1 that lie in the band, by Takahashi's recursion."""
    inverse = np.zeros(band.shape)
    for c in range(len(band) - 1, -1, -1):
        last = min(len(band), c + band.shape[1]) - 1
        for b in range(last, c - 1, -1):
            total = 1.0 / band[c, 0] if b == c else 0.0
            for a in range(c + 1, last + 1):
                total -= band[a, a - c] * inverse[max(a, b), abs(a - b)]
            inverse[b, b - c] = total / band[c, 0]
    return inverse
