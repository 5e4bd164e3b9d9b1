"""The way back from Pyro: `fit.with_samples` and `dv.from_draws`."""

import numpy as np
import pyro
import pytest
import torch
import xarray as xr
from numpy.testing import assert_allclose
from pyro.infer import Predictive

import deepvar_pyro as dv
from deepvar_pyro.api.draws import flat
from tests.truth import SIGMA, A, conditional, covariance, log_density, point

pytestmark = pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")

RICH = {"season": 4, "volatility": "stochastic", "errors": "student"}
POINT = dv.MAP(trend_steps=20, max_steps=5, engine="compiled")
GUIDE = dv.SVI(max_steps=5, draws=12, engine="compiled")
TREND = np.linspace(0, 1, 34)[:, None] ** 2 * [30, -20, 10] + 7  # four periods beyond the data


@pytest.fixture(scope="module")
def data():
    return dv.simulate(A, SIGMA, trend=TREND[:30], seed=1)


@pytest.fixture(scope="module")
def gappy(data):
    table = data.assign(x=np.cos(np.arange(30.0) ** 2))
    table.iloc[7, 1] = np.nan
    return table


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (dv.DeepVARwT(**RICH), GUIDE),
        (dv.DeepVARwT(hidden_size=2, trend_uncertainty="weights", volatility="constant"), GUIDE),
        (dv.DeepVARwT(hidden_size=2, **RICH), POINT),
        (dv.VAR(trend_degree=1), dv.MAP(engine="compiled")),
    ],
)
def test_a_fits_own_samples_give_it_back(gappy, model, method, tmp_path):
    fit = model.fit(gappy, method, exog="x")
    samples = fit.to_pyro().samples
    fit.with_samples(samples).save(tmp_path / "fit.nc")
    again = dv.load(tmp_path / "fit.nc")
    xr.testing.assert_allclose(again.posterior, fit.posterior, atol=1e-5)
    assert_allclose(again.imputed().draws, fit.imputed().draws, atol=1e-4)
    future = {"x": [0.0, 1.0]}
    assert_allclose(again.forecast(2, exog=future).draws, fit.forecast(2, exog=future).draws, rtol=1e-3)
    torch.testing.assert_close(again.to_pyro().samples, samples, atol=1e-5, rtol=1e-5)
    with pytest.raises(dv.DataError, match="draws of your own"):
        again.update(gappy)


def test_changed_sites_of_a_point_estimate_have_their_own_likelihood(data):
    fit = dv.DeepVARwT(hidden_size=2).fit(data, POINT)
    moved = fit.with_samples({site: 0.9 * value for site, value in fit.to_pyro().samples.items()})
    expected = log_density((data - moved.trend).to_numpy(), covariance(*point(moved), len(data)))
    assert moved.loglik == pytest.approx(expected) != fit.loglik
    assert_allclose(moved.posterior_given_trend(GUIDE).trend, moved.trend)


def test_many_draws_of_maps_model_each_keep_their_trend_and_coefficients(gappy):
    fit = dv.DeepVARwT(hidden_size=2).fit(gappy, POINT, exog="x")
    program = fit.to_pyro()
    shrink = torch.linspace(0.5, 1, 8, dtype=torch.float64)
    samples = {site: torch.cat([each * value for each in shrink]) for site, value in program.samples.items()}
    many = fit.with_samples({site: draws.unflatten(0, (2, 4)) for site, draws in samples.items()})
    third = fit.with_samples({site: draws[2] for site, draws in samples.items()})
    assert_allclose(many.to_arviz().posterior["trend"][0, 2], third.trend)
    assert_allclose(many.posterior["effect"][0, 2], third.posterior["effect"][0, 0])
    with pyro.get_param_store().scope():
        assert_allclose(flat(many.posterior["A"]), Predictive(program.model, samples)()["A"].squeeze(1))
    assert many.summary()["r_hat"].max() > 1.5 and "not converged" in many.warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda sites: {"dynamics": sites["dynamics"]}, "lack the site"),
        (lambda sites: sites | {"dynamics": sites["dynamics"][:, 0]}, "has the shape"),
        (lambda sites: sites | {"dynamics": sites["dynamics"][:5]}, "the same chains and draws"),
        (lambda sites: sites | {"dynamics": sites["dynamics"] * np.nan}, "NaN"),
        (lambda sites: sites | {"dynamics": sites["dynamics"] * 1e4}, "too extreme"),
    ],
)
def test_faulty_samples_are_refused(data, change, message):
    fit = dv.VAR(volatility="constant", errors="normal").fit(data, GUIDE)
    with pytest.raises(dv.DataError, match=message):
        fit.with_samples(change(fit.to_pyro().samples))


def test_a_known_var_forecasts_as_dense_algebra_does_and_survives_saving(data, tmp_path):
    dv.from_draws(data, A=torch.tensor(A[None]), Sigma=SIGMA[None], trend=TREND[None]).save(tmp_path / "f.nc")
    fit = dv.load(tmp_path / "f.nc")
    u = np.vstack([data - TREND[:30], np.full((4, 3), np.nan)])
    assert_allclose(fit.trend, TREND[:30])
    for given in None, {data.columns[0]: [np.nan, 30.0]}:
        u[31, 0] = 30.0 - TREND[31, 0] if given else np.nan
        mean = u.copy()
        mean[np.isnan(u)] = conditional(u, covariance(A, SIGMA, 34))[0]
        table = fit.forecast(4, given=given).to_frame()
        assert_allclose(table["mean"], (mean + TREND)[30:].ravel(), atol=0.05)
    assert_allclose(fit.irf(1).draws[0, 0, 1], A[0] @ np.linalg.cholesky(SIGMA))
    with pytest.raises(dv.DataError, match="ends 4 period.*needs 5"):
        fit.forecast(5)


def test_each_draw_keeps_its_own_mean(data):
    levels = np.arange(6.0)[:, None, None] * np.ones(3)
    fit = dv.from_draws(data, A=0 * A[None], Sigma=1e-12 * SIGMA[None], trend=levels, chains=2)
    assert_allclose(flat(fit.forecast(50).draws)[:, -1:], levels, atol=1e-4)
    assert_allclose(flat(fit.to_arviz().posterior["trend"])[:, :1], levels)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": A}, r"need \(draws, lags, 3, 3\)"),
        ({"A": 3 * A[None]}, "explosive"),
        ({"Sigma": np.linalg.cholesky(SIGMA)[None]}, "Cholesky factor"),
        ({"Sigma": np.stack([SIGMA] * 2), "A": np.stack([A] * 3)}, "the same number"),
        ({"trend": TREND[None, :20]}, "must cover the data's 30"),
        ({"trend": "linear"}, "array or a tensor"),
        ({"chains": 2}, "cannot be split"),
    ],
)
def test_faulty_draws_are_refused(data, change, message):
    with pytest.raises(dv.DataError, match=message):
        dv.from_draws(data, **{"A": A[None], "Sigma": SIGMA[None], "trend": TREND[None]} | change)
