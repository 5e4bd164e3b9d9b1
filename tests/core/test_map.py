from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.varmax import VARMAX

import deepvar_pyro as dv
from tests.core.truth import SIGMA, A, covariance, log_density, point

SHORT = dv.MAP(trend_steps=200, max_steps=40)


@pytest.fixture(scope="module")
def data():
    s = np.linspace(0, 1, 120)[:, None]
    return dv.simulate(A, SIGMA, trend=np.hstack([20 * s**2, 5 * np.sin(5 * s), 100 - 10 * s]), seed=1)


@pytest.mark.parametrize("optimizer", ["adam", "adagrad"])
@pytest.mark.parametrize("priors", [False, True])
def test_autodelta_and_the_compiled_engine_take_the_same_steps(data, optimizer, priors):
    data = data.assign(x=np.cos(np.arange(120.0) ** 2)).mask(np.arange(480).reshape(120, 4) == 41)
    extras = {"season": 4, "volatility": "stochastic", "errors": "student"} if priors else {}
    model = dv.DeepVARwT(hidden_size=6, reciprocal_inputs=True, **extras)
    options = {"trend_steps": 100, "max_steps": 25, "optimizer": optimizer, "priors": priors}
    compiled, pyro = (model.fit(data, dv.MAP(**options, engine=e), exog="x") for e in ("compiled", "pyro"))
    np.testing.assert_allclose(compiled.state.traces["loss"], pyro.state.traces["loss"], rtol=1e-7)
    np.testing.assert_allclose(compiled.posterior["A"], pyro.posterior["A"], atol=1e-5)
    np.testing.assert_allclose(compiled.trend, pyro.trend, atol=1e-4)


@pytest.mark.parametrize("standardise", [True, False])
def test_loglik_is_the_dense_gaussians_in_the_users_units(data, standardise):
    fit = dv.DeepVARwT().fit(data - data.mean() + 3, replace(SHORT, standardise=standardise))
    data = fit.data
    expected = log_density((data - fit.trend).to_numpy(), covariance(*point(fit), len(data)))
    assert fit.loglik == pytest.approx(expected, rel=1e-10)
    assert fit.state.traces["loss"][-1] == pytest.approx(-expected, rel=1e-7)


def test_the_default_schedule_recovers_a_rich_trend_and_the_coefficients():
    s = np.linspace(0, 1, 600)[:, None]
    trend = 15 * np.hstack([np.sin(7 * s), s**2, np.cos(4 * s)])
    fit = dv.DeepVARwT(hidden_size=8).fit(dv.simulate(A, SIGMA, trend=trend), dv.MAP(trend_steps=1200))
    assert np.abs(fit.trend.to_numpy() - trend).mean() < 0.6
    assert np.sqrt(((point(fit)[0] - A) ** 2).mean()) < 0.12


def test_the_rule_stops_at_the_second_small_change_in_a_row(data):
    def losses(tolerance):
        fit = dv.DeepVARwT().fit(data, dv.MAP(trend_steps=100, max_steps=150, tolerance=tolerance))
        return fit.state.traces["loss"].to_numpy() - len(data) * np.log(data.std(ddof=0)).sum()

    whole = losses(0.0)
    small = np.abs(np.diff(whole) / whole[:-1]) <= 2e-3
    assert len(whole) == 151
    assert len(losses(2e-3)) == np.flatnonzero(small[:-1] & small[1:])[0] + 3 < 151


def test_restarts_and_the_grid_keep_the_best_likelihood(data):
    def fit(**options):
        return dv.DeepVARwT(hidden_size=2, time_powers=1).fit(
            data, dv.MAP(trend_steps=150, max_steps=20, **options)
        )

    assert fit(restarts=4).loglik >= fit().loglik
    assert fit(hidden_sizes=(2, 12), input_powers=(1, 3)).loglik > fit().loglik


def test_intervals_are_the_papers_and_say_what_they_ignore(data):
    fit = dv.DeepVARwT().fit(data, SHORT)
    (A1, A2), Sigma = point(fit)
    psi = [np.eye(3), A1, A1 @ A1 + A2]
    forecast = fit.forecast(3)
    last = forecast.to_frame().iloc[-3:]
    np.testing.assert_allclose(
        last.upper - last["mean"], 1.959964 * np.sqrt(np.diag(sum(P @ Sigma @ P.T for P in psi)))
    )
    assert "ignore estimation error" in forecast.note


def test_units_do_not_change_the_estimate(data):
    units = np.array([1e9, 1e-4, 1.0])
    plain, rescaled = (dv.DeepVARwT().fit(table, SHORT) for table in (data, data * units))
    np.testing.assert_allclose(
        rescaled.forecast(4).draws / units, plain.forecast(4).draws, rtol=1e-8, atol=1e-8
    )
    assert rescaled.loglik == pytest.approx(plain.loglik - len(data) * np.log(units).sum())


def test_an_update_carries_the_trend_over_to_the_longer_clock(data):
    fit = dv.DeepVARwT().fit(data[:110], dv.MAP(trend_steps=200, max_steps=0))
    updated = fit.update(data[110:])
    pd.testing.assert_frame_equal(updated.data, data)
    np.testing.assert_allclose(updated.trend[:110], fit.trend, atol=1e-9)


@pytest.mark.filterwarnings("ignore:Estimation of VARMA", "ignore:Maximum Likelihood optimization")
def test_the_var_mle_is_no_lower_than_statsmodels_and_has_its_likelihood():
    data = dv.simulate(A, SIGMA, 100, trend=[1.0, -2.0, 3.0], seed=2)
    fit, theirs = dv.VAR(2).fit(data, "map"), VARMAX(data, order=(2, 0))
    coefficients, Sigma = point(fit)
    intercept = (np.eye(3) - coefficients.sum(axis=0)) @ fit.trend.iloc[0].to_numpy()
    factor = np.linalg.cholesky(Sigma)[np.tril_indices(3)]
    ours = np.concatenate([intercept, np.hstack(list(coefficients)).ravel(), factor])
    assert fit.loglik == pytest.approx(theirs.loglike(ours), rel=1e-8)
    assert fit.loglik >= theirs.fit(disp=False, maxiter=100, cov_type="none").llf
    by_adam = dv.VAR(2).fit(data, dv.MAP(optimizer="adam", max_steps=3000, tolerance=1e-10))
    assert by_adam.loglik == pytest.approx(fit.loglik, abs=1e-3)


def test_an_unfinished_var_says_so(data):
    with pytest.warns(dv.FitWarning, match="max_steps"):
        dv.VAR(2).fit(data, dv.MAP(max_steps=1))
