"""Gaps in the data, integrated out. Each is a short pattern in one series, times a number with a flat prior.

With Q the precision of the VAR, all that is needed of a gap is Q times its pattern: its `echo`, which dies
out p periods to either side. So the gaps' own precision is banded, and the cost is linear in their number.
band[c, d] is entry (c, c - d) of its lower factor. Gaps are the last axis wherever loops can run along them.
"""

from typing import NamedTuple

import numpy as np

from deepvar_pyro.families.deepvarwt.kernels.gram import add_upper_square
from deepvar_pyro.families.deepvarwt.kernels.rows import Rows
from deepvar_pyro.kernels.compiler import in_place, inner, kernel
from deepvar_pyro.kernels.primitives import add_product, set_product


class GapTape(NamedTuple):
    pulls: np.ndarray  # (m, span + p, M): the filtered patterns, times the squared weights
    band: np.ndarray
    fill: np.ndarray  # (M, n + 1): the coefficients on the gaps of each regressor, and of the data


@inner
def project_out(
    F: np.ndarray, rows: Rows, weights: np.ndarray, shocks: np.ndarray, gram: np.ndarray
) -> GapTape:
    """Take from `gram`, of the regressors and the data, what the gaps explain. `shocks` are the data's."""
    p = len(F) - 1
    m = len(weights)
    M, span = rows.patterns.shape
    pulls = np.zeros((m, span + p, M))
    crossed = np.zeros((len(gram), M))
    _filter_patterns(F, rows, weights, shocks, pulls, crossed[-1])
    echoes = np.zeros((m, span + 2 * p, M))
    for lag in range(p + 1):
        shifted = echoes.reshape(m, (span + 2 * p) * M)[:, (p - lag) * M :]
        add_product(shifted, 1.0, F[p, :, :, lag].T, pulls.reshape(m, (span + p) * M))
    _cross_with_columns(F, rows, pulls, echoes, crossed)
    width = 1
    for c in range(M):
        while c >= width and rows.gaps[c, 0] - rows.gaps[c - width, 0] < span + p:
            width += 1
    band = np.zeros((M, width))
    fill = np.empty((M, len(gram)))
    _factorise(rows, echoes, band)
    _solve_lower(band, crossed, fill)
    add_upper_square(gram, -1.0, fill.T)
    solve_upper(band, fill)
    return GapTape(pulls, band, fill)


@inner
def gaps_backward(
    F: np.ndarray,
    rows: Rows,
    weights: np.ndarray,
    tape: GapTape,
    covariance: np.ndarray,
    F_bar: np.ndarray,
    log_weights_bar: np.ndarray,
) -> None:
    """Add the gradients that the gaps' uncertainty gives, where `covariance` is the coefficients'."""
    p = len(F) - 1
    m = len(weights)
    n = len(covariance)
    M, span = rows.patterns.shape
    with_coefficients = np.empty((n, M))
    among_gaps = inverse_in_band(tape.band)
    set_product(with_coefficients, 1.0, covariance, tape.fill[:, :n].T)
    echoes_bar = np.zeros((m, span + 2 * p, M))
    pulls_bar = np.zeros(tape.pulls.shape)
    _echoes_backward(rows, tape.fill, with_coefficients, among_gaps, echoes_bar)
    size = (span + p) * M
    for lag in range(p + 1):
        shifted = echoes_bar.reshape(m, size + p * M)[:, (p - lag) * M : (p - lag) * M + size]
        add_product(pulls_bar.reshape(m, size), 1.0, F[p, :, :, lag], shifted)
        add_product(F_bar[p, :, :, lag], 1.0, tape.pulls.reshape(m, size), shifted.T)
    _patterns_backward(F, rows, weights, tape.pulls, echoes_bar, pulls_bar, F_bar, log_weights_bar)


@in_place
def fill_gaps(rows: Rows, multiples: np.ndarray, u: np.ndarray) -> None:
    """Add these multiples of the patterns to lagged series u (m, p + 1, R)."""
    for c in range(len(multiples)):
        start = rows.gaps[c, 0]
        series = rows.gaps[c, 1]
        for lag in range(u.shape[1]):
            for s in range(min(rows.patterns.shape[1], rows.real - start - lag)):
                u[series, lag, start + s + lag] += multiples[c] * rows.patterns[c, s]


@in_place
def solve_upper(band: np.ndarray, values: np.ndarray) -> None:
    """values (M, C) <- factor'^-1 values"""
    for c in range(len(band) - 1, -1, -1):
        row = values[c]
        scale = 1.0 / band[c, 0]
        for d in range(1, min(band.shape[1], len(band) - c)):
            later = values[c + d]
            weight = band[c + d, d]
            for k in range(len(row)):
                row[k] -= weight * later[k]
        for k in range(len(row)):
            row[k] *= scale


@kernel
def inverse_in_band(band: np.ndarray) -> np.ndarray:
    """The entries of (factor factor')^-1 that lie in the band, by Takahashi's recursion."""
    inverse = np.zeros(band.shape)
    for c in range(len(band) - 1, -1, -1):
        last = min(len(band), c + band.shape[1]) - 1
        scale = 1.0 / band[c, 0]
        for b in range(last, c - 1, -1):
            total = scale if b == c else 0.0
            for a in range(c + 1, last + 1):
                total -= band[a, a - c] * inverse[max(a, b), abs(a - b)]
            inverse[b, b - c] = total * scale
    return inverse


