"""The data as the likelihood reads them: one row a period, holding that period and its lags."""

from typing import NamedTuple

import numpy as np


class Rows(NamedTuple):
    y: np.ndarray  # (m, p + 1, R): zero in gaps and before the start
    x: np.ndarray  # (K, p + 1, R): the columns of the mean
    gaps: np.ndarray  # (M, 2): row and series of each missing cell, in order of time
    real: int  # rows before this are periods; later ones stand in for all other periods
    periods: int


def lagged(values: np.ndarray, lags: int) -> np.ndarray:
    """(T, k) to (k, lags + 1, T)."""
    result = np.zeros((values.shape[1], lags + 1, len(values)))
    for lag in range(min(lags + 1, len(values))):
        result[:, lag, lag:] = values[: len(values) - lag].T
    return result


def make_rows(y: np.ndarray, x: np.ndarray, lags: int, *, compress: bool) -> Rows:
    """From y (T, m), NaN where missing, and x (T, K).

    With constant variance, the periods that no gap touches count only through their cross-products.
    `compress` replaces them by the few rows that have the same ones, so that cost does not grow with T.
    """
    missing = np.isnan(y)
    both = lagged(np.hstack([np.where(missing, 0.0, y), x]), lags)
    real = np.ones(len(y), dtype=bool)
    if compress:
        real[lags:] = lagged(missing, lags).sum(axis=(0, 1))[lags:] > 0
    if not real.all():
        both = np.concatenate([both[..., real], _same_cross_products(both[..., ~real])], axis=-1)
    gaps = np.argwhere(missing[real]).astype(np.int64, order="C")
    m = y.shape[1]
    return Rows(both[:m].copy(), both[m:].copy(), gaps, int(real.sum()), len(y))


def _same_cross_products(rows: np.ndarray) -> np.ndarray:
    left, sizes, _ = np.linalg.svd(rows.reshape(-1, rows.shape[-1]), full_matrices=False)
    kept = sizes >= 1e-9 * sizes[0]  # lags of a smooth column are all but collinear
    return (left[:, kept] * sizes[kept]).reshape(*rows.shape[:2], -1)
