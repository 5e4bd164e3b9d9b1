import numpy as np
import pandas as pd
import pytest

A = np.array(
    [[[0.5, 0.3, 0.0], [-0.2, 0.4, 0.1], [0.1, -0.3, 0.6]], [[0.1, 0, -0.2], [0, 0.2, 0], [0.2, 0, -0.1]]]
)
L = np.array([[1.0, 0, 0], [0.9, 0.4, 0], [-0.7, 0.3, 0.5]])


@pytest.fixture
def data():
    """A VAR(2) with asymmetric coefficients and strongly correlated shocks."""
    y = np.random.default_rng(1).standard_normal((120, 3)) @ L.T + [1.0, -2.0, 0.5]
    for t in range(2, len(y)):
        y[t] += A[0] @ y[t - 1] + A[1] @ y[t - 2]
    return pd.DataFrame(y, pd.period_range("1990Q1", periods=len(y), freq="Q"), ["a", "b", "c"])


@pytest.fixture
def regressor(data):
    """Runs eight periods past the data."""
    index = pd.period_range(data.index[0], periods=len(data) + 8, freq="Q")
    return pd.DataFrame({"x": np.random.default_rng(2).normal(3, 2, len(index))}, index)


@pytest.fixture
def lutkepohl(shared):
    """West German investment, income and consumption in levels, to 1978Q4."""
    table = pd.read_csv(shared / "messy" / "e1.dat", sep=r"\s+", skiprows=6, dtype=float)
    return table.set_axis(pd.period_range("1960Q1", periods=len(table), freq="Q")).loc[:"1978Q4"]
