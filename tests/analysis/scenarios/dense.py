"""A VAR's future as one dense Gaussian, by algebra that shares no code with the package."""

import numpy as np


def future(fit, horizon, draw=0):
    """The mean (h m) of the stacked future of an intercept-form fit, and its loadings on Cholesky shocks."""
    A, Sigma, intercept = (fit.posterior[name].to_numpy()[0, draw] for name in ("A", "Sigma", "intercept"))
    y = fit.data.to_numpy()
    system = np.eye(horizon * len(Sigma))
    drive = np.tile(intercept, (horizon, 1))
    for lag, matrix in enumerate(A, 1):
        system -= np.kron(np.eye(horizon, k=-lag), matrix)
        drive[:lag] += (y[-lag:] @ matrix.T)[:horizon]
    inverse = np.linalg.inv(system)
    return inverse @ drive.ravel(), inverse @ np.kron(np.eye(horizon), np.linalg.cholesky(Sigma))


def given(mean, loadings, rows, values, noise=0.0):
    """The mean and sd of every cell, given that `rows @ cells`, plus noise of that sd, equals `values`."""
    cov = loadings @ loadings.T
    gain = cov @ rows.T @ np.linalg.inv(rows @ cov @ rows.T + np.diag(np.zeros(len(rows)) + noise) ** 2)
    return mean + gain @ (values - rows @ mean), np.sqrt(np.abs(np.diag(cov - gain @ rows @ cov)))


def cells(horizon, series, *weights):
    """The row that weighs the first periods of one of three series."""
    row = np.zeros((horizon, 3))
    row[: len(weights), series] = weights
    return row.ravel()


def paths(forecast):
    """(paths, time, series)"""
    values = forecast.draws.to_numpy()
    return values.reshape(-1, *values.shape[2:])


def assert_moments(values, mean, sd, effective=None):
    """The draws have this mean and sd, to within four standard errors."""
    values = values.reshape(len(values), -1)
    error = 4 / np.sqrt(effective or len(values))
    assert (np.abs(values.mean(axis=0) - np.ravel(mean)) <= error * np.ravel(sd) + 1e-6).all()
    np.testing.assert_allclose(values.std(axis=0), np.ravel(sd), rtol=error, atol=1e-6)
