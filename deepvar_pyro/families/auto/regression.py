"""Quick robust regressions, by which Auto weighs seasons, links and lags before it samples."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

_ROUNDS = 4


class Regression(NamedTuple):
    """A regression with autoregressive errors."""

    coefficients: np.ndarray
    remainder: np.ndarray  # (T): the values less the columns' part
    log_evidence: float  # by Schwarz's approximation


def left_over(columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The least-squares residuals of `values` on `columns`."""
    return values - columns @ _solve(columns, values)


def robust_weights(errors: np.ndarray) -> np.ndarray:
    """One over each error's local size, or less for an outlier."""
    sizes = np.abs(errors)
    local = uniform_filter1d(sizes, 25) + 0.1 * sizes.mean() + 1e-300
    return 1 / np.maximum(local, sizes / 3)


def regress(values: np.ndarray, columns: np.ndarray, rows: np.ndarray) -> Regression:
    """Regress `values` (T) on a constant and `columns` (T, K) with AR(2) errors, over `rows`.

    The coefficients and the errors' lags are each fitted given the other, from errors that nearly wander.
    """
    columns = np.column_stack([np.ones(len(values)), columns])
    lags = np.array([0.9, 0.0])
    weights = np.ones(len(rows))

    def filtered(x: np.ndarray) -> np.ndarray:
        return ((x[rows] - lags[0] * x[rows - 1] - lags[1] * x[rows - 2]).T * weights).T

    for _ in range(_ROUNDS):
        coefficients = _solve(filtered(columns), filtered(values))
        remainder = values - columns @ coefficients
        past = np.column_stack([remainder[rows - 1], remainder[rows - 2]])
        lags = _solve(past * weights[:, None], remainder[rows] * weights)
        weights = robust_weights(remainder[rows] - past @ lags)
    fit = np.log(weights).sum() - len(rows) / 2 * np.log(np.mean(filtered(remainder) ** 2) + 1e-300)
    return Regression(coefficients[1:], remainder, fit - columns.shape[1] / 2 * np.log(len(rows)))


def _solve(columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    sizes = np.linalg.norm(columns, axis=0) + 1e-300  # so that the data's units do not matter
    return np.linalg.lstsq(columns / sizes, values, rcond=None)[0] / sizes
