import matplotlib
import pytest

import deepvar_pyro as dv
from tests.analysis.structural.truth import simulate

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def data():
    return simulate(200, seed=1)[0]


@pytest.fixture(scope="session")
def ols(data):
    return dv.VAR(2).fit(data, "ols")


@pytest.fixture(scope="session")
def bayes(data):
    return dv.MinnesotaVAR(2, draws=400).fit(data)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
