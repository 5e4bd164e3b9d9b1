"""The last layer's posterior: the density against its Pyro model, and its draws against least squares."""

from dataclasses import replace

import numpy as np
import pyro
import pytest
import torch

import deepvar_pyro as dv
from deepvar_pyro.analysis.next_period import NormalPeriod
from deepvar_pyro.data.sample import prepare
from deepvar_pyro.families.deepvar.draws import recipe_of
from deepvar_pyro.families.deepvar.inputs import lag_windows
from deepvar_pyro.families.deepvar.last_layer import last_layer, with_components, with_draws
from deepvar_pyro.families.deepvar.training import train_deepvar
from deepvar_pyro.inference.runtime import no_progress

pytestmark = pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")


def layer_of(model, data):
    recipe = recipe_of(model, dv.MAP(), prepare(data, None, None))
    point = train_deepvar(data.to_numpy(), np.zeros((len(data), 0)), recipe, 0, no_progress)
    predictor = with_components(point)
    return predictor, last_layer(point, predictor, linear=model.linear)


def pyro_density(layer, point):
    values = torch.tensor(point, requires_grad=True)
    sites = dict(zip("uv", values.split(len(layer.prior_sd)), strict=True))
    value = pyro.poutine.trace(pyro.condition(layer.model, sites)).get_trace().log_prob_sum()
    return value.item(), torch.autograd.grad(value, values)[0].numpy()


@pytest.mark.parametrize("options", [{}, {"joint": True, "linear": False}])
def test_the_density_and_its_gradient_are_the_pyro_models(quick, threshold, options):
    _, layer = layer_of(replace(quick, **options), threshold.sample(100))
    points = 2 * np.random.default_rng(0).standard_normal((2, layer.size))
    ours, theirs = (
        [layer.density(point) for point in points],
        [pyro_density(layer, point) for point in points],
    )
    assert ours[0][0] - ours[1][0] == pytest.approx(theirs[0][0] - theirs[1][0])
    np.testing.assert_allclose(ours[0][1], theirs[0][1], atol=1e-8)


@pytest.mark.parametrize(
    "options", [{}, {"joint": True, "linear": False}, {"network": "lstm", "hidden_size": 2}]
)
def test_each_draw_predicts_what_the_likelihood_saw(quick, threshold, options):
    data = threshold.sample(100) * [100, 0.01]
    predictor, layer = layer_of(replace(quick, validation=0, epochs=5, robust=False, **options), data)
    points = np.random.default_rng(0).standard_normal((3, layer.size))
    drawn, Sigma = with_draws(predictor, layer, points)
    means = drawn.posterior_step(np.arange(3))(lag_windows(data.to_numpy(), 2)[None], np.zeros((1, 98, 0)))
    B, T = layer.unpack(points)
    ours = NormalPeriod(means, np.linalg.cholesky(Sigma)).log_density(data.to_numpy()[2:])
    sampled = NormalPeriod(layer.design @ B, layer.L0 @ T).log_density(layer.targets)
    np.testing.assert_allclose(ours + np.log(drawn.scale).sum(), sampled, atol=1e-4)


@pytest.mark.parametrize(
    "method", [dv.NUTS(draws=400, warmup=150, chains=2), dv.SVI(max_steps=300, draws=800)]
)
def test_on_linear_data_the_posterior_is_close_to_least_squares(quick, linear, method, tmp_path):
    data = linear.sample(1000)
    fit, ols = replace(quick, lags=1).fit(data, method), dv.VAR(1).fit(data)
    # The readout overlaps the linear path, so compare what they do together.
    theirs, ours = ols.irf(1).replications[0, :, 1], fit.irf(1, draws=400).draws[0, :, 1]
    assert (np.abs(ours.mean("draw") - theirs.mean("draw")) < theirs.std("draw")).all()
    np.testing.assert_allclose(ours.std("draw"), theirs.std("draw"), rtol=0.3)
    np.testing.assert_allclose(
        fit.posterior["Sigma"].mean(["chain", "draw"]), ols.posterior["Sigma"][0, 0], rtol=0.05
    )
    fit.save(tmp_path / "fit.nc")
    assert dv.load(tmp_path / "fit.nc").forecast(2).draws.identical(fit.forecast(2).draws)
    assert fit.to_arviz().log_likelihood["y"].shape == (fit.state.chains, 800 // fit.state.chains, 999)


def test_pyros_own_sampler_agrees(quick, linear):
    data, model = linear.sample(200), replace(quick, lags=1, hidden_size=1, members=1)
    slow = model.fit(data, dv.NUTS(draws=60, warmup=30, chains=1, engine="pyro")).summary()
    fast = model.fit(data, dv.NUTS(draws=400, warmup=100, chains=1)).summary()
    assert (np.abs(slow["mean"] - fast["mean"]) < 0.6 * fast["sd"]).all()
