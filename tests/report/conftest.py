import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import deepvar_pyro as dv

HOSTILE = [
    "<script>document.title='hacked'</script>",
    '"><img src=x onerror="document.title=\'hacked\'">',
    "{{ 7 * 191 }} {% raw %} </style><!--",
    r"$\frac{$ costs $5",
    "W" * 150,
    "\u202egnp\x1b[31m",
    "国内総生産 الناتج",
    "_hidden & =1+1",
    "Real gross domestic product per head, chained 2017 dollars, seasonally adjusted annual rate",
    "nan",
    "time",
    "2020",
]


@pytest.fixture(autouse=True)
def no_windows():
    pyplot.switch_backend("Agg")
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def data():
    return dv.datasets.example()[-70:]


@pytest.fixture(scope="session")
def hostile():
    """Twelve monthly series with awkward names, on scales from a millionth to a trillion."""
    walks = 50 + np.random.default_rng(0).normal(size=(90, 12)).cumsum(axis=0)
    scales = 10.0 ** np.array([0, 1, -1, 2, 4, -3, 6, -6, 11, 0, 0, 0])
    return pd.DataFrame(walks * scales, pd.period_range("2015-01", periods=90, freq="M"), HOSTILE)


@pytest.fixture(scope="session")
def hostile_page(hostile, tmp_path_factory):
    path, model = tmp_path_factory.mktemp("report") / "page.html", dv.MinnesotaVAR(lags=1, draws=100)
    backtest = dv.backtest({HOSTILE[0]: model, "W" * 80: dv.RandomWalk()}, hostile, horizon=2, windows=2)
    model.fit(hostile).report(path, backtest=backtest)
    return path
