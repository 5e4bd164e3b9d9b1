"""The conjugate Minnesota VAR: its marginal likelihood and independent posterior draws.

    Y = X B + E,      Sigma ~ InverseWishart(diag(s^2), m + 2),      vec(B) ~ N(vec(B0), Sigma kron V)

B0 makes each series a random walk. V is diagonal: (tightness / (j s_i))^2 for lag j of series i, and wide
for the deterministic columns, the first of which is the intercept. s_i is the residual sd of series i's own
autoregression. The work is done on columns that are centred and scaled, so units and origins do not matter.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize_scalar
from scipy.special import multigammaln

from deepvar_pyro.inference.least_squares import lagged_design, solve, upper_triangle

WIDE_SD = 1e3
TIGHTNESS_RANGE = (0.01, 10.0)


class Problem(NamedTuple):
    """The regression of the changes (Y - X B0) / s on (X - centre) / unit, whose prior mean is zero."""

    triangle: np.ndarray  # of the QR factorisation of those columns, X first
    rows: int
    lags: int
    centre: np.ndarray  # (k,)
    unit: np.ndarray  # (k,)
    s: np.ndarray  # (m,)


def own_residual_sd(y: np.ndarray) -> np.ndarray:
    """s: from a first-order autoregression with an intercept, for each series alone."""
    designs = lagged_design(y.T[:, :, None], np.ones((len(y), 1)), 1)
    return np.sqrt(solve(designs, 1).Sigma[:, 0, 0])


def standardise(y: np.ndarray, columns: np.ndarray, lags: int) -> Problem:
    s = own_residual_sd(y)
    X = lagged_design(y, columns, lags)[:, : -len(s)]
    centre = np.append(0.0, X[:, 1:].mean(axis=0))
    unit = np.concatenate([[1.0], columns[:, 1:].std(axis=0), *(j * s for j in range(1, lags + 1))])
    changes = np.diff(y, axis=0)[lags - 1 :] / s
    triangle = upper_triangle(np.hstack([(X - centre) / unit, changes]))
    return Problem(triangle, len(X), lags, centre, unit, s)


def log_marginal_likelihood(problem: Problem, tightness: float) -> float:
    """log p(Y | the first p observations), in the data's units."""
    n, m, k = problem.rows, len(problem.s), len(problem.unit)
    logs = np.log(np.abs(np.diag(_posterior_triangle(problem, tightness))))
    constant = multigammaln((m + 2 + n) / 2, m) - multigammaln((m + 2) / 2, m) - n * m / 2 * np.log(np.pi)
    of_B = m * (np.log(_prior_sd(problem, tightness)).sum() + logs[:k].sum())
    return float(constant - of_B - (m + 2 + n) * logs[k:].sum() - n * np.log(problem.s).sum())


def best_tightness(problem: Problem) -> float:
    """A grid first, because the marginal likelihood can have two peaks."""

    def loss(log_tightness: float) -> float:
        return -log_marginal_likelihood(problem, np.exp(log_tightness))

    grid = np.log(np.geomspace(*TIGHTNESS_RANGE, 16))
    best = int(np.argmin([loss(point) for point in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return float(np.exp(minimize_scalar(loss, bounds=bounds, method="bounded").x))


def draw_posterior(
    problem: Problem, tightness: float, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """B (count, k, m) and Sigma (count, m, m), in the data's units."""
    m, k = len(problem.s), len(problem.unit)
    triangle = _posterior_triangle(problem, tightness)
    triangle *= np.sign(np.diag(triangle))[:, None]  # unique, so that rescaled data get the same draws
    # Sigma = root' root. Bartlett's decomposition gives the Wishart matrix W W' that it inverts.
    W = np.tril(rng.standard_normal((count, m, m)), -1)
    W[:, range(m), range(m)] = np.sqrt(rng.chisquare(m + 2 + problem.rows - np.arange(m), (count, m)))
    root = np.linalg.solve(W, triangle[k:, k:]) * problem.s
    inverse = solve_triangular(triangle[:k, :k], np.eye(k)) / problem.unit[:, None]
    B = inverse @ (triangle[:k, k:] * problem.s + rng.standard_normal((count, k, m)) @ root)
    B[:, 0] -= problem.centre @ B
    B[:, k - problem.lags * m :][:, :m] += np.eye(m)
    return B, root.mT @ root


def _prior_sd(problem: Problem, tightness: float) -> np.ndarray:
    lagged = problem.lags * len(problem.s)
    return np.repeat([WIDE_SD, tightness], [len(problem.unit) - lagged, lagged])


def _posterior_triangle(problem: Problem, tightness: float) -> np.ndarray:
    """The prior as dummy observations: R11'R11 is B's precision, and R22'R22 is Sigma's scale."""
    dummies = np.diag(np.append(1 / _prior_sd(problem, tightness), np.ones(len(problem.s))))
    return upper_triangle(np.vstack([problem.triangle, dummies]))
