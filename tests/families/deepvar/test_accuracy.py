"""What the default promises, on data that it has not seen."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import deepvar_pyro as dv


def squared_error(fit, data):
    return float(((data - fit.predict(data)) ** 2).mean().mean())


def coverage(fit, data):
    """Of the fit's own one-step intervals, moved along the data without refitting."""
    hits = []
    for t in range(20, 420):
        sample = replace(fit.state.sample, data=data[:t], exog=data.iloc[:t, :0])
        moved = replace(fit, state=replace(fit.state, sample=sample))
        paths = moved._ahead(np.zeros((1, 0))).paths(np.zeros(500, int), np.random.default_rng(t)).draws
        lower, upper = np.quantile(paths[:, 0], [0.025, 0.975], axis=0)
        hits.append((lower < data.iloc[t]) & (data.iloc[t] < upper))
    return np.mean(hits)


def test_on_a_threshold_var_it_closes_half_the_gap_and_covers(threshold, threshold_fit):
    test = threshold.sample(3000, seed=1)
    floor = np.mean((test.to_numpy()[2:] - threshold.mean(test.to_numpy()[1:-1])) ** 2)
    ceiling = squared_error(dv.VAR(2).fit(threshold_fit.data), test)
    assert squared_error(threshold_fit, test) < (floor + ceiling) / 2
    assert 0.92 <= coverage(threshold_fit, test) <= 0.98
    np.testing.assert_allclose(threshold_fit.posterior["Sigma"][0, 0], threshold.Sigma, atol=0.15)


def test_on_a_linear_var_it_matches_least_squares_and_covers(linear):
    train, test = linear.sample(1000), linear.sample(3000, seed=1)
    fit = dv.DeepVAR().fit(train)
    assert squared_error(fit, test) < 1.05**2 * squared_error(dv.VAR(2).fit(train), test)
    assert 0.92 <= coverage(fit, test) <= 0.98


def test_one_wild_input_cannot_throw_a_prediction(threshold, threshold_fit):
    test = threshold.sample(30, seed=1)
    test.iloc[10] = [1e9, -1e9]
    assert threshold_fit.predict(test).abs().max().max() < 10


def test_wild_training_values_barely_matter(linear, quick):
    clean, test = linear.sample(400), linear.sample(1000, seed=1)
    dirty = clean.copy()
    dirty.iloc[100, 0], dirty.iloc[350, 1] = 500, -2000
    fit = quick.fit(dirty)
    assert squared_error(fit, test) < 1.1 * squared_error(quick.fit(clean), test)
    assert fit.posterior["Sigma"].max() < 2


def test_a_trend_is_carried_beyond_the_training_range(quick):
    walk = pd.DataFrame(np.random.default_rng(0).normal([1, -0.5], 0.5, (300, 2)).cumsum(axis=0)).add_prefix(
        "y"
    )
    fit = quick.fit(walk[:200])
    assert ((walk - fit.predict(walk))[200:] ** 2).mean().max() < 0.6**2
    np.testing.assert_allclose(fit.forecast(20).draws.mean("draw")[0, -1] - walk.iloc[199], [20, -10], atol=4)


def test_paths_grow_at_most_linearly_even_after_explosive_data(quick):
    values = 1.06 ** np.arange(100) + np.random.default_rng(0).standard_normal(100)
    path = (
        quick.fit(pd.Series(values, name="y")).forecast(1000, draws=20).draws.mean("draw").to_numpy().ravel()
    )
    assert path[0] > values[-1]
    assert path[999] - path[899] == pytest.approx(path[499] - path[399], rel=0.2)


def test_reported_coefficients_reproduce_predictions_and_likelihood(linear_only):
    data = dv.datasets.example().assign(noise=np.random.default_rng(0).standard_normal(202))
    fit = replace(linear_only, lags=3).fit(data, exog="rate")
    posterior, y = fit.posterior.isel(chain=0, draw=0), fit.data.to_numpy()
    lagged = sum(y[3 - lag : -lag] @ posterior["linear"].sel(lag=lag).to_numpy().T for lag in (1, 2, 3))
    expected = (
        posterior["intercept"].to_numpy() + lagged + data[["rate"]].to_numpy()[3:] @ posterior["effect"].data
    )
    np.testing.assert_allclose(fit.predict(data)[3:], expected, atol=1e-8)
    assert fit.loglik == pytest.approx(
        multivariate_normal(cov=posterior["Sigma"]).logpdf(y[3:] - expected).sum()
    )


def test_paths_of_a_linear_fit_have_the_analytic_mean_and_covariance(linear, linear_only):
    fit = replace(linear_only, lags=1).fit(linear.sample(300))
    c, (A,), Sigma = (fit.posterior[name].to_numpy()[0, 0] for name in ("intercept", "linear", "Sigma"))
    second = fit.forecast(2, draws=20_000).draws.to_numpy()[0, :, 1]
    np.testing.assert_allclose(second.mean(axis=0), c + A @ (c + A @ fit.data.to_numpy()[-1]), atol=0.04)
    np.testing.assert_allclose(np.cov(second.T), Sigma + A @ Sigma @ A.T, atol=0.06)


def test_dropout_paths_centre_on_the_prediction_and_add_spread(threshold, threshold_fit):
    forecast = threshold_fit.forecast(1)
    longer = pd.concat([threshold_fit.data, threshold.sample(1001)[-1:]])
    np.testing.assert_allclose(forecast.to_frame()["mean"], threshold_fit.predict(longer).iloc[-1], atol=0.05)
    assert (forecast._normals[0].std(axis=0) > 0.02).all()
