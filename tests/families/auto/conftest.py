import numpy as np
import pandas as pd
import pytest

import deepvar_pyro as dv

A = np.array([[0.7, 0.0], [0.5, 0.4]])
SIGMA = np.array([[1.0, 1.4], [1.4, 4.0]])


@pytest.fixture(scope="session")
def truth():
    return A, SIGMA


@pytest.fixture(scope="session")
def linked():
    """x leads y, and their shocks are strongly correlated."""
    return dv.simulate(A[None], SIGMA, 500, names=["x", "y"], seed=3)


@pytest.fixture(scope="session")
def linked_fit(linked):
    return dv.Auto().fit(linked)


@pytest.fixture(scope="session")
def awkward():
    """A season, a regressor, a late start, a hole and a ragged edge, in one short table."""
    rng = np.random.default_rng(5)
    index = pd.period_range("2000Q1", periods=48, freq="Q")
    x = rng.normal(size=48)
    shocks = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], 48)
    sales = np.exp(3 + 0.02 * (1 + shocks[:, 0]).cumsum() + np.tile([0.2, 0, -0.3, 0.1], 12))
    table = pd.DataFrame({"sales": sales, "balance": shocks[:, 1].cumsum() + 2 * x, "x": x}, index)
    table.iloc[:5, 1] = table.iloc[20:22, 0] = table.iloc[-2:, 1] = np.nan
    return table


@pytest.fixture(scope="session")
def awkward_fit(awkward):
    return dv.Auto().fit(awkward, exog="x")


@pytest.fixture(scope="session")
def tangled():
    """A rate that moves in steps, two series that grow together, a third, and the total of two."""
    rng = np.random.default_rng(11)
    rate = 6 + 0.25 * (rng.choice([-1, 1, 2, -2], 90) * (rng.random(90) < 0.3)).cumsum()
    output = np.exp(4 + (0.01 + 0.02 * rng.normal(size=90)).cumsum())
    table = {"rate": rate, "output": output, "spending": 0.6 * output * np.exp(0.005 * rng.normal(size=90))}
    table = pd.DataFrame(
        table | {"other": 50 + rng.normal(size=90).cumsum()}, pd.period_range("2000Q1", periods=90, freq="Q")
    )
    return table.assign(total=table["output"] + table["other"])


@pytest.fixture(scope="session")
def tangled_fit(tangled):
    return dv.Auto().fit(tangled)
