"""The cross-products of the whitened columns of the mean, and their gradient.

Column k acts on each series j, which makes n = m K regressors, numbered j K + k. There are two routes, and
rows.py divides the rows between them. The first rows are whitened one regressor at a time, at a cost of
m^3 K^2 a row. For the others, each shock's squared weights are summed against `rows.products`, at a cost of
m (p + 1)^2 K^2 a row, and the filter is applied once, to those sums.
"""

from typing import NamedTuple

import numpy as np

from deepvar_pyro.families.deepvarwt.kernels.rows import Rows
from deepvar_pyro.families.deepvarwt.kernels.whiten import weighted
from deepvar_pyro.kernels.compiler import in_place, inner
from deepvar_pyro.kernels.primitives import add_product, set_product

STRIP = 12  # rows of a symmetric product that are formed at once; whole tiles of any kind


class GramTape(NamedTuple):
    whitened: np.ndarray  # (n, m, first rows)
    turned: np.ndarray  # (shock, axis, series): the last filter along `rows.lag_axes`
    half: np.ndarray  # (series, shock, axis K K): the sums, filtered on one side


@inner
def add_gram(F: np.ndarray, rows: Rows, weights: np.ndarray, gram: np.ndarray) -> GramTape:
    """Add the cross-products to the upper triangle of gram[:n, :n]. What falls below it means nothing."""
    K, width, R = rows.x.shape
    m = len(weights)
    first = R - rows.products.shape[1]
    whitened = np.empty((m * K, m, first))
    _whiten_columns(F, rows.x, weights, whitened)
    add_upper_square(gram, 1.0, whitened.reshape(m * K, m * first))
    turned = np.empty((m, width, m))
    half = np.empty((m, m, rows.pair.shape[1]))
    if first < R:
        sums = np.empty((m, len(rows.products)))
        unpacked = np.empty(rows.pair.shape)
        set_product(sums, 1.0, weighted(weights, weights)[:, first:], rows.products.T)
        for i in range(m):
            for axis in range(width):
                for entry in range(rows.pair.shape[1]):
                    unpacked[axis, entry] = sums[i, np.uint64(rows.pair[axis, entry])]
            set_product(turned[i], 1.0, rows.lag_axes, F[-1, i].T)
            set_product(half[:, i], 1.0, turned[i].T, unpacked)
        blocks = np.empty((m, K * K))
        filters = turned.reshape(m * width, m)
        for j in range(m):
            set_product(blocks[j:], 1.0, filters.T[j:], half[j].reshape(m * width, K * K))
            for other in range(j, m):
                for k in range(K):
                    for c in range(K):
                        gram[j * K + k, other * K + c] += blocks[other, k * K + c]
    return GramTape(whitened, turned, half)


@inner
def gram_backward(
    rows: Rows,
    weights: np.ndarray,
    tape: GramTape,
    covariance: np.ndarray,
    F_bar: np.ndarray,
    log_weights_bar: np.ndarray,
) -> None:
    """Add the gradients of -trace(covariance gram) / 2 to the last two arguments."""
    K, width, R = rows.x.shape
    n, m, first = tape.whitened.shape
    whitened_bar = np.empty((n, m, first))
    set_product(whitened_bar.reshape(n, m * first), -1.0, covariance, tape.whitened.reshape(n, m * first))
    _whiten_columns_backward(rows.x, weights, tape.whitened, whitened_bar, F_bar, log_weights_bar)
    if first == R:
        return
    blocks = np.empty((m, K * K))
    half_bar = np.empty(tape.half.shape)
    turned_bar = np.zeros((m * width, m))
    for j in range(m):
        for other in range(m):
            for k in range(K):
                for c in range(K):
                    blocks[other, k * K + c] = covariance[j * K + k, other * K + c]
        add_product(turned_bar, -1.0, tape.half[j].reshape(m * width, K * K), blocks.T)
        set_product(half_bar[j].reshape(m * width, K * K), 1.0, tape.turned.reshape(m * width, m), blocks)
    sums_bar = np.zeros((m, len(rows.products)))
    unpacked = np.empty(rows.pair.shape)
    for i in range(m):
        add_product(F_bar[-1, i], 1.0, turned_bar[i * width : (i + 1) * width].T, rows.lag_axes)
        set_product(unpacked, 1.0, tape.turned[i], half_bar[:, i])
        for axis in range(width):
            for entry in range(rows.pair.shape[1]):
                sums_bar[i, np.uint64(rows.pair[axis, entry])] += unpacked[axis, entry]
    variances = np.zeros((m, R))
    set_product(variances[:, first:], 1.0, sums_bar, rows.products)
    for i in range(m):
        for r in range(R):
            log_weights_bar[i, r] -= variances[i, r] * weights[i, r] ** 2


@in_place
def add_upper_square(out: np.ndarray, weight: float, matrix: np.ndarray) -> None:
    """out += weight * matrix @ matrix.T, on and above the diagonal at least."""
    for at in range(0, len(matrix), STRIP):
        add_product(out[at:, at:], weight, matrix[at : at + STRIP], matrix[at:].T)


@in_place
def _whiten_columns(F: np.ndarray, x: np.ndarray, weights: np.ndarray, whitened: np.ndarray) -> None:
    p = len(F) - 1
    K = len(x)
    n, m, first = whitened.shape
    for j in range(m):
        for k in range(K if first > p else 0):
            set_product(whitened[j * K + k], 1.0, F[p, :, j], x[k, :, :first])
        for r in range(min(p, first)):
            set_product(whitened[j * K :, :, r].T, 1.0, F[r, :, j], x[:, :, r].T)
    for column in range(n):
        for i in range(m):
            for r in range(first):
                whitened[column, i, r] *= weights[i, r]


@in_place
def _whiten_columns_backward(
    x: np.ndarray,
    weights: np.ndarray,
    whitened: np.ndarray,
    whitened_bar: np.ndarray,
    F_bar: np.ndarray,
    log_weights_bar: np.ndarray,
) -> None:
    p = len(F_bar) - 1
    K = len(x)
    n, m, first = whitened.shape
    for column in range(n):
        for i in range(m):
            for r in range(first):
                log_weights_bar[i, r] += whitened_bar[column, i, r] * whitened[column, i, r]
                whitened_bar[column, i, r] *= weights[i, r]
    for j in range(m):
        for k in range(K if first > p else 0):
            add_product(F_bar[p, :, j], 1.0, whitened_bar[j * K + k, :, p:], x[k, :, p:].T)
        for r in range(min(p, first)):
            add_product(F_bar[r, :, j], 1.0, whitened_bar[j * K : (j + 1) * K, :, r].T, x[:, :, r])
