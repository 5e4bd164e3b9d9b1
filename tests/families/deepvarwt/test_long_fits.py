import numpy as np
import pytest

import deepvar_pyro as dv
from tests.truth import SIGMA, A

pytestmark = pytest.mark.filterwarnings("error:NUTS may need")


def test_many_series_are_announced_before_any_work():
    data = np.random.default_rng(0).standard_normal((240, 20))
    with pytest.raises(UserWarning, match='minutes of processor time. The method "svi" is faster'):
        dv.DeepVARwT(4).fit(data)


def test_a_rich_trend_is_announced_once_it_is_chosen():
    trend = 8 * np.sin(np.linspace(0, 1, 800)[:, None] * [50, 60, 70])
    with pytest.raises(UserWarning, match="NUTS may need"):
        dv.DeepVARwT(volatility="stochastic").fit(dv.simulate(A, SIGMA, trend=trend))


def test_the_pyro_engine_is_told_of_the_compiled_one():
    with pytest.raises(UserWarning, match='engine="nutpie" is faster'):
        dv.DeepVARwT().fit(dv.datasets.example(), dv.NUTS(draws=4000, engine="pyro"))
