import numpy as np
import pandas as pd
import pytest

import deepvar_pyro as dv
from tests.truth import SIGMA, A


@pytest.fixture(scope="package")
def data():
    """Ends in 2014Q3, so that its last year is partly history."""
    dates = pd.period_range("2000Q1", periods=59, freq="Q")
    return dv.simulate(A, SIGMA, 59, trend=[10.0, 0.0, -5.0], names=list("abc")).set_axis(dates)


@pytest.fixture(scope="package")
def fit(data):
    return dv.VAR(2).fit(data, "ols")


@pytest.fixture(scope="package")
def levels(data):
    """Series whose log difference, difference and logarithm are `data`, but for their units."""
    return data.assign(a=100 * np.exp(data.a.cumsum() / 1000), b=data.b.cumsum(), c=np.exp(data.c / 4))


@pytest.fixture(scope="package")
def transformed(levels):
    return dv.VAR(2, transform={"a": "logdiff", "b": "diff", "c": "log"}).fit(levels, "ols")
