"""A known VAR with asymmetric coefficients and strongly correlated errors."""

import numpy as np
import pandas as pd

NAMES = ["y", "pi", "r"]
A = np.array(
    [
        [[0.5, 0.3, -0.1], [0.0, 0.6, 0.1], [0.3, -0.2, 0.4]],
        [[0.1, -0.1, 0.0], [0.0, 0.1, -0.1], [0.0, 0.15, 0.1]],
    ]
)
B = np.array([[1.0, 0.5, -0.4], [0.9, -0.3, -0.5], [0.6, 0.2, 0.7]])


def simulate(periods, seed, impact=B):
    """The data, and the structural shocks behind them."""
    shocks = np.random.default_rng(seed).standard_normal((periods + 50, 3))
    y = shocks @ impact.T
    for t in range(2, len(y)):
        y[t] += A[0] @ y[t - 1] + A[1] @ y[t - 2]
    index = pd.period_range("1700-01", periods=periods, freq="M")
    return pd.DataFrame(y[50:] + [3.0, -1.0, 5.0], index, NAMES), pd.DataFrame(shocks[50:], index)


def values(result):
    """The draws with chain and draw as one axis."""
    return result.draws.to_numpy().reshape(-1, *result.draws.shape[2:])
