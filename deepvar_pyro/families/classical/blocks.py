"""The equations of Y = X B + E in blocks: all in one, or first a foreign block that holds no domestic lag.

The likelihood is then a product of two regressions that share no parameter: the foreign series on their own
lags, and the domestic ones on all lags and the current foreign values. Least squares on each is the maximum
of the restricted likelihood, and a conjugate prior on each gives its exact posterior.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from deepvar_pyro.inference.least_squares import upper_triangle


class Block(NamedTuple):
    """Equations that share their regressors."""

    lagged: np.ndarray  # the columns of X that they hold
    current: np.ndarray  # the series whose current values they hold
    series: np.ndarray  # the series that they explain

    def columns(self, k: int) -> np.ndarray:
        """Its regressors and then its targets, among the columns of [X Y], where X has k."""
        return np.concatenate([self.lagged, k + self.current, k + self.series])


def equation_blocks(fixed: int, lags: int, m: int, foreign: Sequence[int]) -> list[Block]:
    """The foreign block, if there is one, and the domestic. X has `fixed` columns before the lags."""
    abroad = np.isin(np.arange(m), foreign)
    domestic = Block(np.arange(fixed + lags * m), np.flatnonzero(abroad), np.flatnonzero(~abroad))
    if not abroad.any():
        return [domestic]
    own_lags = np.flatnonzero(np.append(np.ones(fixed), np.tile(abroad, lags)))
    return [Block(own_lags, np.arange(0), domestic.current), domestic]


def reduced_form(
    blocks: Sequence[Block], estimates: Sequence[tuple[np.ndarray, np.ndarray]]
) -> tuple[np.ndarray, np.ndarray]:
    """B (n, k, m) and Sigma (n, m, m), from each block's coefficients and the root of its covariance."""
    count = len(estimates[0][0])
    m = sum(len(block.series) for block in blocks)
    B = np.zeros((count, len(blocks[-1].lagged), m))
    root = np.zeros((count, m, m))  # Sigma = root' root
    for block, (coefficients, own_root) in zip(blocks, estimates, strict=True):
        of_lagged, of_current = np.split(coefficients, [len(block.lagged)], axis=1)
        B[:, block.lagged[:, None], block.series] = of_lagged
        root[:, block.series[:, None], block.series] = own_root
        if len(block.current):
            B[..., block.series] += B[..., block.current] @ of_current
            root[..., block.series] += root[..., block.current] @ of_current
    return B, root.mT @ root


def solve_by_blocks(designs: np.ndarray, blocks: Sequence[Block]) -> tuple[np.ndarray, np.ndarray]:
    """Least squares on a stack of [X Y]. Each covariance is divided by the rows less its columns of X."""
    estimates = []
    for block in blocks:
        triangle = upper_triangle(designs[..., block.columns(len(blocks[-1].lagged))])
        top, bottom = np.split(triangle, [-len(block.series)], axis=1)
        R, fitted = np.split(top, [-len(block.series)], axis=2)
        root = bottom[..., -len(block.series) :] / np.sqrt(designs.shape[1] - len(block.lagged))
        estimates.append((np.linalg.solve(R, fitted), root))
    return reduced_form(blocks, estimates)


def degrees_of_freedom(rows: int, blocks: Sequence[Block]) -> np.ndarray:
    """Of each series' residuals: (m,)."""
    degrees = np.empty(sum(len(block.series) for block in blocks))
    for block in blocks:
        degrees[block.series] = rows - len(block.lagged)
    return degrees


def log_likelihood(residuals: np.ndarray) -> float:
    """The Gaussian maximum given the first p observations, where the covariance is E'E / n."""
    rows, m = residuals.shape
    log_det = 2 * np.log(np.abs(np.diag(upper_triangle(residuals))) / np.sqrt(rows)).sum()
    return float(-rows / 2 * (m * (np.log(2 * np.pi) + 1) + log_det))


def standard_errors(
    design: np.ndarray, blocks: Sequence[Block], Sigma: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of B, where a domestic equation inherits error from the foreign ones; and of Sigma, as a Wishart's."""
    variance = np.zeros((len(blocks[-1].lagged), len(Sigma)))
    sd = np.sqrt(np.diag(Sigma))
    unexplained = correlation = Sigma / np.outer(sd, sd)  # so that pivoting does not depend on units
    for block in blocks:
        precision_root = upper_triangle(design[:, block.lagged])
        own = unexplained[:, block.series]
        explained = own @ np.linalg.solve(own[block.series], own.T)  # by this block's errors
        variance[block.lagged] += np.outer(
            (np.linalg.inv(precision_root) ** 2).sum(axis=1), np.diag(explained)
        )
        unexplained = unexplained - explained
        unexplained[block.series] = 0.0  # rather than rounding error
    degrees = degrees_of_freedom(len(design), blocks)
    of_correlation = np.hypot(1, correlation) / np.sqrt(np.minimum.outer(degrees, degrees))
    return np.sqrt(variance) * sd, of_correlation * np.outer(sd, sd)
