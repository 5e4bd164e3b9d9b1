"""Assumptions about a quarterly series whose months are in the data, but whose figure is not."""

import numpy as np
import pandas as pd
import pytest

import deepvar_pyro as dv
from deepvar_pyro import Condition, Judgement
from tests.analysis.scenarios.dense import paths

pytestmark = pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")
GROWTH = "gdp:annualised"
OPTIONS = {"transform": "logdiff", "mixed": {"gdp": "growth"}}


@pytest.fixture(scope="module")
def table():
    """Sales up to January 2020, and output up to 2019Q3."""
    rng = np.random.default_rng(0)
    steps = 0.002 + 0.002 * rng.normal(size=(121, 1)) + 0.001 * rng.normal(size=(121, 2))
    months = pd.period_range("2010-01", periods=121, freq="M")
    table = pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), months, ["sales", "gdp"])
    return table.assign(gdp=table["gdp"].rolling(3).mean()[2:-2:3])


@pytest.fixture(scope="module")
def fit(table):
    model = dv.VAR(1, volatility="constant", errors="normal", **OPTIONS)
    return model.fit(table, dv.NUTS(draws=1000, warmup=100, chains=1))


def test_a_posteriors_nowcast_takes_conditions_and_judgements(fit):
    free = paths(fit.forecast(2).view(GROWTH))[..., 0]
    value = np.quantile(free[:, 0], 0.1)
    held = fit.forecast(2, given=Condition(GROWTH, value, "2019Q4"))
    found = paths(held.view(GROWTH))[..., 0]
    np.testing.assert_allclose(found[:, 0], value)
    line = np.polyfit(*free.T, 1)
    assert found[:, 1].mean() == pytest.approx(np.polyval(line, value), abs=0.15 * free[:, 1].std())
    assert held.plausibility == pytest.approx(0.2, abs=0.07)
    judged = paths(fit.forecast(2, given=Judgement(GROWTH, value, "2019Q4")).view(GROWTH))[:, 0, 0]
    assert np.median(judged) == pytest.approx(value, abs=1e-3)
    assert judged.std() == pytest.approx(free[:, 0].std(), rel=0.15)


def test_its_name_in_levels_means_its_published_figures(fit):
    free = fit.forecast(2, levels=True)
    level = np.median(paths(free.view("gdp"))[:, 1])
    assert free.probability("gdp", above=level, at="2020Q1") == 0.5
    held = fit.forecast(2, given=Condition("gdp", level, "2020Q1"), levels=True, draws=1)
    np.testing.assert_allclose(paths(held.view("gdp"))[:, 1], level)


def test_what_cannot_be_moved_is_refused_with_its_remedy(table, fit):
    with pytest.raises(dv.DataError, match=r"outside the forecast.*add it to the data"):
        fit.forecast(2, given=Condition("sales", 0, "2020-01"))
    bridged = dv.Auto(**OPTIONS).fit(table, dv.SMC(draws=40, chains=1, moves=1))
    with pytest.raises(dv.DataError, match="2019Q4 are all in the data"):
        bridged.forecast(2, given=Condition(GROWTH, 3, "2019Q4", sd=0.2))