@in_place
def _filter_patterns(
    F: np.ndarray, rows: Rows, weights: np.ndarray, shocks: np.ndarray, pulls: np.ndarray, on_data: np.ndarray
) -> None:
    p = len(F) - 1
    span = rows.patterns.shape[1]
    for c in range(len(rows.gaps)):
        start = rows.gaps[c, 0]
        series = np.uint64(rows.gaps[c, 1])
        for d in range(min(span + p, rows.real - start)):
            r = np.uint64(start + d)
            order = np.uint64(min(start + d, p))
            crossed = 0.0
            for i in range(len(weights)):
                total = 0.0
                for s in range(max(0, d - p), min(span, d + 1)):
                    total += F[order, i, series, np.uint64(d - s)] * rows.patterns[c, np.uint64(s)]
                crossed += total * weights[i, r] * shocks[i, r]
                pulls[i, d, c] = total * weights[i, r] ** 2
            on_data[c] += crossed


@in_place
def _cross_with_columns(
    F: np.ndarray, rows: Rows, pulls: np.ndarray, echoes: np.ndarray, crossed: np.ndarray
) -> None:
    """First correct the echoes for the first rows, which have filters of their own."""
    p = len(F) - 1
    K = len(rows.x)
    m, length, M = echoes.shape
    for c in range(M):
        for d in range(p - rows.gaps[c, 0]):
            r = rows.gaps[c, 0] + d
            for i in range(m):
                for j in range(m):
                    for lag in range(p + 1):
                        echoes[j, p + d - lag, c] += (F[r, i, j, lag] - F[p, i, j, lag]) * pulls[i, d, c]
    for j in range(m):
        for k in range(K):
            for t in range(length):
                out = crossed[j * K + k]
                echo = echoes[j, t]
                column = rows.x_near_gaps[k, t]
                for c in range(M):
                    out[c] += echo[c] * column[c]


@in_place
def _factorise(rows: Rows, echoes: np.ndarray, band: np.ndarray) -> None:
    p = rows.y.shape[1] - 1
    span = rows.patterns.shape[1]
    for c in range(len(band)):
        first = max(0, c - band.shape[1] + 1)
        for b in range(first, c + 1):
            total = 0.0
            shift = p + rows.gaps[b, 0] - rows.gaps[c, 0]
            for s in range(max(0, -shift), span):
                total += rows.patterns[b, s] * echoes[rows.gaps[b, 1], shift + s, c]
            for a in range(first, b):
                total -= band[c, c - a] * band[b, b - a]
            band[c, c - b] = np.sqrt(total) if b == c else total / band[b, 0]


@in_place
def _solve_lower(band: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """out (M, C) <- factor^-1 values'"""
    for c in range(len(band)):
        row = out[c]
        scale = 1.0 / band[c, 0]
        for k in range(len(row)):
            row[k] = values[k, c] * scale
        for d in range(1, min(band.shape[1], c + 1)):
            earlier = out[c - d]
            weight = band[c, d] * scale
            for k in range(len(row)):
                row[k] -= weight * earlier[k]


@in_place
def _echoes_backward(
    rows: Rows,
    fill: np.ndarray,
    with_coefficients: np.ndarray,
    among_gaps: np.ndarray,
    echoes_bar: np.ndarray,
) -> None:
    """From the gaps' covariances. That `among_gaps` is given the coefficients, and is completed here."""
    p = rows.y.shape[1] - 1
    K = len(rows.x)
    span = rows.patterns.shape[1]
    m, length, M = echoes_bar.shape
    for j in range(m):
        for k in range(K):
            for t in range(length):
                out = echoes_bar[j, t]
                shared = with_coefficients[j * K + k]
                column = rows.x_near_gaps[k, t]
                for c in range(M):
                    out[c] += shared[c] * column[c]
    for c in range(M):
        count = min(among_gaps.shape[1], c + 1)
        add_product(among_gaps[c:], 1.0, with_coefficients.T[c : c + 1], fill[c::-1][:count].T)
        among_gaps[c, 0] *= 0.5  # each other pair stands for two entries
        for d in range(count):
            b = c - d
            shift = p + rows.gaps[b, 0] - rows.gaps[c, 0]
            for s in range(max(0, -shift), span):
                echoes_bar[rows.gaps[b, 1], shift + s, c] -= among_gaps[c, d] * rows.patterns[b, s]


@in_place
def _patterns_backward(
    F: np.ndarray,
    rows: Rows,
    weights: np.ndarray,
    pulls: np.ndarray,
    echoes_bar: np.ndarray,
    pulls_bar: np.ndarray,
    F_bar: np.ndarray,
    log_weights_bar: np.ndarray,
) -> None:
    p = len(F) - 1
    m = len(weights)
    span = rows.patterns.shape[1]
    for c in range(len(rows.gaps)):
        start = rows.gaps[c, 0]
        series = np.uint64(rows.gaps[c, 1])
        for d in range(p - start):  # the correction for the first rows
            for i in range(m):
                for j in range(m):
                    for lag in range(p + 1):
                        bar = echoes_bar[j, p + d - lag, c]
                        pulls_bar[i, d, c] += (F[start + d, i, j, lag] - F[p, i, j, lag]) * bar
                        F_bar[start + d, i, j, lag] += pulls[i, d, c] * bar
                        F_bar[p, i, j, lag] -= pulls[i, d, c] * bar
        for d in range(min(span + p, rows.real - start)):
            r = np.uint64(start + d)
            order = np.uint64(min(start + d, p))
            for i in range(m):
                log_weights_bar[i, r] += 2.0 * pulls[i, d, c] * pulls_bar[i, d, c]
                filtered_bar = pulls_bar[i, d, c] * weights[i, r] ** 2
                for s in range(max(0, d - p), min(span, d + 1)):
                    F_bar[order, i, series, np.uint64(d - s)] += filtered_bar * rows.patterns[c, np.uint64(s)]
