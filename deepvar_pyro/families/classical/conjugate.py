"""The conjugate Minnesota VAR: its marginal likelihood and independent posterior draws.

    Y = X B + E,      Sigma ~ InverseWishart(diag(s^2), m + 2),      vec(B) ~ N(vec(B0), Sigma kron V)

B0 makes each series a random walk, or white noise if it is stationary. V is diagonal: (tightness / (j s_i))^2
for lag j of series i, and wide for the deterministic columns, the first of which is the intercept. s_i is the
residual sd of series i's own autoregression. The sum-of-coefficients and single-unit-root priors are added as
dummy observations (Giannone, Lenza and Primiceri 2015).

With a foreign block, each of the regressions of blocks.py has the prior that this implies for it.

The work is done on columns that are centred and scaled, so that units do not matter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize, minimize_scalar
from scipy.special import multigammaln

from deepvar_pyro.families.classical.blocks import Block, equation_blocks, reduced_form
from deepvar_pyro.inference.least_squares import lagged_design, solve, upper_triangle

WIDE_SD = 1e3


class Hyperparameters(NamedTuple):
    """Each is a prior sd, so smaller is tighter. Infinity turns off one of the last two."""

    tightness: float
    sum_of_coefficients: float = np.inf
    single_unit_root: float = np.inf


RANGES = {"tightness": (0.01, 10.0), "sum_of_coefficients": (0.01, 1e4), "single_unit_root": (0.01, 1e4)}


class Regression(NamedTuple):
    """(Y - X B0) / s on (X - centre) / unit, in which every coefficient has a prior mean of zero."""

    triangle: np.ndarray  # of the QR factorisation of those columns, X first
    rows: int
    lags: int
    centre: np.ndarray  # (k,)
    unit: np.ndarray  # (k,)
    s: np.ndarray  # (m,)
    prior_mean: np.ndarray  # B0: (k, m)
    blocks: list[Block]
    sum_rows: np.ndarray  # the sum-of-coefficients dummies for a prior sd of one: (series in levels, k + m)
    unit_root_row: np.ndarray  # likewise the single-unit-root dummy: (1, k + m)


def usable_rows(y: np.ndarray, lags: int) -> np.ndarray:
    """Which of the periods p, ..., T - 1 are complete, as are all their lags."""
    gaps = np.isnan(y).any(axis=1)
    return np.convolve(gaps, np.ones(lags + 1), "valid") == 0


def standardise(
    y: np.ndarray,
    columns: np.ndarray,
    lags: int,
    *,
    resting_columns: np.ndarray,
    stationary: Sequence[int] = (),
    foreign: Sequence[int] = (),
) -> Regression:
    """The regression of y (T, m) on its lags and the deterministic columns (T, d), less rows that touch NaN.

    resting_columns (d,): their values in the state of rest that the single-unit-root prior describes.
    stationary, foreign: the positions of those series.
    """
    m, fixed = y.shape[1], columns.shape[1]
    s = _own_residual_sd(y)
    X, Y = np.hsplit(lagged_design(y, columns, lags)[usable_rows(y, lags)], [-m])
    centre = np.append(0.0, X[:, 1:].mean(axis=0))
    unit = np.concatenate([[1.0], columns[:, 1:].std(axis=0), *(j * s for j in range(1, lags + 1))])
    walks = ~np.isin(np.arange(m), stationary)
    means = centre[fixed : fixed + m]
    prior_mean = np.zeros((len(unit), m))
    prior_mean[0] = np.where(walks, 0.0, means)
    prior_mean[fixed : fixed + m] = np.diag(walks)
    triangle = upper_triangle(np.hstack([(X - centre) / unit, (Y - X @ prior_mean) / s]))

    # B0 fits both kinds of dummy exactly, so their targets are zero.
    resting = np.where(walks, X[0, fixed:].reshape(lags, m).mean(axis=0), means)
    sum_rows = np.pad(np.tile(np.diag(resting)[walks], lags) / unit[fixed:], ((0, 0), (fixed, m)))
    at_rest = (np.concatenate([resting_columns, np.tile(resting, lags)]) - centre) / unit
    blocks = equation_blocks(fixed, lags, m, foreign)
    return Regression(
        triangle, len(X), lags, centre, unit, s, prior_mean, blocks, sum_rows, np.pad(at_rest, (0, m))[None]
    )


def log_marginal_likelihood(regression: Regression, hyper: Hyperparameters) -> float:
    """log p(Y | the first p observations), in the data's units."""
    total = -regression.rows * np.log(np.sqrt(np.pi) * regression.s).sum()
    for block in regression.blocks:
        prior, posterior = _triangles(regression, block, hyper)
        total += _log_normaliser(*posterior, len(block.series)) - _log_normaliser(*prior, len(block.series))
    return float(total)


