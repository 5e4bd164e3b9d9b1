import numpy as np
import pandas as pd
import pytest

import deepvar_pyro as dv

SIGMA = np.array([[1.0, 0.7], [0.7, 0.8]])
BELOW, ABOVE = np.array([[0.6, 0.3], [-0.4, 0.4]]), np.array([[-0.6, 0.1], [0.5, -0.2]])


class Process:
    """y_t = A y_{t-1} + e_t, with A chosen by the sign of the first series."""

    Sigma = SIGMA

    def __init__(self, below, above):
        self.below, self.above = below, above

    def mean(self, last):
        return np.where(last[..., :1] < 0, last @ self.below.T, last @ self.above.T)

    def sample(self, rows, seed=0):
        values = np.random.default_rng(seed).standard_normal((rows, 2)) @ np.linalg.cholesky(SIGMA).T
        for t in range(1, rows):
            values[t] += self.mean(values[t - 1])
        return pd.DataFrame(values, pd.period_range("1900-01", periods=rows, freq="M"), ["a", "b"])


@pytest.fixture(scope="session")
def threshold():
    return Process(BELOW, ABOVE)


@pytest.fixture(scope="session")
def linear():
    return Process(BELOW, BELOW)


@pytest.fixture(scope="session")
def threshold_fit(threshold):
    return dv.DeepVAR().fit(threshold.sample(1000))


@pytest.fixture(scope="session")
def quick():
    return dv.DeepVAR(hidden_size=8, members=2, epochs=40, patience=3)


@pytest.fixture(scope="session")
def linear_only():
    """Networks that start silent and barely move, without bounds on the inputs: a linear VAR."""
    return dv.DeepVAR(hidden_size=4, members=1, epochs=1, learning_rate=1e-30, robust=False)
