"""The errors' covariance when volatility changes, measured without assuming an order of the shocks.

Let e_t = B diag(s_t) eps_t for any fixed B. The geometric (Karcher) mean of the covariances B diag(s_t)^2 B'
is B diag(s)^2 B', where s is the geometric mean of s_t: the covariance at typical volatility. Every
identification therefore holds for it. It is estimated from the sample covariances of short blocks of periods.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import digamma, ndtri, stdtrit

FEWEST_BLOCKS = 4
MOST_STEPS = 200
TOLERANCE = 1e-10


def typical_covariance_factors(
    errors: np.ndarray, scales: np.ndarray, observed: np.ndarray, rng: np.random.Generator
) -> np.ndarray | None:
    """Cholesky factors (n, m, m) of the covariance at typical volatility; None if periods are too few.

    errors and scales are (n, periods, m), and `observed` marks the periods to use. Several draws scatter by
    the estimate's sampling error, and a single one is the estimate itself.
    """
    count, _, m = errors.shape
    periods = np.flatnonzero(observed)
    block_count = len(periods) // max(2 * m + 2, round(np.sqrt(len(periods))))
    if block_count < FEWEST_BLOCKS:
        return None
    blocks = np.array_split(periods, block_count)
    stacked = (errors[:, block].reshape(-1, m) for block in blocks)
    root, deviations = geometric_mean(np.array([each.T @ each / len(each) for each in stacked]))
    root = root * np.exp(-np.mean([_log_variance_bias(scales[:, block]) for block in blocks]) / 2)
    noise = _sampling_errors(deviations, count, rng) if count > 1 else np.zeros((1, m, m))
    return np.linalg.cholesky(root @ _of_eigenvalues(np.exp, noise) @ root.T)


def geometric_mean(covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Cholesky factor R of the Karcher mean, and the matrices log(R^-1 S R^-T), which average zero."""
    root = np.linalg.cholesky(covariances.mean(axis=0))
    for _ in range(MOST_STEPS):
        inverse = np.linalg.inv(root)
        deviations = _of_eigenvalues(np.log, inverse @ covariances @ inverse.T)
        gradient = deviations.mean(axis=0)
        if np.abs(gradient).max() < TOLERANCE:
            break
        # A whole step overshoots where the matrices differ greatly in shape.
        step = 1 / (1 + np.ptp(np.linalg.eigvalsh(deviations), axis=1).mean() / 4)
        root = np.linalg.cholesky(root @ _of_eigenvalues(np.exp, step * gradient) @ root.T)
    return root, deviations


def _log_variance_bias(scales: np.ndarray) -> float:
    """How far one block's log determinant, over m, lies above that of its typical covariance.

    The first part is a Wishart matrix's. The second comes of averaging over the scale that the shocks share,
    and keeps Sigma the scale matrix of Student-t errors.
    """
    _, length, m = scales.shape
    wishart = digamma((length - np.arange(m)) / 2).mean() - np.log(length / 2)
    shared_variance = np.exp(2 * np.log(scales).mean(axis=2))
    return float(wishart + np.log(shared_variance.mean(axis=1)).mean())


def _sampling_errors(deviations: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draws of the error in the mean of the blocks' deviations: (count, m, m).

    Differences between neighbours leave out slow changes in volatility, which are not sampling error.
    """
    blocks = len(deviations)
    differences = np.diff(deviations, axis=0) / np.sqrt(2 * blocks * (blocks - 1))
    degrees = 2 * (blocks - 1) ** 2 / (3 * blocks - 4)
    widening = stdtrit(degrees, 0.95) / ndtri(0.95)  # the variance is itself estimated from few blocks
    return widening * np.tensordot(rng.standard_normal((count, blocks - 1)), differences, axes=1)


def _of_eigenvalues(function: Callable[[np.ndarray], np.ndarray], symmetric: np.ndarray) -> np.ndarray:
    """The matrix function that applies `function` to each eigenvalue."""
    values, vectors = np.linalg.eigh(symmetric)
    return (vectors * function(values)[..., None, :]) @ vectors.mT