def best_hyperparameters(regression: Regression, given: Hyperparameters, free: list[str]) -> Hyperparameters:
    """`given`, with those named in `free` moved to where the marginal likelihood is highest."""

    def at(logs: np.ndarray) -> Hyperparameters:
        return given._replace(**dict(zip(free, np.exp(logs).tolist(), strict=True)))

    def loss(logs: np.ndarray) -> float:
        return -log_marginal_likelihood(regression, at(np.atleast_1d(logs)))

    if not free:
        return given
    # A grid for each in turn first, because the marginal likelihood can have two peaks.
    grids = np.log([np.geomspace(*RANGES[name], 16) for name in free])
    best = np.zeros(len(free))
    for axis in [*range(len(free))] * min(len(free), 2):
        trials = np.where(np.arange(len(free)) == axis, grids[axis, :, None], best)
        best = trials[np.argmin([loss(trial) for trial in trials])]
    if len(free) > 1:
        return at(minimize(loss, best, method="L-BFGS-B", bounds=grids[:, [0, -1]], options={"eps": 1e-5}).x)
    step = grids[0, 1] - grids[0, 0]
    bounds = np.clip([best[0] - step, best[0] + step], grids[0, 0], grids[0, -1])
    return at(np.array([minimize_scalar(loss, bounds=bounds, method="bounded").x]))


def draw_posterior(
    regression: Regression, hyper: Hyperparameters, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """B (count, k, m) and Sigma (count, m, m), in the data's units."""
    estimates = [
        _draw_block(*_triangles(regression, block, hyper)[1], len(block.series), count, rng)
        for block in regression.blocks
    ]
    B, Sigma = reduced_form(regression.blocks, estimates)
    B *= regression.s / regression.unit[:, None]
    B[:, 0] -= regression.centre @ B
    B += regression.prior_mean
    return B, Sigma * np.outer(regression.s, regression.s)


def _own_residual_sd(y: np.ndarray) -> np.ndarray:
    """s: from a first-order autoregression with an intercept, for each series alone."""
    designs = lagged_design(y.T[:, :, None], np.ones((len(y), 1)), 1)
    return np.sqrt(solve(designs[:, usable_rows(y, 1)], 1).Sigma[:, 0, 0])


def _triangles(
    regression: Regression, block: Block, hyper: Hyperparameters
) -> tuple[tuple[np.ndarray, int], tuple[np.ndarray, int]]:
    """The prior and the posterior, each as a triangle and Sigma's degrees of freedom.

    R11'R11 is the coefficients' precision, R11^-1 R12 their mean, and R22'R22 the scale of Sigma.
    """
    k, m = regression.prior_mean.shape
    columns = block.columns(k)
    lagged = regression.lags * m
    precision_root = np.repeat([1 / WIDE_SD, 1 / hyper.tightness, 1.0], [k - lagged, lagged, m])
    dummies = np.vstack(
        [regression.sum_rows / hyper.sum_of_coefficients, regression.unit_root_row / hyper.single_unit_root]
    )[:, columns]
    dummies = dummies[dummies.any(axis=1)]
    prior = np.diag(precision_root[columns])
    if len(dummies):
        prior = upper_triangle(np.vstack([dummies, prior]))
    degrees = int((columns >= k).sum()) + 2 + len(dummies)
    posterior = upper_triangle(np.vstack([regression.triangle[:, columns], prior]))
    return (prior, degrees), (posterior, degrees + regression.rows)


def _log_normaliser(triangle: np.ndarray, degrees: int, m: int) -> float:
    """Of a normal-inverse-Wishart density over m equations, less what a prior and its posterior share."""
    logs = np.log(np.abs(np.diag(triangle)))
    return multigammaln(degrees / 2, m) - m * logs[:-m].sum() - degrees * logs[-m:].sum()


def _draw_block(
    triangle: np.ndarray, degrees: int, m: int, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients (count, k, m), and a root (count, m, m) with Sigma = root' root."""
    k = len(triangle) - m
    triangle = triangle * np.sign(np.diag(triangle))[:, None]  # unique, so rescaled data get the same draws
    # Bartlett's decomposition gives the Wishart matrix W W' that Sigma inverts.
    W = np.tril(rng.standard_normal((count, m, m)), -1)
    W[:, range(m), range(m)] = np.sqrt(rng.chisquare(degrees - np.arange(m), (count, m)))
    root = np.linalg.solve(W, triangle[k:, k:])
    inverse = solve_triangular(triangle[:k, :k], np.eye(k))
    return inverse @ (triangle[:k, k:] + rng.standard_normal((count, k, m)) @ root), root
