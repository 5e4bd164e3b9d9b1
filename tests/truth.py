"""A known VAR, and dense Gaussian algebra that shares no code with the package."""

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

import deepvar_pyro as dv

A = np.array(
    [
        [[0.6, 0.3, -0.1], [-0.2, 0.4, 0.25], [0.05, -0.3, 0.5]],
        [[-0.2, 0.0, 0.15], [0.1, 0.2, -0.1], [0.0, 0.25, -0.15]],
    ]
)
L = np.array([[1.0, 0, 0], [0.9, 0.5, 0], [-0.7, 0.3, 0.4]])
SIGMA = L @ L.T
QUICK = dv.NUTS(draws=200, warmup=100, chains=2)


def covariance(A, Sigma, periods):
    """Of the stacked (u_1, ..., u_T), through the Kronecker form of the Lyapunov equation."""
    m = len(Sigma)
    A = A if len(A) else np.zeros((1, m, m))
    size = len(A) * m
    F = np.vstack([np.hstack(list(A)), np.eye(size - m, size)])
    Q = block_diag(Sigma, np.zeros((size - m, size - m)))
    state = np.linalg.solve(np.eye(size**2) - np.kron(F, F), Q.ravel()).reshape(size, size)
    lag = [(np.linalg.matrix_power(F, k) @ state)[:m, :m] for k in range(periods)]
    return np.block(
        [[lag[t - s] if t >= s else lag[s - t].T for s in range(periods)] for t in range(periods)]
    )


def log_density(values, cov):
    """Of the cells that are not NaN, with mean zero."""
    seen = ~np.isnan(values.ravel())
    return multivariate_normal(cov=cov[np.ix_(seen, seen)]).logpdf(values.ravel()[seen])


def conditional(values, cov):
    """The mean and covariance of the NaN cells given the others."""
    free = np.isnan(values.ravel())
    gain = np.linalg.solve(cov[np.ix_(~free, ~free)], cov[np.ix_(~free, free)]).T
    return gain @ values.ravel()[~free], cov[np.ix_(free, free)] - gain @ cov[np.ix_(~free, free)]


def point(fit):
    return fit.posterior["A"].to_numpy()[0, 0], fit.posterior["Sigma"].to_numpy()[0, 0]
