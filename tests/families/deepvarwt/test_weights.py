"""The posterior over a network's weights."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from pyro import poutine
from torch import nn

import deepvar_pyro as dv
from deepvar_pyro.data.sample import prepare
from deepvar_pyro.families.deepvarwt.design import Design
from deepvar_pyro.families.deepvarwt.weight_draws import weights_problem
from deepvar_pyro.families.deepvarwt.weights_model import WeightsProgram
from tests.truth import SIGMA, A, covariance, log_density

pytestmark = pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")

PLAIN = {"volatility": "constant", "errors": "normal"}
LSTM = dv.DeepVARwT(hidden_size=3, trend_uncertainty="weights", **PLAIN)


def perceptron(inputs, series):
    return nn.Sequential(nn.Linear(inputs, 3), nn.Tanh(), nn.Linear(3, series))


OWN = dv.DeepVARwT(trend=perceptron, **PLAIN)


@pytest.fixture(scope="module")
def data():
    table = dv.simulate(A, SIGMA, trend=np.linspace(0, 1, 24)[:, None] * [3, -2, 1], seed=1)
    table.iloc[7, 1] = np.nan
    return table


def problem_at_a_point(model, data, **shocks):
    design = Design(model, prepare(data, None, None), network=model._network(*data.shape))
    problem = weights_problem(design, design.problem(**shocks))
    sites = {site: np.random.default_rng(0).normal(0, 0.4, shape) for site, shape in problem.shapes.items()}
    return problem, sites


@pytest.mark.parametrize("model", [LSTM, replace(LSTM, season=4), OWN])
@pytest.mark.parametrize("varying", [False, True])
def test_the_compiled_density_is_the_pyro_models_and_has_its_own_slope(model, data, varying):
    problem, sites = problem_at_a_point(model, data, stochastic=varying, student=varying)
    point = np.concatenate([values.ravel() for values in sites.values()])
    value, gradient = problem.log_density(point)
    given = {site: torch.tensor(values) for site, values in sites.items()}
    trace = poutine.trace(poutine.condition(WeightsProgram(problem), given)).get_trace()
    assert value == pytest.approx(trace.log_prob_sum().item(), rel=1e-9)
    for step in 1e-6 * np.random.default_rng(1).standard_normal((3, len(point))):
        rise = problem.log_density(point + step)[0] - problem.log_density(point - step)[0]
        assert rise == pytest.approx(2 * gradient @ step, rel=1e-5)


@pytest.mark.parametrize("model", [LSTM, OWN])
def test_a_draws_weights_give_its_trend_and_survive_saving(model, data, tmp_path):
    complete = data.interpolate()
    fit = model.fit(complete, dv.SVI(max_steps=5, draws=10))
    trace = fit.to_arviz()
    draw = trace.posterior.isel(chain=0, draw=3)
    u, m = (complete - draw["trend"].to_numpy()).to_numpy(), complete.shape[1]
    cov = covariance(draw["A"].to_numpy(), draw["Sigma"].to_numpy(), len(u))
    after_lags = log_density(u, cov) - log_density(u[:2], cov[: 2 * m, : 2 * m])
    assert trace.log_likelihood["y"][0, 3].sum() == pytest.approx(after_lags)
    assert {"log_weight_scale", "persistence"} <= set(trace.log_prior.data_vars)
    fit.save(tmp_path / "fit.nc")
    assert dv.load(tmp_path / "fit.nc", trend=model.trend).forecast(3).draws.equals(fit.forecast(3).draws)


def test_nuts_samples_a_small_network(data):
    fit = replace(LSTM, hidden_size=2).fit(data, dv.NUTS(draws=4, warmup=10, chains=1))
    program = fit.to_pyro()
    sites = {site: draws[-1] for site, draws in program.samples.items()}
    density = poutine.trace(poutine.condition(program.model, sites)).get_trace().log_prob_sum()
    assert density.item() == pytest.approx(fit.state.sample_stats["lp"][0, -1].item(), abs=1e-4)


def test_a_rich_trend_is_followed_and_leaves_the_var_its_own_dynamics():
    trend = 6 * np.sin(np.linspace(0, 1, 240)[:, None] * [17, 13])
    data = dv.simulate(-0.4 * np.eye(2), SIGMA[:2, :2], trend=trend)
    fit = replace(LSTM, lags=1, hidden_size=10).fit(data, dv.SVI(max_steps=50, draws=50, engine="compiled"))
    assert_allclose(fit.posterior["A"].mean(["chain", "draw"])[0], -0.4 * np.eye(2), atol=0.25)
    assert np.abs(fit.trend - trend).mean(axis=None) < 0.3
