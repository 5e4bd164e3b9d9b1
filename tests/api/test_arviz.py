"""The bridge, under whichever ArviZ is importable. .ci/newest runs this again with version 1."""

from importlib.metadata import requires

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose
from packaging.requirements import Requirement
from scipy.stats import laplace, multivariate_normal, norm

import deepvar_pyro as dv
from deepvar_pyro.inference.runtime import import_arviz

az = import_arviz()
OLD = az.__version__.startswith("0.")
NUTPIE_ACCEPTS = all(
    az.__version__ in each.specifier for each in map(Requirement, requires("nutpie")) if each.name == "arviz"
)
PLAIN = dv.DeepVARwT(lags=1, volatility="constant", errors="normal")
# Where nutpie refuses this ArviZ, Pyro's sampler supplies the chains.
NUTS = dv.NUTS(draws=30, warmup=15, chains=2, engine="nutpie" if NUTPIE_ACCEPTS else "pyro")

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # these chains are short, and say so


@pytest.fixture(autouse=True)
def no_windows():
    pyplot.switch_backend("Agg")
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def data():
    return dv.datasets.example()[["inflation", "rate"]][-60:]


@pytest.fixture(scope="module", params=["nuts", "svi", "minnesota", "gaps", "deepvar"])
def fit(request, data):
    svi, gappy = dv.SVI(max_steps=50, draws=120), data.copy()
    gappy.iloc[10], gappy.iloc[20, 0] = np.nan, np.nan
    model, table, method = {
        "nuts": (PLAIN, data, NUTS),
        "svi": (dv.VAR(lags=1, volatility="stochastic", errors="student"), data, svi),
        "minnesota": (dv.MinnesotaVAR(lags=1, draws=120), data.reset_index(drop=True), None),
        "gaps": (PLAIN, gappy, svi),
        "deepvar": (dv.DeepVAR(lags=1, epochs=2, members=2), data, svi),
    }[request.param]
    return model.fit(table, method)


@pytest.fixture(scope="module")
def trace(fit):
    return fit.to_arviz()


def test_summary_agrees_with_ours(fit, trace):
    assert isinstance(trace, az.InferenceData if OLD else xr.DataTree)
    theirs = az.summary(trace, var_names=list(fit.posterior), round_to="none")
    ours = fit.summary()["mean"]
    assert_allclose(np.sort(theirs["mean"]), np.sort(ours))  # version 1 orders some labels otherwise
    labels = ours.filter(regex=r"^(A|Sigma)\[").index
    assert_allclose(theirs.loc[labels, "mean"], ours[labels])


def test_plots(fit, trace):
    az.plot_trace(trace, var_names=["Sigma"], coords={"equation": ["rate"]})
    if OLD:
        az.plot_ppc(trace, num_pp_samples=5)
    else:
        az.plot_ppc_dist(trace, num_samples=5)
    if fit.method == NUTS:
        az.plot_energy(trace)
    assert len(pyplot.get_fignums()) >= 2


def scored(data):
    """The cells after the first row that are neither a gap nor within two rows after one."""
    return data.where(data.isna().rolling(3, min_periods=1).sum() == 0)[1:]


def test_loo_scores_each_observed_period(fit, trace):
    score = az.loo(trace, pointwise=True)
    assert score.pareto_k.size == len(scored(fit.data).dropna(how="all"))
    assert np.isfinite(score["elpd_loo"] if OLD else score.elpd)


def test_loo_pit_takes_one_series(fit):
    trace = fit.to_arviz("inflation")
    pit = np.asarray(az.loo_pit(trace, y="y") if OLD else az.loo_pit(trace)["y"])
    periods = scored(fit.data).dropna(how="all").index
    expected = fit.data["inflation"][periods].dropna()
    assert len(pit) == len(expected)
    replicated = trace.posterior_predictive["y"] <= trace.observed_data["y"]
    assert np.corrcoef(pit, replicated.mean(["chain", "draw"]))[0, 1] > 0.9
    assert_allclose(trace.observed_data["y"], expected)


def test_the_trace_can_be_saved(fit, trace, tmp_path):
    trace.to_netcdf(str(tmp_path / "trace.nc"), engine="h5netcdf")
    assert_allclose(az.from_netcdf(tmp_path / "trace.nc").posterior["Sigma"], fit.posterior["Sigma"])


def test_compare_prefers_the_model_with_dynamics(data):
    fits = {
        "dynamic": dv.MinnesotaVAR(lags=1, draws=400).fit(data),
        "static": dv.VAR(lags=0, volatility="constant", errors="normal").fit(data[1:], dv.SVI(draws=400)),
    }
    assert list(az.compare({name: fit.to_arviz() for name, fit in fits.items()}).index) == list(fits)


def test_the_log_likelihood_is_each_periods_density(data):
    fit = dv.VAR(lags=1).fit(data, "ols")
    expected = multivariate_normal(cov=fit.posterior["Sigma"][0, 0]).logpdf(fit.residuals)
    assert_allclose(fit.to_arviz().log_likelihood["y"][0, 0], expected)


@pytest.mark.skipif(not NUTPIE_ACCEPTS, reason="the installed nutpie does not accept this ArviZ")
def test_nutpie_samples_beside_this_arviz(data):
    trace = PLAIN.fit(data, dv.NUTS(draws=200, warmup=100, chains=2)).to_arviz()
    assert {"diverging", "energy", "tree_depth"} <= set(trace.sample_stats.data_vars)
    assert float(az.rhat(trace, var_names=["Sigma"])["Sigma"].max()) < 1.1


def test_the_trend_and_a_forecast_are_in_their_groups(data):
    fit = PLAIN.fit(data, dv.SVI(max_steps=5, draws=20, engine="compiled"))
    trace = fit.to_arviz(forecast=3)
    assert_allclose(trace.posterior["trend"].mean(["chain", "draw"]), fit.trend)
    assert_allclose(trace.predictions["y"], fit.forecast(3).draws)
    scenario = fit.forecast(2, given={"rate": [1.0, 2.0]})
    assert_allclose(fit.to_arviz("rate", forecast=scenario).predictions["y"][0, 0], [1, 2])


def test_the_log_prior_has_each_field_of_the_priors(data):
    priors = dv.Priors(persistence={"distribution": "Laplace", "loc": 1.0, "scale": 0.5})
    model = dv.VAR(1, volatility="constant", errors="normal", priors=priors)
    fit = model.fit(data[["rate"]], dv.SVI(max_steps=5, draws=20, engine="compiled"))
    draws, rate = fit.posterior.squeeze(), data["rate"]
    expected = {
        "persistence": laplace.logpdf(np.arctanh(draws["A"]), 1.0, 0.5),
        "log_shock_sd": norm.logpdf(np.log(draws["Sigma"] / rate.var(ddof=0)) / 2, -1.5, 2),
        "intercept": norm.logpdf((draws["intercept"] - rate.mean()) / rate.std(ddof=0), 0, 2),
    }
    log_prior = fit.to_arviz().log_prior
    assert set(log_prior.data_vars) == set(expected)
    for name, density in expected.items():
        assert_allclose(log_prior[name][0], density, rtol=1e-6)


def test_loo_says_why_a_trained_trend_has_none(data):
    point = PLAIN.fit(data, dv.MAP(trend_steps=5, max_steps=2, engine="compiled"))
    with pytest.raises(TypeError, match="a point estimate has no LOO"):
        az.loo(point.to_arviz())
    with pytest.warns(dv.FitWarning, match="invalid for LOO"):
        point.posterior_given_trend(dv.SVI(max_steps=5, draws=20, engine="compiled")).to_arviz()
