"""What a series' lags add to a nonlinear model, from held-out errors with and without them."""

import numpy as np
from scipy.special import ndtr


def compare_errors(full: np.ndarray, without: np.ndarray) -> dict[str, float]:
    """The share of squared error (n, effects) that the lags remove, and Diebold and Mariano's test.

    The test is one-sided. Each effect is weighted by its precision without the lags, so units do not matter.
    """
    gains = ((without**2 - full**2) / np.mean(without**2, axis=0)).mean(axis=1)
    variance = long_run_variance(gains)
    statistic = float(gains.mean() / np.sqrt(variance / len(gains))) if variance > 0 else 0.0
    return {"gain": float(gains.mean()), "statistic": statistic, "p_value": float(ndtr(-statistic))}


def long_run_variance(values: np.ndarray) -> float:
    """Newey and West's, with their rule for the number of lags."""
    count, centred = len(values), values - values.mean()
    lags = min(int(4 * (count / 100) ** (2 / 9)), count - 1)
    covariances = [(1 - lag / (lags + 1)) * centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)]
    return float((centred @ centred + 2 * sum(covariances)) / count)
