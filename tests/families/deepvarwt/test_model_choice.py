"""Choosing between models: the evidence for heavy tails, the lag search, likelihoods across transforms."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import approx_fprime
from scipy.special import logsumexp

import deepvar_pyro as dv
from deepvar_pyro.families.deepvarwt import selection
from deepvar_pyro.families.deepvarwt.design import Design
from deepvar_pyro.families.deepvarwt.lstm import TrendOptions, posterior_designs
from deepvar_pyro.families.deepvarwt.problem import Problem
from deepvar_pyro.families.deepvarwt.selection import shock_evidence, without_mixing
from deepvar_pyro.inference.runtime import no_progress
from tests.truth import SIGMA, L

pytestmark = pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")


@pytest.mark.parametrize("degrees", [4, 8, 1000])
def test_the_bayes_factor_for_heavy_tails_is_the_one_by_quadrature(degrees):
    y = np.random.default_rng(0).standard_t(degrees, 2000)
    priors = dv.Priors()
    log_sd = np.linspace(-0.3, 0.5, 81)
    log_excess, step = np.linspace(-1.5, 7, 60, retstep=True)
    z = y / np.exp(log_sd)[:, None]
    common = stats.norm(*priors.log_shock_sd).logpdf(log_sd) - len(y) * log_sd
    normal = logsumexp(common + stats.norm.logpdf(z).sum(axis=1))
    heavy = np.array([logsumexp(common + stats.t.logpdf(z, 2 + np.exp(x)).sum(axis=1)) for x in log_excess])
    exact = (
        logsumexp(heavy + stats.norm(*priors.log_excess_degrees).logpdf(log_excess)) + np.log(step) - normal
    )
    problem = Problem(y[:, None], 0, (), priors)
    ours = shock_evidence(replace(problem, student=True), {}) - shock_evidence(problem, {})
    assert ours == pytest.approx(exact, abs=0.3)


def test_without_its_mixing_the_density_is_the_multivariate_t_of_the_cells_seen():
    y = np.random.default_rng(0).standard_t(4, (30, 3)) @ L.T
    y[3, 1] = y[8] = np.nan
    problem = Problem(y, 0, (), dv.Priors(), student=True)
    point = np.r_[np.log(np.diag(L)), (L / np.diag(L)[:, None])[np.tril_indices(3, -1)], np.log(3.0)]
    rows = [(row[seen], SIGMA[np.ix_(seen, seen)]) for row in y if (seen := ~np.isnan(row)).any()]
    likelihood = sum(stats.multivariate_t(shape=shape, df=5).logpdf(row) for row, shape in rows)
    value, gradient = without_mixing(problem, point)
    assert value == pytest.approx(likelihood + stats.norm(*problem.target.prior).logpdf(point).sum())
    numerical = approx_fprime(point, lambda at: without_mixing(problem, at)[0], 1e-6)
    np.testing.assert_allclose(gradient, numerical, atol=1e-3)


def test_a_rich_trend_that_only_traces_a_turbulent_stretch_loses_once_volatility_varies(shared):
    data = dv.read_series(shared / "arena" / "data" / "us_seven.csv")[:198]
    options = TrendOptions(20, "readout", "prior", None)
    design = Design(dv.DeepVARwT(), dv.VAR().fit(data, "ols").state.sample)
    candidates = [each.problem() for each in posterior_designs(options, design, 0, no_progress, None)[:2]]
    with patch.object(selection, "_schwarz", lambda problem: problem.columns.size):
        assert selection.choose_model(candidates, [False], [False], None)[0] == 1
        assert selection.choose_model(candidates, [False, True], [False], None)[0] == 0


FIRST_ORDER = dv.simulate(0.7 * np.eye(3) + 0.1 * np.eye(3, k=1), SIGMA, 400)
POINT = dv.MAP(trend_steps=0, max_steps=1, engine="compiled")


@pytest.mark.parametrize(
    ("kind", "method"), [(dv.VAR, "ols"), (dv.MinnesotaVAR, None), (dv.VAR, POINT), (dv.DeepVARwT, POINT)]
)
def test_the_lag_search_allows_for_the_season(kind, method):
    data = FIRST_ORDER + np.tile(5 * np.random.default_rng(0).standard_normal((4, 3)), (100, 1))
    assert kind("auto").fit(data, method).lags >= 3
    assert kind("auto", season=4).fit(data, method).lags == 1


def test_the_lag_search_allows_for_outliers():
    data = FIRST_ORDER.copy()
    data.iloc[[100, 103]] += 50  # a VAR with three lags explains the second by the first
    assert dv.VAR("bic").fit(data, POINT).lags >= 3
    assert dv.VAR("bic", outliers=[100, 103]).fit(data, POINT).lags == 1


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (dv.VAR("bic"), "ols"),
        (dv.MinnesotaVAR("bic"), None),
        (dv.DeepVAR("bic", epochs=1, members=1), None),
        (dv.VAR("bic"), POINT),
    ],
)
def test_the_lag_search_allows_for_regressors(model, method):
    x = dv.simulate([0.0, 0.0, 0.9], 1.0, 400, seed=1).to_numpy()
    drive = x * [3.0, -2.0, 1.0]
    if method is not POINT:  # in these models a regressor enters each equation, and passes through the lags
        for t in range(1, 400):
            drive[t] += (0.7 * np.eye(3) + 0.1 * np.eye(3, k=1)) @ drive[t - 1]
    data = FIRST_ORDER + drive
    assert model.fit(data, method).lags >= 3
    assert model.fit(data, method, exog=pd.DataFrame(x, columns=["x"])).lags == 1


@pytest.mark.parametrize("transform", ["log", "logdiff", "growthdiff"])
def test_likelihoods_are_densities_of_the_series_as_given(transform):
    y = dv.datasets.example()[["gdp"]]
    fit = dv.VAR(1, transform=transform).fit(y, "ols")
    errors = fit.residuals["gdp"]
    given, before = (each["gdp"][errors.index] for each in (y, y.shift()))
    sd = np.sqrt(fit.posterior["Sigma"].item())
    if transform == "growthdiff":
        expected = stats.norm(given - errors * before, sd * before).logpdf(given)
    else:
        expected = stats.lognorm(sd, scale=given * np.exp(-errors)).logpdf(given)
    np.testing.assert_allclose(fit.to_arviz().log_likelihood["y"][0, 0], expected)


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (dv.VAR(outliers=["1980Q2"]), POINT),
        (dv.DeepVAR(epochs=1, members=1), "map"),
        (dv.RandomWalk(), "ols"),
    ],
)
def test_a_log_inside_the_model_costs_its_jacobian(model, method):
    y = dv.datasets.example()[["gdp"]]
    inside, outside = replace(model, transform="log").fit(y, method), model.fit(np.log(y), method)
    cost = (outside.to_arviz().log_likelihood["y"] - inside.to_arviz().log_likelihood["y"])[0, 0]
    np.testing.assert_allclose(cost, np.log(y["gdp"].to_timestamp())[cost["time"].to_numpy()])
    assert inside.loglik == outside.loglik  # which is that of fit.data
