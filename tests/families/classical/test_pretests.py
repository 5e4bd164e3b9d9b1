import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR, adfuller, kpss

import deepvar_pyro as dv
from deepvar_pyro.api.pretests import choose_lags


def chosen(data, rule, max_lags):
    return choose_lags(data.to_numpy(), np.ones((len(data), 1)), rule, max_lags)


def assert_criteria_equal(table, theirs):
    for ours, name in {"aic": "aic", "bic": "bic", "hq": "hqic", "fpe": "fpe"}.items():
        assert_allclose(table[ours], theirs.ics[name], rtol=1e-8)
        assert table[ours].idxmin() == theirs.selected_orders[name]


@pytest.mark.parametrize(("degree", "trend"), [(0, "c"), (2, "ctt")])
def test_criteria_equal_statsmodels(data, degree, trend):
    theirs = VAR(data.to_numpy()).select_order(6, trend=trend)
    assert_criteria_equal(dv.select_lags(data, 6, trend_degree=degree), theirs)


def test_lutkepohl_criteria(lutkepohl):
    theirs = VAR(np.diff(np.log(lutkepohl), axis=0)).select_order(4)
    assert_criteria_equal(dv.select_lags(lutkepohl, 4, transform="logdiff"), theirs)
    assert dv.VAR("aic", max_lags=4, transform="logdiff").fit(lutkepohl, "ols").lags == 2


def test_search_caps_itself():
    noise = np.random.default_rng(0).standard_normal((99, 11))
    with pytest.warns(dv.DataWarning, match="at most 7"):
        assert dv.select_lags(noise, 10).index[-1] == 7
    assert dv.select_lags(noise).index[-1] == 4
    fit = dv.VAR("auto", max_lags=10).fit(noise, "ols")
    assert fit.lags == 0
    assert len(fit.forecast(2).to_frame()) == 22


@pytest.mark.parametrize("rule", ["auto", "aic", "bic", "hq", "fpe"])
def test_choice_survives_gaps_and_units(data, rule):
    holed = data * [1e150, 1e150, 1e-9]
    holed.iloc[-1, 0] = holed.iloc[0, 2] = np.nan
    assert chosen(holed, rule, 4) == chosen(data.iloc[1:-1], rule, 4)
    holed.iloc[50, 1] = np.nan
    assert chosen(holed, rule, None) in (1, 2)
    holed.iloc[::2, 1] = np.nan
    assert chosen(holed, rule, None) == 1


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("trend", "regression"), [(False, "c"), (True, "ct")])
def test_stationarity_equals_statsmodels(trend, regression):
    noise = np.random.default_rng(0).standard_normal((300, 2))
    data = pd.DataFrame({"noise": noise[:, 0], "walk": noise[:, 1].cumsum()})
    data.loc[:9, "noise"] = np.nan
    table = dv.stationarity(data, trend=trend)
    for name, series in data.items():
        adf, other = (tuple(test(series.dropna(), regression=regression))[:3] for test in (adfuller, kpss))
        assert_allclose(table.loc[name].iloc[:6].astype(float), adf + other, rtol=1e-8)
    assert table.loc["walk", "verdict"] == "unit root"


def test_stationarity_names_a_gap(data):
    data.loc["2000Q1", "b"] = np.nan
    with pytest.raises(dv.DataError, match="'b' has no value at 2000Q1"):
        dv.stationarity(data)
