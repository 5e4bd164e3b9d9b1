from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import deepvar_pyro as dv

CASES = [
    (dv.VAR(2, trend_degree=3, season=True), "ols"),
    (dv.VAR(0), "ols"),
    (dv.MinnesotaVAR(2, season=4, draws=50), None),
    (dv.RandomWalk(), None),
    (dv.RandomWalk(drift=True), None),
]


@pytest.fixture(params=CASES, ids=["var", "no lags", "minnesota", "walk", "drift"])
def fitted(request, data, regressor):
    model, method = request.param
    exog = None if isinstance(model, dv.RandomWalk) else regressor
    return model.fit(data, method, exog=exog), exog


def test_data_less_components_follow_the_zero_mean_var(fitted):
    fit, _ = fitted
    u, p = fit.data.to_numpy() - sum(fit._components(np.arange(fit.state.count)).values()), fit.lags
    shocks = u[:, p:] - sum(u[:, p - j : -j] @ fit._A[:, j - 1].mT for j in range(1, p + 1))
    assert_allclose(u[:, :p], 0, atol=1e-12)
    assert_allclose(shocks.mean(axis=0), fit.residuals, atol=1e-8)
    assert_allclose(fit.trend, fit._components(np.arange(fit.state.count))["trend"].mean(axis=0))


def test_pointwise_likelihood(fitted):
    fit, _ = fitted
    ours = fit.to_arviz().log_likelihood["y"][0, -1]
    last = replace(fit.state, posterior=fit.posterior.isel(draw=[-1]))
    shocks = replace(fit, state=last).residuals
    assert_allclose(ours, stats.multivariate_normal(cov=fit.posterior["Sigma"][0, -1]).logpdf(shocks))


def test_save_and_load(fitted, tmp_path):
    fit, exog = fitted
    fit.save(tmp_path / "fit.nc")
    loaded = dv.load(tmp_path / "fit.nc")
    assert (type(loaded), loaded.model, repr(loaded)) == (type(fit), fit.model, repr(fit))
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    xr.testing.assert_equal(loaded.forecast(exog=exog).draws, fit.forecast(exog=exog).draws)


@settings(max_examples=15)
@given(st.sampled_from(CASES[:4]), st.lists(st.integers(-9, 12), min_size=3, max_size=3))
def test_units_do_not_matter(case, exponents):
    (model, method), units, data = case, 10.0 ** np.array(exponents), dv.datasets.example().diff().iloc[1:]
    plain, scaled = (model.fit(table, method).forecast(4, draws=50) for table in (data, data * units))
    assert_allclose(scaled.draws / units, plain.draws, rtol=1e-6, atol=1e-5)
