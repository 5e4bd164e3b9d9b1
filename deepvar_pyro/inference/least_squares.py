"""Multivariate least squares, Y = X B + E, for one sample or a stack of them.

Everything comes from the triangle of one QR factorisation, which no choice of units can upset:

    [X Y] = Q [[R11, R12], [0, R22]],      B = R11^-1 R12,      E'E = R22' R22

n rows, k columns of X, m series, p lags. X holds the deterministic columns, then lag 1 to lag p.
"""

from typing import NamedTuple

import numpy as np

EXACT = 1e-9  # a column with less than this share of its spread unexplained is determined by the others


class Solution(NamedTuple):
    B: np.ndarray  # (..., k, m)
    Sigma: np.ndarray  # (..., m, m), divided by the residual degrees of freedom
    R: np.ndarray  # (..., k, k), with R'R = X'X


def upper_triangle(columns: np.ndarray) -> np.ndarray:
    """R of the QR factorisation."""
    return np.asarray(np.linalg.qr(columns, mode="r"))


def lagged_design(y: np.ndarray, columns: np.ndarray, lags: int) -> np.ndarray:
    """[X Y] for t = p, ..., T - 1, from y (..., T, m) and the deterministic columns (T, d)."""
    periods = y.shape[-2]
    fixed = np.broadcast_to(columns[lags:], (*y.shape[:-2], *columns[lags:].shape))
    shifted = [y[..., lags - j : periods - j, :] for j in (*range(1, lags + 1), 0)]
    return np.concatenate([fixed, *shifted], axis=-1)


def split_coefficients(B: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """B (draws, k, m) as the deterministic rows (draws, d, m) and A (draws, p, equation, variable)."""
    count, k, m = B.shape
    return B[:, : k - lags * m], B[:, k - lags * m :].reshape(count, lags, m, m).mT


def solve(design: np.ndarray, m: int) -> Solution:
    rows = design.shape[-2]
    k = design.shape[-1] - m
    triangle = upper_triangle(design)
    R = triangle[..., :k, :k]
    rest = triangle[..., k:, k:]
    return Solution(np.linalg.solve(R, triangle[..., :k, k:]), rest.mT @ rest / (rows - k), R)


def first_dependent(design: np.ndarray) -> int | None:
    """The first column that those before it determine exactly, if there is one."""
    unexplained = np.abs(np.diag(upper_triangle(design)))
    spread = np.linalg.norm(design - design.mean(axis=0), axis=0)
    rounding = 64 * np.finfo(float).eps * np.linalg.norm(design, axis=0)
    exact = np.flatnonzero(unexplained <= EXACT * spread + rounding)
    return int(exact[0]) if exact.size else None


def information_criteria(design: np.ndarray, m: int, max_lags: int) -> dict[str, np.ndarray]:
    """Each criterion for p = 0, ..., max_lags on the rows of `design`; "fpe" is the logarithm of FPE.

    Lütkepohl (2005), section 4.3; "aicc" is Hurvich and Tsai's (1993) correction for small samples.
    """
    n = design.shape[0]
    widest = design.shape[1] - m
    k = widest - m * np.arange(max_lags, -1, -1)
    # The models are nested, so the rows of the triangle from k on hold the residuals of the first k columns.
    targets = upper_triangle(design)[:, widest:] / np.sqrt(n)
    diagonals = np.array([np.diag(upper_triangle(targets[size:])) for size in k])
    with np.errstate(divide="ignore"):
        log_det = 2 * np.log(np.abs(diagonals)).sum(axis=1)
        return {
            "aic": log_det + 2 * m * k / n,
            "bic": log_det + np.log(n) * m * k / n,
            "hq": log_det + 2 * np.log(np.log(n)) * m * k / n,
            "fpe": log_det + m * np.log((n + k) / (n - k)),
            "aicc": log_det + m * (n + k) / np.maximum(n - k - m - 1, 1e-9),
        }
